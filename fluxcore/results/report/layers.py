"""The files under `report/`: one for each map, and a copy of each date's plot.

A browser lets a page on disk run a script beside it, but neither fetch a file nor read an image's pixels.
So a map is a script that hands the page its cells as 16-bit codes. A file is named by what decides its
content, and one that is there already is not made again.
"""

import base64
import hashlib
import re
import zlib
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from fluxcore.remote.storage import Store
from fluxcore.results.report.mosaic import NO_TILE, Canvas, Mosaic
from fluxcore.results.report.survey import FLAGS, Survey, Tile

FOLDER = "report"
_VERSION = 1
_OURS = re.compile(rf"{FOLDER}/[0-9a-f]{{16}}\.(js|png)")
_STEPS = 2**16 - 2


@dataclass
class Layers:
    """`damaged` gathers the assets that could not be read."""

    store: Store
    damaged: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._held = set(filter(_OURS.fullmatch, self.store.list(FOLDER)))
        self._used: set[str] = set()

    def maps(self, survey: Survey, canvas: Canvas, tiles: list[Tile]) -> dict[str, str]:
        """The path of each variable's map on one date, and of its flags."""
        blocking = sum(1 << flag["bit"] for flag in survey.flags if flag["blocks"])
        mosaic = cache(lambda: Mosaic(self.store, canvas, tiles, blocking))
        inputs = _digest(canvas, [(tile.item_path, tile.summary.fingerprint) for tile in tiles])
        paths = {}
        for name in (FLAGS, *survey.variables):
            path = f"{FOLDER}/{_digest(inputs, name)}.js"
            if path not in self._held:
                if name == FLAGS:
                    layer = _coded_flags(mosaic().flags)
                else:
                    precision = survey.latest["assets"][name].get("fluxcore:precision")
                    layer = _coded_values(mosaic().values(name), precision)
                if mosaic().damaged:  # under another name, so that it is made again after a repair
                    path = f"{FOLDER}/{_digest(path, mosaic().damaged)}.js"
                self.store.write(path, b"fluxcoreLayer(%s);\n" % orjson.dumps({"path": path} | layer))
            paths[name] = path
        if mosaic.cache_info().currsize:
            self.damaged += mosaic().damaged
        self._used.update(paths.values())
        return paths

    def plot(self, tiles: list[Tile]) -> dict[str, str] | None:
        """Of the tile with the most valid pixels. It is copied, so that the report can travel alone."""
        plotted = [(tile, source) for tile in tiles if (source := tile.path("plot", "png"))]
        if not plotted:
            return None
        tile, source = max(plotted, key=lambda pair: pair[0].summary.valid_pixels)
        path = f"{FOLDER}/{_digest(source)}.png"
        if path not in self._held:
            if (data := self.store.read(source)) is None:
                self.damaged.append(source)
                return None
            self.store.write(path, data)
        self._used.add(path)
        return {"path": path, "tile": tile.name}

    def remove_unused(self) -> None:
        self.store.remove(self._held - self._used)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr((_VERSION, parts)).encode()).hexdigest()[:16]


def _coded_values(values: NDArray, precision: float | None) -> dict[str, Any]:
    """Code 0 is an empty cell, and code n is `low + (n - 1) * step`."""
    valid = np.isfinite(values)
    found = values[valid].astype(np.float64)
    low, high = (float(found.min()), float(found.max())) if found.size else (0, 0)
    step = precision or (high - low) / 4096 or 1
    while (high - low) / step >= _STEPS:
        step *= 2
    low = round(low / step) * step if precision else low
    codes = np.zeros(values.shape, "<u2")
    codes[valid] = np.rint((found - low) / step) + 1
    return {"low": low, "step": step, "codes": _packed(codes)}


def _coded_flags(flags: NDArray) -> dict[str, Any]:
    """Code 0 is a cell with no tile, and code n has the bits `masks[n - 1]`."""
    masks = np.unique(flags[flags != NO_TILE])
    codes = np.where(flags == NO_TILE, 0, np.searchsorted(masks, flags) + 1).astype("<u2")
    return {"masks": masks.tolist(), "codes": _packed(codes)}


def _packed(codes: NDArray) -> str:
    """All the low bytes and then all the high ones, which deflate better apart."""
    return base64.b64encode(zlib.compress(codes.view(np.uint8).reshape(-1, 2).T.tobytes(), 3)).decode()
