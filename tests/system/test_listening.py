"""Where the servers listen. They run on a machine of the test's own, as `[::]` is every interface."""

from tests.support.machines import Machine

SCRIPT = """
export PATH=/opt/lightloom/bin:$PATH; cd /srv
export LIGHTLOOM_BUS__LISTEN=[::]:1883 LIGHTLOOM_HTTP__LISTEN=[::]:9747
lightloom init > lightloom.toml
lightloom run --config lightloom.toml &> daemon.log &
lightloom mover --node a --listen [::]:9750 &> mover.log &
for port in 1883 9747 9750; do
  timeout 60 bash -c "until : < /dev/tcp/::1/$port; do sleep 0.05; done"
  if : < /dev/tcp/127.0.0.1/$port; then echo $port; fi
done
"""


def test_every_server_that_listens_on_all_ipv6_addresses_takes_ipv4_too(tmp_path):
    with Machine(tmp_path / "machine") as machine:
        assert machine.run(SCRIPT).split() == ["1883", "9747", "9750"]
