"""What `lightloom check` says of switches and fibres."""

import pytest

from tests.support.processes import lightloom

SITES = """
switches = { a = {}, b = {}, c = {} }
fibres = [{ a = "a", b = "b", channels = 2, km = 900 }, { a = "b", b = "c", channels = 2, km = 700 }]
[nodes]
a = 1
b = 1
c = 1
"""
SCPI = 'a = { adapter = "polatis-scpi", url = "tcp://127.0.0.1" }'


def check(tmp_path, text):
    (tmp_path / "c.toml").write_text(text)
    return lightloom("check", "--config", tmp_path / "c.toml")


def test_sound_cabling_is_summed_up_without_a_warning(tmp_path):
    result = check(tmp_path, SITES.replace("a = {}", SCPI))
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.endswith("3 switches (mock, polatis-scpi), 2 fibres\n")


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        (SITES.replace("b = {}", 'b = { adapter = "polatis-scpi" }'), 2, "switches.b.url is missing"),
        (SITES.replace("b = {}", "b = { switch_second = 1 }"), 2, "did you mean switches.b.switch_seconds?"),
        (
            SITES.replace("a = {}", SCPI) + "[network]\nwavelengths = true",
            2,
            "switches.a.adapter: 'polatis-scpi' sw",
        ),
        (
            SITES + "[network]\nmax_km = 1000",
            0,
            "one pair of nodes, which will need relays or fixed links. Take a and c",
        ),
        (SITES + "[network]\nmax_km = 800", 0, "longer than network.max_km, so they carry nothing: a to b"),
        (SITES + "[network]\nmax_km = 800", 0, "no other node can be reached from the ports of a on a"),
        (SITES.replace(", km = 700", "") + "[network]\nmax_km = 1000", 0, "count as 0 km long: b to c"),
        (SITES.replace("c = {}", "c = {}, d = {}"), 0, "no circuit can cross them: d"),
        (SITES.replace("c = 1", "C = 3"), 0, "the ports of C are dealt out over all sites"),
        ("nodes = { a = 1, b = 1 }\nnetwork = { max_km = 5 }", 0, "network.max_km does nothing"),
    ],
    ids=lambda each: "" if "\n" in str(each) else str(each),
)
def test_a_mistake_is_named(tmp_path, text, code, words):
    result = check(tmp_path, text)
    assert result.returncode == code
    assert words in result.stderr
