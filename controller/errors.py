"""The two ways a command fails, told apart by whose fault it is."""

import difflib
from collections.abc import Iterable, Sequence

_SHOWN_IN_A_CYCLE = 8


class InputError(ValueError):
    """Bad usage, config or input. The message names the cause and the place. Commands exit with 2."""


class RunError(Exception):
    """The input was fine, and something else failed. Commands exit with 1."""


def quote(value: object, limit: int = 60) -> str:
    """Show a user's value in a message: on one line, without control characters, and not too long."""
    if isinstance(value, int) and value.bit_length() > 4 * limit:
        return "a huge number"
    shown = repr(value[: limit + 1] if isinstance(value, str | bytes) else value)
    return shown if len(shown) <= limit else f"{shown[:limit]}..."


def suggest(word: str, choices: Iterable[str], *, always: bool = False) -> str:
    """Return "; did you mean 'x'?" for the nearest choice, or nothing if none is near."""
    folded = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word[:128].casefold(), folded, n=1, cutoff=0 if always else 0.6)
    return f"; did you mean {folded[nearest[0]]!r}?" if nearest else ""


def describe_cycle(names: Sequence[str]) -> str:
    """The last name is the first again."""
    shown = list(map(quote, names[:_SHOWN_IN_A_CYCLE]))
    if len(names) > _SHOWN_IN_A_CYCLE:
        shown[-1] = f"{len(names) - _SHOWN_IN_A_CYCLE:,} more, the last of which waits for {shown[0]}"
    return f"the dependencies form a cycle: {shown[0]} waits for {', which waits for '.join(shown[1:])}"
