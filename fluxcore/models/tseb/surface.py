"""From a pixel's inputs to the solver's `Problem`: canopy, light, shelter and air.

Arrays here are float32 and one-dimensional. One that is the same for all pixels has length one, so work on
the weather and the sun is done once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.models.base import Fields
from fluxcore.models.fields import filled
from fluxcore.models.tseb import covers
from fluxcore.models.tseb.covers import Cover
from fluxcore.models.tseb.options import TsebOptions
from fluxcore.models.tseb.problem import Problem
from fluxcore.physics import air, canopy, radiation, turbulence
from fluxcore.physics.indices import ndvi
from fluxcore.physics.real import Real

BARE_LAI = 0.05
"""Below this leaf area a pixel is bare soil."""
LOWEST_CANOPY = turbulence.SOIL_ROUGHNESS / turbulence.ROUGHNESS_RATIO
"""m. No canopy is smoother than its soil."""
LOWEST_SUN = float(np.cos(np.radians(80)))
"""The cosine of the zenith angle below which sunlight says little about cloud, or about the day."""
FULLEST_VIEW = 0.999
COLDEST_SOIL = 200.0
SOIL_HEAT_RATIO = 0.35
STATION_GRASS = (0.08, 0.01476)
"""Displacement and roughness of the grass under a weather station, m (FAO-56)."""


class Resistances(NamedTuple):
    leaf: float
    """C in Rx = (C/F) sqrt(s/u)."""
    convection: float
    soil_wind_height: float
    soil_to_canopy: bool


RESISTANCES = {
    "kustas-norman": Resistances(90, 0.0038, 0.01, False),
    "usda": Resistances(175, 0.0025, 0.05, True),
}
EXCHANGES = {"conserving": radiation.conserving_exchange, "published": radiation.published_exchange}


class Vegetation(NamedTuple):
    lai: NDArray
    """At least `BARE_LAI`, so that formulas stay finite where `leafy` is 0."""
    leafy: NDArray
    """1, or 0 for bare soil."""
    green: NDArray
    height: NDArray
    crown_lai: NDArray
    """Leaf area over the ground that crowns cover."""
    sunward_lai: NDArray
    """Ω F along the sun's beam."""
    view_fraction: NDArray


class Light(NamedTuple):
    canopy_shortwave: NDArray
    soil_shortwave: NDArray
    absorbed_photons: NDArray
    diffuse_share: NDArray
    cloud: NDArray
    diffuse_extinction: NDArray


def given(inputs: Fields, name: str, otherwise: Real) -> NDArray:
    """`filled`, with a fallback in this module's precision and shape."""
    return filled(inputs, name, np.atleast_1d(np.asarray(otherwise, np.float32)))


def vegetation(inputs: Fields, cover: Cover, clumping: float) -> Vegetation:
    """The canopy as given, and from reflectance and the kind of cover where it is not."""
    if "green_fraction" in inputs:
        green = inputs["green_fraction"]
    elif "nir" in inputs:
        green = canopy.green_fraction(inputs["nir"], inputs["red"])
    else:
        green = np.ones(1, np.float32)
    if "lai" in inputs:
        lai = inputs["lai"]
    else:
        lai = np.minimum(canopy.green_lai(ndvi(inputs["nir"], inputs["red"])) / np.maximum(green, 0.2), 12)
    leafy = (lai >= BARE_LAI).astype(np.float32)
    lai = np.maximum(lai, BARE_LAI)
    if "canopy_height" in inputs:
        height = np.maximum(inputs["canopy_height"], LOWEST_CANOPY)
    else:
        height = canopy.height_from_lai(lai, cover.full_height, cover.full_lai)

    cos_view = np.cos(np.radians(given(inputs, "view_zenith", 0)))
    crown_lai, sunward, viewed = lai, clumping * lai, clumping * lai
    if "canopy_cover" in inputs:
        ground = np.maximum(inputs["canopy_cover"], 0.02)
        known = ~np.isnan(ground)
        crown_lai = np.where(known, lai / ground, lai)
        nadir = canopy.nadir_clumping(crown_lai, ground)
        sunward = np.where(known, canopy.clumping_at(nadir, inputs["cos_zenith"]) * crown_lai, sunward)
        viewed = np.where(known, canopy.clumping_at(nadir, cos_view) * crown_lai, viewed)
    view = np.minimum(canopy.view_fraction(viewed, cos_view), FULLEST_VIEW) * leafy
    return Vegetation(lai, leafy, green, height, crown_lai, sunward * leafy, view)


def light(inputs: Fields, plants: Vegetation, cover: Cover) -> Light:
    """Shortwave and photons absorbed by leaves and soil. Measured photons replace the estimated split."""
    shortwave, cos_zenith = inputs["shortwave_in"], inputs["cos_zenith"]
    sunlight = radiation.split_sunlight(shortwave, cos_zenith, inputs["pressure"])
    visible, visible_beam, infrared_beam, cloud = sunlight
    photons = given(inputs, "ppfd", radiation.PHOTONS_PER_JOULE * visible * shortwave)
    if "ppfd" in inputs:
        measured = np.clip(inputs["ppfd"] / (radiation.PHOTONS_PER_JOULE * shortwave), 0.3, 0.7)
        visible = np.where(np.isnan(measured), visible, measured)
    if "ppfd_diffuse" in inputs:
        measured = np.clip(1 - inputs["ppfd_diffuse"] / photons, 0, 1)
        visible_beam = np.where(np.isnan(measured), visible_beam, measured)

    beam = radiation.beam_extinction(cos_zenith), plants.sunward_lai
    diffuse = radiation.diffuse_extinction(plants.lai), plants.lai * plants.leafy
    leaves = covers.VISIBLE_ABSORPTIVITY, cover.infrared_absorptivity
    optics = leaves, covers.DEAD_ABSORPTIVITY, (cover.soil_reflectance, 2 * cover.soil_reflectance)
    seen, unseen = (
        radiation.absorbed_shares(dead + (live - dead) * plants.green, soil, share, beam, diffuse)
        for live, dead, soil, share in zip(*optics, (visible_beam, infrared_beam), strict=True)
    )
    visible_in, infrared_in = shortwave * visible, shortwave * (1 - visible)
    return Light(
        (visible_in * seen.canopy + infrared_in * unseen.canopy) * plants.leafy,
        visible_in * seen.soil + infrared_in * unseen.soil,
        photons * seen.canopy * plants.leafy,
        1 - visible_beam,
        cloud * (cos_zenith >= LOWEST_SUN),
        diffuse[0],
    )


def _radiation(inputs: Fields, plants: Vegetation, absorbed: Light, options: TsebOptions) -> dict[str, Real]:
    temperature = inputs["air_temperature"]
    clear = air.clear_sky_longwave(temperature, inputs["vapor_pressure"])
    sky = given(inputs, "longwave_in", radiation.cloudy_sky_longwave(clear, temperature, absorbed.cloud))
    leaves, soil = EXCHANGES[options.longwave_exchange](
        covers.LEAF_EMISSIVITY, covers.SOIL_EMISSIVITY, absorbed.diffuse_extinction, plants.lai * plants.leafy
    )
    return {
        "canopy_from_above": absorbed.canopy_shortwave + leaves.sky * sky,
        "canopy_from_canopy": leaves.canopy,
        "canopy_from_soil": leaves.soil,
        "soil_from_above": absorbed.soil_shortwave + soil.sky * sky,
        "soil_from_canopy": soil.canopy,
        "soil_from_soil": soil.soil,
    }


def below_canopy(plants: Vegetation, height: float) -> NDArray:
    """Where an instrument at `height` would be among the leaves."""
    return plants.height * plants.leafy >= height


def _transport(wind: NDArray, plants: Vegetation, leaf_size: Real, options: TsebOptions) -> dict[str, Real]:
    """The fields of `Problem` that carry heat away.

    Weather from below the canopy top must come from a station in the open. It is moved up to twice the
    canopy's height, and at least 10 m: wind along the profile over grass, and the air's state unchanged.
    """
    h, kind = plants.height, RESISTANCES[options.resistances]
    displacement = turbulence.DISPLACEMENT_RATIO * h * plants.leafy
    roughness = np.maximum(turbulence.ROUGHNESS_RATIO * h * plants.leafy, turbulence.SOIL_ROUGHNESS)
    wind_height, air_height = (np.full(1, z, np.float32) for z in (options.wind_height, options.air_height))
    if (low := below_canopy(plants, options.wind_height)).any():
        above = np.maximum(2 * h, 10)
        wind = np.where(low, turbulence.wind_at(above, wind, wind_height, *STATION_GRASS), wind)
        wind_height = np.where(low, above, wind_height)
    if (low := below_canopy(plants, options.air_height)).any():
        air_height = np.where(low, np.maximum(2 * h, 10), air_height)

    fields: dict[str, Real] = {"wind_speed": wind, "roughness": roughness}
    for name, height in (("wind", wind_height), ("air", air_height), ("top", h)):
        fields[f"{name}_height"] = height - displacement
        fields[f"{name}_log"] = np.log(fields[f"{name}_height"] / roughness)
    attenuation = among_crowns = canopy.wind_attenuation(plants.lai, h, leaf_size)
    if plants.crown_lai is not plants.lai:
        among_crowns = canopy.wind_attenuation(plants.crown_lai, h, leaf_size)
    return fields | {
        "leaf_shelter": np.exp(
            among_crowns * (turbulence.DISPLACEMENT_RATIO + turbulence.ROUGHNESS_RATIO - 1)
        ),
        "soil_shelter": np.exp(attenuation * (kind.soil_wind_height / h - 1)),
        "leaf_transfer": plants.lai * plants.leafy / (kind.leaf * np.sqrt(leaf_size)),
        "soil_convection": kind.convection,
        "soil_to_canopy": kind.soil_to_canopy,
        "dense": plants.lai > 3 if kind.soil_to_canopy else False,
    }


def _air(inputs: Fields) -> dict[str, Real]:
    temperature, vapor, pressure = inputs["air_temperature"], inputs["vapor_pressure"], inputs["pressure"]
    specific_heat, vaporization = air.heat_capacity(vapor, pressure), air.vaporization_heat(temperature)
    return {
        "air_temperature": temperature,
        "vapor_pressure": vapor,
        "volumetric_heat": air.air_density(temperature, vapor, pressure) * specific_heat,
        "molar_density": air.molar_density(temperature, pressure),
        "latent_per_kpa": 0.018015 * vaporization / pressure,
        "vapor_buoyancy": turbulence.buoyancy_flux(0, 1, temperature, specific_heat, vaporization),
    }


def _coldest_soil(inputs: Fields, options: TsebOptions) -> Real:
    """Evaporation cannot cool soil below the dew point. A surface already near it keeps 2 K of room."""
    if options.soil_limit == "none":
        return COLDEST_SOIL
    dew_point = air.dew_point(np.maximum(inputs["vapor_pressure"], 1e-3))
    return np.minimum(dew_point, inputs["surface_temperature"] - 2)


def soil_heat_ratio(inputs: Fields, options: TsebOptions, dryness: Real) -> Real:
    """G/Rns = cg cos(2π (t + 10800)/tg), t in s after solar noon (Santanello & Friedl 2003).

    `dryness` runs from 0 to 1, and counts only in the "diurnal-wetness" form. The curve is for daytime: at
    night, as in the "ratio" form, the ratio is constant.
    """
    if options.soil_heat == "ratio":
        return SOIL_HEAT_RATIO
    peak, period = SOIL_HEAT_RATIO, 86400
    if options.soil_heat == "diurnal-wetness":
        peak, period = 0.31 + 0.04 * dryness, 74000 + 26000 * dryness
    by_day = peak * np.cos(2 * np.pi * 3600 * (inputs["solar_hour"] - 9) / period)
    return np.where(inputs["cos_zenith"] > 0, by_day, SOIL_HEAT_RATIO)


def pose(inputs: Fields, plants: Vegetation, absorbed: Light, cover: Cover, options: TsebOptions) -> Problem:
    """The problem, less its closure."""
    return Problem(
        surface_temperature=inputs["surface_temperature"],
        coldest_soil=_coldest_soil(inputs, options),
        view_fraction=plants.view_fraction,
        soil_heat_ratio=soil_heat_ratio(inputs, options, np.full(1, 0.5, np.float32)),
        **_air(inputs),
        **_radiation(inputs, plants, absorbed, options),
        **_transport(inputs["wind_speed"], plants, cover.leaf_size, options),
    )
