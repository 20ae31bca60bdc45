"""What each family of files calls its columns, and in which units and on which clock it keeps them."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from fluxcore.tables.vocabulary import QUANTITIES

# Spellings that mean the same in any file, the preferred first. A minus marks the opposite sign.
_SPELLINGS = {
    "air_temperature": "ta tair t_air air_temp airtemp airtc airtempc temp temperature t2m ta_c",
    "relative_humidity": "rh rel_hum relhum humidity rh2m",
    "dew_point": "tdew t_dp td dewpoint dew_point_temperature t2mdew d2m",
    "vapor_pressure": "ea eair vp vapour_pressure",
    "vapor_pressure_deficit": "vpd",
    "specific_humidity": "qair",
    "pressure": "pa air_pressure press psurf ps bp bp_mbar bp_kpa",
    "wind_speed": "ws wind windspeed wspd ws_ms ws_cup ws2m ws10m",
    "shortwave_in": "sw_in swin swdown sw_down rg rs srad ghi solar solar_radiation global_radiation "
    "radiation shortwave slrw allsky_sfc_sw_dwn",
    "longwave_in": "lw_in lwin lwdown lw_down allsky_sfc_lw_dwn",
    "shortwave_out": "sw_out swout swup",
    "longwave_out": "lw_out lwout lwup",
    "ppfd": "ppfd_in par_in par_den",
    "ppfd_diffuse": "ppfd_dif",
    "co2": "co2air co2_mole_fraction",
    "rain": "precip precipitation prcp pp p_rain rain_mm rainf",
    "soil_temperature": "tsoil",
    "soil_moisture": "swc vwc",
    "surface_temperature": "lst t_canopy",
    "canopy_height": "veg_ht",
    "lat": "latitude",
    "lon": "longitude long",
    "net_radiation": "netrad rnet rn",
    "latent_heat": "le qle",
    "sensible_heat": "h qh",
    "soil_heat": "g qg",
    "assimilation": "gpp_nt gpp_dt",
    "net_uptake": "-nee -fc -co2_flux",
}
GUESSES = {
    "K": ("K", "°C"),
    "kPa": ("kPa", "hPa", "Pa"),
    "%": ("1", "%"),
    "m3 m-3": ("m3 m-3", "%"),
    "mm h-1": ("mm",),
}
"""By glossary unit: those tried, in order, for a column under another name that states none."""
TIME_SPELLINGS = {
    "start": "timestamp_start",
    "end": "timestamp_end",
    "time": "time time_utc utc_time utc datetime_utc timestamp_utc timestamp datetime date_time valid_time "
    "local_time time_local tmstamp",
    "date": "date date_utc t",
    "year": "year yyyy yy yr",
    "month": "month mo mm",
    "day": "day dd dy",
    "doy": "doy day_of_year jday",
    "hour": "hour hr hh hhmm",
    "minute": "minute",
}
TIME_KEYS = frozenset(" ".join(TIME_SPELLINGS.values()).split())

# AmeriFlux's qualifiers, FLUXNET's, a logger's position and its processing, in the order that they come.
_QUALIFIED = re.compile(
    r"(?P<base>.+?)(?P<kind>_vut_ref|_cut_ref)?(_pi)?(?P<filled>_f(_mds)?)?(_ep|_filt)?"
    r"(?P<position>(_[a-z]{1,2}\d+(?=_))?(_\d[\dx]*){1,3}(_a)?)?(?P<late>_f)?(_avg|_tot|_smp)?"
)
_UNIT_IN_NAME = re.compile(r"(.+?)\s*(?:\((.+)\)|\[(.+)\])")


@dataclass(frozen=True)
class Convention:
    """A family of files. `local` ones keep local standard time; `units` hold unless a file says others."""

    name: str
    local: bool = True
    stamp: str | None = None
    spellings: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)


_NETWORK = {"rain": "p", "soil_temperature": "ts", "vapor_fraction": "h2o"}
_NETWORK_UNITS = {
    **dict.fromkeys(("air_temperature", "soil_temperature", "dew_point", "surface_temperature"), "°C"),
    **{"relative_humidity": "%", "vapor_pressure_deficit": "hPa", "pressure": "kPa", "soil_moisture": "%"},
    **{"rain": "mm", "shortwave_in": "W m-2", "ppfd": "µmol m-2 s-1", "wind_speed": "m s-1"},
    "vapor_density": "kg m-3",
}
PLAIN = Convention("plain", local=False)
FLUXNET = Convention("fluxnet", spellings=_NETWORK, units=_NETWORK_UNITS)
EDDYPRO = Convention("eddypro", stamp="end", spellings={"vapor_pressure": "e"})
TOA5 = Convention("toa5", stamp="end", spellings=_NETWORK)
PLUMBER2 = Convention("plumber2", stamp="start")
PYTSEB = Convention(
    "pytseb",
    stamp="middle",
    spellings={
        "air_temperature": "t_a1",
        "surface_temperature": "t_r1",
        "wind_speed": "u",
        "pressure": "p",
        "shortwave_in": "s_dn",
        "longwave_in": "l_dn",
        "canopy_height": "h_c",
        "canopy_cover": "f_c",
        "green_fraction": "f_g",
        "view_zenith": "vza",
    },
    units={"vapor_pressure": "hPa", "pressure": "hPa", "air_temperature": "K", "surface_temperature": "K"},
)


def detect(keys: Collection[str], preamble: str, has_units: bool) -> Convention:
    if "toa5" in preamble.lower() or (has_units and {"timestamp", "record"} <= set(keys)):
        return TOA5
    if {"filename", "date", "time", "daytime"} <= set(keys):
        return EDDYPRO
    if {"t_a1", "s_dn"} <= set(keys):
        return PYTSEB
    if {"timestamp_start", "timestamp_end"} & set(keys) or ("timestamp" in keys and "ta_f" in keys):
        return FLUXNET
    return PLAIN


@lru_cache(maxsize=4096)
def split_name(header: str) -> tuple[str, str | None]:
    """A header's name in lower case with underscores, and the unit that follows it in brackets."""
    text = " ".join(unicodedata.normalize("NFKC", header[:200]).strip("#\ufeff\u200b'\" \t").split())
    match = _UNIT_IN_NAME.fullmatch(text)
    name, unit = (match[1], match[2] or match[3]) if match else (text, None)
    return re.sub(r"[ ./-]+", "_", name.lower()).strip("_"), unit


@dataclass(frozen=True)
class Match:
    """A column's claim to a quantity. Of rival claims, the lowest `rank` wins."""

    name: str
    sign: int
    rank: tuple
    own_name: bool
    position: str = ""


def match(key: str, convention: Convention = PLAIN) -> Match | None:
    if key in QUANTITIES:
        return Match(key, 1, (-1,), own_name=True)
    known = _spellings(tuple(convention.spellings.items()))
    parts = _QUALIFIED.fullmatch(key)
    if not parts or (base := key if key in known else parts["base"]) not in known:
        return None
    name, sign, order = known[base]
    # Weather is wanted without gaps, and fluxes as they were measured.
    filled = bool(parts["filled"] or parts["late"]) == (QUANTITIES[name].kind == "result")
    position = parts["position"] or ""
    place = tuple(map(int, re.findall(r"\d+", position)))
    return Match(name, sign, (order, filled, parts["kind"] == "_cut_ref", place, len(key)), False, position)


@lru_cache
def _spellings(extra: tuple[tuple[str, str], ...]) -> dict[str, tuple[str, int, int]]:
    known = {name: (name, 1, 0) for name in QUANTITIES}
    for name, spellings in (*_SPELLINGS.items(), *extra):
        for order, spelling in enumerate(spellings.split()):
            known[spelling.removeprefix("-")] = (name, -1 if spelling[0] == "-" else 1, order)
    return known
