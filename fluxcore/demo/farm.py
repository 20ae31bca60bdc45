"""A simulated landscape and its weather. The same seed gives the same season."""

from datetime import date, timedelta
from functools import cached_property
from itertools import product

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from scipy.ndimage import binary_dilation, gaussian_filter, shift

from fluxcore.physics.air import saturation_vapor_pressure
from fluxcore.physics.sun import cos_zenith, solar_hour

LAT, LON = 41.16, -96.44
OVERPASS = np.timedelta64(17 * 60 + 5, "m")
DAYS = [date(2020, 4, 10) + timedelta(8 * step) for step in range(25)]
MAIZE, SOYBEAN, WATER, ROAD, FOREST, GRASS = 1, 5, 111, 121, 141, 176
"""The codes of the Cropland Data Layer."""

_FIELD = 27
"""Pixels along a quarter section."""
# Reflectance of bare soil, a closed canopy and water.
_SPECTRA = {
    "blue": (0.075, 0.018, 0.035),
    "green": (0.115, 0.036, 0.045),
    "red": (0.145, 0.018, 0.030),
    "nir": (0.200, 0.480, 0.020),
    "swir1": (0.290, 0.170, 0.010),
    "swir2": (0.240, 0.065, 0.005),
}
_CLEAR, _WATER, _DILATED, _CLOUD, _SHADOW = 21824, 21952, 21762, 22280, 23888


class Farm:
    """Quarter sections of maize, soybean and pasture, some under centre pivots, beside a wooded river."""

    def __init__(self, size: int = 12 * _FIELD, seed: int = 7) -> None:
        self.geobox = GeoBox((size, size), Affine(30, 0, 709995, 0, -30, 4564005), "EPSG:32614")
        self._seed = seed
        random = np.random.default_rng(seed)
        rows, columns = np.mgrid[:size, :size]
        count = size // _FIELD + 1

        def by_field(values: NDArray) -> NDArray:
            return values[rows // _FIELD, columns // _FIELD]

        self.cover = by_field(random.choice([MAIZE, SOYBEAN, GRASS], (count, count), p=[0.47, 0.37, 0.16]))
        self.cover[(rows % (2 * _FIELD) == 0) | (columns % (2 * _FIELD) == 0)] = ROAD
        bank = np.abs(columns - size * (0.72 + 0.1 * np.sin(rows / size * 7) + 0.02 * np.sin(rows / 9)))
        self.cover[bank < 17 + 5 * self._patches(np.random.default_rng([seed, 1]), 6)] = FOREST
        self.cover[bank < 2] = WATER
        in_circle = np.hypot(rows % _FIELD - _FIELD / 2, columns % _FIELD - _FIELD / 2) < _FIELD / 2 - 0.5
        self.irrigated = in_circle & by_field(random.random((count, count)) < 0.45)
        self._delay = by_field(random.normal(0, 5, (count, count))) + 16 * (self.cover == SOYBEAN)
        vigour = by_field(random.uniform(0.62, 0.85, (count, count))) + 0.05 * self._patches(random, 5)
        self.irrigated &= self.cover <= SOYBEAN
        self._lushness = vigour / 0.75
        self._peak = np.where(self.cover == MAIZE, 5.4, 4.6) * np.where(self.irrigated, 1, vigour)

    def lai(self, day: date) -> NDArray:
        doy = day.timetuple().tm_yday
        crop = self._peak / (1 + np.exp((172 + self._delay - doy) / 7)) / (1 + np.exp((doy - 250) / 7))
        grass = 2.2 * np.exp(-(((doy - 185) / 70) ** 2))
        trees = 4.5 / (1 + np.exp((125 - doy) / 8)) / (1 + np.exp((doy - 285) / 9))
        covers = [self.cover <= SOYBEAN, self.cover == GRASS, self.cover == FOREST]
        return np.select(covers, [crop, grass * self._lushness, trees], 0)

    def fields(self) -> dict[str, GeoBox]:
        """One whole quarter section of each kind, by a name that its farmer might give it."""
        kinds = {
            "Pivot maize": (self.cover == MAIZE, True),
            "Dryland maize": (self.cover == MAIZE, False),
            "Soybean": (self.cover == SOYBEAN, False),
            "Pasture": (self.cover == GRASS, False),
        }
        sides = [
            slice(start + 1, start + _FIELD) for start in range(_FIELD, len(self.cover) - _FIELD, _FIELD)
        ]
        return {
            name: next(
                self.geobox[section]
                for section in product(sides, sides)
                if grown[section].all() and self.irrigated[section].any() == irrigated
            )
            for name, (grown, irrigated) in kinds.items()
        }

    def observe(self, day: date) -> dict[str, NDArray]:
        """Reflectance, surface temperature and Landsat 8's QA_PIXEL words, with clouds and their shadows."""
        random = np.random.default_rng([self._seed, day.toordinal()])
        weather = self.weather.at(np.datetime64(day) + OVERPASS)
        canopy, water = 1 - np.exp(-0.65 * self.lai(day)), self.cover == WATER
        cloud = self._patches(random, 16) > 3.2 - 7 * (1 - weather["clearness"])
        shadow = shift(cloud, (-9, -7), order=0) & ~cloud
        layers = {}
        for band, (soil, leaves, wet) in _SPECTRA.items():
            ground = np.where(water, wet, soil + (leaves - soil) * canopy) * random.normal(
                1, 0.015, cloud.shape
            )
            layers[band] = np.where(cloud, 0.6, ground * np.where(shadow, 0.4, 1))
        drought = np.exp(-(((day.timetuple().tm_yday - 222) / 22) ** 2)) * ~(
            self.irrigated | (self.cover == FOREST)
        )
        excess = weather["shortwave_in"] / 850 * (13 * (1 - canopy) + canopy * (5 * drought + 1.5))
        heat = weather["air_temperature"] + gaussian_filter(np.where(water, -3, excess), 1.2)
        layers["surface_temperature"] = np.where(cloud, 265, heat)
        words = [cloud, binary_dilation(cloud, iterations=3), shadow, water]
        return layers | {"qa_pixel": np.select(words, [_CLOUD, _DILATED, _SHADOW, _WATER], _CLEAR)}

    @cached_property
    def weather(self) -> "SimulatedStation":
        random = np.random.default_rng([self._seed, 0])
        time = np.arange(np.datetime64("2020-03-01T00"), np.datetime64("2020-12-01T00"))
        day = (time - time[0] + np.timedelta64(18, "h")).astype(int) // 24
        clearness = (1 - 0.6 * random.beta(0.9, 2.2, day[-1] + 1))[day]
        season = (
            283
            + 14 * np.sin((day - 40) / 365 * 2 * np.pi)
            + gaussian_filter(random.normal(0, 22, len(time)), 40)
        )
        return SimulatedStation(
            time=time,
            clearness=clearness,
            air_temperature=season + 5.5 * np.cos((solar_hour(time, LON) - 15) / 12 * np.pi),
            vapor_pressure=np.asarray(saturation_vapor_pressure(season - 7)),
            wind_speed=np.maximum(4 + gaussian_filter(random.normal(0, 5, len(time)), 8), 1),
            shortwave_in=1010 * clearness * np.maximum(cos_zenith(time, LAT, LON), 0) ** 1.1,
        )

    def _patches(self, random: np.random.Generator, size: float) -> NDArray:
        """Smooth noise of unit variance."""
        noise = gaussian_filter(random.normal(size=self.geobox.shape.yx), size, mode="wrap")
        return noise / noise.std()


class SimulatedStation(dict[str, NDArray]):
    """Hourly weather by name, with `time`."""

    def at(self, time: np.datetime64) -> dict[str, float]:
        row = np.searchsorted(self["time"], time.astype("datetime64[h]"))
        return {name: column[row] for name, column in self.items()}
