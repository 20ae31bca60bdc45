"""Opening a raster with rasterio wherever it is, under the timeouts, retries and errors of any other file."""

import logging
import os
import posixpath
import re
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urljoin
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import rasterio
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from rasterio.session import DummySession

from fluxcore.errors import DamagedFileError, InputError, MissingFileError, SourceError
from fluxcore.remote import archives, aws, unpacked, web
from fluxcore.remote.access import Access, is_url
from fluxcore.remote.network import SLOWEST, TransientError, concurrently

T = TypeVar("T")

_POOL_SIZE = 100
_OPTIONS = {
    "GDAL_MAX_DATASET_POOL_SIZE": _POOL_SIZE,
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_HTTP_MERGE_CONSECUTIVE_RANGES": "YES",
    "GDAL_INGESTED_BYTES_AT_OPEN": 32768,
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
    "GDAL_HTTP_LOW_SPEED_LIMIT": SLOWEST,
}
_SELF_CONTAINED = (
    *(b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),  # TIFF and BigTIFF
    *(b"\0\0\0\x0cjP", b"\xffO\xffQ\0"),  # JPEG 2000
    *(b"\x89HDF\r\n\x1a\n\0", b"\x89HDF\r\n\x1a\n\2", b"CDF\1", b"CDF\2"),
    *(b"EHFA_HEADER_TAG\0", b"\x89PNG\r\n\x1a\n\0", b"SQLite format 3\0", b"GRIB", b"ncols", b"NCOLS"),
)
"""How the formats start that hold their own pixels. Others may tell GDAL to read any file of this machine."""
_HEAD = 1024
"""Bytes by which GDAL tells a file's format."""
_LARGEST_VRT = 20_000_000
_DEEPEST_VRT = 4
_LARGEST_COPY = 500_000_000


class _Checked(NamedTuple):
    """A remote file as it was when it was last found fit to open."""

    stamp: str
    is_vrt: bool


_checked: dict[str, _Checked] = {}
_checking: dict[str, threading.Lock] = {}


def read_raster(access: Access, href: str, action: Callable[[DatasetReader], T], stamp: str = "") -> T:
    """What `action` returns for the open raster. After a fault of the network it is called again.

    Args:
        href: A path or URL, which may lead into an archive.
        stamp: Any text that changes when the file does. Without it a server is asked each time.
            With it, a large member of a remote zip is unpacked to this machine, to be read again.

    Raises:
        MissingFileError: There is no such file.
        DamagedFileError: It is not a raster, or is cut short.
        SourceError: Its server is out of reach or refuses, so that nothing is known of the file.
    """
    if not is_url(href):
        return access.network.retried(lambda: _read_local(access, href, href, action))
    if stamp and unpacked.is_worth_unpacking(access, href):
        return _read_download(access, unpacked.unpacked_copy(access, href, stamp), href, action)
    for attempt in range(access.network.retries + 1):
        try:
            with open_dataset(access, href, stamp) as dataset:
                return action(dataset)
        except (RasterioError, DamagedFileError) as error:  # a busy server may send a page for a file
            _checked.pop(href, None)
            failure = error
        if attempt < access.network.retries:
            access.network.pause(attempt)
    if isinstance(failure, DamagedFileError):
        raise failure
    return _read_copy(access, href, action, _reason(failure))


@contextmanager
def open_dataset(access: Access, href: str, stamp: str = "") -> Iterator[DatasetReader]:
    """The open raster. A failed read raises rasterio's own error; `read_raster` retries and explains it."""
    # GDAL would remember an outage or an old version of each file behind a VRT.
    forgetful = _prepare_remote(access, href, stamp).is_vrt if is_url(href) else True
    path = _gdal_path(access, href)
    with _environment(access, href, forgetful), _opened(path) as dataset:
        if is_url(href) and "OVERVIEW_FILE" in dataset.tags(ns="OVERVIEWS"):
            raise InputError(f"{href} takes its overviews from another file. Download it, and give its path.")
        yield dataset


def href_of(gdal_path: str) -> str:
    """The path or URL for one of GDAL's names, such as those in a dataset's `files`."""
    path = re.sub(r"^/vsi(zip|tar)/(?:\{(.*)\})?", lambda found: found[2] or "", gdal_path)
    return re.sub(r"^/vsi(s3|gs)/", r"\1://", path.removeprefix("/vsicurl/"))


@contextmanager
def _opened(path: str) -> Iterator[DatasetReader]:
    with rasterio.open(path, sharing=False) as dataset:
        try:
            yield dataset
        except Exception:
            if dataset.driver == "VRT":
                _forget_vrt_sources()
            raise


def _forget_vrt_sources() -> None:
    """Crowd everything out of GDAL's pool of the files behind VRTs, by filling it with empty rasters.

    The pool remembers a file that would not open. The next reading then fails with no message, which
    rasterio takes for success, and gives zeros.
    """
    one_pixel = (
        '<VRTDataset rasterXSize="1" rasterYSize="1"><GeoTransform>0,2,0,0,0,-2</GeoTransform>'
        "<VRTRasterBand>{}</VRTRasterBand></VRTDataset>"
    )
    names = (
        escape(one_pixel.format(f"<Description>{uuid.uuid4()}</Description>")) for _ in range(_POOL_SIZE)
    )
    sources = (f"<SimpleSource><SourceFilename>{name}</SourceFilename></SimpleSource>" for name in names)
    with DatasetReader(one_pixel.format("".join(sources))) as filler:
        filler.read(1)


def _read_local(access: Access, path: str, label: str, action: Callable[[DatasetReader], T]) -> T:
    try:
        with open_dataset(access, path) as dataset:
            return action(dataset)
    except RasterioError as error:
        reason = _reason(error).replace(path, label)
    if not access.exists(path):
        raise MissingFileError(f"There is no file {label}. Check the path.")
    if _mosaics_remote_files(access, path):
        raise TransientError(f"Cannot read {label}: {reason}. Check the remote files that it names.")
    raise DamagedFileError(f"Cannot read {label} as a raster: {reason}. Restore it, or save it as a GeoTIFF.")


def _mosaics_remote_files(access: Access, path: str) -> bool:
    if not Path(path).is_file() or not _is_vrt(access.read_range(path, 0, _HEAD)):
        return False
    return bool(re.search(rb"/vsi(curl|s3|gs)/|>https?://", access.read_range(path, 0, _LARGEST_VRT)))


def _read_copy(access: Access, href: str, action: Callable[[DatasetReader], T], reason: str) -> T:
    """The last attempt. GDAL reports an outage as it does a damaged block, and a copy tells them apart."""
    member = archives.as_member(href)
    size = access.info(member.archive if member else href).size or 0
    if size > _LARGEST_COPY or _is_vrt(access.read_range(href, 0, _HEAD)):
        raise TransientError(f"Cannot read {href}: {reason}. Check the network, and try again later.")
    with tempfile.TemporaryDirectory(prefix="fluxcore-") as folder:
        copy = Path(folder) / f"copy{Path(href.partition('?')[0]).suffix}"
        access.fetch(href, copy, 4 * _LARGEST_COPY)
        return _read_download(access, copy, href, action)


def _read_download(access: Access, copy: Path, href: str, action: Callable[[DatasetReader], T]) -> T:
    _check_format(access.read_range(str(copy), 0, _HEAD), href)
    return _read_local(access, str(copy), href, action)


def _prepare_remote(access: Access, href: str, stamp: str) -> _Checked:
    """Check a file that is new, has changed or has failed, and drop what GDAL remembers of it.

    One thread does so for all. A second would drop a header that the first is using, and rasterio would
    fetch that again while it holds Python's lock, which stops every other thread.
    """
    stamp = stamp or access.stamp(href)
    with _checking.setdefault(href, threading.Lock()):
        known = _checked.get(href)
        if known is None or known.stamp != stamp:
            known = _Checked(stamp, _check_remote(access, href))
            with suppress(RasterioError), _environment(access, href, forgetful=True):
                rasterio.open(_gdal_path(access, href), sharing=False).close()
            _checked[href] = known
    return known


def _check_remote(access: Access, href: str, depth: int = 0) -> bool:
    """Whether a remote file is a VRT. One that is no raster, or leads to this machine, is refused."""
    head = access.read_range(href, 0, _HEAD)
    if not _is_vrt(head):
        _check_format(head, href)
        return False
    if depth == _DEEPEST_VRT:
        raise InputError(f"{href} lies under {depth} other VRTs. Point the first at the images themselves.")
    sources = _vrt_sources(access.read(href, _LARGEST_VRT), href)
    list(concurrently(lambda source: _check_remote(access, source, depth + 1), sources))
    return True


def _is_vrt(head: bytes) -> bool:
    return b"<VRTDataset" in head.partition(b"\0")[0]


def _check_format(head: bytes, href: str) -> None:
    if head.startswith(_SELF_CONTAINED) and b"<" not in head.partition(b"\0")[0]:
        return
    found = "a web page" if b"<html" in head.lower() else "something else" if head else "nothing"
    raise DamagedFileError(
        f"Cannot read {href} as a raster: the server sends {found} in place of a GeoTIFF, JPEG 2000, "
        "netCDF or VRT file. Check the address."
    )


def _vrt_sources(content: bytes, href: str) -> set[str]:
    """The URLs of the files that a remote VRT mosaics."""
    try:
        root = ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        raise DamagedFileError(f"{href} is not a whole VRT: {error}. Build it again.") from None
    sources = set()
    for element in root.iter():
        # GDAL takes names in any case, and an attribute in place of an element.
        attributes = {name.lower(): value for name, value in element.attrib.items()}
        tag = element.tag.rpartition("}")[2].lower()
        if {"subclass", "sourcefilename"} & attributes.keys() or tag in ("subclass", "openoptions"):
            raise InputError(f"{href} is more than a mosaic. Download it with its files, and give its path.")
        if tag == "sourcefilename":
            sources.add(_vrt_source(element.text or "", attributes.get("relativetovrt") == "1", href))
    return sources


def _vrt_source(name: str, relative: bool, href: str) -> str:
    if re.match(r"(/vsi(zip|tar)/)?(/vsicurl/https?://|/vsis3/|/vsigs/)|https?://", name):
        return href_of(name)
    if not relative or re.search(r"^[/\\\s]|[:<]", name):
        raise InputError(
            f"{href} is on a server, and points to {name!r:.100}, which is not. A remote VRT may not read "
            "files of this machine. Build it with URLs or relative paths."
        )
    if href.startswith("http"):
        return urljoin(href, name)
    scheme, _, path = href.partition("://")
    return f"{scheme}://{posixpath.normpath(posixpath.join(posixpath.dirname(path), name))}"


def _gdal_path(access: Access, href: str) -> str:
    if member := archives.as_member(href):
        kind = "zip" if member.archive.partition("?")[0].lower().endswith(".zip") else "tar"
        archive = _gdal_path(access, member.archive)
        return f"/vsi{kind}/{f'{{{archive}}}' if '?' in archive else archive}/{member.name}"
    if href.startswith("s3://"):
        return "/vsis3/" + href.removeprefix("s3://")
    if href.startswith(("http://", "https://", "gs://")):
        return "/vsicurl/" + access.web_address(href)
    if is_url(href):
        raise SourceError(f"Cannot read {href} as a raster. Use a path, or an https or s3 URL.")
    return href


def _environment(access: Access, href: str, forgetful: bool) -> rasterio.Env:
    """GDAL's settings. If `forgetful`, it drops what it knows of a file that it closes, or fails to open."""
    options: dict[str, Any] = dict(_OPTIONS)
    if forgetful:
        options["CPL_VSIL_CURL_NON_CACHED"] = "/vsicurl/:/vsis3/"
    options["GDAL_HTTP_CONNECTTIMEOUT"] = round(access.network.connect_timeout)
    options["GDAL_HTTP_LOW_SPEED_TIME"] = round(access.network.timeout)
    if bundle := os.environ.get("REQUESTS_CA_BUNDLE"):
        options["GDAL_CURL_CA_BUNDLE"] = bundle
    session = _Credentials()
    if href.startswith("s3://"):
        session.credentials = aws.s3_service(access.s3).gdal_options(href, access.requester_pays)
        options = {name: value for name, value in options.items() if name not in session.credentials}
    return rasterio.Env(session=session, **options)


def _reason(error: BaseException) -> str:
    return str(error.__cause__ or error).rstrip(".")


class _Credentials(DummySession):
    """rasterio takes AWS keys only from a session."""

    def get_credential_options(self) -> dict[str, str]:
        return self.credentials


# GDAL's own messages quote signed URLs, and rasterio's debug log quotes its settings.
for _name in ("_env", "_err", "_base", "_io", "env"):
    logging.getLogger(f"rasterio.{_name}").addFilter(web.redact_record)
