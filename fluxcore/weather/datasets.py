"""Opening netCDF and Zarr weather, on disk or at a URL, alone or in a zip."""

import glob
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any, NamedTuple

from fluxcore.errors import FluxcoreError, InputError, SourceError
from fluxcore.remote.access import Access, is_url
from fluxcore.remote.aws import s3_service
from fluxcore.tables.layouts import SourceLayout, attributes_as_text, detect_layout
from fluxcore.tables.unpacking import NETCDF_MARKS, ZIP_MARK

if TYPE_CHECKING:
    import xarray as xr

MOST_FILES = 2000
LARGEST_IN_MEMORY = 600_000_000
"""Bytes of netCDF that is at a URL or in a zip, and so cannot be read in place."""
YEAR = "{year}"
_NETCDF = (".nc", ".nc4", ".netcdf", ".cdf")
_TABLES = (".csv", ".txt", ".dat", ".tsv", ".xlsx", ".gz")
_LAZY: dict[str, Any] = {"chunks": None, "cache": False, "decode_timedelta": False}
_ZARR_FILES = (".zmetadata", "zarr.json", ".zgroup")


class OpenDataset(NamedTuple):
    """One netCDF file or Zarr store.

    Attributes:
        close: Works each time, unlike the dataset's own. Reading from `dataset` opens the file again.
        remote: If reading a value downloads a chunk, a text that tells this store from any other.
    """

    label: str
    dataset: "xr.Dataset"
    close: Callable[[], None]
    remote: str | None = None

    @property
    def description(self) -> str:
        """Its attributes, and the long names of its variables, as lines of text."""
        long_names = [str(array.attrs.get("long_name", "")) for array in self.dataset.data_vars.values()]
        return "\n".join([attributes_as_text(self.dataset.attrs), *long_names])

    @property
    def layout(self) -> SourceLayout:
        return detect_layout({str(key).lower() for key in self.dataset.variables}, self.description)


def is_pattern(source: str) -> bool:
    """Whether `source` is a path that stands for several files."""
    wild = bool(set(source) & set("*?[")) or YEAR in source
    return wild and not is_url(source) and not Path(source).exists()


def is_gridded(source: str, access: Access) -> bool:
    """Whether `source` is netCDF or Zarr, other than the file of one tower."""
    path = _without_query(source).lower()
    if is_pattern(source) or YEAR in source or (not is_url(source) and Path(source).is_dir()):
        return True
    if is_url(source) and (path.endswith(_TABLES) or ".zarr" in path or path.endswith("/")):
        return not path.endswith(_TABLES)
    mark = access.read_range(source, 0, 8)
    _refuse_grib(mark, source)
    in_zip = mark.startswith(ZIP_MARK) and any(map(_is_grid_name, access.members(source)))
    if not (mark.startswith(NETCDF_MARKS) or in_zip):
        return False
    if is_url(source) and access.size(source) > 100_000_000:
        return True  # larger than any tower's, and not worth a second download
    with closing(open_datasets(source, access)[0]) as first:
        return not first.layout.tower


def zip_members(source: str, access: Access) -> list[str]:
    """The files in `source` if it is a zip."""
    if _without_query(source).lower().endswith(_TABLES) or access.read_range(source, 0, 4) != ZIP_MARK:
        return []
    return access.members(source)


def find_paths(source: str, years: Iterable[int], access: Access) -> list[str]:
    """The files or stores that `source` stands for. A URL with `{year}` gives those of `years` that exist."""
    if is_url(source) and YEAR in source:
        urls = [source.replace(YEAR, str(year)) for year in years]
        return [url for url in urls if _exists(url, access)]
    paths = [source]
    if is_pattern(source):
        paths = sorted(glob.glob(source.replace(YEAR, "[12][0-9][0-9][0-9]")))  # noqa: PTH207
    elif not is_url(source) and Path(source).is_dir() and not _is_zarr(source):
        inside = (path for path in Path(source).iterdir() if path.suffix.lower() in (*_NETCDF, ".zip"))
        paths = sorted(str(path) for path in inside if not path.name.startswith("."))
    if not paths:
        raise InputError(f"No netCDF file or Zarr store is at {source}. Check the path.")
    if len(paths) > MOST_FILES:
        raise InputError(f"{source} has over {MOST_FILES} files. Narrow the pattern, or merge them.")
    return paths


def open_datasets(path: str, access: Access) -> list[OpenDataset]:
    """The store or file at `path`, or each netCDF file in it if it is a zip, whatever it is called."""
    with warnings.catch_warnings(), explained(path):
        warnings.simplefilter("ignore")
        if _is_zarr(path):
            return [_open_zarr(path, access)]
        content = access.read(path, LARGEST_IN_MEMORY) if is_url(path) else None
        mark = content[:8] if content else access.read_range(path, 0, 8)
        _refuse_grib(mark, path)
        if mark.startswith(ZIP_MARK):
            return [_open_netcdf(label, member) for label, member in _unzipped(path, content)]
        return [_open_netcdf(path, content)]


@contextmanager
def explained(source: str) -> Iterator[None]:
    """Turns whatever a storage library raises into our error."""
    try:
        yield
    except FluxcoreError:
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200] or type(error).__name__
        if is_url(source):
            remedy = "Check the address; a Zarr store needs consolidated metadata."
            raise SourceError(f"Cannot read the weather at {source}: {cause}. {remedy}") from None
        remedy = "It should be a whole netCDF file or Zarr store; several tables must be joined first."
        raise InputError(f"Cannot read the weather in {source}: {cause}. {remedy}") from None


def _without_query(source: str) -> str:
    return source.partition("?")[0] if is_url(source) else source


def _is_grid_name(name: str) -> bool:
    path = PurePosixPath(name.lower())
    return path.suffix in (*_NETCDF, ".grib", ".grb") and not path.name.startswith(".")


def _is_zarr(source: str) -> bool:
    if is_url(source):
        path = _without_query(source).lower()
        return ".zarr" in path or path.endswith("/")
    return any((Path(source) / name).exists() for name in _ZARR_FILES)


def _exists(url: str, access: Access) -> bool:
    root, mark, query = url.partition("?")
    if not _is_zarr(url):
        return access.exists(url)
    return any(access.exists(f"{root.rstrip('/')}/{name}{mark}{query}") for name in _ZARR_FILES)


def _refuse_grib(mark: bytes, label: str) -> None:
    if mark.startswith(b"GRIB"):
        raise InputError(f"{label} is GRIB. Download it as netCDF, or convert it with grib_to_netcdf.")


def _unzipped(path: str, content: bytes | None) -> Iterator[tuple[str, bytes]]:
    with zipfile.ZipFile(io.BytesIO(content) if content else path) as archive:
        members = [member for member in archive.infolist() if _is_grid_name(member.filename)]
        if not members:
            raise InputError(f"{path} is a zip with no netCDF file in it. Move it away from the weather.")
        if sum(member.file_size for member in members) > LARGEST_IN_MEMORY or len(members) > MOST_FILES:
            limit = f"{LARGEST_IN_MEMORY // 10**6} MB or {MOST_FILES} files"
            raise InputError(f"{path} is a zip of over {limit}. Unzip it, and name the folder.")
        for member in members:
            data = archive.read(member)
            _refuse_grib(data, f"{member.filename} in {path}")
            yield f"{_without_query(path)}/{member.filename}", data


def _open_zarr(url: str, access: Access) -> OpenDataset:
    import xarray as xr

    if not is_url(url):
        return OpenDataset(url, xr.open_dataset(url, engine="zarr", **_LAZY), lambda: None)
    from fluxcore.remote.zarr_store import RemoteZarr

    store: Any = RemoteZarr(url, access)
    consolidated = None if store.supports_listing else True
    dataset = xr.open_dataset(store, engine="zarr", consolidated=consolidated, **_LAZY)
    # A query may be a token that changes, and two S3 services may each have a bucket of the same name.
    address = _without_query(url)
    if url.startswith("s3://") and not s3_service(access.s3).is_amazon:
        address += f" at {s3_service(access.s3).endpoint}"
    return OpenDataset(url, dataset, lambda: None, remote=address)


def _open_netcdf(label: str, content: bytes | None) -> OpenDataset:
    import netCDF4
    import xarray as xr
    from xarray.backends import CachingFileManager, NetCDF4DataStore

    if content is None:
        store = NetCDF4DataStore.open(label)
    else:
        opener: Any = netCDF4.Dataset
        in_memory = CachingFileManager(opener, "weather", mode="r", kwargs={"memory": content})
        store = NetCDF4DataStore(in_memory)
    with closing(store):
        return OpenDataset(label, xr.open_dataset(store, engine="store", **_LAZY), store.close)
