"""The two kinds of catalog: a STAC API, which is searched, and static files, which are walked."""

import posixpath
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urljoin

import orjson

from fluxcore.errors import InputError, MissingFileError, RecipeError, SourceError, suggest
from fluxcore.geo.geometry import Bounds
from fluxcore.remote import web
from fluxcore.remote.access import Access, is_url
from fluxcore.remote.network import Network, TransientError, concurrently
from fluxcore.schema import locate
from fluxcore.text import decode, parse_json

Item = dict[str, Any]

INDEX_FORMAT_VERSION = 1
"""Of the catalogs that `fluxcore index` writes."""
LARGEST_DOCUMENT = 200_000_000
"""Bytes of one STAC document, or of one page of a search."""
MOST_DOCUMENTS = 500_000
"""Of a static catalog, which could otherwise link onward for ever."""
_MOST_PAGES = 5000
_SEARCH_DAYS = 92
"""A long search is split, because servers time out on deep pages."""
_REMOTE = re.compile(r"(https?|s3|gs|az|abfss?|ftps?)://")
_NEAR_180 = 12
"""Degrees from the antimeridian within which a footprint may be stored on its other side."""


class UnknownCollectionError(RecipeError):
    """The API does not serve the product."""


class Api:
    """A STAC API, searched through pystac-client."""

    def __init__(self, url: str, access: Access, page_size: int) -> None:
        self.url = url
        self.network = access.network
        self.page_size = page_size

    def existing(self, alternatives: Sequence[tuple[str, ...]]) -> tuple[str, ...]:
        """The first set of collections that the API has any of. A search for an unknown one finds nothing."""
        for collections in alternatives:
            if found := tuple(name for name in collections if self._get(f"collections/{name}") is not None):
                return found
        listed = self._get("collections") or {}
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
                    yield _with_absolute_hrefs(item, resolve(link, self.url))

    def _get(self, path: str) -> dict[str, Any] | None:
        """None where the server says that there is no such thing."""
        root, mark, query = self.url.partition("?")
        try:
            return orjson.loads(_json_text("GET", f"{root.rstrip('/')}/{path}{mark}{query}", self.network))
        except MissingFileError:
            return None

    def _pages(self, **parameters: Any) -> Iterator[Item]:
        from pystac import STACError, STACTypeError
        from pystac_client.warnings import DoesNotConformTo

        try:
            pages = self._client.search(limit=self.page_size, **parameters).pages_as_dicts()
            for page in islice(pages, _MOST_PAGES):
                yield from page["features"]
            if next(pages, None):
                raise SourceError(
                    f"The search of {self.url} has over {_MOST_PAGES} pages. Narrow the region."
                )
        except (DoesNotConformTo, NotImplementedError, STACError, STACTypeError, KeyError):
            raise SourceError(f"{self.url} is not a STAC API with item search. Check the URL.") from None
        except (MissingFileError, web.StatusError) as error:
            raise SourceError(f"The search of {self.url} failed. {error}") from None

    @cached_property
    def _client(self) -> Any:
        from pystac_client import Client
        from pystac_client.stac_api_io import StacApiIO

        api, network = self.url, self.network

        class OurRequests(StacApiIO):
            def read_text(self, source: Any, *arguments: Any, **options: Any) -> str:
                if isinstance(source, str):  # which the base class would open as a file, if it were no URL
                    return self.request(source, *arguments, **options)
                return super().read_text(source, *arguments, **options)

            def request(
                self, href: str, method: str | None = None, headers: Any = None, parameters: Any = None
            ) -> str:
                method = (method or "GET").upper()
                content = {"params" if method == "GET" else "json": parameters}
                return _json_text(method, resolve(href, api), network, headers=headers, **content)

        with warnings.catch_warnings(action="ignore"):
            return Client.open(self.url, stac_io=OurRequests())


class Documents:
    """Reads JSON from a folder, an object store or a web server."""

    def __init__(self, access: Access) -> None:
        self.access = replace(access, auth=None)  # a token is for the files, and not for their catalog

    def read(self, href: str) -> Any:
        data, network = self._content(href), self.access.network
        for attempt in range(network.retries if is_url(href) else 0):
            if not re.match(rb"\s*<", data):  # a busy gateway may send a web page in its place
                break
            network.pause(attempt)
            data = self._content(href)
        try:
            return orjson.loads(data)
        except orjson.JSONDecodeError:
            return parse_json(decode(data), href)

    def _content(self, href: str) -> bytes:
        try:
            return self.access.read(href, LARGEST_DOCUMENT)
        except MissingFileError:
            remedy = "Check the address." if is_url(href) else "Check the path, or run `fluxcore index`."
            raise MissingFileError(f"There is no STAC document at {href}. {remedy}") from None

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
                yield from (_with_absolute_hrefs(item, at) for item in document.get("features") or ())
                for link in document.get("links") or ():
                    if (
                        link.get("rel") in ("child", "item", "next")
                        and (target := resolve(str(link.get("href")), at)) not in seen
                    ):
                        seen.add(target)
                        links.append(target)
            if not links:
                return
            if len(seen) > MOST_DOCUMENTS:
                raise InputError(f"{href} links to over {MOST_DOCUMENTS:,} documents. Name a part of it.")
            documents = concurrently(self.read, links) if "://" in links[0] else map(self.read, links)
            level = zip(links, documents, strict=True)


def is_api(root: Any) -> bool:
    return isinstance(root, dict) and any("item-search" in uri for uri in root.get("conformsTo", ()))


def resolve(href: str, base: str) -> str:
    """An absolute URL or path for `href`, found in the document at `base`.

    A remote document can lead only to other remote files, and never to this machine's.
    """
    if is_url(base):
        found = _resolve_remote(href, base)
        if not _REMOTE.match(found) and found.partition("://")[0] != base.partition("://")[0]:
            raise InputError(
                f"{base} is a remote catalog, and points to {href!r:.200}, which is not remote. If these "
                "files are yours, copy the catalog to this machine, or give them http(s) or s3 links."
            )
        return found
    if href.startswith("file:/"):
        return locate(href)
    if is_url(href):
        return href
    found = posixpath.normpath(posixpath.join(posixpath.dirname(base), href))
    # An href is a URL, though few encode theirs.
    if unquote(href) != href and not Path(found).exists():
        return resolve(unquote(href), base)
    return found


def _resolve_remote(href: str, base: str) -> str:
    if is_url(href) or href.lower().startswith("file:"):
        return href
    if base.startswith(("http://", "https://")):
        return urljoin(base, href)
    if href.startswith("/"):
        return href
    scheme, _, path = base.partition("://")
    return f"{scheme}://{posixpath.normpath(posixpath.join(posixpath.dirname(path), href))}"


def _check(document: Any, href: str) -> None:
    if not isinstance(document, dict) or not {"links", "features", "assets"} & document.keys():
        raise InputError(f"{href} is not a STAC catalog, collection or item. Check the path.")
    for key in ("links", "features"):
        parts = document.get(key) or []
        if not isinstance(parts, list) or not all(isinstance(part, dict) for part in parts):
            raise InputError(f"{href} is not valid STAC: its `{key}` are not a list of objects.")
    if document.get("fluxcore:index_version", 0) > INDEX_FORMAT_VERSION:
        raise InputError(f"{href} was written by a newer fluxcore. Upgrade, or run `fluxcore index` again.")


def _with_absolute_hrefs(item: Item, base: str) -> Item:
    for asset in (item.get("assets") or {}).values():
        if isinstance(asset, dict) and isinstance(asset.get("href"), str):
            for place in (asset, *_alternates(asset)):
                place["href"] = resolve(place["href"], base)
    return item


def _alternates(asset: dict[str, Any]) -> list[dict[str, Any]]:
    places = asset["alternate"].values() if isinstance(asset.get("alternate"), dict) else ()
    return [place for place in places if isinstance(place, dict) and isinstance(place.get("href"), str)]


def _json_text(method: str, url: str, network: Network, **options: Any) -> str:
    """An API's answer. One that is no JSON object, such as a gateway's error page, is asked for again."""

    def attempt() -> str:
        body = web.body_of(method, url, network, LARGEST_DOCUMENT, **options)
        with suppress(orjson.JSONDecodeError):
            if isinstance(orjson.loads(body), dict):
                return body.decode()
        raise TransientError(f"{url} answered with something other than STAC. Try again later.")

    return network.retried(attempt)
