"""Small steps that kernels share: inputs with a fallback, and flags from conditions."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fluxcore.flags import Flag
from fluxcore.models.base import Fields
from fluxcore.physics.air import pressure_at
from fluxcore.physics.real import Real


def filled(inputs: Fields, name: str, otherwise: Real) -> Real:
    """An optional input, with a fallback wherever it is missing.

    Args:
        inputs: A kernel's inputs.
        name: The input, which may be absent, or NaN in places.
        otherwise: The fallback, in the input's unit.

    >>> filled({"co2": np.array([420.0, np.nan])}, "co2", 400).tolist(), filled({}, "co2", 400)
    ([420.0, 400.0], 400)
    """
    return np.where(np.isnan(inputs[name]), otherwise, inputs[name]) if name in inputs else otherwise


def surface_pressure(inputs: Fields) -> NDArray:
    """The air's pressure in kPa: as given, or else that of the standard atmosphere.

    Args:
        inputs: With `pressure` in kPa, or `elevation` in m.

    >>> float(surface_pressure({"elevation": np.array(0.0)}))
    101.325
    """
    return np.asarray(inputs["pressure"] if "pressure" in inputs else pressure_at(inputs["elevation"]))


def raised(flag: Flag, where: ArrayLike) -> NDArray:
    """A flag's bit where a condition holds, and 0 elsewhere, in the narrowest type of bit field that has it.

    Args:
        flag: The flag.
        where: The condition, for each pixel or for all.

    >>> raised(Flag(4, "hot", "Too hot", False), [True, False]).tolist()
    [16, 0]
    """
    bit = np.uint16(flag.mask) if flag.bit < 16 else np.uint32(flag.mask)
    return np.asarray(where) * bit  # This runs for each pixel, and is several times faster than np.where.


def flag_bits(conditions: Mapping[Flag, ArrayLike]) -> NDArray[np.uint32]:
    """The bit field of several flags.

    Args:
        conditions: Where each flag is raised.
    """
    return sum((raised(flag, where) for flag, where in conditions.items()), np.zeros(1, np.uint32))
