"""The emulator follows light through several switches."""

from adapters.emulator.light import Lane, Light
from adapters.polatis.session import CrossConnect
from controller.config import parse_config
from controller.wan import wan_layout

SITES = "".join(
    f'[switches.{name}]\nadapter = "polatis-scpi"\nurl = "tcp://127.0.0.1:{port}"\n'
    for port, name in enumerate("abc", 5001)
)
CONFIG = f"""
nodes = {{ a = 1, b = 1, c = 2 }}
fibres = [{{ a = "a", b = "b", channels = 2, km = 100 }}, {{ a = "b", b = "c", channels = 1, km = 20 }}]
{SITES}"""


def test_light_needs_every_switch_and_the_same_strand_at_both_ends_of_a_fibre():
    light = Light(wan_layout(parse_config(CONFIG)))
    lit = {"a": {CrossConnect(1, 16 + 3)}, "b": {CrossConnect(3, 16 + 4)}, "c": {CrossConnect(3, 16 + 2)}}
    assert light.lanes(lit) == [Lane("a", "c", 1, 120)]
    assert light.lanes(lit | {"b": set()}) == light.lanes(lit | {"b": {CrossConnect(2, 16 + 4)}}) == []
