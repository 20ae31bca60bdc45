"""A block's usable pixels in flat arrays, so that missing ones cost nothing, and the sun over each."""

import numpy as np
from numpy.typing import NDArray

from fluxcore.models.base import Fields
from fluxcore.models.fields import filled
from fluxcore.physics import sun
from fluxcore.physics.real import Real
from fluxcore.quantities import INPUTS
from fluxcore.units import MJ_PER_WATT_DAY


class PackedPixels:
    """The usable pixels of a block.

    Args:
        block: A kernel's inputs, with `time`, `lat` and `lon`.
        required: The inputs without a plausible value of which a pixel is left out.

    Attributes:
        inputs: Arrays of float32, of length one where all pixels are alike, so that work on the weather is
            done once. Time and place are replaced by the results of `sun_over`.
    """

    def __init__(self, block: Fields, required: tuple[str, ...]) -> None:
        self.shape = np.broadcast_shapes((1,), *(np.shape(array) for array in block.values()))
        fields = {name: _collapse(np.asarray(array)) for name, array in block.items()}
        usable = np.ones(1, bool)
        for name in required:
            values, limits = fields[name], INPUTS.get(name)
            usable = usable & (
                (values >= limits.low) & (values <= limits.high) if limits else ~np.isnan(values)
            )
        self.index = None if usable.all() else np.flatnonzero(np.broadcast_to(usable, self.shape))
        time, lat, lon = (self._pack(fields.pop(name)) for name in ("time", "lat", "lon"))
        packed = {name: self._pack(array) for name, array in fields.items()} | sun_over(time, lat, lon)
        self.inputs = {name: array.astype(np.float32, copy=False) for name, array in packed.items()}

    def _pack(self, array: NDArray) -> NDArray:
        if array.size == 1:
            return array
        flat = np.broadcast_to(array, self.shape).ravel()
        return flat if self.index is None else flat.take(self.index)

    def unpack(self, values: NDArray) -> NDArray:
        """A result in the block's shape, with NaN, or no flags, at the pixels that were left out.

        Args:
            values: One for each usable pixel, or one for all.
        """
        if self.index is None:
            return values.reshape(self.shape) if values.size > 1 else values
        block = np.full(self.shape, np.nan if values.dtype.kind == "f" else 0, values.dtype)
        block.reshape(-1)[self.index] = values
        return block


def _collapse(array: NDArray) -> NDArray:
    """The array, or its one value if it has no other."""
    first = np.atleast_1d(array.flat[0]) if array.size else array
    if array.size == 1 or (array.size and array.flat[-1] == first and (array == first).all()):
        return first
    return array


def sun_over(time: NDArray, lat: NDArray, lon: NDArray) -> dict[str, NDArray]:
    """Where the sun stands, and the shortwave that it sends to a level surface above the atmosphere.

    Args:
        time: UTC.
        lat, lon: Degrees.

    Returns:
        `cos_zenith`, `solar_hour`, `nearness`, and in W m-2 `top_now` at that moment (negative at night)
        and `top_daily` as the mean of its day.

    >>> noon = sun_over(np.datetime64("2021-03-20T12:07"), np.array(0.0), np.array(0.0))
    >>> round(float(noon["top_now"] / noon["top_daily"]), 2)  # π, on the equator at an equinox
    3.14
    """
    cos_zenith = sun.cos_zenith(time, lat, lon)
    day = sun.day_of_year(time)
    nearness = sun.nearness(day)
    return {
        "cos_zenith": cos_zenith,
        "solar_hour": sun.solar_hour(time, lon),
        "nearness": nearness,
        "top_now": sun.SOLAR_CONSTANT * 1e6 / 60 * nearness * cos_zenith,
        "top_daily": sun.extraterrestrial_radiation(day, lat.astype(np.float32)) / MJ_PER_WATT_DAY,
    }


def given(inputs: Fields, name: str, otherwise: Real) -> NDArray:
    """An optional input of packed pixels, with a fallback in their precision and shape.

    Args:
        inputs: Those of `PackedPixels`.
        name: The input, which may be absent, or NaN in places.
        otherwise: The fallback, in the input's unit.
    """
    return np.asarray(filled(inputs, name, np.atleast_1d(np.asarray(otherwise, np.float32))))
