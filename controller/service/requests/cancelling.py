"""Whether a cancel can still leave a file's destination as it was."""

from collections.abc import Sequence

from controller.core.transfers.holds import Cause
from controller.service.ledger.ledger import Ledger

TOO_LATE = "id: the transfer is being put in place at its destination, and can no longer be cancelled"
NOT_YET = "its mover may be putting the file in place, and cannot be asked; send the same request again"
_LAPSE_SECONDS = 30.0


def is_too_late(ledger: Ledger, key: str, dst: str) -> bool:
    """Taking a node out of the config is the way to give up on a mover that will never be back."""
    return key in ledger.files.permits and dst in ledger.config.nodes


def must_wait(ledger: Ledger, keys: Sequence[str], now: float) -> bool:
    """If so, they get no more grants meanwhile. It concerns only receivers that need no permit."""
    files = ledger.files
    settled = max((files.unsettled.get(key, now) for key in keys), default=now)
    if settled <= now:
        return False
    for key in keys:
        if key in files.unfinished:
            files.cancelling[key] = settled + _LAPSE_SECONDS
            ledger.engine.hold(key, Cause.CANCELLING)
    return True
