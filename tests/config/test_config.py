import contextlib
import dataclasses
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.config import LinkConfig, NodeConfig, load_config, parse_config
from controller.config.schema import MAX_LINKS, SECTIONS
from controller.errors import InputError
from controller.service.reloading import check_reload

NODES = "[nodes]\nchicago = 4\ndenver = { degree = 2 }\n"
LINK = '[[links]]\na = "chicago"\nb = "denver"\n'
KEYS = [
    (section, field.metadata["key"])
    for section, schema in {**SECTIONS, "nodes.extra": NodeConfig}.items()
    for field in dataclasses.fields(schema)
    if field.metadata
]


def test_only_nodes_are_required(tmp_path):
    config = parse_config(NODES, tmp_path)
    network = config.engine_network()
    assert (network.degrees, network.slot_bytes, network.dark_bytes) == (
        {"chicago": 4, "denver": 2},
        1_250_000_000,
        0,
    )
    assert config.store.location == tmp_path / "lightloom.db"
    assert (str(config.http.listen), str(config.bus.broker)) == ("127.0.0.1:9747", "mqtt://127.0.0.1:1883")


def test_the_environment_overrides_the_file():
    environment = {
        "LIGHTLOOM_NETWORK__TICK": "100ms",
        "LIGHTLOOM_NODES__DENVER": "0",
        "LIGHTLOOM_SHARED": "x",
    }
    config = parse_config(NODES + '[network]\ntick = "5s"', environment=environment)
    assert (config.network.tick_seconds, config.nodes["denver"].degree) == (Fraction(1, 10), 0)
    with pytest.raises(InputError, match=r"bus.ulr \(from LIGHTLOOM_BUS__ULR\); did you mean 'url'"):
        parse_config(NODES, environment={"LIGHTLOOM_BUS__ULR": "x"})


def test_paths_start_at_the_config_and_a_password_may_be_in_a_file(tmp_path):
    (tmp_path / "secret").write_text("hunter2\n")
    (tmp_path / "a.toml").write_text(
        NODES + '[bus]\npassword_file = "secret"\n[store]\nurl = "sqlite:////x/y.db"'
    )
    config = load_config(tmp_path / "a.toml")
    assert (config.bus.password, config.store.location) == ("hunter2", Path("/x/y.db"))
    assert load_config(tmp_path / "a.toml", {"LIGHTLOOM_BUS__PASSWORD": "other"}).bus.password == "other"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_elsewhere_reads_like_a_clean_one(tmp_path, encoding):
    text = '[Network]\r\nReconfig-Delay = "0,5 s"\r\n[NODES]\r\n"zürich" = { Degree = 1 }\r\nbern = "2"\r\n'
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    clean = '[network]\nreconfig_delay = "500ms"\n[nodes]\n"zu\u0308rich" = 1\nbern = 2'
    assert load_config(tmp_path / "a.toml") == parse_config(clean, tmp_path)


def test_fixed_links_take_the_rate_of_a_circuit_unless_they_name_one():
    config = parse_config(
        '[network]\nlink_rate = "40Gbps"\n[nodes]\n7 = 0\n"zürich" = { degree = 0, relay = false }\n'
        '[[links]]\na = 7\nb = "zu\u0308rich"\n[[links]]\nA = "zürich"\nb = "7"\nrate = "1Gbps"'
    )
    assert config.links == (LinkConfig("7", "zürich", 40 * 10**9), LinkConfig("zürich", "7", 10**9))
    assert [node.relay for node in config.nodes.values()] == [True, False]
    assert (config.network.max_hops, parse_config(NODES).links) == (8, ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            LINK + '[[links]]\na = "chicago"\nb = "denvr"',
            r"links\[2\].b: 'denvr' is no node; did you mean 'denver'",
        ),
        ('[[links]]\na = "denver"\nb = "denver"', r"links\[1\] joins 'denver' to itself"),
        ('[[links]]\na = "denver"', r"links\[1\] has no b"),
        ('[[links]]\na = ["denver"]\nb = true', r"links\[1\].a: "),
        (LINK + "rate = 7", r"links\[1\].rate and network.tick leave less than one byte"),
        (LINK + "rate = 0", r"links\[1\].rate: .* not above 0"),
        (LINK + "rat = 9", r"unknown key links\[1\].rat; did you mean 'rate'"),
        ('[links]\na = "chicago"\nb = "denver"', "two pairs of brackets"),
        ("[[link]]", "did you mean 'links'"),
        ("[network]\nmax_hops = 0", "network.max_hops: .* from 1 to 32"),
        ("[network]\nmax_hops = 33", "network.max_hops: .* from 1 to 32"),
        pytest.param("[[links]]\n" * (MAX_LINKS + 1), "the limit is 200,000", id="too many"),
    ],
)
def test_a_wrong_link_is_named(text, message):
    with pytest.raises(InputError, match=message):
        parse_config(NODES + text)


def test_links_relays_and_the_hop_limit_may_be_reloaded():
    new = NODES.replace("2 }", "2, relay = false }") + LINK + "[network]\nmax_hops = 2\n"
    check_reload(parse_config(NODES), parse_config(new))
    assert parse_config(new).network.max_hops == 2
    with pytest.raises(InputError, match="network needs a restart"):
        check_reload(parse_config(NODES), parse_config(new + "duplex = true"))


def test_default_cabling_counts_up_around_named_ports():
    config = parse_config("[nodes]\na = 2\nb = { degree = 0, ports = [3, 4] }\nc = 1")
    assert config.cabling() == {"a": (1, 2), "b": (3, 4), "c": (5,)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[netwrok]", "unknown section 'netwrok'; did you mean 'network'"),
        ("[network]\ntik = 1", "unknown key network.tik; did you mean 'tick'"),
        ("[network]\ntick = 0", "network.tick: 0 is not above 0"),
        ("[network]\ntick = 1s", "line 5.*go in quotes"),
        ("[network]\ntick\xa0= 1", "no-break space"),
        ("[network]\nlink_rate = 1", "less than one byte a tick"),
        ('[scheduler]\npolicy = "hfd"', "scheduler.policy: 'hfd' is not one of"),
        ('[scheduler]\npolicy = "fifo"\nageing = 9', "scheduler.ageing needs one of"),
        ('[bus]\nprefix = "a/#"', "bus.prefix: '#' holds"),
        ('[bus]\nca_file = "x"', "mqtts://"),
        ('[http]\nlisten = "host"', "http.listen: 'host' is not an address"),
        ("new york = 1", "line 4.*goes in quotes"),
        ('"a+b" = 1', r"\[nodes\]: 'a\+b' holds"),
        ("x = true", "nodes.x.degree: True is not"),
        ("x = 1.5", "nodes.x.degree: 1.5 is not a whole number"),
        ("x = { latitude = 1 }", "nodes.x has no degree"),
        ('x = { degree = 1, reach = ["denvr"] }', "nodes.x.reach: 'denvr' is no node; did you mean 'denver'"),
        ("x = { degree = 2, ports = [1] }", "fewer ports than its degree"),
        ("x = { degree = 2, ports = [1, 1] }", "switch port 1 already belongs to x"),
    ],
)
def test_an_error_names_the_key_and_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_config(NODES + text)


@pytest.mark.parametrize(
    "text",
    [
        '[bus]\nurl = "mqtt://me:hunter2@host:1883"\npassword = "hunter2"',
        '[bus]\nurl = "mqtt://me:hunter2@host:port"',
        '[bus]\nurl = "http://me:hunter2@host"',
        "[bus]\npassword = hunter2",
        '[bus]\npassword = ["hunter2"]',
        '[store]\nurl = "postgresql://me:hunter2@host/db"',
        '[store]\nurl = "mysql://me:hunter2@host/db"',
        '[switch]\npassword = "hunter2"',
    ],
)
def test_a_secret_is_never_shown(text):
    try:
        config = parse_config(NODES + text)
        shown = f"{config} {config.bus.broker} {config.adapter_settings()}"
    except InputError as error:
        shown = str(error)
    assert "hunter2" not in shown


VALUES = st.one_of(
    st.sampled_from(
        ["nan", "inf", "-1", "0", "true", "[]", "{}", "[[1]]", "1e400", "9" * 5000, "1979-05-27"]
    ),
    st.from_regex(r'"(mqtts?|sqlite|postgresql)://[a-z0-9:@/\[\]%.~]{0,12}"', fullmatch=True),
    st.from_regex(r'"[-+0-9.,e_ ]{0,8}[a-zA-Z/]{0,5}"', fullmatch=True),
    st.text().map(lambda text: '"' + "".join(f"\\U{ord(character):08x}" for character in text) + '"'),
    st.text(),
)


@settings(max_examples=600)
@given(st.sampled_from(KEYS), VALUES)
def test_no_value_raises_anything_but_an_input_error(key, value):
    with contextlib.suppress(InputError):
        config = parse_config(f"{NODES}[{key[0]}]\n{key[1]} = {value}")
        assert config.engine_network().slot_bytes >= 1


@given(st.binary() | st.text().map(lambda text: (NODES + text).encode()))
def test_no_file_raises_anything_but_an_input_error(tmp_path, data):
    (tmp_path / "a.toml").write_bytes(data)
    with contextlib.suppress(InputError):
        assert len(load_config(tmp_path / "a.toml").nodes) >= 2
