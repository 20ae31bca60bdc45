"""Finds images exported from Earth Engine: GeoTIFFs with named bands, of Landsat, HLS, Sentinel-2 or MODIS.

An export keeps no metadata, so the image's id must be in the file's name, or in its bands' names as
`toBands` leaves it. Earth Engine writes 0 where a pixel is masked, so a band's 0 is read as no data.
"""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial

from rasterio.io import DatasetReader

from fluxcore.errors import InputError
from fluxcore.imagery.indexing import hls, landsat, modis
from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, UnreadProductError, Workspace
from fluxcore.imagery.indexing.repackaged import Repackaged
from fluxcore.imagery.open_raster import geobox_of
from fluxcore.remote.access import Access
from fluxcore.remote.gdal import read_raster

_LANDSAT = re.compile(r"(L[COTE]0[45789])_(?:L2S[PR]_)?(\d{6})_(\d{8})")
_SENTINEL_2 = re.compile(r"(\d{8}T\d{6})_\d{8}T\d{6}_(T\d\d[A-Z]{3})")
_HLS = re.compile(r"(T\d\d[A-Z]{3})_(\d{8}T\d{6})")
_MODIS_DAY = re.compile(r"(\d{4})[-_](\d\d)[-_](\d\d)")
_PUBLISHED_LAYER = re.compile(r"_0[12]_(T[12]|RT|A[12])_(S[RT]_|QA_|B\d|[SV][AZ]A)\w*\.TIF$")
"""Landsat's unread layers, which are not worth opening: in a .tar.gz that takes seconds each."""
_OWN = "Give it under source.rasters, which needs no index"
_DARK_COUNT = 800
"""With Sentinel-2's offset of 1000 still in it, this count would be a reflectance of -0.02."""


def find(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    layers = Repackaged(workspace)
    for file in files:
        is_tiff = file.name.lower().endswith((".tif", ".tiff"))
        if is_tiff and not _PUBLISHED_LAYER.search(file.name) and not file.may_point_outside():
            try:
                read_raster(Access(), file.href, partial(_add, file, layers))
            except UnreadProductError as error:
                workspace.leave_out([file], str(error))
            except InputError:
                if file.size:
                    workspace.leave_out([file], "it cannot be read as a raster. Download it again")
            except ValueError:
                workspace.leave_out([file], "the name holds no real date")
    for scene in layers.scenes():
        if scene.product == "sentinel-2-l2a" and (doubt := _doubt_of_sentinel_2(scene)):
            workspace.leave_out(scene.assets.values(), f"{doubt}. {_OWN}")
        else:
            yield scene


def _add(file: File, layers: Repackaged, dataset: DatasetReader) -> None:
    """Adds the bands that are read. A file with no image's id in it is left for others to name."""
    stem = file.name.rpartition(".")[0]
    names = [text or (stem if dataset.count == 1 else "") for text in dataset.descriptions]
    context = f"{stem} {file.folder.rpartition('/')[2]}"
    in_names = [_acquisition(name, context, names, layers.workspace) for name in names]
    whole = None if all(in_names) else _acquisition(stem, context, names, layers.workspace)
    scenes = [scene or whole for scene in in_names]
    if not any(scenes):
        return
    if not dataset.crs:
        raise UnreadProductError("it has no georeferencing. Export it again with its CRS")
    keys = [
        _key(scene, name, after_id=bool(in_name)) if scene else None
        for scene, name, in_name in zip(scenes, names, in_names, strict=True)
    ]
    if not any(keys):
        if dataset.count == 1:
            return  # a layer that is not read, or a product of the user's own
        listed = ", ".join(filter(None, names[:8])) or "unnamed"
        raise UnreadProductError(f"its bands ({listed}) are not those of a product at the surface. {_OWN}")
    # The files of an export with one for each band differ only in that band's name.
    origin = (file.folder, stem.rpartition(".")[0] if dataset.count == 1 else stem)
    fills = [0.0] if dataset.nodata is None else [0.0, dataset.nodata]
    for number, (scene, key) in enumerate(zip(scenes, keys, strict=True), 1):
        if scene and key:
            layers.convert(scene, key, origin, file, dataset.read(number), fills, geobox_of(dataset))


def _key(scene: Found, name: str, after_id: bool) -> str | None:
    """The asset key of a band. After an id, the longest ending of its name that is a layer counts."""
    endings = [name[start.end() :] for start in re.finditer(r"^|[._]", name)] if after_id else [name]
    if scene.product == "landsat-c2-l2":  # a band that was renamed `red` may be of any level
        endings = [ending for ending in endings if ending.upper() in scene.aliases]
    return next(filter(None, map(scene.key, endings)), None)


def _acquisition(text: str, context: str, bands: list[str], workspace: Workspace) -> Found | None:
    """The image whose id is in `text`. MODIS's and HLS's ids leave out the product, which `context` gives."""
    if match := _LANDSAT.search(text):
        sensor, tile, date = match.groups()
        return landsat.acquisition(f"{sensor}_L2SP_{tile}_{date}", datetime.fromisoformat(date))
    if match := _SENTINEL_2.search(text):
        properties = {"earthsearch:boa_offset_applied": True}  # which `_doubt_of_sentinel_2` checks
        name, start = f"S2_L2A_{match[2]}_{match[1]}", datetime.fromisoformat(match[1])
        return Found(name, "sentinel-2-l2a", start, properties=properties)
    if (match := _HLS.search(text)) and ("HLS" in context or any(b.endswith("Fmask") for b in bands)):
        return hls.acquisition(_hls_kind(context, bands), match[1], datetime.fromisoformat(match[2]))
    if (match := _MODIS_DAY.search(text)) and (kind := re.search(modis.KIND, context)):
        day = datetime.fromisoformat("-".join(match.groups()))
        scene = modis.acquisition(f"{kind[0]}.A{day:%Y%j}.export.061", workspace)
        days = (scene.end - scene.start).days + 1 if scene.end else 1
        if (day.timetuple().tm_yday - 1) % min(days, 8):
            raise UnreadProductError(f"no composite of {kind[0]} starts on the date in its name. {_OWN}")
        return scene
    return None


def _hls_kind(context: str, bands: list[str]) -> str:
    held = {name.rpartition("_")[2] for name in bands}
    if stated := re.search("[LS]30", context):
        return stated[0]
    if held & {"B8", "B8A", "B12"}:
        return "S30"
    if held >= {"B1", "B7", "B9", "B10", "B11"}:
        return "L30"
    raise UnreadProductError("B5 is another band in HLS's L30 than in its S30. Put L30 or S30 in the name")


def _doubt_of_sentinel_2(scene: Found) -> str | None:
    """Earth Engine's collections share their ids, so the level and the offset must show in the pixels."""

    def is_dark(dataset: DatasetReader) -> bool:
        counts = dataset.read(1)
        return bool(counts.any() and (counts[counts > 0] < _DARK_COUNT).mean() > 0.1)

    if not any(key.upper() == "SCL" for key in scene.assets):
        return "without SCL, Sentinel-2's Level-2A cannot be told from its Level-1C"
    bands = (file for key, file in scene.assets.items() if key.upper() != "SCL")
    if not any(read_raster(Access(), file.href, is_dark) for file in bands):
        return "it is too bright to show whether Sentinel-2's offset of 1000 was removed"
    return None
