import pytest

from controller.errors import InputError
from controller.workloads.topologies.reading import read_topology

LAB = """\
# Three routers
name: lab
topology:
  kinds:
    linux: &plain {image: alpine}
  nodes:
    no: *plain
    010:
    core:
      labels: {graph-geoCoordinateLat: "48.1", graph-geoCoordinateLng: 11.6}
  links:
    - endpoints: ["no:eth1", core:e1-1]
    - type: veth
      endpoints:
        - {node: "010", interface: eth1}
        - node: core
          interface: eth2
    - endpoints: ["core:eth3", "host:lab0"]
    - {type: dummy, endpoint: {node: core, interface: eth4}}
"""


def test_both_spellings_of_a_link_are_read_and_those_that_leave_the_lab_are_counted(saved):
    topology = read_topology(saved(LAB.replace("\n", "\r\n")))
    assert {name: node.degree for name, node in topology.nodes.items()} == {"no": 1, "010": 1, "core": 2}
    assert (topology.nodes["core"].latitude, topology.nodes["core"].longitude) == (48.1, 11.6)
    assert "2 links with one end outside the lab left out" in topology.notices


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"no:eth1", ', "", "line 12: a link needs two ends"),
        ("no:eth1", "nobody:eth1", "line 12: the edge ends at 'nobody'"),
        ("    010:", "\t010:", "line 8: not valid YAML"),
        ("    010:", "{{- range $i := seq 1 4 }}", "line 8: this is a template"),
        ("  nodes:", "  hosts:", "no nodes under 'topology'"),
        ("lab\n", "[" * 100_000 + "\n", "line 2: .*nest"),
    ],
    ids=range(6),
)
def test_a_fault_is_named_with_its_line(saved, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        read_topology(saved(LAB.replace(old, new, 1)))
