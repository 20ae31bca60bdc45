"""Turns a layer that a service has repackaged back into its product's own counts.

Earth Engine and AppEEARS deliver a product's layers in other types, with other fills, and often scaled.
"""

import numpy as np
from numpy.typing import NDArray

from fluxcore.imagery.products import Band, Quality
from fluxcore.quantities import INPUTS

_SLACK = 0.05
"""The share of a quantity's range by which a typical value may lie below it, as over dark water."""


class NotCountsError(ValueError):
    """The values are neither the product's counts nor those counts scaled as its producer says."""


def as_counts(name: str, layer: Band | Quality, values: NDArray, fills: list[float]) -> NDArray:
    """The counts of the band or quality band `name`, with the product's fill for NaN and for `fills`.

    >>> red = Band(assets=("red",), scale=2.75e-5, offset=-0.2)
    >>> as_counts("red", red, np.array([0.075, np.nan]), [])
    array([10000,     0], dtype=uint16)
    """
    if isinstance(layer, Quality):
        return _quality_words(layer, values, fills)
    present = np.isfinite(values) & ~np.isin(values, [*fills, layer.fill])
    counts = np.full(values.shape, layer.fill, layer.dtype)
    if present.any():
        counts[present] = _band_counts(name, layer, values[present])
    return counts


def _band_counts(name: str, band: Band, values: NDArray) -> NDArray:
    """Whole numbers are first tried as counts, and others as physical values."""
    is_whole = values.dtype.kind != "f" or not (values % 1).any()
    if is_whole and _is_possible(name, band, values):
        return values
    if values.dtype.kind == "f":
        unscaled = np.rint((values - band.offset) / band.scale)
        if _is_possible(name, band, unscaled):
            return unscaled
        if _is_possible(name, band, values):  # counts that were resampled
            return np.rint(values)
    unit = INPUTS[name].unit if name in INPUTS else "1"
    physical = "their physical values" if unit == "1" else f"values in {unit}"
    raise NotCountsError(
        f"is about {np.median(values):.4g}, so it holds neither the product's counts nor {physical}"
    )


def _is_possible(name: str, band: Band, counts: NDArray) -> bool:
    limits = np.iinfo(band.dtype)
    if counts.min() < limits.min or counts.max() > limits.max:
        return False
    if name not in INPUTS or band.absolute:
        return True
    quantity = INPUTS[name]
    typical = np.median(counts[:: max(1, counts.size // 10_000)]) * band.scale + band.offset
    return bool(typical >= quantity.low - _SLACK * (quantity.high - quantity.low))


def _quality_words(quality: Quality, values: NDArray, fills: list[float]) -> NDArray:
    missing = np.isin(values, [fill for fill in fills if fill != 0])  # 0 is the best word of most products
    if values.dtype.kind == "f":
        missing |= ~(np.isfinite(values) & (values >= 0))
        if (values[~missing] % 1).any():
            raise NotCountsError("has fractions, so its bits were scaled or averaged")
    elif values.dtype.kind == "i":
        values = values.astype(f"u{values.dtype.itemsize}")
    words = np.where(missing, 0, values).astype(np.uint32)
    words[missing] = _no_data_word(quality)
    return words if words.max() > 65535 else words.astype(np.uint16)


def _no_data_word(quality: Quality) -> int:
    if quality.fill is not None:
        return quality.fill
    rules = (rule for rule in quality.rules if rule.flag == "no_data")
    return next(((rule.values or (1,))[0] << rule.bits[0] for rule in rules), 0)
