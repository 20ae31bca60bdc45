"""Finds Landsat Collection 2 Level-2 scenes. The MTL gives the time and nothing of the grid."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, time

from fluxcore.imagery.indexing.files import File, Found, Workspace, copies
from fluxcore.text import decode

_NAME = re.compile(
    r"(?P<before>.*?)(?P<id>L[COTE]0[45789]_L2S[PR]_\d{6}_\d{8}_\d{8}_02_(?:T1|T2|RT))_"
    r"(?P<layer>S[RT]_B\d+|QA_PIXEL|QA_RADSAT|MTL)(?P<after>.*)\.(?:TIFF?|(?<=MTL\.)(?:TXT|XML|JSON))"
)
_QUALITY = {"QA_PIXEL": "qa_pixel", "QA_RADSAT": "qa_radsat"}
REFLECTIVE = ("blue", "green", "red", "nir08", "swir16", "swir22")
_OLI = {f"SR_B{n}": key for n, key in zip((2, 3, 4, 5, 6, 7), REFLECTIVE, strict=True)} | {"ST_B10": "lwir11"}
_TM = {f"SR_B{n}": key for n, key in zip((1, 2, 3, 4, 5, 7), REFLECTIVE, strict=True)} | {"ST_B6": "lwir"}
OVERPASS_HOUR = 10.25
"""Local solar time, roughly, for a scene whose MTL is missing."""


def find(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    for name, matches in by_scene(files, _NAME).items():
        sensor, level, tile, acquired, _, _, tier = name.split("_")
        keys = (_OLI if sensor[3] in "89" else _TM) | _QUALITY
        clock = next(
            filter(None, (centre_time(file) for match, file in matches if match["layer"] == "MTL")), None
        )
        try:
            start = datetime.combine(datetime.strptime(acquired, "%Y%m%d"), clock or time())
        except ValueError:
            workspace.warnings.append(f"Left out {name}, whose name holds no real date.")
            continue
        properties = {
            "platform": f"landsat-{sensor[3]}",
            "landsat:wrs_path": tile[:3],
            "landsat:wrs_row": tile[3:],
            "landsat:correction": level,
            "landsat:collection_category": tier,
        }
        rasters = [
            (keys[m["layer"]], (file.folder, m["before"], m["after"]), file)
            for m, file in matches
            if m["layer"] in keys
        ]
        for assets in copies(rasters):
            if assets.keys() - _QUALITY.values():
                yield Found(
                    name, "landsat-c2-l2", start, assets, None, None if clock else OVERPASS_HOUR, properties
                )


def by_scene(files: Sequence[File], name: re.Pattern) -> dict[str, list[tuple[re.Match, File]]]:
    """The files whose name matches in capitals, by the pattern's group `id`."""
    scenes: dict[str, list[tuple[re.Match, File]]] = defaultdict(list)
    for file in files:
        if match := name.fullmatch(file.name.upper()):
            scenes[match["id"]].append((match, file))
    return scenes


def centre_time(mtl: File) -> time | None:
    """From the text, XML or JSON form alike."""
    found = re.search(r"SCENE_CENTER_TIME\W+(\d\d:\d\d:\d\d(?:\.\d+)?)", decode(mtl.read()))
    try:
        return time.fromisoformat(found[1]) if found else None
    except ValueError:
        return None
