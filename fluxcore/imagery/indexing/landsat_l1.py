"""Finds Landsat Level-1 scenes, and the surface reflectance that ESPA made of them before Collection 2."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, time
from typing import Any

from fluxcore.imagery.indexing.downloads import File
from fluxcore.imagery.indexing.findings import Found, SceneFiles, Workspace, clips
from fluxcore.imagery.indexing.landsat import OVERPASS_HOUR, REFLECTIVE, by_scene, centre_time
from fluxcore.physics.sun import nearness
from fluxcore.text import decode

_NAME = re.compile(
    r"(?P<before>.*?)"
    r"(?P<id>L[COTE]0[45789]_L1(?:TP|GT|GS)_\d{6}_\d{8}_\d{8}_0[12]_(?:T1|T2|RT)|L[COTE][4578]\d{13}[A-Z]{3}\d\d)_"
    r"(?P<layer>(?:SR_BAND|BAND|B)\d+(?:_VCID_\d)?|BQA|QA_PIXEL|PIXEL_QA|CFMASK|MTL)"
    r"(?P<after>.*)\.(?:TIFF?|(?<=MTL\.)(?:TXT|XML|JSON))"
)
_FIELD = re.compile(r'(\w+)"?\s*[=:>]\s*"?([^\s"<,]+)')
_BANDS = dict(zip(REFLECTIVE, ("blue", "green", "red", "nir", "swir1", "swir2"), strict=True))
_MASKS = ("bqa", "qa_pixel", "cfmask", "pixel_qa")
_THERMAL = {"4": "6", "5": "6", "7": "6_VCID_1", "8": "10", "9": "10"}
"""Of Landsat 7's two gains, the low one: the high one saturates at 322 K, which dry soil exceeds."""

# Chander, Markham and Helder (2009), Remote Sensing of Environment 113, 893-903; for MTLs without them.
_SOLAR_IRRADIANCE = {  # W m-2 µm-1, blue to swir2
    "4": (1983, 1795, 1539, 1028, 219.8, 83.49),
    "5": (1983, 1796, 1536, 1031, 220.0, 83.44),
    "7": (1997, 1812, 1533, 1039, 230.8, 84.90),
}
_PLANCK = {"4": (671.62, 1284.30), "5": (607.76, 1260.56), "7": (666.09, 1282.71)}


def find(files: Sequence[File], workspace: Workspace) -> Iterator[Found]:
    for name, matches in by_scene(files, _NAME).items():
        try:
            day, properties = _described(name)
        except ValueError:
            workspace.leave_out((file for _, file in matches), "the name holds no real date")
            continue
        yield from _scenes(name, day, properties, matches, workspace)


def _described(name: str) -> tuple[datetime, dict[str, str]]:
    if "_" in name:
        sensor, _, tile, acquired, _, collection, tier = name.split("_")
        number, day = sensor[3], datetime.strptime(acquired, "%Y%m%d")
    else:
        number, tile, collection, tier = name[2], name[3:9], "00", ""
        day = datetime.strptime(name[9:16], "%Y%j")
    return day, {
        "platform": f"landsat-{number}",
        "landsat:wrs_path": tile[:3],
        "landsat:wrs_row": tile[3:],
        "landsat:collection_number": collection,
        **({"landsat:collection_category": tier} if tier else {}),
    }


def _scenes(
    name: str,
    day: datetime,
    properties: dict[str, str],
    matches: Sequence[tuple[re.Match, File]],
    workspace: Workspace,
) -> Iterator[Found]:
    number = properties["platform"][-1]
    reflective = dict(zip("234567" if number in "89" else "123457", REFLECTIVE, strict=True))
    thermal_key = "lwir11" if number in "89" else "lwir"
    thermal = dict.fromkeys((_THERMAL[number], "61"), thermal_key)  # 61 is ESPA's name for 6_VCID_1
    mtls = [file for match, file in matches if match["layer"] == "MTL"]
    clock = next(filter(None, map(centre_time, mtls)), None)
    start, hour = datetime.combine(day, clock or time()), None if clock else OVERPASS_HOUR
    mtl = {key: value for file in mtls for key, value in _FIELD.findall(decode(file.read()))}

    def sets(keys: Mapping[str, str]) -> list[dict[str, File]]:
        named = ((re.sub(r"^B(AND)?(?=\d)", "", m["layer"]), m, file) for m, file in matches)
        rasters: SceneFiles = [
            (keys[n], (file.folder, m["before"], m["after"]), file) for n, m, file in named if n in keys
        ]
        return clips(rasters, _MASKS)

    for assets in sets(reflective | thermal | {"BQA": "bqa", "QA_PIXEL": "qa_pixel"}):
        if assets.keys() - {"bqa", "qa_pixel"}:
            try:
                gains = _gains(mtl, number, day, {k: band for band, k in reflective.items() if k in assets})
                gains |= _thermal_gains(mtl, number) if thermal_key in assets else {}
            except ValueError as error:
                workspace.leave_out(assets.values(), str(error))
                continue
            yield Found(name, "landsat-l1", start, assets, None, hour, properties, {"bands": gains})

    corrected = {f"SR_BAND{band}": key for band, key in reflective.items()}
    for assets in sets(corrected | thermal | {"CFMASK": "cfmask", "PIXEL_QA": "pixel_qa"}):
        if assets.keys() & set(REFLECTIVE):
            try:
                gains = _thermal_gains(mtl, number)
            except ValueError:
                gains, assets = {}, {key: file for key, file in assets.items() if key != thermal_key}
            yield Found(f"{name}_SR", "landsat-espa", start, assets, None, hour, properties, {"bands": gains})


def _gains(mtl: Mapping[str, str], number: str, day: datetime, bands: Mapping[str, str]) -> dict[str, Any]:
    """Top-of-atmosphere reflectance, (M DN + A)/sin(sun elevation), with the sun of the scene's centre.

    An old MTL gives radiance L alone; then it is π L d²/(solar irradiance × sin(sun elevation)).
    """
    gains = {}
    for key, band in bands.items():
        sine = math.sin(math.radians(_number(mtl, "SUN_ELEVATION")))
        if sine <= 0:
            raise ValueError("the sun was below the horizon")
        if f"REFLECTANCE_MULT_BAND_{band}" in mtl or number not in _SOLAR_IRRADIANCE:
            scale, offset = (_number(mtl, f"REFLECTANCE_{term}_BAND_{band}") for term in ("MULT", "ADD"))
        else:
            factor = math.pi * _distance_squared(mtl, day) / _SOLAR_IRRADIANCE[number][REFLECTIVE.index(key)]
            scale, offset = (factor * term for term in _radiance(mtl, band))
        gains[_BANDS[key]] = {"scale": scale / sine, "offset": offset / sine, "saturated": _top(number)}
    return gains


def _thermal_gains(mtl: Mapping[str, str], number: str) -> dict[str, Any]:
    band = _THERMAL[number]
    scale, offset = _radiance(mtl, band)
    if f"K1_CONSTANT_BAND_{band}" in mtl or number not in _PLANCK:
        planck = _number(mtl, f"K1_CONSTANT_BAND_{band}"), _number(mtl, f"K2_CONSTANT_BAND_{band}")
    else:
        planck = _PLANCK[number]
    return {
        "surface_temperature": {"scale": scale, "offset": offset, "planck": planck, "saturated": _top(number)}
    }


def _radiance(mtl: Mapping[str, str], band: str) -> tuple[float, float]:
    """From the ends of the range where they are given, since old MTLs round the gain to three decimals."""
    ends = ("RADIANCE_MINIMUM", "RADIANCE_MAXIMUM", "QUANTIZE_CAL_MIN", "QUANTIZE_CAL_MAX")
    if all(f"{end}_BAND_{band}" in mtl for end in ends):
        low, high, first, last = (_number(mtl, f"{end}_BAND_{band}") for end in ends)
        if last > first:
            scale = (high - low) / (last - first)
            return scale, low - scale * first
    return _number(mtl, f"RADIANCE_MULT_BAND_{band}"), _number(mtl, f"RADIANCE_ADD_BAND_{band}")


def _distance_squared(mtl: Mapping[str, str], day: datetime) -> float:
    """Of the sun, in astronomical units: the MTL's, or else FAO-56 eq. 23."""
    if "EARTH_SUN_DISTANCE" in mtl:
        return _number(mtl, "EARTH_SUN_DISTANCE") ** 2
    return 1 / float(nearness(day.timetuple().tm_yday))


def _top(number: str) -> int:
    return 65535 if number in "89" else 255


def _number(mtl: Mapping[str, str], key: str) -> float:
    if not mtl:
        raise ValueError("Level-1 gains are in the scene's MTL file, which is missing. Add it")
    if not re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d\d?)?", mtl.get(key, "")):
        raise ValueError(f"the MTL file has no number for {key}. Download it again")
    return float(mtl[key])
