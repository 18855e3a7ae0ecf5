"""Distributions of transfer sizes: measured ones, simple formulas, and CDF files."""

import bisect
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

from controller.errors import InputError, quote, suggest
from controller.units import MAX_SIZE_BYTES, parse_number, parse_size

# Each point is a size in bytes and the percentage of flows up to that size.
# fmt: off
MEASURED = {
    # Alizadeh et al., DCTCP, SIGCOMM 2010, as tabulated by Li et al. for HPCC, SIGCOMM 2019.
    "web-search": (
        (0, 0), (1e4, 15), (2e4, 20), (3e4, 30), (5e4, 40), (8e4, 53), (2e5, 60), (1e6, 70), (2e6, 80),
        (5e6, 90), (1e7, 97), (3e7, 100),
    ),
    # Greenberg et al., VL2, SIGCOMM 2009, as tabulated by Bai et al. for MQ-ECN, NSDI 2016.
    "data-mining": (
        (0, 0), (180, 10), (216, 20), (560, 30), (900, 40), (1100, 50), (1870, 60), (3160, 70), (1e4, 80),
        (4e5, 90), (3.16e6, 95), (1e8, 98), (1e9, 100),
    ),
}
# fmt: on


@dataclass(frozen=True)
class Sizes:
    quantile: Callable[[float], float]
    """The size below which lies a share of the transfers, from 0 up to but not including 1."""
    mean: float

    def at(self, share: float) -> int:
        return min(max(round(self.quantile(share)), 1), MAX_SIZE_BYTES)

    def scaled(self, factor: float) -> "Sizes":
        return Sizes(lambda share: factor * self.quantile(share), factor * self.mean)


def from_cdf(points: Sequence[tuple[float, float]]) -> Sizes:
    """Straight lines between points (size, cumulative share). The first holds its own share."""
    sizes = [points[0][0], *(size for size, _ in points)]
    shares = [0.0, *(share / points[-1][1] for _, share in points)]

    def quantile(share: float) -> float:
        above = bisect.bisect_right(shares, share)
        part = (share - shares[above - 1]) / (shares[above] - shares[above - 1])
        return sizes[above - 1] + part * (sizes[above] - sizes[above - 1])

    steps = zip(itertools.pairwise(sizes), itertools.pairwise(shares), strict=True)
    return Sizes(quantile, sum((low + high) / 2 * (end - start) for (low, high), (start, end) in steps))


def _fixed(size: str) -> Sizes:
    size_bytes = parse_size(size)
    return Sizes(lambda _: size_bytes, size_bytes)


def _uniform(least: str, most: str) -> Sizes:
    low, high = parse_size(least), parse_size(most)
    if low > high:
        raise InputError(f"{quote(least)} is larger than {quote(most)}")
    return Sizes(lambda share: low + int(share * (high - low + 1)), (low + high) / 2)


def _exponential(mean: str) -> Sizes:
    """Its whole-number form, the geometric distribution, which keeps the mean even at a few slots."""
    mean_bytes = parse_size(mean)
    if mean_bytes == 1:
        return _fixed(mean)
    return Sizes(lambda share: 1 + int(math.log1p(-share) / math.log1p(-1 / mean_bytes)), mean_bytes)


def _pareto(mean: str, shape: str = "1.5") -> Sizes:
    mean_bytes, alpha = parse_size(mean), _between(shape, 1.01, 100)
    least = mean_bytes * (alpha - 1) / alpha
    return Sizes(lambda share: least / (1 - share) ** (1 / alpha), mean_bytes)


def _lognormal(mean: str, sigma: str = "1") -> Sizes:
    mean_bytes, spread = parse_size(mean), _between(sigma, 0.01, 10)
    logarithms = NormalDist(math.log(mean_bytes) - spread**2 / 2, spread)
    return Sizes(lambda share: math.exp(logarithms.inv_cdf(share)) if share else 0, mean_bytes)


def _between(text: str, low: float, high: float) -> float:
    if not low <= (value := parse_number(text)) <= high:
        raise InputError(f"{quote(text)} is not between {low} and {high}")
    return float(value)


_FORMULAS: dict[str, tuple[str, Callable[..., Sizes]]] = {
    "fixed": ("fixed:SIZE", _fixed),
    "uniform": ("uniform:MIN:MAX", _uniform),
    "exponential": ("exponential:MEAN", _exponential),
    "pareto": ("pareto:MEAN[:SHAPE]", _pareto),
    "lognormal": ("lognormal:MEAN[:SIGMA]", _lognormal),
}


def is_built_in(spelling: str) -> bool:
    return _name(spelling) in MEASURED or _name(spelling) in _FORMULAS


def _name(spelling: str) -> str:
    return spelling.partition(":")[0].strip().casefold().replace("_", "-")


def built_in_sizes(spelling: str) -> Sizes:
    """A distribution such as "web-search", "fixed:1GB" or "pareto:10GB:1.2"."""
    name, arguments = _name(spelling), spelling.split(":")[1:]
    if name in MEASURED and not arguments:
        return from_cdf(MEASURED[name])
    if name not in _FORMULAS:
        choices = ", ".join([*MEASURED, *(usage for usage, _ in _FORMULAS.values())])
        raise InputError(f"{quote(spelling)} is none of {choices}{suggest(name, [*MEASURED, *_FORMULAS])}")
    usage, build = _FORMULAS[name]
    if not usage.partition("[")[0].count(":") <= len(arguments) <= usage.count(":"):
        raise InputError(f"{quote(spelling)} is not of the form {usage}")
    return build(*arguments)
