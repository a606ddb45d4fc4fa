"""Places on the WGS 84 ellipsoid."""

import numpy as np

from streamproc.arrays import Array

_MAJOR, _FLATTENING = 6_378_137.0, 1 / 298.257223563
_MINOR = _MAJOR * (1 - _FLATTENING)
_STEPS = 4  # each gains over two digits


def destination(
    latitude: float, longitude: float, bearings: Array, metres: Array
) -> tuple[Array, Array]:
    """The latitudes and longitudes at some distances from a site, all angles in degrees.

    This is Vincenty's direct solution (Survey Review 23, 1975), in his symbols.
    """
    u1 = np.arctan((1 - _FLATTENING) * np.tan(np.radians(latitude)))
    north, east = np.cos(np.radians(bearings)), np.sin(np.radians(bearings))
    sigma1, sin_alpha = np.arctan2(np.tan(u1), north), np.cos(u1) * east
    cos2_alpha = 1 - sin_alpha**2
    u2 = cos2_alpha * (_MAJOR**2 / _MINOR**2 - 1)
    a = 1 + u2 / 16384 * (4096 + u2 * (-768 + u2 * (320 - 175 * u2)))
    b = u2 / 1024 * (256 + u2 * (-128 + u2 * (74 - 47 * u2)))
    sigma = arc = metres / (_MINOR * a)
    for _ in range(_STEPS):
        middle, sine, cosine = np.cos(2 * sigma1 + sigma), np.sin(sigma), np.cos(sigma)
        inner = cosine * (2 * middle**2 - 1) - b / 6 * middle * (4 * sine**2 - 3) * (
            4 * middle**2 - 3
        )
        sigma = arc + b * sine * (middle + b / 4 * inner)
    across = np.hypot(sin_alpha, np.sin(u1) * sine - np.cos(u1) * cosine * north)
    phi = np.arctan2(np.sin(u1) * cosine + np.cos(u1) * sine * north, (1 - _FLATTENING) * across)
    turned = np.arctan2(sine * east, np.cos(u1) * cosine - np.sin(u1) * sine * north)
    c = _FLATTENING / 16 * cos2_alpha * (4 + _FLATTENING * (4 - 3 * cos2_alpha))
    along = sigma + c * sine * (middle + c * cosine * (2 * middle**2 - 1))
    turned -= (1 - c) * _FLATTENING * sin_alpha * along
    return np.degrees(phi), (longitude + np.degrees(turned) + 180) % 360 - 180


def bearings_and_distances(
    latitude: float, longitude: float, latitudes: Array, longitudes: Array
) -> tuple[Array, Array]:
    """The bearings in degrees and the distances in metres of some places, from a site.

    This undoes `destination`. A first answer on a sphere is corrected by what that makes of it.
    """
    wanted = _on_sphere(latitude, longitude, latitudes, longitudes)
    offsets = wanted
    for _ in range(_STEPS):
        reached = destination(latitude, longitude, np.angle(offsets, deg=True), np.abs(offsets))
        offsets = offsets + wanted - _on_sphere(latitude, longitude, *reached)
    return np.angle(offsets, deg=True) % 360, np.abs(offsets)


def _on_sphere(latitude: float, longitude: float, latitudes: Array, longitudes: Array) -> Array:
    """The great circles from a site to some places, as metres north plus i times metres east."""
    start = np.radians(latitude)
    ends = np.radians(latitudes)
    turns = np.radians(longitudes - longitude)
    north = np.cos(start) * np.sin(ends) - np.sin(start) * np.cos(ends) * np.cos(turns)
    east = np.cos(ends) * np.sin(turns)
    up = np.sin(start) * np.sin(ends) + np.cos(start) * np.cos(ends) * np.cos(turns)
    arcs = np.arctan2(np.hypot(north, east), up)
    return np.asarray(_MAJOR * arcs * np.exp(1j * np.arctan2(east, north)))
