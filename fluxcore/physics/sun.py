"""Where the sun is, and how much light it sends. Times are UTC `datetime64`, angles are degrees."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

SOLAR_CONSTANT = 0.0820
"""MJ m-2 min-1 (FAO-56, Allen et al. 1998, eq. 21)."""


def wrap_longitude(lon: ArrayLike) -> NDArray:
    """The same meridian as a longitude from -180 up to 180.

    Args:
        lon: Degrees east, in any range, such as the 0 to 360 of many weather grids.

    >>> float(wrap_longitude(263.5))
    -96.5
    """
    return (np.asarray(lon) + 180) % 360 - 180


def solar_day(time: ArrayLike, lon: ArrayLike) -> NDArray[np.datetime64]:
    """The date in local mean solar time, which is UTC plus four minutes for each degree east.

    Every daily value belongs to such a day, so that a day's sunlight is never split between two dates.

    Args:
        time: UTC.
        lon: Degrees east. Where it is NaN, the date is that of UTC.

    At 03:00 UTC it is still the evening before in Nebraska:

    >>> str(solar_day(np.datetime64("2020-07-21T03:00"), -96.5))
    '2020-07-20'
    """
    shift = (np.nan_to_num(wrap_longitude(lon)) * 240).astype("timedelta64[s]")
    return (np.asarray(time, "datetime64[s]") + shift).astype("datetime64[D]")


def day_of_year(time: ArrayLike) -> NDArray[np.float64]:
    """The number of a date in its year, with 1 on 1 January.

    Args:
        time: A date or a time. NaT gives NaN.

    >>> float(day_of_year(np.datetime64("2020-03-01")))  # 31 + 29 + 1
    61.0
    """
    day = np.asarray(time, "datetime64[D]")
    return (day - day.astype("datetime64[Y]")) / np.timedelta64(1, "D") + 1


def nearness(doy: ArrayLike) -> NDArray:
    """Sunlight at the top of the atmosphere, relative to that at the Earth's mean distance from the sun.

        dr = 1 + 0.033 cos(2π J/365)

    Args:
        doy: J, the day of the year.

    Returns:
        dr, the inverse square of the distance in astronomical units.

    References:
        FAO-56 (Allen et al. 1998), eq. 23.

    >>> round(float(nearness(365)), 3)
    1.033
    """
    return 1 + 0.033 * np.cos(2 * np.pi / 365 * np.asarray(doy))


def extraterrestrial_radiation(doy: ArrayLike, lat: ArrayLike) -> NDArray:
    """The shortwave that a level surface would receive in a day with no atmosphere above it.

        Ra = (24 × 60/π) Gsc dr (ωs sin φ sin δ + cos φ cos δ sin ωs)
        δ = 0.409 sin(2π J/365 - 1.39),   cos ωs = -tan φ tan δ

    δ is the sun's declination. The sunset angle ωs is held within 0 to π, for polar night and day.

    Args:
        doy: J, the day of the year.
        lat: φ, degrees north.

    Returns:
        Ra in MJ m-2 d-1, in the precision of `lat`.

    References:
        FAO-56 (Allen et al. 1998), eqs. 21 to 25. Its example 8 is 3 September at 20° S:

    >>> round(float(extraterrestrial_radiation(246, -20.0)), 1)
    32.2
    """
    phi = np.asarray(lat) * (np.pi / 180)
    year_angle = 2 * np.pi / 365 * np.asarray(doy)
    inverse_distance = nearness(doy).astype(phi.dtype)
    declination = (0.409 * np.sin(year_angle - 1.39)).astype(phi.dtype)
    sines = np.sin(phi) * np.sin(declination)
    cosines = np.abs(np.cos(phi)) * np.cos(declination)
    cos_sunset = np.clip(-sines / cosines, -1, 1)
    daylight = np.arccos(cos_sunset) * sines + cosines * np.sqrt(1 - cos_sunset**2)
    return 24 * 60 / np.pi * SOLAR_CONSTANT * inverse_distance * daylight


def solar_hour(time: ArrayLike, lon: ArrayLike) -> NDArray[np.float64]:
    """The time that a sundial shows: UTC, plus an hour for each 15° east, plus the equation of time.

    Args:
        time: UTC.
        lon: Degrees east.

    Returns:
        Hours from 0 to 24, with 12 at solar noon.

    In early November the sun runs 16.4 minutes ahead of the clock:

    >>> round(float(solar_hour(np.datetime64("2020-11-03T12:00"), 0.0)), 2)
    12.27
    """
    stamp = np.asarray(time, "datetime64[s]")
    utc_hour = (stamp - stamp.astype("datetime64[D]")) / np.timedelta64(1, "h")
    return (utc_hour + np.asarray(lon) / 15 + _almanac(stamp)[1]) % 24


def cos_zenith(time: ArrayLike, lat: ArrayLike, lon: ArrayLike) -> NDArray[np.float64]:
    """The cosine of the sun's angle from the vertical, without refraction.

        cos θ = sin φ sin δ + cos φ cos δ cos h

    δ is the sun's declination, and h its hour angle: 15° for each hour from solar noon.

    Args:
        time: UTC.
        lat: φ, degrees north.
        lon: Degrees east.

    Returns:
        cos θ, which is 1 with the sun overhead and negative at night.

    References:
        The Astronomical Almanac's low-precision formulas for the sun.

    At noon of an equinox, θ is the latitude:

    >>> round(float(cos_zenith(np.datetime64("2020-03-20T12:07"), 60.0, 0.0)), 2)
    0.5
    """
    declination = _almanac(time)[0]
    phi = np.radians(np.asarray(lat, np.float64))
    hour_angle = np.pi / 12 * (solar_hour(time, lon) - 12)
    return np.sin(phi) * np.sin(declination) + np.cos(phi) * np.cos(declination) * np.cos(hour_angle)


def _almanac(time: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Declination (radians) and the equation of time (hours).

    The Astronomical Almanac's low-precision formulas for the sun, good to 0.01° from 1950 to 2050.
    """
    days = (np.asarray(time, "datetime64[s]") - np.datetime64("2000-01-01T12:00")) / np.timedelta64(1, "D")
    mean_longitude = np.radians(280.460 + 0.9856474 * days)
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude = mean_longitude + np.radians(1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    right_ascension = np.arctan2(np.cos(obliquity) * np.sin(longitude), np.cos(longitude))
    lead = (mean_longitude - right_ascension + np.pi) % (2 * np.pi) - np.pi
    return np.arcsin(np.sin(obliquity) * np.sin(longitude)), lead * 12 / np.pi
