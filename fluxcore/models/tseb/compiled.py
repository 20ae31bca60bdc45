"""How the solver is compiled: pixels side by side in vector lanes, and functions that lanes can evaluate.

Logarithms and powers would stop the compiler from using vector instructions, so they are tables here. The
tables are filled from `fluxcore.physics`, which alone holds the formulas.
"""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, register_jitable

from fluxcore.physics import air, turbulence

LANES = 32
"""Pixels in progress at once: several vectors' worth, so that one's divisions overlap another's."""

inlined = register_jitable(forceinline=True, error_model="numpy", no_cfunc_wrapper=True)
"""Marks a function as part of the solver. There is no fast-math, so every lane rounds as a scalar would."""


def lane_accessor(fields: Sequence[str]) -> Any:
    """`lane(work, i)` for compiled code: column i of a (fields, LANES) float64 array, as a record.

    Equations can then name one pixel's values, while each field's lanes stay adjacent in memory, which is
    what lets the compiler turn a loop over lanes into vector instructions.

    Args:
        fields: The names of the rows.
    """
    offsets = [8 * LANES * row for row in range(len(fields))]
    record = numba.from_dtype(
        np.dtype({"names": list(fields), "formats": ["f8"] * len(fields), "offsets": offsets})
    )

    @intrinsic
    def lane(_: Any, work: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            start = context.make_array(work)(context, builder, arguments[0]).data
            column = builder.gep(start, [arguments[1]], inbounds=True)
            return builder.bitcast(column, context.get_value_type(record))

        return record(work, numba.intp), generate

    return lane


def digest(files: Iterable[Path]) -> str:
    """A hash of some files' content.

    Args:
        files: The sources that end up in the machine code.
    """
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


# Stability is tabulated at 64 points in each doubling of |ζ| + 2^-14, so the leading bits of that number
# are the index, and the rest are the weight for linear interpolation.
_OFFSET = 2.0**-14
_SHIFT = 52 - 6
_FIRST = int(np.float64(_OFFSET).view(np.int64)) >> _SHIFT
_POINTS = 40 * 64
_SIZES = ((_FIRST + np.arange(_POINTS, dtype=np.int64)) << _SHIFT).view(np.float64) - _OFFSET
_ZETA = np.concatenate([_SIZES, -_SIZES])
_PSI_MOMENTUM = np.asarray(turbulence.psi_momentum(_ZETA))
_PSI_HEAT = np.asarray(turbulence.psi_heat(_ZETA))

_COLDEST, _PER_KELVIN = 160.0, 16
_SATURATION = np.asarray(air.saturation_vapor_pressure(_COLDEST + np.arange(256 * _PER_KELVIN) / _PER_KELVIN))


@inlined
def _locate(zeta: float) -> tuple[np.uint64, np.uint64, float]:
    """The two entries of a table of Ψ that ζ lies between, and the weight of the second."""
    bits: Any = np.float64(abs(zeta) + _OFFSET).view(np.int64)
    index = min(max((bits >> _SHIFT) - _FIRST, 0), _POINTS - 2) + _POINTS * (zeta < 0)
    return np.uint64(index), np.uint64(index + 1), (bits & (2**_SHIFT - 1)) * 2.0**-_SHIFT


@inlined
def tabled_psi_momentum(zeta: float) -> float:
    """`fluxcore.physics.turbulence.psi_momentum`, from a table.

    Args:
        zeta: Height over the Obukhov length.

    >>> round(float(tabled_psi_momentum(-1.0)), 3)
    1.011
    """
    below, above, weight = _locate(zeta)
    return _PSI_MOMENTUM[below] + weight * (_PSI_MOMENTUM[above] - _PSI_MOMENTUM[below])


@inlined
def tabled_psi_heat(zeta: float) -> float:
    """`fluxcore.physics.turbulence.psi_heat`, from a table.

    Args:
        zeta: Height over the Obukhov length.

    >>> round(float(tabled_psi_heat(-1.0)), 3)
    1.685
    """
    below, above, weight = _locate(zeta)
    return _PSI_HEAT[below] + weight * (_PSI_HEAT[above] - _PSI_HEAT[below])


@inlined
def tabled_saturation(temperature: float) -> tuple[float, float]:
    """Saturation vapour pressure in kPa, and its rise per kelvin.

    Args:
        temperature: K.

    >>> [round(float(value), 2) for value in tabled_saturation(293.15)]  # FAO-56 tables 2.3 and 2.4
    [2.34, 0.14]
    """
    position = (temperature - _COLDEST) * _PER_KELVIN if temperature > _COLDEST else 0.0
    index = int(min(position, _SATURATION.size - 2.0))
    below, above = _SATURATION[np.uint64(index)], _SATURATION[np.uint64(index + 1)]
    return below + (position - index) * (above - below), (above - below) * _PER_KELVIN


@inlined
def rough_cube_root(x: float) -> float:
    """x^(1/3) within 4 %, for x > 0. A float's bits are nearly its logarithm, so this divides them by 3.

    Args:
        x: Above 0.

    >>> round(rough_cube_root(27.0))
    3
    """
    return float(np.int32(np.float32(x).view(np.int32) * (1 / 3) + 709_921_077.0).view(np.float32))
