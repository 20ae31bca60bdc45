"""The former home of `Access`, kept until its callers have moved to fluxcore.remote."""

from contextlib import AbstractContextManager

import requests
from rasterio.io import DatasetReader
from requests.adapters import HTTPAdapter
from urllib3 import Retry

from fluxcore.remote import access, gdal
from fluxcore.remote.network import Network


class Access(access.Access):
    def open(self, href: str, renew: bool = False, stamp: str = "") -> AbstractContextManager[DatasetReader]:
        if renew:
            gdal._checked.pop(href, None)
        return gdal.open_dataset(self, href, stamp)


def retry_policy(network: Network) -> Retry:
    statuses = (408, 429, 500, 502, 503, 504)
    return Retry(network.retries, backoff_factor=0.25, status_forcelist=statuses, allowed_methods=None)


def http_session(network: Network) -> requests.Session:
    session = requests.Session()
    for scheme in ("http://", "https://"):
        session.mount(scheme, HTTPAdapter(max_retries=retry_policy(network), pool_maxsize=16))
    return session
