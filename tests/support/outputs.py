"""Simulated outputs, published directly from arrays with no scenes, model or cluster."""

import hashlib
import json
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from affine import Affine
from odc.geo.geobox import GeoBox

from fluxcore import flags
from fluxcore.quantities import find_result
from fluxcore.remote.storage import Store
from fluxcore.store.catalog import refresh
from fluxcore.store.items import ItemFacts, Template, palette_of, publish
from tests.support.scenes import CRS, NORTH, WEST

GPP = find_result("gpp")
_PALETTE = palette_of(GPP)


def _properties(step, grid, configuration):
    return {
        "title": "Simulated values",
        "description": "Simulated.",
        "sci:publications": [],
        "fluxcore:model": "gpp",
        "fluxcore:step": step,
        "fluxcore:grid": grid,
        "fluxcore:configuration": configuration,
    }


def put(
    store, values, day=0, *, column=0, row=0, crs=CRS, west=WEST, north=NORTH, size=30,
    empty=flags.CLOUD.mask, quantity=GPP, plot=None, version=0, days=0, **properties,
):  # fmt: skip
    """A tile `column` and `row` pixels from the corner, `day` days after 1 May 2020. `empty` flags NaN."""
    values = np.array(values, "float32")
    described = _properties("scene", f"{crs} at {size}", "0" * 16)
    template = Template("test-scene", (quantity,), flags.COMMON, described | properties, _PALETTE)
    geobox = GeoBox(values.shape, Affine(size, 0, west + column * size, 0, -size, north - row * size), crs)
    time = datetime(2020, 5, 1, 0 if days else 17) + timedelta(day)
    end = time + timedelta(days, seconds=-1) if days else time
    record = ItemFacts(f"{time:%Y%m%d}", f"x{column}y{row}", f"{version:016x}", geobox, time, end, ())
    arrays = {quantity.name: values, "flags": np.where(np.isnan(values), empty, 0).astype("uint16")}
    publish(store, template, record, arrays, plot)


def noise(shape, seed=0):
    return np.random.default_rng(seed).integers(1, 2000, shape).astype("float32") / 64


def write_map(
    output, day="2020-07-15", *, name="test", step="scene", days=0, tile=16, skip=(), options=None,
    crs=CRS, west=WEST, north=NORTH, size=30, time="17:05:30", area="ground", declared=(), reasons=None,
    **layers,
):  # fmt: skip
    """One map of `layers`, which are results of the registry or among the quantities `declared`.

    NaN in the first layer is cloud, unless `reasons` gives the flags. `skip` holds the (row, column) of tiles
    to leave out. `area` is the support of the layers that add.
    """
    store, first = Store(str(output)), next(iter(layers.values()))
    start = datetime.fromisoformat(day if days else f"{day}T{time}")
    end = start + timedelta(days, seconds=-1) if days else start
    properties = _properties(step, crs, repr(options))
    properties |= {"sci:publications": [{"citation": "None."}], "fluxcore:options": options or {}}
    own = {quantity.name: quantity for quantity in declared}
    known = [replace(own.get(key) or find_result(key), precision=None) for key in layers]
    variables = tuple(replace(quantity, area=area) if quantity.adds else quantity for quantity in known)
    reasons = np.isnan(first) * flags.CLOUD.mask if reasons is None else np.asarray(reasons)
    template = Template(f"{name}-{step}", variables, flags.COMMON, properties, bytes(765))
    geobox = GeoBox(first.shape, Affine(size, 0, west, 0, -size, north), crs)
    when = f"{start:%Y%m}" if step == "month" else f"{start:%Y%m%d}"
    for row, column in np.ndindex(*(-(-extent // tile) for extent in first.shape)):
        if (row, column) not in skip:
            cut = tuple(
                slice(n * tile, min((n + 1) * tile, e))
                for n, e in zip((row, column), first.shape, strict=True)
            )
            arrays = {key: values[cut] for key, values in layers.items()}
            arrays["flags"] = reasons[cut].astype("uint16")
            fingerprint = hashlib.sha256(first[cut].tobytes()).hexdigest()[:16]
            publish(
                store,
                template,
                ItemFacts(when, f"x{column}y{row}", fingerprint, geobox[cut], start, end, ()),
                arrays,
            )
    return refresh(store)


def as_format_1(output):
    """Takes from every item what the first release did not write."""
    for path in Path(output).glob("*/*/x*/*.json"):
        item = json.loads(path.read_text())
        item["properties"]["fluxcore:format_version"] = 1
        for asset in item["assets"].values():
            asset.pop("fluxcore:support", None)
        path.write_text(json.dumps(item))
