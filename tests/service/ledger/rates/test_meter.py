"""What the meter remembers is bounded."""

from controller.core.fabric.network import Network
from controller.core.transfers.batches import Transfer
from controller.service.ledger.rates import meter as module
from controller.service.ledger.rates.gauge import Timing
from controller.service.ledger.rates.meter import KEPT_SECONDS, Meter

NETWORK = Network({f"n{number}": 1 for number in range(8)}, 10**8)


def run_slowly(meter, dst, start):
    fields = dict.fromkeys(Transfer.__struct_fields__, 0) | {"key": dst, "src": "n0", "dst": dst}
    transfer = Transfer(**fields | {"size_bytes": 10**12, "remaining_bytes": 10**12, "granted_bytes": 10**8})
    for now in range(start, start + 8):
        meter.note_arrival(transfer, 10**7, False)
        meter.end_tick([transfer], now, NETWORK, lambda *_: "")


def test_only_the_paths_that_were_used_last_are_kept_and_not_for_ever(monkeypatch):
    monkeypatch.setattr(module, "MOST_SLOW", 3)
    meter = Meter(Timing(1.0, 2))
    for number in range(1, 8):
        run_slowly(meter, f"n{number}", 8 * number)
    assert sorted(meter.measured(NETWORK, set)) == [("n0", "n5"), ("n0", "n6"), ("n0", "n7")]
    meter.end_tick([], 25 * 3600, NETWORK, lambda *_: "")
    assert len(meter.measured(NETWORK, set)) == 3
    meter.end_tick([], KEPT_SECONDS + 100, NETWORK, lambda *_: "")
    assert not meter.measured(NETWORK, set)
    assert [meter._gauges, meter._offered, meter.of_transfers._ticks, meter.of_tags._ticks] == [{}] * 4
