"""Parameters of each kind of vegetation. docs/models/tseb.md says where each comes from."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fluxcore.models.base import Fields
from fluxcore.physics.real import Real

CoverName = Literal["maize", "soybean", "c3-crop", "c4-crop", "grass", "shrub"]
GENERIC: CoverName = "c3-crop"
MAPPED: dict[str, CoverName] = {"maize_fraction": "maize", "soybean_fraction": "soybean"}

LEAF_EMISSIVITY = 0.98
SOIL_EMISSIVITY = 0.95
VISIBLE_ABSORPTIVITY = 0.80
"""Of live leaves."""
DEAD_ABSORPTIVITY = (0.49, 0.13)
"""Visible and near-infrared."""


class Cover(NamedTuple):
    full_height: Real
    """m, reached at `full_lai`."""
    full_lai: Real
    leaf_size: Real
    """m."""
    infrared_absorptivity: Real
    """Of live leaves."""
    soil_reflectance: Real
    """Visible. The near-infrared is twice this."""
    nominal_efficiency: Real
    """βn, mol of CO2 for each mol of photons that green leaves absorb."""
    highest_efficiency: Real
    """Where βn levels off in a full, green canopy."""
    nominal_ratio: Real
    """γn."""
    zero_ratio: Real
    """γ0."""
    stomatal_slope: Real
    leaf_conductance: Real
    """b of Ball-Berry, mol m-2 s-1 of leaf."""
    diffuse_response: Real


# From `highest_efficiency` on, the parameters follow the photosynthetic pathway.
_C3 = (0.025, 0.8, 0.2, 9.0, 0.01, 0.4)
_C4 = (0.035, 0.6, 0.0, 4.0, 0.04, 0.15)

COVERS: dict[CoverName, Cover] = {
    "maize": Cover(3.0, 5.0, 0.05, 0.20, 0.12, 0.035, *_C4),
    "soybean": Cover(1.0, 5.0, 0.05, 0.15, 0.12, 0.025, *_C3),
    "c3-crop": Cover(1.0, 5.0, 0.05, 0.20, 0.12, 0.02, *_C3),
    "c4-crop": Cover(2.0, 5.0, 0.05, 0.20, 0.12, 0.03, *_C4),
    "grass": Cover(0.5, 3.0, 0.02, 0.20, 0.12, 0.02, *_C3),
    "shrub": Cover(1.0, 1.0, 0.02, 0.20, 0.15, 0.02, *_C3),
}


def cover_of(inputs: Fields, elsewhere: CoverName) -> tuple[Cover, NDArray]:
    """Each pixel's parameters, and where a crop map names no crop for more than half of the pixel."""
    table = np.array([COVERS[elsewhere], *(COVERS[crop] for crop in MAPPED.values())], np.float32)
    row = np.zeros(1, np.intp)
    for index, name in enumerate(MAPPED, start=1):
        if name in inputs:
            row = np.where(inputs[name] > 0.5, index, row)
    columns = (column[:1] if (column == column[0]).all() else column.take(row) for column in table.T)
    return Cover(*columns), (row == 0) & any(name in inputs for name in MAPPED)
