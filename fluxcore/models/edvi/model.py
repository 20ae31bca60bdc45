"""From brightness temperatures to EDVI, and from EDVI to canopy water and fitted fluxes."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxcore.errors import InputError
from fluxcore.flags import BEYOND_CALIBRATION, SNOW
from fluxcore.models.base import Citation, Context, Fields, Series, Stage
from fluxcore.models.edvi.options import SENSORS, EdviOptions, sensor_key
from fluxcore.models.edvi.results import (
    ABOVE_UNITY,
    AMBIGUOUS,
    BEYOND_CANOPY,
    CLEAR_SKY,
    CLOUDY,
    FLAGS,
    FROM_SHORTWAVE,
    FROZEN,
    INCOMPLETE,
    LOW_SUN,
    OPEN_WATER,
    RADIATION,
    RAIN,
    RELATIONS,
    RESULTS,
    LightInput,
)
from fluxcore.models.fields import filled, raised, surface_pressure
from fluxcore.models.fitted import FittedModel
from fluxcore.physics import clouds, microwave, sun
from fluxcore.physics.air import FREEZING
from fluxcore.physics.real import Real

_CLOUD_COOLING = 12.0
"""K by which cloud liquid is taken to be colder than the surface air, where its temperature is unknown."""
_MOST_SNOW = 1.0
"""kg m-2 of snow water that pass the screen."""
_SCREENS = {"rain": "rain", "snow_water": "snow", "water_fraction": "open water"}
"""Each input that screens the index, and what it screens for."""
_THRESHOLDS = {"max_rain": "rain", "max_water_fraction": "water_fraction"}
"""Each option that sets a screen, and the input that it needs."""
_HORIZONTAL = ("tb19h", "tb37h")
_SUNLIGHT = ("shortwave_in", "time", "lat", "lon")
_TOTALS = {"et": "et_total", "net_uptake_daily": "net_uptake_total"}
_OF_A_DAY = ("evaporative_fraction", *_TOTALS)
"""The fluxes that an interpolated EDVI gives. The others need the light or the sky at an overpass."""


class Edvi(FittedModel[EdviOptions]):
    """The Emissivity Difference Vegetation Index, and the fluxes that a fit makes of it.

        EDVI = 2 (e19 - e37)/(e19 + e37)

    The land's emissivity e at each frequency is what remains of the brightness temperature once the emission
    and absorption of gases and cloud are taken out. Water in the crowns lowers e37 more than e19. A flux is
    then a fitted curve in EDVI, or a line in EDVI times the radiation that drives it.

    Args:
        options: The sensor, the screens and the coefficient file.
        context: The inputs on offer, which decide the screens and the fluxes that can be given.

    References:
        Min and Lin (2006), eq. 1 and figures 4, 6 and 7.

    >>> from fluxcore.models.estimate import estimate
    >>> pixel = dict(tb19=284.0, tb37=281.0, surface_temperature=296.0, air_temperature=295.0, pressure=97.0)
    >>> sky = dict(column_vapor=30.0, cloud_water=0.1, rain=0.0, snow_water=0.0, water_fraction=0.0)
    >>> round(estimate("edvi", pixel | sky).edvi.item(), 4)  # from emissivities of 0.95506 and 0.94241
    0.0133
    """

    name = "edvi"
    title = "Microwave Emissivity Difference Vegetation Index"
    version = 1
    citations = (
        Citation(
            "Min, Q. and Lin, B. (2006). Remote sensing of evapotranspiration and carbon uptake at "
            "Harvard Forest."
        ),
    )
    options_type = EdviOptions
    results = RESULTS
    own_flags = FLAGS

    def __init__(self, options: EdviOptions, context: Context) -> None:
        stated = sensor_key(context.sensor)
        name = options.sensor or (stated if stated in SENSORS else "ssmi")
        super().__init__(options, context, {"sensor": name}, RELATIONS)
        self.sensor = SENSORS[name]
        self.notes.append(f"Channels of {name}: {self.sensor.low} and {self.sensor.high} GHz.")
        if context.sensor and stated != name and (stated in SENSORS or not options.sensor):
            self.warnings.append(
                f"The data are from {context.sensor}, and are treated as {name}. Check the option `sensor`."
            )

        required = self.require("tb19", "tb37", "surface_temperature", "air_temperature", "column_vapor")
        required += self._cloud_inputs() + self.require_pressure()
        self._infers_cloud = "cloud_water" not in required
        optional = (*self.offered("cloud_temperature", "view_zenith"), *self._screens(), *self.cover_inputs)
        optional = tuple(dict.fromkeys(optional))
        self._fluxes = self._choose_fluxes()

        retrieved = ["edvi", "emissivity19", "emissivity37"]
        if self._infers_cloud:
            retrieved.append("cloud_optical_depth")
        horizontal = self._horizontal_channels()
        partial = (*(["edvi_h"] if horizontal else []), "canopy_water", *self._fluxes)
        light = [name for name in self._light_inputs(self._fluxes) if name not in required]
        self.scene = Stage(required, (*retrieved, *partial), (*optional, *horizontal, *light), partial)
        if context.series:
            self._daily_fluxes = [flux for flux in self._fluxes if flux in _OF_A_DAY]
            partial = ("canopy_water", *self._daily_fluxes)
            daily = Stage(("edvi",), ("edvi", *partial), self._light_inputs(self._daily_fluxes), partial)
            totals = {flux: total for flux, total in _TOTALS.items() if flux in self._fluxes}
            self.series = Series(Stage(required, ("edvi",), optional), daily, totals, index="edvi")

    def settings(self) -> dict[str, Any]:
        """As for any fitted model. `clouds_from` is stated only where the cloud is inferred."""
        settings = {key: value for key, value in super().settings().items() if key != "clouds_from"}
        return settings | {"clouds_from": "shortwave_in"} if self._infers_cloud else settings

    def _cloud_inputs(self) -> tuple[str, ...]:
        """`cloud_water` itself, or else the shortwave and the sun's position that imply it."""
        if not self.offered("cloud_temperature"):
            self.notes.append(f"Cloud is taken to be {_CLOUD_COOLING:g} K colder than the surface air.")
        source = self.options.clouds_from
        if source is None and self.offered("shortwave_in") and not self.offered("cloud_water"):
            source = "shortwave_in"
        if source != "shortwave_in":
            remedy = "Under a clear sky, give cloud_water as 0. By day, shortwave_in can stand in for it."
            return self.require("cloud_water", remedy=remedy)
        self.notes.append("Cloud water is that of an unbroken cloud of 8 µm drops that dims shortwave_in so.")
        return self.require(*_SUNLIGHT, remedy="They give the cloud's water. Or give cloud_water itself.")

    def _screens(self) -> tuple[str, ...]:
        """The inputs that screen the index. A threshold for one that is absent gives a warning."""
        for option, name in _THRESHOLDS.items():
            changed = getattr(self.options, option) != EdviOptions.model_fields[option].default
            if changed and not self.offered(name):
                self.warnings.append(f"{option} has nothing to screen. Give {name}, or leave {option} out.")
        absent = [name for name in _SCREENS if not self.offered(name)]
        if absent:
            self.warnings.append(
                f"EDVI is not screened for {' or '.join(_SCREENS[name] for name in absent)}, and is wrong "
                f"where there is any. To screen it, give {', '.join(absent)}."
            )
        return self.offered(*_SCREENS)

    def _horizontal_channels(self) -> tuple[str, ...]:
        """Both horizontal channels, or neither."""
        offered = self.offered(*_HORIZONTAL)
        if len(offered) == 1:
            self.warnings.append(f"edvi_h needs both tb19h and tb37h, and only {offered[0]} was given.")
            return ()
        return offered

    def _choose_fluxes(self) -> dict[str, LightInput | None]:
        """Each fitted flux that the inputs allow, with the light that it needs, if any."""
        skies = {"net_uptake_clear", "net_uptake_cloudy"} & set(self.relations)
        if len(skies) == 1 and "net_uptake" not in self.relations:
            self.warnings.append(f"The fit has {min(skies)} alone, so other skies get no net_uptake.")
        fitted = [slot.result.name for name, slot in RELATIONS.items() if name in self.relations]
        if "uptake_ratio" in fitted and self.offered("ppfd", "shortwave_in"):
            fitted.append("net_uptake")
        chosen: dict[str, LightInput | None] = {}
        lacking = []
        for flux in dict.fromkeys(fitted):
            wanted = RADIATION.get(flux)
            if wanted is None:
                chosen[flux] = None
            elif self.offered(wanted):
                chosen[flux] = LightInput(wanted)
            elif wanted in FROM_SHORTWAVE and self.offered(FROM_SHORTWAVE[wanted].name):
                chosen[flux] = light = FROM_SHORTWAVE[wanted]
                self.notes.append(f"{wanted} is taken as {light.scale:.4g} times {light.name}.")
            else:
                lacking.append(f"{flux} needs {wanted}")
        if lacking and not chosen:
            raise InputError(f"No flux can be computed: {', '.join(lacking)}. Give the radiation.")
        if lacking:
            self.warnings.append(f"Some fitted fluxes are left out: {', '.join(lacking)}.")
        return chosen

    def _light_inputs(self, fluxes: Collection[str]) -> tuple[str, ...]:
        """The inputs that give these fluxes their light."""
        lights = (self._fluxes[flux] for flux in fluxes)
        return tuple(dict.fromkeys(light.name for light in lights if light))

    def compute(self, inputs: Fields) -> Fields:
        """The index at an overpass, with the canopy's water and every fitted flux."""
        retrieved = self.observe(inputs)
        derived = self._derive({**inputs, **retrieved}, self._fluxes)
        return {**retrieved, **derived, "flags": retrieved["flags"] | derived["flags"]}

    def observe(self, inputs: Fields) -> Fields:
        """The emissivities and the index at an overpass, and the cloud that they were corrected for."""
        results: dict[str, NDArray] = {"flags": np.zeros((), np.uint32)}
        if self._infers_cloud:
            results = _cloud_from_shortwave(inputs)
        air_temperature, surface = inputs["air_temperature"], inputs["surface_temperature"]
        air = microwave.Atmosphere(
            air_temperature=air_temperature,
            pressure=surface_pressure(inputs),
            column_vapor=inputs["column_vapor"],
            cloud_water=results["cloud_water"] if self._infers_cloud else inputs["cloud_water"],
            cloud_temperature=filled(inputs, "cloud_temperature", air_temperature - _CLOUD_COOLING),
        )
        incidence = filled(inputs, "view_zenith", self.sensor.incidence)
        flags = results["flags"] | self._screen(inputs) | self.cover_flags(inputs)
        beyond_fit = np.isfinite(air.cloud_water) & ~microwave.within_fit(air, incidence)
        flags = flags | raised(BEYOND_CALIBRATION, beyond_fit)

        low = microwave.sky(self.sensor.low, air, incidence)
        high = microwave.sky(self.sensor.high, air, incidence)
        e19 = np.asarray(microwave.emissivity(inputs["tb19"], surface, low))
        e37 = np.asarray(microwave.emissivity(inputs["tb37"], surface, high))
        results |= {"edvi": _index(e19, e37), "emissivity19": e19, "emissivity37": e37}
        flags = flags | raised(ABOVE_UNITY, (e19 > 1) | (e37 > 1))
        if "tb19h" in inputs:
            e19_h = microwave.emissivity(inputs["tb19h"], surface, low)
            e37_h = microwave.emissivity(inputs["tb37h"], surface, high)
            results["edvi_h"] = _index(e19_h, e37_h)
            flags = flags | raised(ABOVE_UNITY, (e19_h > 1) | (e37_h > 1))
            flags = flags | raised(INCOMPLETE, np.isnan(results["edvi_h"]))
        return results | {"flags": flags}

    def daily(self, inputs: Fields) -> Fields:
        """The canopy's water and the fluxes of a day, from its interpolated index and its own light."""
        return {"edvi": inputs["edvi"].copy(), **self._derive(inputs, self._daily_fluxes)}

    def _screen(self, inputs: Fields) -> NDArray:
        """Flags for what spoils the index: frozen ground, rain, snow and open water."""
        flags = raised(FROZEN, inputs["surface_temperature"] < FREEZING)
        for name, most, flag in (
            ("rain", self.options.max_rain, RAIN),
            ("snow_water", _MOST_SNOW, SNOW),
            ("water_fraction", self.options.max_water_fraction, OPEN_WATER),
        ):
            if name in inputs:
                values = inputs[name]
                flags = flags | raised(flag, values > most) | raised(INCOMPLETE, np.isnan(values))
        return flags

    def _derive(self, inputs: Fields, fluxes: Collection[str]) -> dict[str, NDArray]:
        """Canopy water and the named fluxes, from `edvi` among the inputs."""
        index = inputs["edvi"]
        water = np.asarray(microwave.canopy_water(index))
        results = {"canopy_water": water}
        flags = raised(BEYOND_CANOPY, np.isnan(water) & np.isfinite(index))
        flags = flags | raised(AMBIGUOUS, (index > microwave.DENSE_EDVI) & np.isfinite(water))
        for flux in fluxes:
            source = self._fluxes[flux]
            light = inputs[source.name] * source.scale if source else np.float32(1)
            if flux == "net_uptake":
                results[flux], own = self._uptake(index, light, inputs["cloud_water"] <= CLEAR_SKY)
            elif flux == "uptake_ratio":
                results[flux], own = self._uptake_ratio(index, inputs["cloud_water"] <= CLEAR_SKY)
            else:
                results[flux], own = self.predict(flux, index * light)
            flags = flags | own | raised(INCOMPLETE, np.isnan(light) & np.isfinite(index))
        return results | {"flags": flags}

    def _uptake_ratio(self, index: NDArray, clear: NDArray) -> tuple[NDArray, NDArray]:
        """Uptake over PAR, and its flags. Diffuse light is used better, so it is not given under cloud."""
        ratio, flags = self.predict("uptake_ratio", index)
        return np.where(clear, ratio, np.nan), np.where(clear, flags, raised(CLOUDY, True))

    def _uptake(self, index: NDArray, ppfd: Real | np.floating, clear: NDArray) -> tuple[NDArray, NDArray]:
        """Net uptake and its flags, by the sky's own relation, the general one, or the uptake ratio."""

        def under(sky: str) -> tuple[NDArray, NDArray]:
            for name in (f"net_uptake_{sky}", "net_uptake"):
                if name in self.relations:
                    return self.predict(name, index * ppfd)
            if "uptake_ratio" in self.relations:
                ratio, flags = self._uptake_ratio(index, clear)
                return ratio * ppfd, flags
            return np.asarray(np.nan), raised(BEYOND_CALIBRATION, True)

        (in_sun, sun_flags), (in_cloud, cloud_flags) = under("clear"), under("cloudy")
        return np.where(clear, in_sun, in_cloud), np.where(clear, sun_flags, cloud_flags)


def _cloud_from_shortwave(inputs: Fields) -> dict[str, NDArray]:
    """The optical depth and water of the cloud that dims `shortwave_in` so, and flags for a low sun."""
    cos_zenith = sun.cos_zenith(inputs["time"], inputs["lat"], inputs["lon"])
    nearness = sun.nearness(sun.day_of_year(inputs["time"]))
    clear = clouds.cloudless_shortwave(cos_zenith, nearness, surface_pressure(inputs), inputs["column_vapor"])
    depth = clouds.cloud_optical_depth(inputs["shortwave_in"] / clear, cos_zenith)
    return {
        "cloud_optical_depth": np.asarray(depth),
        "cloud_water": np.asarray(clouds.cloud_water(depth)),
        "flags": raised(LOW_SUN, cos_zenith < clouds.LEAST_COS_ZENITH),
    }


def _index(e19: Real, e37: Real) -> NDArray:
    """EDVI, or NaN where the atmosphere alone would be brighter than what the sensor saw."""
    return np.where((e19 > 0) & (e37 > 0), microwave.edvi(e19, e37), np.nan)
