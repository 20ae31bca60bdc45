"""From a pixel's inputs to the solver's `Problem`: canopy, light, shelter and air.

Arrays here are float32 and one-dimensional. One that is the same for all pixels has length one, so work on
the weather and the sun is done once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.models.base import Fields
from fluxcore.models.overpass.model import sky_longwave
from fluxcore.models.overpass.pixels import given
from fluxcore.models.tseb import exposed_soil, parameters
from fluxcore.models.tseb.balance import Problem
from fluxcore.models.tseb.exposed_soil import BARE_LAI
from fluxcore.models.tseb.parameters import TsebOptions, TsebParameters
from fluxcore.physics import air, canopy, radiation, turbulence
from fluxcore.physics.real import Real

LOWEST_CANOPY = turbulence.SOIL_ROUGHNESS / turbulence.ROUGHNESS_RATIO
"""m. No canopy is smoother than its soil."""
FULLEST_VIEW = 0.999
"""The most of the view that leaves may fill, so that the soil's temperature stays defined."""
COLDEST_SOIL = 200.0
"""K, under `soil_limit: none`."""
STATION_GRASS = (0.08, 0.01476)
"""Displacement and roughness of the grass under a weather station, m (FAO-56)."""


class Resistances(NamedTuple):
    """The constants of the resistances inside a canopy.

    Attributes:
        leaf: C in Rx = (C/F) sqrt(s/u), s^(1/2) m-1.
        convection: c in 1/Rs = c ΔT^(1/3) + 0.012 u, m s-1 K^(-1/3).
        soil_wind_height: Where that u is taken, m.
        soil_to_canopy: Whether that ΔT is from soil to leaves, and not to the air among them.
    """

    leaf: float
    convection: float
    soil_wind_height: float
    soil_to_canopy: bool


RESISTANCES = {
    "kustas-norman": Resistances(leaf=90, convection=0.0038, soil_wind_height=0.01, soil_to_canopy=False),
    "usda": Resistances(leaf=175, convection=0.0025, soil_wind_height=0.05, soil_to_canopy=True),
}
EXCHANGES = {"conserving": radiation.conserving_exchange, "published": radiation.published_exchange}


class Vegetation(NamedTuple):
    """The structure of each pixel's canopy.

    Attributes:
        lai: m2 m-2. At least `BARE_LAI`, so that formulas stay finite where `leafy` is 0.
        leafy: 1, or 0 for bare soil.
        green: The green share of the leaf area.
        height: m.
        crown_lai: Leaf area over the ground that crowns cover.
        sunward_lai: Ω F along the sun's beam.
        view_fraction: The share of the radiometer's view that leaves fill.
    """

    lai: NDArray
    leafy: NDArray
    green: NDArray
    height: NDArray
    crown_lai: NDArray
    sunward_lai: NDArray
    view_fraction: NDArray


class AbsorbedLight(NamedTuple):
    """The sunlight that a canopy and its soil take up, and the sky that it came from.

    Attributes:
        canopy_shortwave, soil_shortwave: W m-2.
        absorbed_photons: By the leaves, µmol m-2 s-1.
        diffuse_share: Of visible light.
        cloud: The share of the sky under cloud that shortwave implies.
        diffuse_extinction: Kd.
    """

    canopy_shortwave: Real
    soil_shortwave: Real
    absorbed_photons: Real
    diffuse_share: Real
    cloud: Real
    diffuse_extinction: Real


class Stand(NamedTuple):
    """Pixels that one cover fills, with their canopy and its light."""

    inputs: Fields
    cover: TsebParameters
    plants: Vegetation
    light: AbsorbedLight


def leaf_area(inputs: Fields, cover: TsebParameters) -> tuple[NDArray, NDArray]:
    """The leaf area index, green and dead together, and its green share.

    NDVI sees only green leaves. A crop's dead ones follow from the bands, if there are any. A natural cover
    always has `dead_lai` besides, so that dormant grass is still rough and still shades its soil.

    Args:
        inputs: With `lai` or `ndvi`, and perhaps `green_fraction`, `red` and `nir`.
        cover: The cover's parameters.
    """
    if cover.natural and "green_fraction" not in inputs:
        green_lai = inputs["lai"] if "lai" in inputs else canopy.green_lai(inputs["ndvi"])
        lai = np.maximum(green_lai, cover.dead_lai) if "lai" in inputs else green_lai + cover.dead_lai
        return np.asarray(lai), np.asarray(green_lai / np.maximum(lai, BARE_LAI))
    if "green_fraction" in inputs:
        green = inputs["green_fraction"]
    elif "nir" in inputs:
        green = np.asarray(canopy.green_fraction(inputs["nir"], inputs["red"]))
    else:
        green = np.ones(1, np.float32)
    if "lai" in inputs:
        return inputs["lai"], green
    return np.minimum(canopy.green_lai(inputs["ndvi"]) / np.maximum(green, 0.2), 12), green


def height_gaps(inputs: Fields, cover: TsebParameters) -> NDArray:
    """Where `canopy_height` is given but has no value. Maps of tree height hold 0 for any short cover.

    Args:
        inputs: Perhaps with `canopy_height`, m.
        cover: The cover's parameters.
    """
    if "canopy_height" not in inputs:
        return np.zeros(1, bool)
    height = inputs["canopy_height"]
    return ~(height > 0) if cover.natural or cover.zero_height_is_gap else np.isnan(height)


def vegetation(inputs: Fields, cover: TsebParameters) -> Vegetation:
    """The canopy as given, and from reflectance and the kind of cover where it is not.

    Args:
        inputs: Those of `leaf_area`, `cos_zenith`, and perhaps `canopy_height`, `canopy_cover` and
            `view_zenith`.
        cover: The cover's parameters.
    """
    lai, green = leaf_area(inputs, cover)
    leafy = (lai >= BARE_LAI).astype(np.float32)
    lai = np.maximum(lai, BARE_LAI)
    least = min(cover.least_height, cover.full_height)
    height = np.asarray(canopy.height_from_lai(lai, least, cover.full_height, cover.full_lai))
    if "canopy_height" in inputs:
        known = np.maximum(inputs["canopy_height"], LOWEST_CANOPY)
        gaps = height_gaps(inputs, cover)
        height = np.where(gaps, height, known) if gaps.any() else known

    cos_view = np.cos(np.radians(given(inputs, "view_zenith", 0)))
    crown_lai, sunward, viewed = lai, cover.clumping * lai, cover.clumping * lai
    if "canopy_cover" in inputs:
        ground = np.maximum(inputs["canopy_cover"], 0.02)
        known = ~np.isnan(ground)
        crown_lai = np.where(known, lai / ground, lai)
        nadir = canopy.nadir_clumping(crown_lai, ground)
        sunward = np.where(known, canopy.clumping_at(nadir, inputs["cos_zenith"]) * crown_lai, sunward)
        viewed = np.where(known, canopy.clumping_at(nadir, cos_view) * crown_lai, viewed)
    view = np.minimum(canopy.view_fraction(viewed, cos_view), FULLEST_VIEW) * leafy
    return Vegetation(lai, leafy, green, height, crown_lai, sunward * leafy, view)


def light(
    inputs: Fields, plants: Vegetation, cover: TsebParameters, cloudless: bool = False
) -> AbsorbedLight:
    """Shortwave and photons absorbed by leaves and soil. Measured photons replace the estimated split.

    Args:
        inputs: With `shortwave_in`, `cos_zenith` and `pressure`, and perhaps `ppfd` and `ppfd_diffuse`.
        plants: The canopy.
        cover: The cover's parameters.
        cloudless: Whether the sky is known to be clear, however weak the sun.
    """
    shortwave, cos_zenith = inputs["shortwave_in"], inputs["cos_zenith"]
    sunlight = radiation.split_sunlight(shortwave, cos_zenith, inputs["pressure"])
    visible, visible_beam, infrared_beam, cloud = sunlight
    photons = given(inputs, "ppfd", radiation.VISIBLE_PHOTONS_PER_JOULE * visible * shortwave)
    if "ppfd" in inputs:
        measured = np.clip(inputs["ppfd"] / (radiation.VISIBLE_PHOTONS_PER_JOULE * shortwave), 0.3, 0.7)
        visible = np.where(np.isnan(measured), visible, measured)
    if "ppfd_diffuse" in inputs:
        measured = np.clip(1 - inputs["ppfd_diffuse"] / photons, 0, 1)
        visible_beam = np.where(np.isnan(measured), visible_beam, measured)

    beam = radiation.beam_extinction(cos_zenith), plants.sunward_lai
    diffuse = radiation.diffuse_extinction(plants.lai), plants.lai * plants.leafy

    def absorbed(live: float, dead: float, soil: Real, beam_share: Real) -> radiation.AbsorbedShares:
        return radiation.absorbed_shares(dead + (live - dead) * plants.green, soil, beam_share, beam, diffuse)

    visible_soil, infrared_soil = exposed_soil.reflectance(inputs, plants.lai, cover)
    seen = absorbed(
        parameters.VISIBLE_ABSORPTIVITY, parameters.DEAD_VISIBLE_ABSORPTIVITY, visible_soil, visible_beam
    )
    unseen = absorbed(
        cover.infrared_absorptivity, parameters.DEAD_INFRARED_ABSORPTIVITY, infrared_soil, infrared_beam
    )
    by_leaves = (visible * seen.canopy + (1 - visible) * unseen.canopy) * plants.leafy
    by_soil = visible * seen.soil + (1 - visible) * unseen.soil
    if cover.scale_to_albedo:
        shortwave = shortwave * (1 - cover.albedo) / (by_leaves + by_soil)
    return AbsorbedLight(
        canopy_shortwave=shortwave * by_leaves,
        soil_shortwave=shortwave * by_soil,
        absorbed_photons=photons * seen.canopy * plants.leafy,
        diffuse_share=1 - visible_beam,
        cloud=0.0 if cloudless else cloud,
        diffuse_extinction=diffuse[0],
    )


def _radiation(stand: Stand, options: TsebOptions) -> dict[str, Real]:
    """The fields of `Problem` that give each source's net radiation."""
    absorbed, lai = stand.light, stand.plants.lai * stand.plants.leafy
    sky = sky_longwave(stand.inputs, absorbed.cloud)
    leaves, soil = EXCHANGES[options.longwave_exchange](
        parameters.LEAF_EMISSIVITY, parameters.SOIL_EMISSIVITY, absorbed.diffuse_extinction, lai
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
    """Where an instrument would be among the leaves.

    Args:
        plants: The canopy.
        height: The instrument's, m above the ground.
    """
    return plants.height * plants.leafy >= height


def _transport(stand: Stand, options: TsebOptions) -> dict[str, Real]:
    """The fields of `Problem` that carry heat away.

    Weather from below the canopy top must come from a station in the open. It is moved up to twice the
    canopy's height, and at least 10 m: wind along the profile over grass, and the air's state unchanged.
    """
    wind, plants, leaf_size = stand.inputs["wind_speed"], stand.plants, stand.cover.leaf_size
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

    gusty = exposed_soil.with_gusts(wind, stand.inputs, plants.lai, stand.cover)
    fields: dict[str, Real] = {"wind_speed": gusty, "roughness": roughness}
    for name, height in (("wind", wind_height), ("air", air_height), ("top", h)):
        fields[f"{name}_height"] = height - displacement
        fields[f"{name}_log"] = np.log(fields[f"{name}_height"] / roughness)
    attenuation = among_crowns = canopy.wind_attenuation(plants.lai, h, leaf_size)
    if plants.crown_lai is not plants.lai:
        among_crowns = canopy.wind_attenuation(plants.crown_lai, h, leaf_size)
    resistance = exposed_soil.resistance_share(plants.lai, stand.cover.sheltering_lai)
    return fields | {
        "leaf_shelter": np.exp(
            among_crowns * (turbulence.DISPLACEMENT_RATIO + turbulence.ROUGHNESS_RATIO - 1)
        ),
        "soil_shelter": np.exp(attenuation * (kind.soil_wind_height / h - 1)) / resistance,
        "leaf_transfer": plants.lai * plants.leafy / (kind.leaf * np.sqrt(leaf_size)),
        "soil_convection": kind.convection / resistance,
        "soil_to_canopy": kind.soil_to_canopy,
        "dense": plants.lai > 3 if kind.soil_to_canopy else False,
    }


def _air(inputs: Fields) -> dict[str, Real]:
    """The fields of `Problem` that describe the air."""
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


def soil_heat_ratio(stand: Stand, options: TsebOptions, dryness: Real) -> Real:
    """G/Rns = cg cos(2π (t + 10800)/tg), t in s after solar noon (Santanello & Friedl 2003).

    The curve is for daytime: at night, as in the "ratio" form, the ratio is the cover's constant.

    Args:
        stand: The pixels.
        options: With the form, `soil_heat`.
        dryness: Of the soil, from 0 to 1. Only in the "diurnal-wetness" form does it set cg and tg.
    """
    ratio = stand.cover.soil_heat_ratio
    if options.soil_heat == "ratio":
        return ratio
    peak: Real = ratio
    period: Real = 86400
    if options.soil_heat == "diurnal-wetness":
        peak, period = ratio / 0.35 * (0.31 + 0.04 * dryness), 74000 + 26000 * dryness
    by_day = peak * np.cos(2 * np.pi * 3600 * (stand.inputs["solar_hour"] - 9) / period)
    return np.where(stand.inputs["cos_zenith"] > 0, by_day, ratio)


def pose(stand: Stand, options: TsebOptions) -> Problem:
    """The problem, less its closure.

    Args:
        stand: The pixels, with their weather.
        options: The model's.
    """
    inputs = stand.inputs
    return Problem(
        surface_temperature=inputs["surface_temperature"],
        coldest_soil=_coldest_soil(inputs, options),
        view_fraction=stand.plants.view_fraction,
        soil_heat_ratio=soil_heat_ratio(stand, options, np.full(1, 0.5, np.float32)),
        **_air(inputs),
        **_radiation(stand, options),
        **_transport(stand, options),
    )
