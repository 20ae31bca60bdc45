"""What a column's header says: its name, its unit, and the quantity or part of the time that it claims."""

import re
import unicodedata
from dataclasses import dataclass
from functools import cache, lru_cache

from fluxcore.tables.layouts import SourceLayout, Spelling, layouts, layouts_for
from fluxcore.tables.vocabulary import QUANTITIES

TIME_SPELLINGS = {
    "start": "timestamp_start",
    "end": "timestamp_end",
    "time": "time time_utc utc_time utc datetime_utc timestamp_utc timestamp datetime date_time valid_time "
    "local_time time_local tmstamp",
    "date": "date date_utc t",
    "year": "year yyyy yy yr",
    "month": "month mo mm",
    "day": "day dd dy",
    "doy": "doy day_of_year jday yday",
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
class Claim:
    """A column's claim to a quantity. Of rival claims, the lowest `rank` wins."""

    name: str
    sign: int
    rank: tuple
    own_name: bool
    position: str = ""


@lru_cache(maxsize=4096)
def split_name(header: str) -> tuple[str, str | None]:
    """A header's name in lower case with underscores, and the unit that follows it in brackets."""
    text = " ".join(unicodedata.normalize("NFKC", header[:200]).strip("#\ufeff\u200b'\" \t").split())
    match = _UNIT_IN_NAME.fullmatch(text)
    name, unit = (match[1], match[2] or match[3]) if match else (text, None)
    return re.sub(r"[ ./-]+", "_", name.lower()).strip("_"), unit


def claim_of(key: str, layout: SourceLayout) -> Claim | None:
    """The quantity that a column of this name holds, in a table of this layout."""
    if key in QUANTITIES:
        return Claim(key, 1, (-1,), own_name=True)
    known = _spellings(layout.name)
    parts = _QUALIFIED.fullmatch(key)
    if not parts:
        return None
    spelling = known.get(key) or known.get(parts["base"])
    if spelling is None:
        return None
    # Weather is wanted without gaps, and fluxes as they were measured.
    filled = bool(parts["filled"] or parts["late"]) == (QUANTITIES[spelling.quantity].kind == "result")
    position = parts["position"] or ""
    place = tuple(map(int, re.findall(r"\d+", position)))
    rank = (spelling.order, filled, parts["kind"] == "_cut_ref", place, len(key))
    return Claim(spelling.quantity, spelling.sign, rank, own_name=False, position=position)


@cache
def _spellings(layout: str) -> dict[str, Spelling]:
    known = {name: Spelling(name, 1, 0) for name in QUANTITIES}
    for each in reversed(layouts_for(layouts()[layout], "tables")):
        known |= each.spellings
    return known
