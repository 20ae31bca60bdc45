"""One band of a user's own raster: how a recipe names it, and what its numbers mean.

Such a file has no product table, so its scale, unit and no-data value come from the file itself, or from
the recipe where the file is silent or wrong. It is opened and read with rioxarray.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from odc.geo.geobox import GeoBox
from pydantic import Field, model_validator
from pyproj import CRS
from rasterio.io import DatasetReader

from fluxcore.errors import InputError
from fluxcore.geo.geometry import LONLAT, Bounds, rings, transformer
from fluxcore.imagery.open_raster import geobox_of, lazy_band
from fluxcore.imagery.products import Band, Quality
from fluxcore.imagery.scenes import Asset
from fluxcore.quantities import Quantity
from fluxcore.remote.access import Access
from fluxcore.remote.gdal import href_of, read_raster
from fluxcore.schema import Location, Settings
from fluxcore.units import conversion

if TYPE_CHECKING:
    import xarray as xr

T = TypeVar("T")

NO_VALUE = -(2**31)
"""The count that stands for a missing value, whatever the file itself uses."""
_PATCH = 64
_PATCHES = 3
"""A raster is judged from 3 × 3 patches of 64 × 64 pixels, which costs little however large it is."""
_NO_UNIT = ("", "unknown", "n/a", "na", "none", "dn", "count", "counts")
_USUAL_FILLS = (0, -9999, -32768, 32767, 65535)

warnings.filterwarnings("ignore", "(Scales|Offsets) differ across bands")  # each band's own is used here


class RasterSpec(Settings):
    """A raster in a recipe. Value = count × `scale` + `offset`, in `unit`; each overrules the file's own.

    `band` is a number from 1, or a name. A path alone will do in place of the mapping.
    """

    path: Location
    band: int | str | None = None
    unit: str | None = Field(None, coerce_numbers_to_str=True)
    scale: float | None = Field(None, gt=0)
    offset: float | None = None
    nodata: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _path_alone(cls, values: Any) -> Any:
        return {"path": values} if isinstance(values, str | Path) else values

    @property
    def file_name(self) -> str:
        """The last part of the path or URL, without a query."""
        return self.path.partition("?")[0].rpartition("/")[2]


@dataclass(frozen=True)
class RasterBand:
    """An open band of a user's raster, which is to be the input or mask called `name`."""

    spec: RasterSpec
    name: str
    dataset: DatasetReader
    number: int
    counts: "xr.DataArray"

    @cached_property
    def grid(self) -> GeoBox:
        return geobox_of(self.dataset)

    def asset(self, encoding: Band | Quality, access: Access) -> Asset:
        """The band as a scene holds it. A VRT is stamped with the files behind it too."""
        behind = map(href_of, self.dataset.files[1:] if self.dataset.driver == "VRT" else [])
        stamp = " ".join(map(access.stamp, (self.spec.path, *behind)))
        return Asset(self.spec.path, encoding, f"{stamp} {self.number}", band=self.number, own=True)

    def encoding(self, quantity: Quantity) -> Band:
        """From counts to the quantity's own unit. Counts that it cannot have are marked as not valid."""
        scale, offset = self._packing()
        factor, shift = self._conversion(quantity)
        scale, offset = scale * factor, offset * factor + shift
        low, high = sorted((limit - offset) / scale for limit in (quantity.low, quantity.high))
        margin = (high - low) * 1e-7  # so that a value at the limit survives rounding
        return Band(
            assets=(self.name,),
            dtype="float32",
            scale=scale,
            offset=offset,
            fill=NO_VALUE if self.spec.nodata is None else self.spec.nodata,
            valid=(low - margin, high + margin),
        )

    def doubt(self, quantity: Quantity, bounds: Bounds) -> str | None:
        """A warning if the band would leave much of these lon/lat bounds empty. A wrong unit is refused."""
        subject = f"{self.name} ({self.spec.path})"
        window = self._window(bounds)
        if not window.size:
            return f"{subject} lies outside the region, so it gives no value. Check its CRS and the region."
        band, counts = self.encoding(quantity), self._sample(window)
        if not counts.size:
            read_whole = max(window.shape) <= _PATCH * _PATCHES
            return (
                f"{subject} holds only no-data in the region, so it gives no value." if read_whole else None
            )
        counts = counts[~np.isin(counts, _USUAL_FILLS)]
        values = counts * band.scale + band.offset
        impossible = (values < quantity.low) | (values > quantity.high)
        if not counts.size or impossible.mean() <= 0.5:
            return None
        typical = float(np.median(values[impossible]))
        finding = f"{subject} is about {typical:.4g} in {impossible.mean():.0%} of the pixels tried"
        remedy = self._likely_mistake(quantity, typical)
        if remedy and impossible.mean() > 0.9:
            raise InputError(f"{finding}, outside {quantity.span}. {remedy}")
        remedy = remedy or "If they are not class codes, check its `scale`, `unit` and `nodata`."
        return f"{finding}, outside {quantity.span}, and those are left out. {remedy}"

    def holds_fractions(self) -> bool:
        """Whether it has values that a mask cannot, as a probability or a blurred mask does."""
        return self.counts.dtype.kind == "f" and bool((self._sample(self.counts) % 1).any())

    def _likely_mistake(self, quantity: Quantity, typical: float) -> str | None:
        if quantity.unit == "K" and -90 < typical < 100:
            cause, key = "°C", "unit: degC"
        elif quantity.unit == "kPa" and typical > quantity.high:
            cause, key = "hPa or Pa", "unit: hPa"
        elif quantity.kind == "imagery" and typical > 2 * quantity.high:
            cause, key = "raw counts or percent", "scale: SCALE, offset: OFFSET"
        else:
            return None
        if self.spec.unit or self.spec.scale or self.spec.offset:
            return "Correct the unit, scale or offset that the recipe gives it."
        return f"It looks like {cause}. Say so in the recipe, as in {self.name}: {{path: PATH, {key}}}."

    def _tag(self, *keys: str) -> str:
        tags = self.dataset.tags() | self.dataset.tags(self.number)
        return next((value.strip() for key, value in tags.items() if key.lower() in keys), "")

    def _packing(self) -> tuple[float, float]:
        scale, offset = self.dataset.scales[self.number - 1], self.dataset.offsets[self.number - 1]
        if (scale, offset) == (1, 0) and self.counts.dtype.kind != "f":
            # A conversion from HDF or netCDF may keep these as text alone. MODIS divides by a scale over 1.
            stated = _number(self._tag("scale_factor"))
            if 0 < stated < 1:
                scale, offset = stated, _number(self._tag("add_offset"))
        return self.spec.scale or scale or 1, offset if self.spec.offset is None else self.spec.offset

    def _conversion(self, quantity: Quantity) -> tuple[float, float]:
        declared = self.dataset.units[self.number - 1]
        heights = [axis.unit_name for axis in CRS(self.dataset.crs).axis_info[2:]]
        if declared in heights and quantity.unit != "m":
            declared = None  # GDAL lends the unit of a CRS's heights to a band that has none
        unit = self.spec.unit or declared or self._tag("units", "unit")
        if unit.lower() in (*_NO_UNIT, quantity.name):
            return 1, 0
        try:
            return conversion(unit, quantity)
        except InputError:
            example = f"{self.name}: {{path: PATH, unit: {quantity.unit}}}"
            raise InputError(
                f"{self.name} ({self.spec.path}) is in {unit!r:.60}, which cannot be converted to "
                f"{quantity.unit}. If that is a mistake, give its true unit, as in {example}."
            ) from None

    def _window(self, bounds: Bounds) -> "xr.DataArray":
        grid = self.grid
        x, y = transformer(LONLAT, str(grid.crs)).transform(*rings(np.array(bounds)))
        if not (np.isfinite(x) & np.isfinite(y)).all():
            return self.counts
        if grid.crs and grid.crs.geographic and grid.boundingbox.right > 181:  # from 0 to 360
            x = x % 360
        columns, rows = ~grid.affine @ (x, y)
        return self.counts[
            tuple(
                slice(max(int(np.floor(at.min())), 0), max(int(np.ceil(at.max())), 0))
                for at in (rows, columns)
            )
        ]

    def _sample(self, window: "xr.DataArray") -> NDArray:
        """The counts of a few patches, less those that are missing."""
        patches = product(*map(_patches, window.shape))
        counts = np.concatenate([window[patch].values.ravel() for patch in patches]).astype(float)
        fills = [
            fill for fill in (self.dataset.nodatavals[self.number - 1], self.spec.nodata) if fill is not None
        ]
        return counts[np.isfinite(counts) & ~np.isin(counts, fills)]


def with_band(spec: RasterSpec, name: str, access: Access, action: Callable[[RasterBand], T]) -> T:
    """What `action` makes of the band that `spec` names. A raster without georeferencing is refused."""

    def on_dataset(dataset: DatasetReader) -> T:
        number = _band_number(dataset, spec, name)
        if dataset.crs is None or dataset.transform.is_identity:
            raise InputError(f"{spec.path} has no coordinate system. Save it as a georeferenced GeoTIFF.")
        with lazy_band(dataset, number) as counts:
            return action(RasterBand(spec, name, dataset, number, counts))

    return read_raster(access, spec.path, on_dataset)


def _band_number(dataset: DatasetReader, spec: RasterSpec, name: str) -> int:
    """The band that the recipe chooses, or else the only one, or else the one that has the input's name."""
    if not dataset.count:
        raise InputError(f"{spec.path} holds several variables. Save {name} alone, as a GeoTIFF.")
    names = [(text or "").strip().lower() for text in dataset.descriptions]
    wanted = str(name if spec.band is None else spec.band).lower()
    with_data = [at for at, kind in enumerate(dataset.colorinterp, 1) if kind.name != "alpha"]
    if spec.band is None and len(with_data) == 1:
        return with_data[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= dataset.count:
        return int(wanted)
    if names.count(wanted) == 1:
        return names.index(wanted) + 1
    listed = ", ".join(f"{at} {text or 'unnamed'}" for at, text in enumerate(dataset.descriptions[:20], 1))
    if spec.band is not None:
        raise InputError(f"{spec.path} has no band {spec.band!r}. Choose from: {listed}.")
    raise InputError(
        f"{spec.path} has {dataset.count} bands ({listed}). "
        f"Choose one, as in {name}: {{path: PATH, band: 1}}."
    )


def _patches(size: int) -> list[slice]:
    if size <= _PATCH * _PATCHES:
        return [slice(None)]
    middles = (size * (2 * at + 1) // (2 * _PATCHES) for at in range(_PATCHES))
    return [slice(middle - _PATCH // 2, middle + _PATCH // 2) for middle in middles]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return 0
