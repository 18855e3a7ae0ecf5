import pytest

from controller.config import parse_config
from controller.config.subjects import parse_subject, subject_of
from controller.errors import InputError

NODES = "[nodes]\na = 1\nb = 1\n"


def test_the_api_is_off_unless_it_is_given_an_address():
    assert parse_config(NODES).api.listen is None


@pytest.mark.parametrize("listen", ["8446", "localhost:8446", "[::1]:8446", "127.0.0.2:1"])
def test_loopback_needs_no_tls(listen):
    assert parse_config(f'{NODES}[api]\nlisten = "{listen}"').api.listen


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[api]\nlisten = "0.0.0.0:8446"', "needs TLS"),
        ('[api]\nlisten = "[::]:8446"', "needs TLS"),
        ('[api]\nlisten = "localhost.example:8446"', "needs TLS"),
        ('[api]\nlisten = 1\nclient_ca_file = "ca"', "need api.cert_file"),
        ('[api]\nlisten = 1\nurl = "dtn.example"', "api.url: must look like"),
        ('[api]\nlisten = 1\n[producers.p]\nsubject = "CN=p"', "needs api.client_ca_file"),
        ('[producers."*"]\ntoken_file = "t"', "a login belongs to one producer"),
        ('[producers.p]\nsubject = "lab"', "producers.p.subject: 'lab' is not the subject"),
    ],
)
def test_a_bad_config_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_config(NODES + text)


@pytest.mark.parametrize(
    "spelled",
    [
        r"O=Acme\, Inc.,CN=josé",
        "o=Acme, Inc., cn=josé",
        r'subject=O = "Acme, Inc.", CN = jos\C3\A9',
        r"/O=Acme, Inc./CN=jos\xC3\xA9",
    ],
)
def test_a_subject_reads_as_each_tool_prints_it(spelled):
    assert parse_subject(spelled) == subject_of([("organizationName", "Acme, Inc."), ("commonName", "josé")])
