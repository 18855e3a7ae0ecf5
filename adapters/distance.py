"""How long light takes from one place to another."""

import math

Coordinates = tuple[float, float]
"""Latitude and longitude, in degrees."""

_EARTH_RADIUS_KM = 6371
_KM_PER_SECOND_IN_FIBRE = 200_000


def great_circle_km(a: Coordinates, b: Coordinates) -> float:
    (lat_a, lon_a), (lat_b, lon_b) = map(math.radians, a), map(math.radians, b)
    haversine = (
        math.sin((lat_a - lat_b) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_a - lon_b) / 2) ** 2
    )
    return 2 * math.asin(min(1, math.sqrt(haversine))) * _EARTH_RADIUS_KM


def seconds_in_fibre(km: float) -> float:
    """One way."""
    return km / _KM_PER_SECOND_IN_FIBRE
