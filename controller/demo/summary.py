"""How a demo ended, in figures and in words."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass

from controller.demo.run import Outcome
from controller.errors import RunError
from controller.units import format_duration, format_size


@dataclass(frozen=True)
class Measurement:
    """What `--wan` adds."""

    bytes_verified: int
    bytes_offered: int
    """In the whole workload."""
    simulated_mean_flow_time: float | None
    """None if the demo was stopped early."""


def figures(outcome: Outcome, wan: Measurement | None) -> dict[str, object]:
    tally = outcome.tally
    plain = {
        "submitted": tally.submitted,
        "completed": tally.completed,
        "mean_flow_time": tally.mean_flow_time,
    }
    return {**plain, **(asdict(wan) if wan else {})}


def words(outcome: Outcome, wan: Measurement | None, comparison: str | None) -> Iterator[str]:
    tally, totals = outcome.tally, outcome.totals
    if totals is None:
        yield "Stopped before the first transfer."
        return
    yield (
        f"{tally.completed:,} of {tally.submitted:,} transfers completed: "
        f"{format_size(totals.delivered_bytes)} over {totals.circuits_added:,} circuits."
    )
    if wan:
        yield f"The receivers verified {wan.bytes_verified:,} of {wan.bytes_offered:,} bytes."
    if tally.mean_flow_time is not None:
        mean, longest = format_duration(tally.mean_flow_time), format_duration(tally.max_flow_time)
        yield f"Flow time: weighted mean {mean}, longest {longest}."
        if wan and wan.simulated_mean_flow_time:
            gap = tally.mean_flow_time / wan.simulated_mean_flow_time - 1
            simulated = format_duration(wan.simulated_mean_flow_time)
            yield f"The simulator expects a mean of {simulated}; the measured one differs by {gap:+.1%}."
    if comparison:
        yield comparison
    yield "Next: lightloom init > lightloom.toml && lightloom run --config lightloom.toml"


def check_bytes(outcome: Outcome, wan: Measurement) -> None:
    """Every byte once. Only transfers that the user added meanwhile excuse a surplus."""
    if not outcome.finished or outcome.totals is None:
        return
    surplus = wan.bytes_verified - wan.bytes_offered
    if surplus < 0 or (surplus and outcome.totals.accepted == outcome.tally.submitted):
        raise RunError(f"the movers verified {wan.bytes_verified:,} bytes of {wan.bytes_offered:,} submitted")
