"""From reflectance, temperature and weather to WDI, and from WDI to fitted fluxes."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fluxcore.covers.table import VEGETATION
from fluxcore.errors import InputError, RecipeError
from fluxcore.flags import OUT_OF_RANGE, blocking
from fluxcore.models.base import Citation, Context, Fields, Series, Stage
from fluxcore.models.fields import filled, flag_bits, raised, surface_pressure
from fluxcore.models.fitted import FittedModel
from fluxcore.models.kernels import apply
from fluxcore.models.overpass.mixture import CoverMixture, check_parameters, cover_parameters
from fluxcore.models.overpass.pixels import sun_over
from fluxcore.models.wdi import declarations
from fluxcore.models.wdi.declarations import RELATIONS, WdiOptions, WdiParameters
from fluxcore.physics import trapezoid
from fluxcore.physics.air import clear_sky_longwave
from fluxcore.physics.indices import savi
from fluxcore.physics.radiation import clear_sky_shortwave
from fluxcore.physics.real import Real
from fluxcore.physics.thermal import empirical_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAVI_PER_NDVI = 2 / 3
"""SAVI = NDVI · 1.5 s/(s + 0.5) exactly, with s = red + NIR. This takes s as 0.4."""
_WEATHER = ("air_temperature", "vapor_pressure", "wind_speed")
_INSTANTANEOUS = ("evaporative_fraction", "net_uptake")
_PLACE = ("wdi", "savi", "difference", *trapezoid.Trapezoid._fields)
"""A pixel in the plane of the trapezoid, and its corners. Temperatures are the surface's less the air's."""


class Wdi(FittedModel[WdiOptions]):
    """The `wdi` model: how far each pixel lies from the wet edge of its trapezoid toward the dry edge.

    Args:
        options, context: As for any model.

    >>> import fluxcore
    >>> grass = dict(savi=0.2, surface_temperature=313.15, air_temperature=301.15, vapor_pressure=1.5,
    ...              pressure=86.0, wind_speed=3.0, shortwave_in=850.0)
    >>> round(fluxcore.estimate("wdi", grass, wind_height=2, air_height=2).wdi.item(), 2)  # 12.56/15.51
    0.81
    """

    name = "wdi"
    title = "Water Deficit Index"
    version = 2
    citations = (
        Citation(
            "Holifield Collins et al. (2008). Paper W05S17, on daily net CO2 flux of semiarid grassland "
            "from the Water Deficit Index."
        ),
    )
    options_type = WdiOptions
    results = declarations.RESULTS
    own_flags = declarations.FLAGS
    uses_cover = True

    def __init__(self, options: WdiOptions, context: Context) -> None:
        super().__init__(options, context, options.conditions(), RELATIONS)
        self._design = options.design()
        self._has_cover = bool(options.cover or context.has_land_cover)
        self._mixture = self._covers()
        clear_sky, height = options.shortwave == "clear-sky", self.offered("canopy_height")
        light = ("time", "lat", "lon") if clear_sky else ("shortwave_in",)
        required = (
            *self._vegetation_inputs(),
            *self.require("surface_temperature", *_WEATHER, *light),
            *self.require_pressure(),
            *(() if self._has_cover else height),
        )
        optional = (
            *(() if clear_sky and context.gridded_weather else self.offered("longwave_in")),
            *self.offered("rain_48h"),
            *(height if self._has_cover else ()),
            *dict.fromkeys((*self._mixture.inputs, *self.cover_inputs)),
        )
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

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"canopy_height": self._heights}

    def _covers(self) -> CoverMixture[WdiParameters]:
        """The covers of a land cover. A crop map alone says nothing that the trapezoid needs."""
        table = self.context.covers
        check_parameters(table, WdiParameters, "wdi")
        stated = table.name_of(self.options.cover) if self.options.cover else VEGETATION
        names = self.context.mapped if self.context.has_land_cover else ()
        parameters = {name: cover_parameters(table, name, WdiParameters, "wdi") for name in (stated, *names)}
        elsewhere = parameters[stated]
        if elsewhere is None:
            raise RecipeError(f"cover: the wdi model does not map {stated}. Name another.")
        self._heights = {name: cover.canopy_height for name, cover in parameters.items() if cover}
        return CoverMixture({name: parameters[name] for name in names}, elsewhere, blocking(self.flags))

    def _vegetation_inputs(self) -> tuple[str, ...]:
        """The inputs that SAVI comes from."""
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
        if options.shortwave == "clear-sky":
            self.notes.append("Shortwave at the overpass is that of a cloudless sky (ASCE-EWRI 2005).")
        if self._has_cover:
            self.notes.append(
                "Where there is no canopy_height, the height of full cover is the land cover's."
            )
        elif not self.offered("canopy_height"):
            height = self._mixture.elsewhere.canopy_height
            if min(options.wind_height, options.air_height) <= height:
                raise RecipeError(
                    f"wind_height and air_height should be above the canopy, taken as {height:g} m. "
                    "Raise them, or give canopy_height."
                )
            self.notes.append(f"Full cover is taken to be {height:g} m tall.")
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
        """The index, not clipped."""
        placed = self._mixture.blend(inputs, self._place)
        return {"wdi": placed["wdi"], "flags": placed["flags"] | self.cover_flags(inputs)}

    def daily(self, inputs: Fields) -> Fields:
        """All that follows from the index."""
        index = inputs["wdi"]
        flags = raised(declarations.OUTSIDE, (index < 0) | (index > 1))
        flags = flags | raised(declarations.HIGH_DEFICIT, index >= declarations.MOST_DEFICIT)
        values = {"wdi": np.clip(index, 0, 1)}
        for name in RELATIONS:
            if name in self.relations:
                values[name], own = self.predict(name, values[self.relations[name].x.name])
                flags = flags | own
        if "net_uptake_night" in values and "net_uptake_daily" not in values:
            values["net_uptake_daily"] = values["net_uptake_daytime"] + values["net_uptake_night"]
        return values | {"wdi": index.copy(), "relative_transpiration": 1 - values["wdi"], "flags": flags}

    def _place(self, inputs: Fields, cover: WdiParameters) -> dict[str, NDArray]:
        """`_PLACE` and `flags` for pixels of one cover, corrected for the atmosphere as the options ask."""
        options = self.options
        index, flags = self._savi(inputs)
        fullness = (index - options.savi_bare) / (options.savi_full - options.savi_bare)
        surface = inputs["surface_temperature"] + (options.temperature_offset or 0)
        difference = surface - inputs["air_temperature"]
        weather = self._weather(inputs, cover)
        sheltered = weather.canopy_height >= min(options.wind_height, options.air_height)
        caveats = {
            declarations.BEYOND_COVER: (fullness < 0) | (fullness > 1),
            declarations.WEAK_SUN: weather.shortwave_in < declarations.LEAST_SHORTWAVE,
            declarations.CALM: inputs["wind_speed"] < declarations.LEAST_WIND,
            declarations.BELOW_CANOPY: sheltered,
            declarations.TALL_FOREST: weather.canopy_height > declarations.TALLEST,
        }
        if "rain_48h" in inputs:
            caveats[declarations.RECENT_RAIN] = ~(inputs["rain_48h"] <= declarations.MOST_RAIN)
        if np.broadcast(*weather).size == np.size(fullness + difference):
            # Every pixel has a trapezoid of its own, so those under cloud need none.
            weather = weather._replace(pressure=weather.pressure + 0 * (fullness + difference))
        weather = weather._replace(canopy_height=np.where(sheltered, np.nan, weather.canopy_height))
        corners = trapezoid.solve(weather, self._design)
        deficit = corners.deficit(np.clip(fullness, 0, 1), difference)
        values = (deficit, index, difference, *(corner.difference for corner in corners))
        return dict(zip(_PLACE, map(np.asarray, values), strict=True)) | {"flags": flags | flag_bits(caveats)}

    def _weather(self, inputs: Fields, cover: WdiParameters) -> trapezoid.OverpassWeather:
        temperature, vapor, pressure = (
            inputs["air_temperature"],
            inputs["vapor_pressure"],
            surface_pressure(inputs),
        )
        if self.options.shortwave == "clear-sky":
            sun = sun_over(inputs["time"], inputs["lat"], inputs["lon"])
            shortwave = clear_sky_shortwave(sun["cos_zenith"], sun["nearness"], pressure, vapor)
        else:
            shortwave = inputs["shortwave_in"]
        height = inputs.get("canopy_height", cover.canopy_height)
        return trapezoid.OverpassWeather(
            air_temperature=temperature,
            vapor_pressure=vapor,
            pressure=pressure,
            wind_speed=np.maximum(inputs["wind_speed"], declarations.LEAST_WIND),
            shortwave_in=shortwave,
            longwave_in=filled(inputs, "longwave_in", clear_sky_longwave(temperature, vapor)),
            canopy_height=np.where(height > 0, height, cover.canopy_height) if self._has_cover else height,
        )

    def _savi(self, inputs: Fields) -> tuple[Real, NDArray]:
        """SAVI, and flags for where the empirical line takes a band out of its range."""
        if "red" not in self.scene.required:
            index = inputs["savi"] if "savi" in self.scene.required else inputs["ndvi"] * _SAVI_PER_NDVI
            return index, raised(OUT_OF_RANGE, False)
        line = self.options.empirical_line
        if not line:
            return savi(inputs["nir"], inputs["red"]), raised(OUT_OF_RANGE, False)
        red, nir = empirical_line(inputs["red"], *line.red), empirical_line(inputs["nir"], *line.nir)
        return savi(nir, red), raised(OUT_OF_RANGE, (red < 0) | (red > 1) | (nir < 0) | (nir > 1))

    def plot(self, inputs: Fields) -> "Figure":
        """The trapezoid with these pixels in it. `inputs` are those of `scene`, and may hold `flags`."""
        from fluxcore.models.wdi.plot import plot_trapezoid

        stage = Stage(self.scene.required, _PLACE, self.scene.optional)
        placed = apply(self, stage, lambda block: self._mixture.blend(block, self._place), inputs)
        usable = np.isfinite(placed["wdi"])
        wdi, index, difference, *corners = (placed[name][usable] for name in _PLACE)
        span = (self.options.savi_bare, self.options.savi_full)
        return plot_trapezoid(index, difference, wdi, np.array(corners), span)
