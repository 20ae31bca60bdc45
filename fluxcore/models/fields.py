"""Small steps that kernels share: inputs with a fallback, and flags from conditions."""

import numpy as np
from numpy.typing import NDArray

from fluxcore.flags import Flag
from fluxcore.models.base import Fields
from fluxcore.physics.air import pressure_at
from fluxcore.physics.real import Real


def filled(inputs: Fields, name: str, otherwise: Real) -> Real:
    """An optional input, and `otherwise` wherever it is missing."""
    return np.where(np.isnan(inputs[name]), otherwise, inputs[name]) if name in inputs else otherwise


def surface_pressure(inputs: Fields) -> NDArray:
    return inputs["pressure"] if "pressure" in inputs else pressure_at(inputs["elevation"])


def raised(flag: Flag, where: Real) -> NDArray[np.uint32]:
    """The flag's bit where the condition holds, and 0 elsewhere."""
    return np.asarray(where) * np.uint32(flag.mask)
