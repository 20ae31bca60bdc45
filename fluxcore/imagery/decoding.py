"""From counts to physical values and flags, and from overlapping scenes to one map."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from fluxcore.flags import CLOUD, NO_DATA, NO_QA, OUT_OF_RANGE, SATURATED, SHADOW, SNOW, blocking
from fluxcore.imagery.products import TIMING_BANDS, Band
from fluxcore.imagery.scenes import Scene
from fluxcore.physics.thermal import brightness_temperature

Layers = dict[str, NDArray]
"""Arrays on one grid by name, with `flags` among them."""
_OBSCURED = CLOUD.mask | SHADOW.mask | SNOW.mask
_ROWS = 64
"""Decoded at a time, so that the temporaries stay in the processor's cache."""


def screened(
    scene: Scene, quality: Mapping[str, NDArray], shape: tuple[int, int], reasons: NDArray | None = None
) -> NDArray[np.uint16]:
    """The flags of all a scene's quality bands. A pixel that `reasons` rule out has those alone."""
    flags = np.full(shape, NO_QA.mask if scene.unscreened else 0, np.uint16)
    for found in quality.values():
        flags |= found.astype(np.uint16, copy=False)
    return flags if reasons is None else np.where(reasons == 0, flags, reasons)


def decode(scene: Scene, flags: NDArray, counts: Mapping[str, NDArray]) -> Layers:
    """The bands in physical units, and `flags` with the bands' own faults added.

    Fill and range are tested on the counts, before any scaling. A pixel that `flags` block already keeps just
    that reason, so that it makes no difference whether its counts were read.
    """
    bands = {name: band for name in counts if isinstance(band := scene.assets[name].encoding, Band)}
    layers: Layers = {"flags": flags.copy()} | {name: np.empty(flags.shape, np.float32) for name in bands}
    for top in range(0, len(flags), _ROWS):
        rows = slice(top, top + _ROWS)
        clear = (flags[rows] & flags.dtype.type(blocking())) == 0
        for name, band in bands.items():
            raw, values = counts[name][rows], layers[name][rows]
            _to_physical(band, raw, values)
            if name in TIMING_BANDS:
                values[~clear | (_faults(band, raw) != 0)] = np.nan
            if not _is_faultless(band, raw):
                layers["flags"][rows] |= _faults(band, raw) * clear
    return layers


def masked(layers: Layers) -> Layers:
    """The bands alone, with NaN wherever a flag blocks."""
    blocked = (layers["flags"] & blocking()) != 0
    return {
        name: np.where(blocked, np.float32(np.nan), band) for name, band in layers.items() if name != "flags"
    }


def merge(passes: Iterable[Layers], blocks: int = blocking()) -> Layers:
    """One map from overlapping ones. Each pixel comes whole from the first with a value there.

    Failing that it comes from the first that saw it at all, so that cloud is reported as cloud. A scene
    without a quality band never fills in what another knows to be cloud.
    """

    def standing(flags: NDArray) -> NDArray:
        has_value = (flags & blocks) == 0
        screened_value, obscured = has_value & ((flags & NO_QA.mask) == 0), (flags & _OBSCURED) != 0
        ranked = (screened_value, obscured, has_value, (flags & NO_DATA.mask) == 0)
        return np.select(ranked, np.arange(4, 0, -1, dtype=np.int8), np.int8(0))

    remaining = iter(passes)
    merged = next(remaining)
    for layers in remaining:
        better = standing(layers["flags"]) > standing(merged["flags"])
        merged = {name: np.where(better, layers[name], array) for name, array in merged.items()}
    return merged


def _is_faultless(band: Band, raw: NDArray) -> bool:
    """The usual case, which the extremes settle at a fraction of the cost of testing every count."""
    low, high = raw.min(), raw.max()
    lowest, highest = band.valid or (low, high)
    special = (band.fill, band.saturated)
    return lowest <= low and high <= highest and not any(c is not None and low <= c <= high for c in special)


def _faults(band: Band, raw: NDArray) -> NDArray[np.uint16]:
    filled = raw == _count(band.fill, raw)
    faults = filled * np.uint16(NO_DATA.mask)
    if band.valid:
        outside = (raw < _count(band.valid[0], raw)) | (raw > _count(band.valid[1], raw))
        faults |= (outside & ~filled) * np.uint16(OUT_OF_RANGE.mask)
    if band.saturated is not None:
        faults |= (raw == _count(band.saturated, raw)) * np.uint16(SATURATED.mask)
    return faults


def _count(value: float, raw: NDArray) -> float:
    """Comparing integers with a float would first widen the whole array."""
    return int(value) if raw.dtype.kind != "f" and value == int(value) else value


def _to_physical(band: Band, raw: NDArray, values: NDArray[np.float32]) -> None:
    np.multiply(raw, np.float32(band.scale), out=values, dtype=np.float32)
    values += np.float32(band.offset)
    if band.absolute:
        np.abs(values, out=values)
    if band.planck:
        with np.errstate(all="ignore"):
            values[...] = brightness_temperature(values, *band.planck)
