"""Our departures from TSEB for soil that few leaves shelter. Each is off unless the cover asks for it.

TSEB gives the soil whatever energy is left, so any sunlight that it overstates, and any sensible heat that
it misses, seems to evaporate from dry ground.
"""

import numpy as np
from numpy.typing import NDArray

from fluxcore.models.base import Fields
from fluxcore.models.tseb.parameters import TsebParameters
from fluxcore.physics import turbulence
from fluxcore.physics.real import Real

BARE_LAI = 0.05
"""Below this leaf area a pixel is bare soil."""
LEAST_RESISTANCE = 0.01
"""The least share of its own resistance that soil under leaves has, so that its conductance is finite."""
REFLECTANCE_RANGE = (0.02, 0.6)
"""What we assume that soil can reflect, from flooded to white sand. An image's values are held within it."""


def resistance_share(lai: NDArray, sheltering_lai: float) -> Real:
    """How much of its own resistance the soil has, rising in a straight line from bare ground.

    Bare soil is solved without one. If the first leaves bring all of it, sensible heat drops at a stroke, and
    hot dry ground seems to evaporate the difference.

    Args:
        lai: m2 m-2.
        sheltering_lai: The leaf area at which the share is 1.

    >>> resistance_share(np.array([0.275, 2.0]), 0.5).round(2)
    array([0.5, 1. ])
    """
    if sheltering_lai <= BARE_LAI:
        return 1.0
    return np.maximum(_shelter(lai, sheltering_lai), LEAST_RESISTANCE)


def watered_share(green: NDArray, lai: NDArray, cover: TsebParameters) -> NDArray:
    """How far a natural cover's green leaves show that its soil has water, from 0 to 1.

    Without dead leaves the very first are all green, so they count only as they come to shelter the soil.

    Args:
        green: The green share of the leaf area.
        lai: m2 m-2.
        cover: The cover's parameters.
    """
    return green * _shelter(lai, cover.sheltering_lai) if cover.sheltering_lai > BARE_LAI else green


def reflectance(inputs: Fields, lai: NDArray, cover: TsebParameters) -> tuple[Real, Real]:
    """The soil's reflectance in the visible and in the near-infrared.

    Where the ground is bare, the image shows the soil itself: bright if it is dry, and dark if it is wet. As
    leaves come to shelter it, the cover's values take over.

    Args:
        inputs: Perhaps with `red` and `nir`.
        lai: m2 m-2.
        cover: The cover's parameters.
    """
    assumed = cover.soil_reflectance, 2 * cover.soil_reflectance
    if not cover.soil_from_image or "nir" not in inputs:
        return assumed
    exposed = 1 - _shelter(lai, cover.sheltering_lai)
    visible, infrared = (
        own + exposed * (np.clip(inputs[band], *REFLECTANCE_RANGE) - own)
        for band, own in zip(("red", "nir"), assumed, strict=True)
    )
    return visible, infrared


def with_gusts(wind: NDArray, inputs: Fields, lai: NDArray, cover: TsebParameters) -> Real:
    """The wind with the gusts that warm soil raises, m s-1.

    Bare soil is otherwise cooled by the mean wind alone, and so hardly at all in a calm. The gusts fade as
    leaves come to shelter it, since its own resistance then allows for rising air.

    Args:
        wind: The mean wind, m s-1.
        inputs: With `surface_temperature` and `air_temperature`, K.
        lai: m2 m-2.
        cover: The cover's parameters.
    """
    if not cover.gustiness:
        return wind
    excess = inputs["surface_temperature"] - inputs["air_temperature"]
    exposed = 1 - _shelter(lai, cover.sheltering_lai)
    return turbulence.gusty_wind(wind, exposed * excess, cover.gustiness)


def _shelter(lai: NDArray, sheltering_lai: float) -> NDArray:
    """From 0 for bare soil to 1 at `sheltering_lai`, in a straight line."""
    if sheltering_lai <= BARE_LAI:
        return (lai > BARE_LAI).astype(np.float32)
    return np.clip((lai - BARE_LAI) / (sheltering_lai - BARE_LAI), 0, 1)
