import pytest

from controller.config import parse_config
from controller.errors import InputError

CONFIG = """[nodes]
a = { degree = 1, urls = ["davs://DTN.example/data/", "root://dtn.example//store", "srm://se.example/pnfs"] }
b = { degree = 1, urls = "davs://dtn.example:443/data/b, https://[::1]:8443" }
"san josé" = 1
"""
locate = parse_config(CONFIG).storage_urls.locate


@pytest.mark.parametrize(
    ("url", "node", "path"),
    [
        ("davs://dtn.example:443/data/x/y", "a", b"x/y"),
        ("DAVS://dtn.EXAMPLE//data//x/./y", "a", b"x/y"),
        ("davs://dtn.example/data/b/x", "b", b"x"),
        ("davs://dtn.example/data/bb/x", "a", b"bb/x"),
        ("davs://dtn.example/data/two%20words+%FF", "a", b"two words+\xff"),
        ("root://dtn.example:1094//store/100%20", "a", b"100%20"),
        ("srm://se.example:8443/srm/managerv2?SFN=/pnfs/x", "a", b"x"),
        ("https://[::1]:8443/x", "b", b"x"),
        ("lightloom://san%20jos%C3%A9/東京", "san josé", "東京".encode()),
    ],
)
def test_a_url_names_a_file_under_the_deepest_root(url, node, path):
    assert locate(url) == (node, path)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("davs://other.example/data/x", "belongs to no node"),
        ("davs://dtn.example:444/data/x", "belongs to no node"),
        ("https://dtn.example/data/x", "belongs to no node"),
        ("davs://dtn.example/database/x", "belongs to no node"),
        ("lightloom://z/x", "belongs to no node"),
        ("davs://dtn.example/data", "names a folder"),
        ("davs://dtn.example/data/x/", "names a folder"),
        ("davs://dtn.example/data/../x", "'..'"),
        ("davs://dtn.example/data/%2e%2e/x", "'..'"),
        ("davs://dtn.example/data/b%2Fx", "%2F"),
        ("davs://dtn.example/data/x%00", "zero byte"),
        ("davs://dtn.example/data/x?token=secret", "query"),
        ("davs://me:secret@dtn.example/data/x", "login"),
        ("file:///data/x", "is not like"),
        (7, "is not like"),
    ],
)
def test_other_urls_are_refused_without_their_secrets(url, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        locate(url)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("davs://dtn.example:443/data", "nodes.c.urls has a URL of nodes.a"),
        ("dtn.example/data", "nodes.c.urls: .* is not like"),
        ("lightloom://a/data", "needs no entry"),
    ],
)
def test_a_bad_root_is_refused_with_the_config(url, cause):
    with pytest.raises(InputError, match=cause):
        parse_config(CONFIG + f'c = {{ degree = 1, urls = ["{url}"] }}')
