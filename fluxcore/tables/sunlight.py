"""The physical check of all weather: its light must keep the sun's clock, and stay under the sun's own.

Tables, grids and stores all pass through `check_size` and `check_clock`. The limits are our assumptions.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.physics.sun import (
    SOLAR_CONSTANT,
    cos_zenith,
    day_of_year,
    extraterrestrial_radiation,
    nearness,
    wrap_longitude,
)
from fluxcore.units import DAY, HOUR, MJ_PER_WATT_DAY, PAR_PER_SHORTWAVE, PPFD_PER_SHORTWAVE

PER_SHORTWAVE = {
    "shortwave_in": 1.0,
    "shortwave_daily": 1.0,
    "ppfd": PPFD_PER_SHORTWAVE,
    "par": PAR_PER_SHORTWAVE,
}
"""The quantities of light, and how much of each comes with 1 W m-2 of shortwave."""

_SOLAR_WATTS = SOLAR_CONSTANT * 1e6 / 60
_TWILIGHT = 15.0
"""W m-2 that a day may have beyond the top of the atmosphere's, for twilight and a sensor's offset."""
_DAYLIGHT = 60.0
"""W m-2. Light is capped here, so that dawn and dusk set the clock and clouds do not."""
_LOW_SUN = 200.0
"""W m-2. The cap for the finer fit that follows."""
_HIGH_SUN = 0.3
"""The cosine of the zenith angle above which no cloud makes the ground wholly dark."""
_DOUBTFUL_HOURS, _WRONG_HOURS = 0.35, 0.75
_FEWEST_FAULTS = 3
"""Fewer impossible values than this are faults of their own, and say nothing of the record."""


@dataclass(frozen=True)
class LightRecord:
    """Shortwave with its times and places. The four arrays broadcast against each other.

    Attributes:
        times: UTC at the middle of each value, or the dates of daily values.
        watts: W m-2.
        interval: Seconds that a value covers, if that is known.
    """

    times: NDArray[np.datetime64]
    watts: NDArray
    lat: NDArray | float
    lon: NDArray | float
    interval: int | None
    daily: bool

    def top_of_atmosphere(self) -> NDArray:
        """W m-2 on level ground without air: the day's mean, or the most within a value's interval.

        The interval is widened by as much as a clock may be wrong without being refused.
        """
        doy = day_of_year(self.times)
        if self.daily:
            return extraterrestrial_radiation(doy, np.asarray(self.lat, float)) / MJ_PER_WATT_DAY
        sun = cos_zenith(self.times, self.lat, self.lon)
        # The cosine changes by no more than the angle through which the globe turns.
        turn = 2 * np.pi * (min(self.interval or 0, 3 * HOUR) / 2 + _WRONG_HOURS * HOUR) / DAY
        return _SOLAR_WATTS * nearness(doy) * np.clip(sun + turn * np.cos(np.radians(self.lat)), 0, 1)

    def is_impossible(self) -> NDArray[np.bool_]:
        """Where a value cannot be true. For moments the edge of a cloud adds to the sun's own light."""
        top = self.top_of_atmosphere()
        return self.watts > (1.05 * top + _TWILIGHT if self.daily else 1.3 * top + 100)

    def is_blank(self) -> NDArray[np.bool_]:
        """Where a value is exactly 0 under a high sun. Zarr reads a chunk that was never written so."""
        if self.daily:
            return (self.watts == 0) & (self.top_of_atmosphere() > 100)
        return (self.watts == 0) & (cos_zenith(self.times, self.lat, self.lon) > _HIGH_SUN)

    def sample(self, count: int) -> "LightRecord":
        """At most `count` of the values that are known, chosen at random and the same each time."""
        times, watts, lat, lon = (
            np.ravel(array) for array in np.broadcast_arrays(self.times, self.watts, self.lat, self.lon)
        )
        known = np.flatnonzero(~np.isnat(times) & np.isfinite(watts + lat + lon))
        chosen = np.random.default_rng(0).permutation(known)[:count]
        return replace(self, times=times[chosen], watts=watts[chosen], lat=lat[chosen], lon=lon[chosen])


def check_size(light: LightRecord, what: str, name: str, unit: str) -> None:
    """Refuse light that is brighter than the sun, or never near it.

    Args:
        what: The column and its file, for the error.
        name: The quantity, as the option `units` knows it.
        unit: The unit that it was read in.
    """
    light = light.sample(20_000)
    top = light.top_of_atmosphere()
    remedy = f"Find its unit in its source's documents, and give it as units: {{{name}: UNIT}}."
    high_sun = top > (100 if light.daily else 400)
    clearness = light.watts[high_sun] / top[high_sun]
    over = (light.watts > top + _TWILIGHT) if light.daily else light.is_impossible()
    lit = light.watts > 5
    if over.sum() >= max(_FEWEST_FAULTS, lit.sum() / 5):
        found = f"{what}, read as {unit}, is above the light at the top of the atmosphere"
        counts = f"{over.sum() / lit.sum():.0%} of its {'days' if light.daily else 'lit values'}"
        raise InputError(f"{found} in {counts}. {_why_too_bright(light, top, over, remedy)}")
    enough, least = (5, 0.09) if light.daily else (12, 0.02)
    if len(clearness) >= enough and 0 < clearness.max() < least:
        units = "MJ m-2 or kWh m-2, or be the mean of hourly amounts" if light.daily else "kW m-2 or MJ m-2"
        raise InputError(
            f"{what}, read as {unit}, is never more than {clearness.max():.1%} of the light at the top of "
            f"the atmosphere. It may be in {units}. {remedy}"
        )


def _why_too_bright(light: LightRecord, top: NDArray, over: NDArray[np.bool_], remedy: str) -> str:
    if light.daily:
        return (
            f"It may be in langleys (ly/day), J cm-2 or Wh m-2. {remedy} If it is a mean over daylight, "
            "as Daymet's is, put the seconds of daylight beside it as `dayl`, and name it `srad`."
        )
    if (top[over] == 0).mean() > 0.25:
        return (
            "It shines at night. Check the clock (`utc_offset`) and the sign of the longitude, and whether "
            "it is a running sum or a whole day's mean."
        )
    return f"It may be a photon flux, which goes under `columns` as ppfd, or in another unit. {remedy}"


def clock_lead(light: LightRecord) -> float | None:
    """Hours by which a record's times are ahead of UTC; None unless both days and nights show it.

    Of the leads that are a whole day apart, it gives the one nearest to the local time.
    """
    light = light.sample(1500)
    capped = np.clip(light.watts, 0, _DAYLIGHT)
    if min((capped < 5).sum(), (capped == _DAYLIGHT).sum()) < max(4, len(capped) / 10):
        return None
    if len(np.unique(light.times.astype("datetime64[h]").astype(int) % 24)) < 8:
        return None
    leads = np.round(np.median(wrap_longitude(light.lon)) / 15) + np.arange(-96, 96) / 8
    # Turning the globe under the sun is the same as shifting the clock, and takes one almanac.
    sun = cos_zenith(light.times, light.lat, light.lon - 15 * leads[:, None])
    misfit = ((np.clip(500 * sun, 0, _DAYLIGHT) - capped) ** 2).mean(axis=1)
    if misfit.min() > 0.25 * capped.var():
        return None
    return _refined(light, float(leads[misfit.argmin()]))


def _refined(light: LightRecord, lead: float) -> float:
    """The lead near `lead` at which the light of the low sun is most alike in the morning and the evening.

    Few hourly values fall within dawn itself, so this takes in more of the day. Passing clouds mislead it, so
    unless the sky was steady it goes only half way.
    """
    leads = lead + np.arange(-10, 11) / 16
    sun = cos_zenith(light.times, light.lat, light.lon - 15 * leads[:, None])
    skies, capped = np.arange(200, 1101, 50)[:, None, None], np.clip(light.watts, 0, _LOW_SUN)
    misfit = ((np.clip(skies * sun, 0, _LOW_SUN) - capped) ** 2).mean(axis=2).min(axis=0)
    best = float(leads[misfit.argmin()])
    return best if misfit.min() < 0.01 * capped.var() else (lead + best) / 2


def check_clock(light: LightRecord, label: str, offset: float | str | None, stamp: str | None) -> list[str]:
    """Refuse light that comes at the wrong time of day, and give a warning of any that may.

    Args:
        label: The file, for the message.
        offset: The hours ahead of UTC, or the zone, that the file's clock was taken to keep. None if
            each of its times states its own.
        stamp: The point of its interval that a stamp was taken to mark. None if the file or its layout
            says, so that the option `stamp` is not to be advised.
    """
    if light.daily:
        return []
    if offset is not None and _follows_daylight_saving(light):
        change = "does not follow" if isinstance(offset, str) else "follows"
        remedy = "its standard time in hours" if isinstance(offset, str) else "a zone, such as Europe/Rome"
        raise InputError(
            f"In {label}, sunlight comes an hour later in one season than in the other, so its clock "
            f"{change} daylight saving. Give utc_offset as {remedy}."
        )
    lead = _lead_on_utc(light)
    half_step = min(light.interval or 0, 3 * HOUR) / 2 / HOUR
    if lead is None or abs(lead) <= max(_DOUBTFUL_HOURS, 0.7 * half_step):
        return []
    found = (
        f"In {label}, sunlight comes {abs(lead):.1f} hours {'later' if lead > 0 else 'earlier'} than the sun "
        f"allows. {clock_advice(lead, offset, light.interval, stamp)}"
    )
    if abs(lead) <= max(_WRONG_HOURS, half_step + 0.25):
        return [found]
    raise InputError(f"{found} Or is the longitude wrong?")


def clock_advice(lead: float, offset: float | str | None, interval: int | None, stamp: str | None) -> str:
    """The settings that would put light right which, read at `offset`, comes `lead` hours late."""
    if offset is None:
        return "Check the offsets that its times state, such as Z for UTC, and correct them in the file."
    if isinstance(offset, str):
        return f"Check that its clock is that of {offset}."
    total = offset + lead
    total -= 24 * (1 if total > 14.5 else -1 if total < -12.5 else 0)
    # A stamp at the end of its interval, read as the middle, makes the light late by half a step.
    half_step = min(interval or 0, 3 * HOUR) / 2 / HOUR
    shifts = {"start": -half_step, "middle": 0.0, "end": half_step} if stamp else {"middle": 0.0}
    as_middle = total + shifts[stamp or "middle"]
    fits = {
        point: round(as_middle - shift)
        for point, shift in shifts.items()
        if abs(as_middle - shift - round(as_middle - shift)) <= 0.26
    }
    if (stamp or "middle") in fits:
        return f"By its sunrises and sunsets, utc_offset is about {fits[stamp or 'middle']:+d}."
    ways = [f"utc_offset: {hours:+d} with stamp: {point}" for point, hours in fits.items()]
    ways.append(f"utc_offset: {round(total * 2) / 2:+g} as it is stamped now")
    return f"Its sunrises and sunsets fit {', or '.join(ways)}. Give the one that its source states."


def _lead_on_utc(light: LightRecord) -> float | None:
    lead = clock_lead(light)
    return None if lead is None else (lead + 12) % 24 - 12


def _follows_daylight_saving(light: LightRecord) -> bool:
    months = light.times.astype("datetime64[M]").astype(int) % 12 + 1
    seasons = [np.isin(months, season) for season in ((5, 6, 7, 8, 9), (11, 12, 1, 2))]
    if not all(season.any() for season in seasons):
        return False
    first, second = (
        _lead_on_utc(replace(light, watts=np.where(season, light.watts, np.nan))) for season in seasons
    )
    return first is not None and second is not None and 0.7 < abs(first - second) < 1.3
