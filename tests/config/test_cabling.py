"""Several switches, and fibres, in the config."""

import pytest

from adapters.cables import SwitchPort
from controller.config import parse_config
from controller.core.fabric.cabling import Fibre
from controller.errors import InputError

TWO = "[switches.east]\n[switches.west]\n"
FIBRE = '[[fibres]]\na = "east"\nb = "west"\nchannels = 2\n'
NODES = "[nodes]\na = 2\nb = 2\n"


def test_ports_are_named_dealt_out_in_turn_or_on_the_switch_of_the_nodes_name():
    config = parse_config(f"""{TWO}{FIBRE}km = "1500 km"\nb_ports = [20, 1]
        [nodes]
        dealt = {{ degree = 3, switches = ["west", "east"] }}
        named = {{ degree = 2, ports = ["east:2", "west:9"] }}
        anywhere = 2
        east = 2
    """)
    assert config.cables.nodes["dealt"] == tuple(map(SwitchPort, ("west", "east", "west"), (2, 1, 3)))
    assert config.cabling("east") == {
        "dealt": (1,),
        "named": (2,),
        "anywhere": (3,),
        "east": (4, 5),
        "fibre/west": (6, 7),
    }
    assert config.cabling("west") == {"dealt": (2, 3), "named": (9,), "anywhere": (4,), "fibre/east": (20, 1)}
    fabric = config.engine_network().fabric
    assert (fabric.port_switches["anywhere"], fabric.fibres) == (
        ("east", "west"),
        (Fibre("east", "west", 2, 1500),),
    )


def test_wavelengths_share_one_switch_port():
    config = parse_config(f"[network]\nwavelengths = true\n{TWO}{NODES}{FIBRE}a_ports = [8]")
    assert (config.cabling("east")["fibre/west"], config.cabling("west")["fibre/east"]) == ((8, 8), (3, 3))


def test_the_environment_sets_a_key_of_one_switch():
    config = parse_config(TWO + NODES, environment={"LIGHTLOOM_SWITCHES__WEST__PASSWORD": "s3cret"})
    assert [config.adapter_settings(name).options for name in config.switches] == [{}, {"password": "s3cret"}]
    assert "s3cret" not in repr(config)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            TWO + NODES + 'c = { degree = 1, switches = ["eats"] }',
            "nodes.c.switches: 'eats' is no switch; did",
        ),
        (TWO + NODES + "c = { degree = 1, switches = [] }", "nodes.c.switches is empty"),
        (NODES + 'c = { degree = 1, ports = ["east:1"] }', "there is no [switches.NAME] table"),
        (
            TWO + NODES + 'c = { degree = 1, ports = ["east:1"], switches = ["west"] }',
            "east:1 is on none of nodes.c.switches",
        ),
        (
            TWO + NODES + 'c = { degree = 1, ports = ["east:7"] }\n' + FIBRE + "a_ports = [6, 7]",
            "fibres[1].a_ports: switch port east:7 already belongs to c",
        ),
        (TWO + NODES + FIBRE + "b_ports = [9]", "fibres[1].b_ports lists 1 for 2 channels; it needs 2"),
        (TWO + NODES + FIBRE + FIBRE, "as fibres[1] does; write one entry"),
        (TWO + NODES + FIBRE.replace("west", "east"), "joins 'east' to itself"),
        (TWO + NODES + FIBRE.replace("west", "a"), "fibres[1].b: 'a' is no switch"),
        (TWO + NODES + FIBRE.replace("channels = 2", ""), "fibres[1] has no channels"),
        (TWO + NODES + FIBRE + "km = -1", "fibres[1].km"),
        (TWO + NODES + "[switch]", "[switch] is for a config with one switch"),
        (NODES + '[switches]\nadapter = "mock"', "each switch has a table of its own"),
        (
            TWO.replace("]", ']\nurl = "tcp://127.0.0.1"') + NODES,
            "switches.west.url is that of switches.east",
        ),
        (NODES + '[network]\nround_trip = "distance"', "needs fibres with km, or nodes with coordinates"),
        (NODES + "[network]\nround_trip = 80", 'write it as in "80ms"'),
    ],
    ids=lambda each: each if "\n" not in each else "",
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(InputError) as raised:
        parse_config(text)
    assert message in str(raised.value)
