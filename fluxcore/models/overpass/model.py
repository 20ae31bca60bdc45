"""The base of the models that balance a surface's energy at an overpass, and scale it to days."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from fluxcore.covers.table import CROPLAND
from fluxcore.errors import RecipeError
from fluxcore.flags import OUT_OF_RANGE, Flag, blocking
from fluxcore.models.base import Context, Fields, Model, Series, Stage
from fluxcore.models.fields import flag_bits, raised
from fluxcore.models.overpass.mixture import (
    SURFACE,
    CoverMixture,
    SurfaceParameters,
    check_parameters,
    cover_parameters,
)
from fluxcore.models.overpass.pixels import PackedPixels, given
from fluxcore.physics import air, radiation, sun
from fluxcore.physics.indices import ndvi
from fluxcore.physics.real import Real
from fluxcore.quantities import RESULTS
from fluxcore.schema import Settings
from fluxcore.units import DAY, MJ_PER_WATT_DAY

LOWEST_SUN = float(np.cos(np.radians(80)))
"""The cosine of the zenith angle below which sunlight says little about cloud, or about the day."""
DIMMEST_SUN = 50.0
"""W m-2. Below this a flux's ratio to sunlight says little about the day."""
DENSE_EXCESS = 30.0
"""K. No closed, green canopy of any cover is this much warmer than the air."""
GREATEST_DEFICIT = 20.0
"""K. In sunlight, a surface this much colder than the air is cloud, snow or a mountain top."""
FIELD_COVERS = ("grass", "shrub")
"""The covers that `crop` may name although they are no crops."""

LOW_SUN = Flag(
    20, "low_sun", "Night or too little sun to scale to the day, so there are no daily values", False
)
UNMAPPED_COVER = Flag(22, "unmapped_cover", "The maps name no cover with parameters for most of it", False)
IMPOSSIBLE = Flag(
    24, "impossible_temperature", "No such surface can be this much warmer or colder than the air", True
)

ENERGY = tuple(
    RESULTS[name]
    for name in (
        "net_radiation",
        "soil_heat",
        "sensible_heat",
        "latent_heat",
        "transpiration",
        "soil_evaporation",
    )
)
WATER = (RESULTS["et"], RESULTS["et_total"])


Shortwave = Literal["measured", "clear-sky"]
"""Where shortwave at the overpass comes from: the input `shortwave_in`, or a cloudless sky."""


class OverpassOptions(Settings):
    """The options that the energy-balance models share.

    Attributes:
        cover: The land cover, wherever no map gives one.
        crop: The crop on cropland, wherever no map gives one.
        shortwave: Where shortwave at the overpass comes from.
    """

    cover: str | None = Field(None, min_length=1)
    crop: str | None = Field(None, min_length=1)
    shortwave: Shortwave | None = None


OptionsT = TypeVar("OptionsT", bound=OverpassOptions)
ParametersT = TypeVar("ParametersT", bound=SurfaceParameters)


class OverpassModel(Model[OptionsT], Generic[OptionsT, ParametersT]):
    """An energy balance at the overpass, whose daily values keep each flux's ratio to sunlight.

    A subclass gives `fluxes` for pixels that one cover fills. This class reads the weather, mixes the
    covers of each pixel, closes the balance with sensible heat, and scales to days.

    Args:
        options, context: As for any model.
    """

    block = 2**16
    parameters_type: type[ParametersT]
    parameter_group: ClassVar[str]
    """The key under the covers' `parameters` that holds this model's."""
    too_cold: ClassVar[Flag] = IMPOSSIBLE
    """The flag of a surface that is `GREATEST_DEFICIT` under the air by day."""
    daily_outputs: tuple[str, ...] = ("et",)
    """The results that are scaled to the day. `derived` gives them as rates of the moment."""

    def __init__(self, options: OptionsT, context: Context) -> None:
        super().__init__(options, context)
        self.clear_sky = options.shortwave == "clear-sky"
        self.elsewhere, self.mapped = self._choose_covers()
        self._check_parameters()
        self.parameters = {name: self.parameters_of(name) for name in (self.elsewhere, *self.mapped.values())}
        elsewhere = self.parameters[self.elsewhere]
        if elsewhere is None:
            raise RecipeError(f"cover: the {self.name} model does not map {self.elsewhere}. Name another.")
        mapped = {cover: self.parameters[name] for cover, name in self.mapped.items()}
        self.mixture = CoverMixture(mapped, elsewhere, blocking(self.flags), UNMAPPED_COVER)
        stage = self.extend(self._weather_stage())
        required = tuple(dict.fromkeys(stage.required))
        self.scene = Stage(
            required=required,
            optional=tuple(name for name in dict.fromkeys(stage.optional) if name not in required),
            outputs=(*(quantity.name for quantity in ENERGY), *self.daily_outputs, *stage.outputs),
            partial=(*self.daily_outputs, *stage.partial),
        )
        self._explain_days()
        if context.series:
            self.series = self._series()

    @abstractmethod
    def extend(self, stage: Stage) -> Stage:
        """The stage with the model's own inputs and further outputs.

        Args:
            stage: The weather and the covers, which every such model reads.
        """

    @abstractmethod
    def fluxes(self, inputs: Fields, cover: ParametersT) -> dict[str, NDArray]:
        """The fluxes of pixels that one cover fills.

        Args:
            inputs: Packed pixels, with `pressure` and `shortwave_in`, and `ndvi` if there are bands.
            cover: The cover's parameters.

        Returns:
            `net_radiation`, `soil_heat`, `transpiration` and `soil_evaporation` in W m-2, `flags`, and
            anything else that may be averaged by area.
        """

    def derived(self, fluxes: Fields, inputs: Fields) -> dict[str, NDArray]:
        """The results of a whole pixel, which follow from its mean fluxes.

        Args:
            fluxes: Those of `fluxes`, averaged over the pixel's covers.
            inputs: The packed pixels.
        """
        latent = fluxes["transpiration"] + fluxes["soil_evaporation"]
        return {
            **fluxes,
            "latent_heat": latent,
            "sensible_heat": fluxes["net_radiation"] - fluxes["soil_heat"] - latent,
            "et": latent * millimetres_per_watt(inputs),
        }

    def parameters_of(self, cover: str) -> ParametersT | None:
        """A cover's parameters under these options, or None if the model does not map it.

        Args:
            cover: Its name in the table of covers.
        """
        groups = SURFACE, self.parameter_group
        return cover_parameters(self.context.covers, cover, self.parameters_type, *groups)

    def vegetation_inputs(self) -> tuple[str, ...]:
        """The inputs that NDVI comes from: the bands, or `ndvi` itself, or none."""
        bands = self.offered("red", "nir")
        if len(bands) < 2:
            return self.offered("ndvi")
        if self.context.sensor == "landsat-toa":
            self.warnings.append(
                "The canopy is described from top-of-atmosphere reflectance, which understates it."
            )
        return bands

    def settings(self) -> dict[str, Any]:
        used = {name: cover and cover.model_dump(mode="json") for name, cover in self.parameters.items()}
        named = {key: self._named(key) for key in ("cover", "crop")}
        shortwave = "clear-sky" if self.clear_sky else "measured"
        return super().settings() | named | {"shortwave": shortwave, "parameters": _by_value(used)}

    def compute(self, inputs: Fields) -> Fields:
        pixels = PackedPixels(inputs, self.scene.required)
        fields, packed = self._instant(pixels.inputs), pixels.inputs
        day_over_now = packed["top_daily"] / packed["top_now"]
        if "shortwave_daily" in packed:
            measured = packed["shortwave_daily"] / packed["shortwave_in"]
            day_over_now = np.where(np.isnan(measured), day_over_now, measured)
        day_over_now = np.where(_low_sun(packed), np.nan, day_over_now)
        for name in self.daily_outputs:
            fields[name] = fields[name] * day_over_now
        return {name: pixels.unpack(fields[name]) for name in (*self.scene.outputs, "flags")}

    def observe(self, inputs: Fields) -> Fields:
        """Each daily output per MJ of sunlight: at the ground if days have it, else above the air."""
        pixels = PackedPixels(inputs, self.scene.required)
        fields, packed = self._instant(pixels.inputs), pixels.inputs
        sunlight = packed["shortwave_in" if self.offered("shortwave_daily") else "top_now"] * MJ_PER_WATT_DAY
        sunlight = np.where(_low_sun(packed), np.nan, sunlight)
        states = {f"{name}_ratio": fields[name] / sunlight for name in self.daily_outputs}
        return {name: pixels.unpack(values) for name, values in (states | {"flags": fields["flags"]}).items()}

    def daily(self, inputs: Fields) -> Fields:
        """Each interpolated ratio times the day's sunlight."""
        if self.offered("shortwave_daily"):
            sunlight = inputs["shortwave_daily"] * MJ_PER_WATT_DAY
        else:
            sunlight = sun.extraterrestrial_radiation(sun.day_of_year(inputs["day"]), inputs["lat"])
        days = {name: np.maximum(inputs[f"{name}_ratio"], 0) * sunlight for name in self.daily_outputs}
        return days | {"flags": np.zeros((), np.uint32)}

    def _instant(self, inputs: dict[str, NDArray]) -> dict[str, NDArray]:
        """Every result at the overpass, with the daily ones as rates of that moment. Completes `inputs`."""
        elevation = inputs.get("elevation", np.zeros(1, np.float32))
        inputs["pressure"] = given(inputs, "pressure", air.pressure_at(elevation))
        if self.clear_sky:
            sky = inputs["cos_zenith"], inputs["nearness"], inputs["pressure"], inputs["vapor_pressure"]
            inputs["shortwave_in"] = np.asarray(radiation.clear_sky_shortwave(*sky))
        if "nir" in inputs:
            inputs["ndvi"] = np.asarray(ndvi(inputs["nir"], inputs["red"]))
        results = self.derived(self.mixture.blend(inputs, self._possible_fluxes), inputs)
        # More light than any cloud's reflection could add means that the time is local, or only a date.
        too_bright = inputs["shortwave_in"] > 1.5 * np.maximum(inputs["top_now"], 0) + 100
        results["flags"] = results["flags"] | flag_bits({OUT_OF_RANGE: too_bright, LOW_SUN: _low_sun(inputs)})
        return results

    def _possible_fluxes(self, inputs: Fields, cover: ParametersT) -> dict[str, NDArray]:
        """`fluxes` in double precision, so that the balance closes, with impossible pixels flagged.

        In those the image shows fire, cloud or a fault, or the weather is of another place or hour.
        """
        fluxes = self.fluxes(inputs, cover)
        excess = inputs["surface_temperature"] - inputs["air_temperature"]
        dense = inputs["lai"] > 3 if "lai" in inputs else inputs["ndvi"] > 0.8
        too_warm = (excess > cover.greatest_excess) | (dense & (excess > DENSE_EXCESS))
        too_cold = (excess < -GREATEST_DEFICIT) & (inputs["cos_zenith"] > 0)
        flags = fluxes.pop("flags") | raised(IMPOSSIBLE, too_warm) | raised(self.too_cold, too_cold)
        return {name: np.asarray(values, np.float64) for name, values in fluxes.items()} | {"flags": flags}

    def _check_parameters(self) -> None:
        check_parameters(self.context.covers, self.parameters_type, SURFACE, self.parameter_group)

    def _named(self, option: str) -> str | None:
        """The cover that the option `cover` or `crop` names, as the table spells it."""
        text = getattr(self.options, option)
        return None if text is None else self.context.covers.name_of(text, option)

    def _choose_covers(self) -> tuple[str, dict[str, str]]:
        """The cover of unmapped ground, and by each mapped cover the one that it is modelled as."""
        table, cover, crop = self.context.covers, self._named("cover"), self._named("crop")
        if crop and not table.is_a(crop, CROPLAND) and crop not in FIELD_COVERS:
            raise RecipeError(f"crop: {crop} is no crop. Give it as `cover`.")
        mapped = {name: crop if crop and name == CROPLAND else name for name in self.context.mapped}
        if cover and self.context.has_land_cover:
            return cover, mapped
        if cover and crop and not table.is_a(crop, cover):
            self.warnings.append(f"{crop} is not a kind of {cover}. The crop is taken, as the more exact.")
        return crop or cover or CROPLAND, mapped

    def _weather_stage(self) -> Stage:
        """A cloudless sky replaces all the weather's light, and a grid's longwave, which has its cloud."""
        names = ["surface_temperature", "air_temperature", "vapor_pressure", "time", "lat", "lon"]
        remedy = "It takes a thermal image, the weather at that moment, and the time and place for the sun."
        if self.clear_sky:
            self.notes.append("Shortwave at the overpass is that of a cloudless sky (ASCE-EWRI 2005).")
        else:
            names.append("shortwave_in")
            remedy += " `shortwave: clear-sky` does without shortwave_in."
        pressure = self.offered("pressure", "elevation")
        if not pressure:
            self.warnings.append("There is no pressure or elevation, so sea level is assumed. Give either.")
        longwave = () if self.clear_sky and self.context.gridded_weather else self.offered("longwave_in")
        if not longwave:
            cloud = "" if self.clear_sky else ", with cloud from shortwave"
            self.notes.append(f"Incoming longwave is from the air (Brutsaert 1975){cloud}.")
        return Stage(
            required=self.require(*names, remedy=remedy) + (pressure if len(pressure) == 1 else ()),
            optional=(*pressure, *longwave, *self.offered("shortwave_daily"), *self.mixture.inputs),
            outputs=(),
        )

    def _explain_days(self) -> None:
        self.notes.append("Daily values keep the overpass's ratio of each flux to incoming shortwave.")
        if self.offered("shortwave_daily"):
            return
        self.notes.append("Without shortwave_daily, the whole day is taken to be as clear as the overpass.")
        if self.context.series:
            self.warnings.append(
                "There is no shortwave_daily, so every day is taken to be as clear as the overpasses, "
                "and totals will be too high where days are cloudy. Add weather that covers the period."
            )

    def _series(self) -> Series:
        states = tuple(f"{name}_ratio" for name in self.daily_outputs)
        sunlight = self.offered("shortwave_daily") or ("day", "lat")
        optional = tuple(name for name in self.scene.optional if name != "shortwave_daily")
        return Series(
            observe=replace(self.scene, optional=optional, outputs=states, partial=()),
            daily=Stage(required=(*states, *sunlight), outputs=self.daily_outputs),
            totals={name: f"{name}_total" for name in self.daily_outputs},
        )


def millimetres_per_watt(inputs: Fields) -> NDArray:
    """The water that 1 W m-2 of latent heat evaporates, in mm d-1.

    Args:
        inputs: With `air_temperature` in K.

    >>> round(1 / float(millimetres_per_watt({"air_temperature": np.array(293.15)})), 1)  # 2.45 MJ kg-1
    28.4
    """
    return np.asarray(DAY / air.vaporization_heat(inputs["air_temperature"]))


def sky_longwave(inputs: Fields, cloud: Real) -> NDArray:
    """Incoming longwave in W m-2: as given, and elsewhere from the air and the cloud.

    Args:
        inputs: Packed pixels.
        cloud: The share of the sky under cloud that shortwave implies. It is not trusted in a low sun.
    """
    temperature = inputs["air_temperature"]
    clear = air.clear_sky_longwave(temperature, inputs["vapor_pressure"])
    if np.any(cloud):
        cloud = np.where(inputs["cos_zenith"] >= LOWEST_SUN, cloud, 0)
    return given(inputs, "longwave_in", radiation.cloudy_sky_longwave(clear, temperature, cloud))


def _low_sun(inputs: Fields) -> NDArray:
    return (inputs["cos_zenith"] < LOWEST_SUN) | (inputs["shortwave_in"] < DIMMEST_SUN)


def _by_value(parameters: dict[str, Any]) -> dict[str, Any]:
    """Each distinct set of parameters once, under the names of all the covers that have it."""
    names: dict[str, list[str]] = {}
    for cover, values in parameters.items():
        names.setdefault(repr(values), []).append(cover)
    return {" ".join(covers): parameters[covers[0]] for covers in names.values()}
