"""From reflectance, temperature and weather to WDI, and from WDI to fitted fluxes."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.errors import InputError, RecipeError
from fluxcore.flags import OUT_OF_RANGE
from fluxcore.models.base import Citation, Context, Fields, Series, Stage
from fluxcore.models.fields import filled, raised, surface_pressure
from fluxcore.models.fitted import FittedModel
from fluxcore.models.kernels import apply
from fluxcore.models.wdi import terms
from fluxcore.models.wdi.terms import RELATIONS, WdiOptions
from fluxcore.physics import trapezoid
from fluxcore.physics.air import clear_sky_longwave
from fluxcore.physics.indices import savi
from fluxcore.physics.thermal import empirical_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CANOPY_HEIGHT = 0.3
_SAVI_PER_NDVI = 2 / 3
"""SAVI = NDVI · 1.5 s/(s + 0.5) exactly, with s = red + NIR. This takes s as 0.4."""
_WEATHER = ("air_temperature", "vapor_pressure", "wind_speed", "shortwave_in")
_INSTANTANEOUS = ("evaporative_fraction", "net_uptake")


class Placement(NamedTuple):
    """Pixels in the plane of the trapezoid: SAVI, cover from 0 to 1, and surface minus air temperature."""

    savi: NDArray
    cover: NDArray
    difference: NDArray
    corners: trapezoid.Trapezoid
    flags: NDArray


class Wdi(FittedModel[WdiOptions]):
    name = "wdi"
    title = "Water Deficit Index"
    version = 1
    citations = (
        Citation(
            "Holifield Collins et al. (2008). Paper W05S17, on daily net CO2 flux of semiarid grassland "
            "from the Water Deficit Index."
        ),
    )
    options_type = WdiOptions
    results = terms.RESULTS
    own_flags = terms.FLAGS

    def __init__(self, options: WdiOptions, context: Context) -> None:
        super().__init__(options, context, options.conditions(), RELATIONS)
        self._design = options.design()
        required = (
            *self._vegetation_inputs(),
            *self.require("surface_temperature", *_WEATHER),
            *self.require_pressure(),
            *self.offered("canopy_height"),
        )
        optional = self.offered("longwave_in", "rain_48h")
        self._check_corrections()
        self._state_assumptions()
        self.corrects_temperature = bool(options.temperature_offset)
        fluxes = self._chain()
        self.scene = Stage(required, ("wdi", "relative_transpiration", *fluxes), optional, fluxes)
        if context.series:
            fluxes = tuple(flux for flux in fluxes if flux not in _INSTANTANEOUS)
            daily = Stage(("wdi",), ("wdi", "relative_transpiration", *fluxes), partial=fluxes)
            totals = {"net_uptake_daily": "net_uptake_total"} if "net_uptake_daily" in fluxes else {}
            self.series = Series(Stage(required, ("wdi",), optional), daily, totals)
            self.warnings.append(
                "WDI is interpolated between overpasses, which misses any rain or irrigation between them."
            )

    def _vegetation_inputs(self) -> tuple[str, ...]:
        if len(self.offered("red", "nir")) == 2 or not self.offered("savi", "ndvi"):
            return self.require("red", "nir", remedy="A table may give savi or ndvi instead.")
        if self.options.empirical_line:
            raise RecipeError("empirical_line corrects red and nir. Give those bands, or leave it out.")
        if self.offered("savi"):
            return ("savi",)
        self.warnings.append("SAVI is taken as 2/3 of ndvi, which assumes red + nir = 0.4. Prefer the bands.")
        return ("ndvi",)

    def _check_corrections(self) -> None:
        """A run itself warns of an uncorrected thermal band, which the sensor's name does not reveal."""
        sensor, options = self.context.sensor, self.options
        if sensor == "landsat-toa" and not options.empirical_line:
            self.warnings.append(
                "Top-of-atmosphere reflectance usually lowers SAVI. Set empirical_line, or use Level-2."
            )
        if sensor in (None, "landsat-toa"):
            return
        if options.empirical_line:
            self.warnings.append(
                f"This {sensor} reflectance is corrected already, and empirical_line does so a second time."
            )
        if options.temperature_offset is not None:
            self.warnings.append(
                "temperature_offset is right for a Level-1 thermal band, such as that of landsat-espa. "
                "Leave it out for a Level-2 temperature, which would be corrected a second time."
            )

    def _state_assumptions(self) -> None:
        options = self.options
        self.notes.append(
            f"The trapezoid spans SAVI {options.savi_bare:g} to {options.savi_full:g}, with kB⁻¹ "
            f"{options.kb1}. Its resistances, albedos and soil heat ratios are assumed, not the paper's."
        )
        if not self.offered("canopy_height"):
            if min(options.wind_height, options.air_height) <= _CANOPY_HEIGHT:
                raise RecipeError(
                    f"wind_height and air_height should be above the canopy, taken as {_CANOPY_HEIGHT} m. "
                    "Raise them, or give canopy_height."
                )
            self.notes.append(f"Full cover is taken to be {_CANOPY_HEIGHT} m tall.")
        if self.relations and not self.offered("rain_48h"):
            self.warnings.append("The fluxes hold only 48 hours after rain. To flag the rest, give rain_48h.")

    def _chain(self) -> tuple[str, ...]:
        """The fluxes that the fit gives, each after the one that it is computed from."""
        fluxes = [name for name in RELATIONS if name in self.relations]
        for name in fluxes:
            if (driver := self.relations[name].x.name) not in ("wdi", *fluxes):
                raise InputError(
                    f"{self.options.coefficients} computes {name} from {driver}, but has no relation for "
                    f"{driver}. Fit it with `fluxcore calibrate wdi`, on a record that has surface "
                    "temperature and reflectance."
                )
        if "net_uptake_night" in fluxes and "net_uptake_daily" not in fluxes:
            fluxes.append("net_uptake_daily")
        return tuple(fluxes)

    def compute(self, inputs: Fields) -> Fields:
        observed = self.observe(inputs)
        derived = self.daily(observed)
        return {**derived, "flags": observed["flags"] | derived["flags"]}

    def observe(self, inputs: Fields) -> Fields:
        pixels = self.place(inputs)
        return {"wdi": pixels.corners.deficit(pixels.cover, pixels.difference), "flags": pixels.flags}

    def daily(self, inputs: Fields) -> Fields:
        index = inputs["wdi"]
        flags = raised(terms.OUTSIDE, (index < 0) | (index > 1))
        flags = flags | raised(terms.HIGH_DEFICIT, index >= terms.MOST_DEFICIT)
        values = {"wdi": np.clip(index, 0, 1)}
        for name in RELATIONS:
            if name in self.relations:
                values[name], own = self.predict(name, values[self.relations[name].x.name])
                flags = flags | own
        if "net_uptake_night" in values and "net_uptake_daily" not in values:
            values["net_uptake_daily"] = values["net_uptake_daytime"] + values["net_uptake_night"]
        return values | {"wdi": index.copy(), "relative_transpiration": 1 - values["wdi"], "flags": flags}

    def place(self, inputs: Fields) -> Placement:
        """The pixels, corrected for the atmosphere as the options ask, and the trapezoid of each."""
        options = self.options
        index, flags = self._savi(inputs)
        cover = (index - options.savi_bare) / (options.savi_full - options.savi_bare)
        surface = inputs["surface_temperature"] + (options.temperature_offset or 0)
        difference = surface - inputs["air_temperature"]
        weather = _weather(inputs)
        sheltered = weather.canopy_height >= min(options.wind_height, options.air_height)
        flags = (
            flags
            | raised(terms.BEYOND_COVER, (cover < 0) | (cover > 1))
            | raised(terms.WEAK_SUN, weather.shortwave_in < terms.LEAST_SHORTWAVE)
            | raised(terms.CALM, inputs["wind_speed"] < terms.LEAST_WIND)
            | raised(terms.BELOW_CANOPY, sheltered)
        )
        if "rain_48h" in inputs:
            flags = flags | raised(terms.RECENT_RAIN, ~(inputs["rain_48h"] <= terms.MOST_RAIN))
        if np.broadcast(*weather).size == np.size(cover + difference):
            # Every pixel has a trapezoid of its own, so those under cloud need none.
            weather = weather._replace(pressure=weather.pressure + 0 * (cover + difference))
        weather = weather._replace(canopy_height=np.where(sheltered, np.nan, weather.canopy_height))
        corners = trapezoid.solve(weather, self._design)
        return Placement(index, np.clip(cover, 0, 1), difference, corners, flags)

    def _savi(self, inputs: Fields) -> tuple[NDArray, NDArray]:
        if "red" not in self.scene.required:
            index = inputs["savi"] if "savi" in self.scene.required else inputs["ndvi"] * _SAVI_PER_NDVI
            return index, raised(OUT_OF_RANGE, False)
        red, nir = inputs["red"], inputs["nir"]
        if not (line := self.options.empirical_line):
            return savi(nir, red), raised(OUT_OF_RANGE, False)
        red, nir = empirical_line(red, *line.red), empirical_line(nir, *line.nir)
        return savi(nir, red), raised(OUT_OF_RANGE, (red < 0) | (red > 1) | (nir < 0) | (nir > 1))

    def plot(self, inputs: Fields) -> "Figure":
        """The trapezoid with these pixels in it. `inputs` are those of `scene`, and may hold `flags`."""
        from fluxcore.models.wdi.plot import plot_trapezoid

        def kernel(block: Fields) -> Fields:
            pixels = self.place(block)
            index = pixels.corners.deficit(pixels.cover, pixels.difference)
            arrays = (pixels.savi, pixels.difference, index, *(each.difference for each in pixels.corners))
            return dict(zip((*names, "flags"), (*arrays, pixels.flags), strict=True))

        names = ("savi", "difference", "wdi", *trapezoid.Trapezoid._fields)
        placed = apply(self, Stage(self.scene.required, names, self.scene.optional), kernel, inputs)
        usable = np.isfinite(placed["wdi"])
        index, difference, wdi, *corners = (placed[name][usable] for name in names)
        span = (self.options.savi_bare, self.options.savi_full)
        return plot_trapezoid(index, difference, wdi, np.array(corners), span)


def _weather(inputs: Fields) -> trapezoid.Weather:
    clear_sky = clear_sky_longwave(inputs["air_temperature"], inputs["vapor_pressure"])
    return trapezoid.Weather(
        inputs["air_temperature"],
        inputs["vapor_pressure"],
        surface_pressure(inputs),
        np.maximum(inputs["wind_speed"], terms.LEAST_WIND),
        inputs["shortwave_in"],
        filled(inputs, "longwave_in", clear_sky),
        inputs.get("canopy_height", _CANOPY_HEIGHT),
    )
