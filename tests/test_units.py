from fractions import Fraction

import pytest

from controller import units
from controller.errors import InputError


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (units.parse_size, "1.5 GB", 1_500_000_000),
        (units.parse_size, "1,5gb", 1_500_000_000),
        (units.parse_size, "2GiB", 2**31),
        (units.parse_size, "1e3", 1000),
        (units.parse_size, "1 EiB", 2**60),
        (units.parse_rate, "10Gbps", 10**10),
        (units.parse_rate, "20 Mbit/s", 2 * 10**7),
        (units.parse_rate, "125 MB/s", 10**9),
        (units.parse_rate, "10GBPS", 10**10),
        (units.parse_duration, "100ms", Fraction(1, 10)),
        (units.parse_duration, 0.1, Fraction(1, 10)),
        (units.parse_duration, "5\N{MICRO SIGN}s", Fraction(5, 10**6)),
        (units.parse_duration, "24H", 86400),
        (units.parse_weight, "0,5", 0.5),
    ],
)
def test_quantities_are_exact(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (units.parse_size, "1,500 GB", "ambiguous"),
        (units.parse_size, "1Gb", "could mean bits"),
        (units.parse_size, 2**60 + 1, "between 1 and"),
        (units.parse_size, "1e999", "between 1 and"),
        (units.parse_size, "1e99999999", "not a size"),
        (units.parse_size, True, "not a size"),
        (units.parse_size, "1__0", "not a size"),
        (units.parse_weight, float("nan"), "finite"),
        (units.parse_weight, "1e999", "between"),
        (units.parse_weight, 0, "above 0"),
        (units.parse_rate, "0bps", "above 0"),
        (units.parse_duration, "-1s", "between 0 and"),
    ],
)
def test_a_bad_quantity_is_refused_with_the_cause(parse, text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def test_quantities_are_shown_with_three_digits():
    assert [units.format_size(size) for size in (0, 999, 999_600, 1.5e9)] == [
        "0 B",
        "999 B",
        "1 MB",
        "1.5 GB",
    ]
    assert [units.format_duration(time) for time in (0, 0.25, 0.9999, 3082)] == [
        "0 s",
        "250 ms",
        "1 s",
        "3,082 s",
    ]
