"""What a generated workload is made from, the same for `generate` and for a study."""

import os
from collections.abc import Iterable, Mapping
from fractions import Fraction
from pathlib import Path

from controller.config import Config
from controller.errors import InputError, quote, suggest
from controller.workloads.generate.cdfs import read_cdf
from controller.workloads.generate.distributions import Sizes, built_in_sizes, from_cdf, is_built_in
from controller.workloads.generate.matrices import Matrix, read_matrix
from controller.workloads.options import DecimalMark
from controller.workloads.topologies.linklists import read_names


def default_sizes(slots: bool, collective_of: int = 0) -> str:
    """`collective_of` is the number of nodes, if the workload is a training job."""
    if collective_of:
        return f"fixed:{collective_of}" if slots else "fixed:2GB"
    return "exponential:4" if slots else "exponential:2GB"


def names_a_file(sizes: str, folder: Path = Path()) -> bool:
    looks_like_one = sizes == "-" or bool({"/", "."} & set(sizes)) or os.path.lexists(folder / sizes)
    return looks_like_one and not is_built_in(sizes)


def read_sizes(
    spelling: str, encoding: str | None = None, decimal: DecimalMark | None = None
) -> tuple[Sizes, list[str]]:
    """A built-in distribution or a file, with the notices on that file."""
    if not names_a_file(spelling):
        return built_in_sizes(spelling), []
    cdf = read_cdf(Path(spelling), encoding, decimal)
    return from_cdf(cdf.points), [cdf.summary, *cdf.notices]


def named_matrix(
    path: Path,
    number: int | None,
    names_file: Path | None,
    config: Config | None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
) -> Matrix:
    matrix = read_matrix(path, number, encoding, decimal)
    if names_file:
        matrix = matrix.renamed(read_names(names_file, len(matrix.nodes), encoding))
    elif config and not matrix.named:
        if len(matrix.nodes) != len(config.nodes):
            raise InputError(f"{path} has {len(matrix.nodes):,} nodes, and the config {len(config.nodes):,}")
        matrix = matrix.renamed(list(config.nodes))
    for node in matrix.nodes:
        if config and node not in config.nodes:
            raise InputError(f"{path}: {quote(node)} is no node of the config{suggest(node, config.nodes)}")
    return matrix


def capacities(
    degrees: Mapping[str, int], links: Iterable[tuple[str, str, Fraction]], link_bits_per_second: Fraction
) -> dict[str, float]:
    """In ports. A fixed link counts in proportion to its rate."""
    ports: dict[str, float] = dict(degrees)
    for a, b, bits_per_second in links:
        for end in a, b:
            ports[end] += float(bits_per_second / link_bits_per_second)
    return ports
