"""From counts to physical values and flags, and from overlapping scenes to one map."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluxcore.flags import CLOUD, NO_DATA, NO_QA, OUT_OF_RANGE, SATURATED, SHADOW, SNOW, blocking
from fluxcore.imagery.products import TIMING_BANDS, Band
from fluxcore.imagery.scenes import Scene
from fluxcore.physics.fusion import choose, fused
from fluxcore.physics.thermal import brightness_temperature

Layers = dict[str, NDArray]
"""Arrays on one grid by name, with `flags` among them."""
_SOUND, _BLOCKS = np.uint16(0), np.uint16(blocking())
_NO_DATA, _OUT_OF_RANGE, _SATURATED = (np.uint16(flag.mask) for flag in (NO_DATA, OUT_OF_RANGE, SATURATED))
_OBSCURED = CLOUD.mask | SHADOW.mask | SNOW.mask


def screened(
    scene: Scene, quality: Mapping[str, NDArray], shape: tuple[int, int], reasons: NDArray | None = None
) -> NDArray[np.uint16]:
    """The flags of all a scene's quality bands. A pixel that `reasons` rule out has those alone."""
    flags = np.full(shape, NO_QA.mask if scene.unscreened else 0, np.uint16)
    for found in quality.values():
        if any(found.strides) or found.flat[0]:  # stackstac gives a band without any flag as one 0
            flags |= found.astype(np.uint16, copy=False)
    return flags if reasons is None else np.where(reasons == 0, flags, reasons)


def decode(scene: Scene, flags: NDArray, counts: Mapping[str, NDArray]) -> Layers:
    """The bands in physical units, and `flags` with the bands' own faults added.

    Fill and range are tested on the counts, before any scaling. A pixel that `flags` block already keeps just
    that reason, so that it makes no difference whether its counts were read.
    """
    layers: Layers = {"flags": flags}
    for name, raw in counts.items():
        band = scene.assets[name].encoding
        assert isinstance(band, Band)
        limits = (
            band.fill,
            *(band.valid or (-np.inf, np.inf)),
            np.nan if band.saturated is None else band.saturated,
        )
        values, found = _decoded(
            raw.astype(np.float32, copy=False) if raw.itemsize > 2 else raw,
            layers["flags"],
            flags,
            *map(np.float32, (band.scale, band.offset, *limits)),
        )
        if band.absolute:
            np.abs(values, out=values)
        if band.planck:
            with np.errstate(all="ignore"):
                values = np.asarray(brightness_temperature(values, *band.planck))
        if name in TIMING_BANDS:
            own = _decoded(raw.astype(np.float32), flags, flags, *map(np.float32, (1, 0, *limits)))[1]
            values[(own & _BLOCKS) != 0] = np.nan
        layers |= {name: values, "flags": found}
    return layers


@fused
def _decoded(
    count: Any,
    flags: Any,
    screen: Any,
    scale: Any,
    offset: Any,
    fill: Any,
    low: Any,
    high: Any,
    saturated: Any,
) -> Any:
    """A count's value, and `flags` with the count's faults unless `screen` blocks the pixel."""
    fault = choose(count == fill, _NO_DATA, choose((count < low) | (count > high), _OUT_OF_RANGE, _SOUND))
    fault = fault | choose(count == saturated, _SATURATED, _SOUND)
    return np.float32(count) * scale + offset, flags | choose((screen & _BLOCKS) == 0, fault, _SOUND)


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
