"""The files under `report/`: one for each map, a copy of each date's plot, and the places' series.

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
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from fluxcore.remote.storage import Store
from fluxcore.results.report.mosaic import NO_TILE, Canvas, DateMosaic
from fluxcore.results.report.survey import FLAGS, Survey, SurveyedTile

FOLDER = "report"
_VERSION = 1
_OURS = re.compile(rf"{FOLDER}/(places-)?[0-9a-f]{{16}}\.(js|png|csv)")
_COVER_MEAN = re.compile(rb'"coverMean":([^,]+),')
_STEPS = 2**16 - 2


class DrawnDate(NamedTuple):
    """By variable: the path of its map, and its mean if that is weighted by cover."""

    paths: dict[str, str]
    cover_means: dict[str, float | None]


@dataclass
class Layers:
    """`damaged` gathers the assets that could not be read."""

    store: Store
    damaged: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._held = set(filter(_OURS.fullmatch, self.store.list(FOLDER)))
        self._used: set[str] = set()

    def maps(self, survey: Survey, canvas: Canvas, tiles: list[SurveyedTile]) -> DrawnDate:
        """Each variable's map on one date, and that of its flags."""
        blocking = sum(1 << flag["bit"] for flag in survey.flags if flag["blocks"])
        mosaic = cache(lambda: DateMosaic(self.store, canvas, tiles, blocking))
        inputs = _digest(canvas, [(tile.item_path, tile.summary.fingerprint) for tile in tiles])
        drawn = DrawnDate({}, {})
        for name in (FLAGS, *survey.variables):
            path = f"{FOLDER}/{_digest(inputs, name, name in survey.by_cover)}.js"
            if path not in self._held:
                layer = _coded_layer(survey, mosaic(), name)
                drawn.cover_means[name] = layer.get("coverMean")
                if mosaic().damaged:  # under another name, so that it is made again after a repair
                    path = f"{FOLDER}/{_digest(path, mosaic().damaged)}.js"
                self._write_script(path, layer)
            elif name in survey.by_cover:
                stored = _COVER_MEAN.search(self.store.read(path, 0, 200) or b"")
                drawn.cover_means[name] = orjson.loads(stored[1]) if stored else None
            drawn.paths[name] = path
        if mosaic.cache_info().currsize:
            self.damaged += mosaic().damaged
        self._used.update(drawn.paths.values())
        return drawn

    def script(self, content: dict[str, Any]) -> str:
        """The path of a script that hands the page this content."""
        path = f"{FOLDER}/{_digest(orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY))}.js"
        if path not in self._held:
            self._write_script(path, content)
        self._used.add(path)
        return path

    def table(self, file: Path) -> str:
        """The path of a copy of the places' table."""
        with file.open("rb") as content:
            path = f"{FOLDER}/places-{hashlib.file_digest(content, 'sha256').hexdigest()[:16]}.csv"
        self.store.upload(file, path)
        self._used.add(path)
        return path

    def plot(self, tiles: list[SurveyedTile]) -> dict[str, str] | None:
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

    def _write_script(self, path: str, content: dict[str, Any]) -> None:
        data = orjson.dumps({"path": path} | content, option=orjson.OPT_SERIALIZE_NUMPY)
        self.store.write(path, b"fluxcoreLayer(%s);\n" % data)


def _coded_layer(survey: Survey, mosaic: DateMosaic, name: str) -> dict[str, Any]:
    """A mean weighted by cover comes first, where a later report can read it without the cells."""
    if name == FLAGS:
        return _coded_flags(mosaic.flags)
    mean = {"coverMean": mosaic.cover_mean(name)} if name in survey.by_cover else {}
    return mean | _coded_values(mosaic.values(name), survey.latest["assets"][name].get("fluxcore:precision"))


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
