"""The two kinds of catalog: a STAC API, which is searched, and static files, which are walked."""

import posixpath
import warnings
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urljoin

import orjson
import requests

from fluxcore.errors import InputError, RecipeError, SourceError, StoreError, suggest
from fluxcore.geo.geometry import Bounds
from fluxcore.imagery.access import Access, http_session, retry_policy
from fluxcore.remote.storage import Store, concurrently
from fluxcore.schema import locate
from fluxcore.text import decode, parse_json

Item = dict[str, Any]

INDEX_FORMAT_VERSION = 1
"""Of the catalogs that `fluxcore index` writes."""
_SEARCH_DAYS = 92
"""A long search is split, because servers time out on deep pages."""
_NEAR_180 = 12
"""Degrees from the antimeridian within which a footprint may be stored on its other side."""


class UnknownCollectionError(RecipeError):
    """The API does not serve the product."""


class Api:
    def __init__(self, url: str, access: Access, page_size: int) -> None:
        self.url = url
        self.network = access.network
        self.page_size = page_size

    def existing(self, alternatives: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
        """The first set of collections that the API has any of. A search for an unknown one finds nothing."""
        with http_session(self.network) as session:
            root, _, query = self.url.partition("?")
            url = f"{root.rstrip('/')}/collections"
            for collections in alternatives:
                answers = {
                    name: _get(session, f"{url}/{name}?{query}", self.network.timeout) for name in collections
                }
                if found := tuple(name for name, answer in answers.items() if answer):
                    return found
            listed = orjson.loads(_get(session, f"{url}?{query}", self.network.timeout) or b"{}")
        names = [collection["id"] for collection in listed.get("collections", ())]
        raise UnknownCollectionError(
            f"{self.url} has no collection {alternatives[0][0]!r}. "
            f"{suggest(alternatives[0][0], names[:200])} "
            "Name it as source.collection."
        )

    def search(self, collections: Sequence[str], bounds: Bounds, first: date, last: date) -> Iterator[Item]:
        """Items near the box and the UTC days. Only core parameters are sent, and items may repeat."""
        west, south, east, north = bounds
        boxes = [bounds]
        if west < _NEAR_180 - 180:
            boxes.append((179.9, south, 180, north))
        if east > 180 - _NEAR_180:
            boxes.append((-180, south, -179.9, north))
        for offset in range(0, (last - first).days + 1, _SEARCH_DAYS):
            start = first + timedelta(offset)
            end = min(start + timedelta(_SEARCH_DAYS), last + timedelta(1))
            for box in boxes:
                period = f"{start}T00:00:00Z/{end}T00:00:00Z"
                for item in self._pages(collections=list(collections), bbox=list(box), datetime=period):
                    link = next(
                        (k["href"] for k in item.get("links", ()) if k.get("rel") == "self"), self.url
                    )
                    yield _with_absolute_hrefs(item, link)

    def _pages(self, **parameters: Any) -> Iterator[Item]:
        from pystac import STACError, STACTypeError
        from pystac_client.exceptions import APIError
        from pystac_client.warnings import DoesNotConformTo

        attempt = 0
        while True:
            try:
                yield from self._client.search(limit=self.page_size, **parameters).items_as_dicts()
                return
            except (DoesNotConformTo, NotImplementedError, STACError, STACTypeError):
                raise SourceError(f"{self.url} is not a STAC API with item search. Check the URL.") from None
            except (APIError, ValueError) as error:
                # The session retries a request that fails; this is for an answer that breaks off half way.
                spent = "Max retries" in str(error) or getattr(error, "status_code", None)
                if spent or attempt >= self.network.retries:
                    raise SourceError(
                        f"The search of {self.url} failed: {error!s:.300}. Try again later."
                    ) from None
                self.network.pause(attempt)
                attempt += 1

    @cached_property
    def _client(self) -> Any:
        from pystac_client import Client
        from pystac_client.stac_api_io import StacApiIO

        io = StacApiIO(timeout=self.network.timeout, max_retries=retry_policy(self.network))
        with warnings.catch_warnings(action="ignore"):
            return Client.open(self.url, stac_io=io, timeout=self.network.timeout)


class Documents:
    """Reads JSON from a folder, an object store or a web server."""

    def __init__(self, access: Access) -> None:
        self.access = access
        self._session = http_session(access.network)

    def read(self, href: str) -> Any:
        if href.startswith(("http://", "https://")):
            data = _get(self._session, href, self.access.network.timeout)
        else:
            folder, _, name = href.rpartition("/")
            try:
                data = Store(folder or "/", self.access.s3, self.access.network).read(name)
            except StoreError as error:
                raise SourceError(str(error)) from None
        if data is None:
            raise InputError(f"There is no STAC document at {href}. Check the path, or run `fluxcore index`.")
        try:
            return orjson.loads(data)
        except orjson.JSONDecodeError:
            return parse_json(decode(data), href)

    def walk(self, href: str, root: Any) -> Iterator[Item]:
        """Every item under a catalog, collection or item collection. A broken link is an error."""
        seen = {href}
        level: Iterator[tuple[str, Any]] = iter([(href, root)])
        while True:
            links = []
            for at, document in level:
                _check(document, at)
                if document.get("type") == "Feature":
                    own = [{"rel": "self", "href": at}]
                    yield _with_absolute_hrefs(document | {"links": own}, at)
                    continue
                yield from (_with_absolute_hrefs(item, at) for item in document.get("features", ()))
                for link in document.get("links", ()):
                    if (
                        link.get("rel") in ("child", "item", "next")
                        and (target := resolve(link["href"], at)) not in seen
                    ):
                        seen.add(target)
                        links.append(target)
            if not links:
                return
            documents = concurrently(self.read, links) if "://" in links[0] else map(self.read, links)
            level = zip(links, documents, strict=True)


def is_api(root: Any) -> bool:
    return isinstance(root, dict) and any("item-search" in uri for uri in root.get("conformsTo", ()))


def resolve(href: str, base: str) -> str:
    """An absolute URL or path for `href`, found in the document at `base`."""
    if href.startswith("file:/"):
        return locate(href)
    if "://" in href:
        return href
    if base.startswith(("http://", "https://")):
        return urljoin(base, href)
    scheme, separator, path = base.rpartition("://")
    found = posixpath.normpath(posixpath.join(posixpath.dirname(path), href))
    if "%" in href and not scheme and not Path(found).exists():  # an href is a URL, though few encode theirs
        return resolve(unquote(href), base) if unquote(href) != href else found
    return found if href.startswith("/") else scheme + separator + found


def _check(document: Any, href: str) -> None:
    if not isinstance(document, dict) or not {"links", "features", "assets"} & document.keys():
        raise InputError(f"{href} is not a STAC catalog, collection or item. Check the path.")
    if document.get("fluxcore:index_version", 0) > INDEX_FORMAT_VERSION:
        raise InputError(f"{href} was written by a newer fluxcore. Upgrade, or run `fluxcore index` again.")


def _with_absolute_hrefs(item: Item, base: str) -> Item:
    for asset in (item.get("assets") or {}).values():
        if isinstance(asset, dict) and isinstance(asset.get("href"), str):
            asset["href"] = resolve(asset["href"], base)
    return item


def _get(session: requests.Session, url: str, timeout: float) -> bytes | None:
    """None where the server says that there is no such thing."""
    try:
        response = session.get(url.rstrip("?"), timeout=timeout)
        if response.status_code == 404:
            return None
        response.raise_for_status()
    except requests.RequestException as error:
        raise SourceError(f"Cannot read {url}: {error!s:.300}. Check the URL and the network.") from None
    return response.content
