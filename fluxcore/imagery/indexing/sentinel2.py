"""Finds Sentinel-2 Level-2A scenes: ESA's SAFE folders and zips, and bands saved beside their STAC item.

The processing baseline decides the offset, and the date does not tell it. A scene without one is left out.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from fluxcore.errors import InputError
from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, Workspace
from fluxcore.text import decode, parse_json

_BAND = re.compile(
    r"(?:T\d\d[A-Z]{3}_\d{8}T\d{6}_)?(?P<key>B0[1-9]|B1[0-2]|B8A|SCL)(?:_(?P<metres>\d0)M)?\.(?:JP2|TIFF?)"
)
_UNREAD = ("B01", "B07", "B09", "B10")
_PRODUCT = re.compile(
    r"S2(?P<unit>[A-D])_MSI(?P<level>L1C|L2A)_(?P<sensed>\d{8}T\d{6})_N(?P<baseline>\d{4})_R\d{3}_"
    r"T\d\d[A-Z]{3}_(?P<made>\d{8}T\d{6})"
)
_INSIDE = re.compile(r"(/GRANULE/[^/]+/IMG_DATA)?(/R\d0m)?$")
_ITEM_ID = re.compile(r"S2[A-D]_\w*L2A\w*")
_KEPT = ("platform", "s2:processing_baseline", "s2:generation_time", "earthsearch:boa_offset_applied")


def find(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    scenes: dict[str, list[tuple[re.Match, File]]] = defaultdict(list)
    documents: dict[str, list[File]] = defaultdict(list)
    for file in files:
        match = _BAND.fullmatch(file.name.upper())
        if match and match["key"] in _UNREAD:
            workspace.pass_over(file, match["key"])
        elif match:
            scenes[_INSIDE.sub("", file.folder)].append((match, file))
        elif file.name.lower().endswith(".json") or file.name.upper() == "MTD_MSIL2A.XML":
            documents[file.folder].append(file)
    for folder, matches in scenes.items():
        finest_last = sorted(matches, key=lambda pair: pair[0]["metres"] or "", reverse=True)
        assets = {match["key"]: file for match, file in finest_last}
        try:
            if len({(match["key"], match["metres"]) for match, _ in matches}) < len(matches):
                raise ValueError("the folder holds the bands of several scenes. Give each its own folder")
            yield _from_item(documents[folder], assets) or _from_safe(folder, documents[folder], assets)
            for match, file in matches:
                if file not in assets.values():
                    workspace.pass_over(file, f"{match['key']}_{match['metres']}m")
        except ValueError as error:
            workspace.leave_out((file for _, file in matches), str(error))


def _from_item(documents: Sequence[File], assets: dict[str, File]) -> Found | None:
    items = {item["id"]: item for item in map(_item, documents) if item}
    if len(items) > 1:
        raise ValueError("the folder holds the STAC items of several scenes. Give each its own folder")
    for item in items.values():
        if re.fullmatch(r"\d\d\.\d\d", str(item["properties"].get("s2:processing_baseline"))):
            start = datetime.fromisoformat(str(item["properties"].get("datetime")))
            return Found(
                item["id"],
                "sentinel-2-c1-l2a" if item.get("collection") == "sentinel-2-c1-l2a" else "sentinel-2-l2a",
                start.astimezone(UTC).replace(tzinfo=None) if start.tzinfo else start,
                assets,
                properties={key: value for key, value in item["properties"].items() if key in _KEPT},
            )
    return None


def _item(file: File) -> dict[str, Any] | None:
    try:
        item = parse_json(decode(file.read()), file.href)
    except InputError:
        return None
    is_item = isinstance(item, dict) and isinstance(item.get("properties"), dict)
    return item if is_item and _ITEM_ID.fullmatch(str(item.get("id"))) else None


def _from_safe(folder: str, documents: Sequence[File], assets: dict[str, File]) -> Found:
    """By the product's name, which its metadata repeats in case the folder was renamed."""
    metadata = (decode(file.read()) for file in documents if file.name.lower().endswith(".xml"))
    match = next(filter(None, map(_PRODUCT.search, (folder.rpartition("/")[2], *metadata))), None)
    if match is None:
        raise ValueError(
            "these Sentinel-2 bands come without a processing baseline, which decides their offset. "
            "Put the scene's STAC item or MTD_MSIL2A.xml beside them"
        )
    if match["level"] == "L1C":
        raise ValueError("Sentinel-2 Level-1C has no cloud classes. Download Level-2A")
    properties = {
        "platform": f"sentinel-2{match['unit'].lower()}",
        "s2:processing_baseline": f"{match['baseline'][:2]}.{match['baseline'][2:]}",
        "s2:generation_time": f"{datetime.fromisoformat(match['made']).isoformat()}Z",
    }
    return Found(
        match[0], "sentinel-2-l2a", datetime.fromisoformat(match["sensed"]), assets, properties=properties
    )
