"""Opening a raster wherever it is. Credentials are found here, on the worker, at the moment of reading."""

import logging
import os
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

import rasterio
import requests
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from rasterio.session import DummySession
from requests.adapters import HTTPAdapter
from urllib3 import Retry

from fluxcore.errors import SourceError, redact
from fluxcore.remote.storage import Network, S3Options

_TOKEN_SERVICE = "https://planetarycomputer.microsoft.com/api/sas/v1/token"
_RENEWAL_MARGIN = 600
"""Seconds of life that a token must have left, so that it outlasts the read that it is used for."""
_ARCHIVE = re.compile(r".*?\.(tar|tar\.gz|tgz|zip)(?=/)", re.IGNORECASE)

_GDAL_OPTIONS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_HTTP_MERGE_CONSECUTIVE_RANGES": "YES",
    "GDAL_INGESTED_BYTES_AT_OPEN": 32768,
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
    "GDAL_HTTP_LOW_SPEED_LIMIT": 100,
}

_tokens: dict[str, tuple[str, float]] = {}
_stamps: dict[str, str] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Access:
    """How to reach a source's files. Holds no secret, so it can be sent to workers."""

    auth: str | None = None
    requester_pays: bool = False
    s3: S3Options = field(default_factory=S3Options)
    network: Network = field(default_factory=Network)

    @contextmanager
    def open(self, href: str, renew: bool = False, stamp: str = "") -> Iterator[DatasetReader]:
        """Open a raster. `renew`, for a retry, drops its token and what GDAL remembers of it.

        A worker can outlive a file's replacement, so GDAL also forgets one whose `stamp` has changed.
        """
        options = _GDAL_OPTIONS | {
            "GDAL_HTTP_CONNECTTIMEOUT": round(min(self.network.timeout, 10)),
            "GDAL_HTTP_LOW_SPEED_TIME": round(self.network.timeout),
        }
        session = _Credentials()
        if href.startswith("s3://"):
            path = "/vsis3/" + href.removeprefix("s3://")
            session.credentials = self._s3_options()
        elif href.startswith(("http://", "https://")):
            path = "/vsicurl/" + (self._signed(href, renew) if self.auth else href)
        else:
            path = _local_path(href)
        if "://" in href:
            if renew or _stamps.get(href, stamp) != stamp:
                # The cache is dropped when a file that was opened in this way is closed, or fails to open.
                uncached = rasterio.Env(
                    session=session, CPL_VSIL_CURL_NON_CACHED="/vsicurl/:/vsis3/", **options
                )
                with suppress(RasterioError), uncached:
                    rasterio.open(path, sharing=False).close()
            _stamps[href] = stamp
        with rasterio.Env(session=session, **options), rasterio.open(path, sharing=False) as dataset:
            yield dataset

    def _s3_options(self) -> dict[str, str]:
        """GDAL's settings from botocore's, so that images and the output follow the same AWS rules."""
        from botocore.exceptions import BotoCoreError

        settings = tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_")))
        try:
            with _lock:
                credentials, endpoint, region = _aws(self.s3, settings)
                keys = credentials and credentials.get_frozen_credentials()
        except BotoCoreError as error:
            raise SourceError(f"The AWS settings cannot be used: {error}. Check them.") from None
        options = {"AWS_REGION": region}
        if not (url := urlsplit(endpoint)).netloc.endswith("amazonaws.com"):
            options["AWS_S3_ENDPOINT"] = url.netloc + url.path.rstrip("/")
            options["AWS_HTTPS"] = "YES" if url.scheme == "https" else "NO"
            options["AWS_VIRTUAL_HOSTING"] = "FALSE"
        if self.requester_pays:
            options["AWS_REQUEST_PAYER"] = "requester"
        if not keys:
            return options | {"AWS_NO_SIGN_REQUEST": "YES"}
        return options | {
            "AWS_ACCESS_KEY_ID": keys.access_key,
            "AWS_SECRET_ACCESS_KEY": keys.secret_key,
            "AWS_SESSION_TOKEN": keys.token or "",
        }

    def _signed(self, href: str, renew: bool) -> str:
        """A Planetary Computer blob's URL with a current token, in place of any that it came with."""
        service = os.environ.get("PC_SDK_SAS_URL", _TOKEN_SERVICE).rstrip("/")
        url = urlsplit(href)
        parts = url.path.lstrip("/").split("/")
        if url.netloc.endswith(".blob.core.windows.net"):
            container = f"{url.netloc.partition('.')[0]}/{parts[0]}"
        elif url.netloc == urlsplit(service).netloc:  # a storage emulator, with the account in the path
            container = "/".join(parts[:2])
        else:
            return href
        key = f"{service}/{container}"
        with _lock:
            if renew or key not in _tokens or _tokens[key][1] - time.time() < _RENEWAL_MARGIN:
                _tokens[key] = _fetch_token(key, self.network)
            return url._replace(query=_tokens[key][0]).geturl()


def retry_policy(network: Network) -> Retry:
    """Backs off on rate limits and server faults, for POST as well, and honours Retry-After."""
    statuses = (408, 429, 500, 502, 503, 504)
    return Retry(network.retries, backoff_factor=0.25, status_forcelist=statuses, allowed_methods=None)


def http_session(network: Network) -> requests.Session:
    session = requests.Session()
    for scheme in ("http://", "https://"):
        session.mount(scheme, HTTPAdapter(max_retries=retry_policy(network), pool_maxsize=16))
    return session


def _fetch_token(url: str, network: Network) -> tuple[str, float]:
    key = os.environ.get("PC_SDK_SUBSCRIPTION_KEY")
    try:
        with http_session(network) as session:
            response = session.get(
                url, headers={"Ocp-Apim-Subscription-Key": key} if key else {}, timeout=network.timeout
            )
        response.raise_for_status()
        answer = response.json()
        expiry = answer.get("msft:expiry") or parse_qs(answer["token"])["se"][0]
        return answer["token"], datetime.fromisoformat(expiry).timestamp()
    except (requests.RequestException, KeyError, ValueError) as error:
        raise SourceError(f"No access token came from {url}: {error}. Try again later.") from None


@lru_cache(maxsize=8)
def _aws(options: S3Options, _environment: tuple) -> tuple[Any, str, str]:
    """Credentials that renew themselves, the endpoint and the region."""
    import botocore.session
    from botocore.config import Config

    session = botocore.session.Session(profile=options.profile)
    unsigned = Config(signature_version=botocore.UNSIGNED)
    client = session.create_client("s3", options.region, endpoint_url=options.endpoint_url, config=unsigned)
    region = client.meta.region_name.replace("aws-global", "us-east-1")
    return None if options.anonymous else session.get_credentials(), client.meta.endpoint_url, region


def _local_path(path: str) -> str:
    """GDAL's name for a file, which may lie inside an archive: scene.tar/band.TIF."""
    if (archive := _ARCHIVE.match(path)) and Path(archive[0]).is_file():
        return ("/vsizip/" if archive[1].lower() == "zip" else "/vsitar/") + path
    return path


class _Credentials(DummySession):
    """rasterio takes AWS keys only from a session."""

    def get_credential_options(self) -> dict[str, str]:
        return self.credentials


def _redact_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = redact(record.getMessage()), ()
    return "AWS_SECRET_ACCESS_KEY" not in record.msg


# GDAL's own messages quote signed URLs, and rasterio's debug log quotes its settings.
for _name in ("_env", "_err", "_base", "_io", "env"):
    logging.getLogger(f"rasterio.{_name}").addFilter(_redact_record)
logging.getLogger("urllib3.connectionpool").addFilter(_redact_record)
