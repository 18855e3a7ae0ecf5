"""What one run of a mover has done."""

from dataclasses import dataclass


@dataclass
class Totals:
    bytes_sent: int = 0
    bytes_verified: int = 0
    """Arrived, correct and new."""
    bytes_repeated: int = 0
    """Arrived again after a broken connection, and not counted again."""
    corrupt_frames: int = 0
    bytes_relayed: int = 0
    """For others, with the overhead of TLS."""
