"""Finds Landsat Collection 2 Level-2: scenes in UTM or Albers, and the tiles of Analysis Ready Data (ARD).

The metadata file gives the time, and nothing of the grid.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time

from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, Workspace
from fluxcore.text import decode

_SCENE = r"L2S[PR]_\d{6}_\d{8}_\d{8}_02_(?:[TA][12]|RT)"
_ARD_TILE = r"(?:CU|AK|HI)_\d{6}_\d{8}_\d{8}_02"
_ID = rf"(?P<id>L[COTE]0[45789]_(?:{_SCENE}|{_ARD_TILE}))"
_NAME = re.compile(rf"(?P<before>.*?){_ID}_(?P<layer>S[RT]_B\d+|QA_PIXEL|QA_RADSAT)(?P<after>.*)\.TIFF?")
_METADATA = re.compile(rf".*?{_ID}(?:_MTL)?\.(?:TXT|XML|JSON)")
_QUALITY = {"QA_PIXEL": "qa_pixel", "QA_RADSAT": "qa_radsat"}
REFLECTIVE = ("blue", "green", "red", "nir08", "swir16", "swir22")
_OLI = {f"SR_B{n}": key for n, key in zip((2, 3, 4, 5, 6, 7), REFLECTIVE, strict=True)} | {"ST_B10": "lwir11"}
_TM = {f"SR_B{n}": key for n, key in zip((1, 2, 3, 4, 5, 7), REFLECTIVE, strict=True)} | {"ST_B6": "lwir"}
OVERPASS_HOUR = 10.25
"""Local solar time, roughly, for a scene whose metadata is missing."""


def find(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    metadata = by_scene(files, _METADATA)
    for name, matches in by_scene(files, _NAME).items():
        try:
            scene = acquisition(name, datetime.strptime(name.split("_")[3], "%Y%m%d"))
        except ValueError:
            workspace.leave_out((file for _, file in matches), "the name holds no real date")
            continue
        clocks = filter(None, (centre_time(file) for _, file in metadata.get(name, ())))
        if clock := next(clocks, None):
            scene = replace(scene, start=datetime.combine(scene.start, clock), local_hour=None)
        yield from scene.holding(
            [
                (scene.aliases[match["layer"]], (file.folder, match["before"], match["after"]), file)
                for match, file in matches
                if match["layer"] in scene.aliases
            ]
        )


def acquisition(name: str, day: datetime) -> Found:
    """A scene without its files or its time of day. `name` starts with its sensor, level and tile."""
    sensor, level, tile, *rest = name.split("_")
    properties = {"platform": f"landsat-{sensor[3]}"}
    if level.startswith("L2"):  # an ARD tile has its region here, and no path or row
        properties |= {"landsat:wrs_path": tile[:3], "landsat:wrs_row": tile[3:], "landsat:correction": level}
        if len(rest) == 4:
            properties["landsat:collection_category"] = rest[3]
    aliases = (_OLI if sensor[3] in "89" else _TM) | _QUALITY
    return Found(name, "landsat-c2-l2", day, local_hour=OVERPASS_HOUR, properties=properties, aliases=aliases)


def by_scene(files: Sequence[File], name: re.Pattern) -> dict[str, list[tuple[re.Match, File]]]:
    """The files whose name matches in capitals, by the pattern's group `id`."""
    scenes: dict[str, list[tuple[re.Match, File]]] = defaultdict(list)
    for file in files:
        if match := name.fullmatch(file.name.upper()):
            scenes[match["id"]].append((match, file))
    return scenes


def centre_time(mtl: File) -> time | None:
    """From the text, XML or JSON form alike."""
    found = re.search(r"SCENE_CENTER_TIME\W+(\d\d:\d\d:\d\d(?:\.\d+)?)", decode(mtl.read()), re.IGNORECASE)
    try:
        return time.fromisoformat(found[1]) if found else None
    except ValueError:
        return None
