"""Opening netCDF and Zarr weather, on disk or at a URL."""

import glob
import time
import warnings
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from fluxcore.errors import FluxcoreError, InputError, SourceError
from fluxcore.tables.files import NETCDF_MARKS, read_bytes

if TYPE_CHECKING:
    import xarray as xr

T = TypeVar("T")

MOST_FILES = 2000
_PAUSES = (0.5, 2.0)
"""Seconds before each new attempt at a remote read."""
_NETCDF = (".nc", ".nc4", ".netcdf", ".cdf")
_LAZY: dict[str, Any] = {"chunks": None, "cache": False, "decode_timedelta": False}
_ZARR_FILES = (".zgroup", ".zmetadata", "zarr.json")


class Opened(NamedTuple):
    """Reading from `dataset` opens a closed file again. `close` works each time; the dataset's own, once."""

    dataset: "xr.Dataset"
    close: Callable[[], None]


def is_pattern(source: str) -> bool:
    return "://" not in source and bool(set(source) & set("*?[")) and not Path(source).exists()


def is_gridded(source: str) -> bool:
    """Whether `source` is netCDF or Zarr, other than the file of one tower."""
    if "://" in source:
        path = source.partition("?")[0].lower()
        return ".zarr" in path or path.endswith((*_NETCDF, "/"))
    if is_pattern(source) or Path(source).is_dir():
        return True
    with attempt(source, lambda: Path(source).open("rb")) as file:
        mark = file.read(8)
    if mark.startswith(b"GRIB"):
        raise InputError(f"{source} is GRIB. Download it as netCDF, or convert it with grib_to_netcdf.")
    if not mark.startswith(NETCDF_MARKS):
        return False
    with closing(open_file(source)) as opened:
        return "site_code" not in opened.dataset.attrs


def find_paths(source: str) -> list[str]:
    paths = [source]
    if is_pattern(source):
        paths = sorted(glob.glob(source))  # noqa: PTH207
    elif "://" not in source and Path(source).is_dir() and not _is_zarr(source):
        paths = sorted(str(path) for path in Path(source).iterdir() if path.suffix.lower() in _NETCDF)
    if not paths:
        raise InputError(f"No netCDF file or Zarr store is at {source}. Check the path.")
    if len(paths) > MOST_FILES:
        raise InputError(f"{source} has over {MOST_FILES} files. Narrow the pattern, or merge them.")
    return paths


def open_file(source: str) -> Opened:
    url = source.replace("gs://", "https://storage.googleapis.com/", 1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return attempt(source, lambda: _open_zarr(url) if _is_zarr(url) else _open_netcdf(url))


def attempt(source: str, action: Callable[[], T]) -> T:
    """Run a read, again if it is remote, and turn whatever a storage library raises into our error."""
    pauses = list(_PAUSES) if "://" in source else []
    while True:
        try:
            return action()
        except FluxcoreError:
            raise
        except Exception as error:
            if pauses and not isinstance(error, FileNotFoundError | PermissionError | ValueError):
                time.sleep(pauses.pop(0))
                continue
            cause = str(error).partition("\n")[0][:200] or type(error).__name__
            if "://" in source:
                remedy = "Check the address and the network; a Zarr store needs consolidated metadata."
                raise SourceError(f"Cannot read the weather at {source}: {cause}. {remedy}") from None
            remedy = "It should be a whole netCDF file or Zarr store; several tables must be joined first."
            raise InputError(f"Cannot read the weather in {source}: {cause}. {remedy}") from None


def _is_zarr(source: str) -> bool:
    if "://" in source:
        return not source.partition("?")[0].lower().endswith(_NETCDF)
    return any((Path(source) / name).exists() for name in _ZARR_FILES)


def _open_zarr(url: str) -> Opened:
    import xarray as xr

    how = dict(_LAZY)
    if url.startswith("http"):
        how.update(consolidated=True, storage_options={"client_kwargs": {"trust_env": True}})
    return Opened(xr.open_dataset(url.rstrip("/"), engine="zarr", **how), lambda: None)


def _open_netcdf(url: str) -> Opened:
    import netCDF4
    import xarray as xr
    from xarray.backends import CachingFileManager, NetCDF4DataStore

    if "://" in url:
        memory = {"memory": read_bytes(url)}
        store = NetCDF4DataStore(CachingFileManager(netCDF4.Dataset, "weather", mode="r", kwargs=memory))
    else:
        store = NetCDF4DataStore.open(url)
    with closing(store):
        return Opened(xr.open_dataset(store, engine="store", **_LAZY), store.close)
