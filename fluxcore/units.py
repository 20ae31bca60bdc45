"""Conversion from the units that files declare to the glossary's.

A unit is parsed into a scale and powers of the base units, so any spelling of a known unit works:
`W/m^2`, `W m**-2`, `[W+1m-2]`, `Wm⁻²`. Letter case is ignored.
"""

import re
import unicodedata
from math import isclose, pi
from typing import Any, NamedTuple, TypeVar

from fluxcore.errors import InputError
from fluxcore.quantities import Quantity

T = TypeVar("T")

DAY = 86400
"""Seconds."""
HOUR = 3600
"""Seconds."""
MJ_PER_WATT_DAY = 0.0864
"""MJ m-2 d-1 in 1 W m-2."""
PHOTONS_PER_JOULE = 4.57
"""µmol J-1 in the photosynthetically active band of daylight, the usual approximation."""
PAR_SHARE = 0.436
"""PAR over shortwave: our own fit to the daily record of the US-Ne1 tower."""
PAR_PER_SHORTWAVE = PAR_SHARE * MJ_PER_WATT_DAY
"""A day's PAR in MJ m-2 d-1, for each W m-2 of its mean shortwave."""
PPFD_PER_SHORTWAVE = PAR_SHARE * PHOTONS_PER_JOULE
"""µmol m-2 s-1 of photons for each W m-2 of shortwave."""
CARBON_MOLAR_MASS = 12.011
"""g mol-1."""
_CO2_MOLAR_MASS = 44.009


class _Unit(NamedTuple):
    """A multiple of a product of powers of kg, m, s, mol and the degree of angle."""

    scale: float
    powers: tuple[int, ...]

    def times(self, other: "_Unit", power: int = 1) -> "_Unit":
        powers = tuple(mine + power * its for mine, its in zip(self.powers, other.powers, strict=True))
        return _Unit(self.scale * other.scale**power, powers)


_NUMBER, _SECOND = _Unit(1, (0, 0, 0, 0, 0)), _Unit(1, (0, 0, 1, 0, 0))
_SCALES: dict[tuple[int, ...], dict[str, float]] = {
    (0, 0, 0, 0, 0): {"% percent pct": 0.01, "ppm ppmv": 1e-6, "ppb": 1e-9},
    (1, 0, 0, 0, 0): {"kg": 1, "g gram grams": 1e-3, "mg": 1e-6, "ug": 1e-9},
    (0, 1, 0, 0, 0): {
        "m meter meters metre metres": 1,
        "km": 1e3,
        "cm": 0.01,
        "mm millimeter millimeters millimetre millimetres": 1e-3,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
        "mi mile miles": 1609.344,
    },
    (0, 0, 1, 0, 0): {
        "s sec second seconds": 1,
        "min minute minutes": 60,
        "h hr hour hours": 3600,
        "d day days": DAY,
    },
    (0, 0, 0, 1, 0): {"mol mole moles": 1, "mmol": 1e-3, "umol micromol micromole micromoles ue": 1e-6},
    (0, 0, 0, 0, 1): {"deg degree degrees °": 1, "rad radian radians": 180 / pi},
    (0, 1, -1, 0, 0): {"mps": 1, "kph kmh": 1 / 3.6, "mph": 0.44704, "kn kt kts knot knots": 1852 / 3600},
    (1, 2, -2, 0, 0): {"j joule joules": 1, "kj": 1e3, "mj": 1e6, "wh": 3600, "kwh": 3.6e6, "cal": 4.184},
    (1, 2, -3, 0, 0): {"w watt watts": 1, "kw": 1e3},
    (1, 0, -2, 0, 0): {"ly langley langleys": 41840},
    (1, -1, -2, 0, 0): {
        "pa pascal pascals": 1,
        "hpa mb mbar mbars millibar millibars hectopascal hectopascals": 100,
        "kpa kilopascal kilopascals": 1e3,
        "bar": 1e5,
        "atm": 101325,
        "mmhg torr": 133.3224,
        "inhg": 3386.389,
        "psi": 6894.757,
    },
}
_SYMBOLS = {
    symbol: _Unit(scale, powers)
    for powers, scales in _SCALES.items()
    for symbols, scale in scales.items()
    for symbol in symbols.split()
}
_FACTOR = re.compile(rf"(\d+)? ?({'|'.join(sorted(_SYMBOLS, key=len, reverse=True))})([-+]?\d(?!\d))? *")
_PURE_NUMBERS = {"1", "", "-", "~", "0-1", "0 - 1", "fraction", "unitless", "dimensionless", "none"}
_PURE_NUMBERS |= {"reflectance", "ratio", "v/v"}
_REMARKS = re.compile(r"of water equivalent|of water|h2o|photons?|quanta|\bvol\b|_[ad]\b|[\[\]{}^]|\*\*")
_TEMPERATURE = re.compile(r"(?:degrees?|deg|°|o)?[ _.]*(k|kelvins?|c|celsius|centigrade|f|fahrenheit)")
_TO_KELVIN = {"k": (1.0, 0.0), "c": (1.0, 273.15), "f": (5 / 9, 273.15 - 32 * 5 / 9)}

# By the start of a quantity's name: what makes two kinds of unit equivalent for it.
_BRIDGES = {
    ("rain", "snow_water", "column_vapor", "cloud_water", "et"): _Unit(1000, (1, -3, 0, 0, 0)),
    ("par", "ppfd"): _Unit(PHOTONS_PER_JOULE * 1e-6, (-1, -2, 2, 1, 0)),
    ("elevation",): _Unit(9.80665, (0, 1, -2, 0, 0)),
}
_CARBON = ("gpp", "assimilation", "net_uptake")
_CARBON_MASS = re.compile(r"(?<![a-z])(k|m|u)?g[ _]?(co2|c(?!m-?2$))?")


def convert(values: T, unit: str, quantity: Quantity) -> T:
    """`values`, given in `unit`, in the quantity's own unit. An unknown unit is refused."""
    scale, offset = conversion(unit, quantity)
    result: Any = values
    if scale != 1:
        result = result * scale
    return result + offset if offset else result


def conversion(unit: str, quantity: Quantity, seconds: float | None = None) -> tuple[float, float]:
    """The scale and offset from `unit` to the quantity's own.

    With `seconds`, an amount gathered over that time, such as J m-2 or mm, is accepted for a rate.
    """
    found = _find(unit, quantity)
    if found is None and seconds:
        found = _find(unit, quantity, seconds)
    if found:
        return found
    if is_amount(unit, quantity):
        raise InputError(
            f"{quantity.name} is in {unit!r}, an amount over an unknown time. Give it as a rate, "
            f"such as {quantity.unit}."
        )
    raise InputError(
        f"{quantity.name} is in {unit!r:.60}, which is not a known unit for it. "
        f"Convert it to {quantity.unit}, or correct the unit's name."
    )


def is_amount(unit: str, quantity: Quantity) -> bool:
    """Whether `unit` measures the quantity summed over time."""
    return _find(unit, quantity) is None and _find(unit, quantity, 1.0) is not None


def _find(unit: str, quantity: Quantity, seconds: float | None = None) -> tuple[float, float] | None:
    if unit == quantity.unit and not seconds:
        return 1.0, 0.0
    if quantity.unit == "K":
        match = _TEMPERATURE.fullmatch(_tidy(unit))
        return _TO_KELVIN[match[1][0]] if match else None
    carbon = quantity.name.startswith(_CARBON)
    given, wanted = _parse(unit, carbon), _parse(quantity.unit, carbon)
    if given is None or wanted is None:
        return None
    ratio = given.times(wanted, -1)
    if seconds:
        ratio = ratio.times(_Unit(seconds, _SECOND.powers), -1)
    bridge = next((bridge for names, bridge in _BRIDGES.items() if quantity.name.startswith(names)), _NUMBER)
    for power in (0, 1, -1):
        scale, powers = ratio.times(bridge, power)
        if not any(powers):
            return 1.0 if isclose(scale, 1) else float(f"{scale:.14g}"), 0.0
    return None


def _tidy(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit[:80].replace("Â", "")).lower()
    text = text.translate(str.maketrans("μ−–·⋅×()", "u--     "))
    text = re.sub(r"\bsq(?:uare)?[. ]*(m|cm|ft)\b", r"\g<1>2", text).replace("mp/h", "mph")
    return " ".join(_REMARKS.sub("", text).split())


def _parse(unit: str, carbon: bool) -> _Unit | None:
    text = _tidy(unit)
    if text in _PURE_NUMBERS:
        return _NUMBER
    if re.fullmatch(r"1(\.0*)?e-\d\d?|0\.0{0,12}1", text):
        return _Unit(float(text), _NUMBER.powers)
    result = _NUMBER
    if carbon and (mass := _CARBON_MASS.search(text)):
        if mass[1] in ("m", "u") and not mass[2]:
            return None  # Milligrams are as often of CO2 as of carbon.
        grams = _SYMBOLS[f"{mass[1] or ''}g"].scale * 1000
        result = _Unit(grams / (_CO2_MOLAR_MASS if mass[2] == "co2" else CARBON_MOLAR_MASS), result.powers)
        text = text.replace(mass[0], "mol ", 1)
    text = re.sub(r"(?<=mol)[ _]?(co2|c\b|air)", " ", text)
    text = re.sub(r"[.*_]|-(?=[a-z])", " ", re.sub(r"[ _]per[ _]", "/", text))
    for position, part in enumerate(text.split("/")):
        rest = " ".join(part.split())
        if not rest:
            return None
        while rest:
            if not (factor := _FACTOR.match(rest)) or not int(factor[1] or 1):
                return None
            symbol, power = _SYMBOLS[factor[2]], int(factor[3] or 1)
            multiple = _Unit(symbol.scale * int(factor[1] or 1), symbol.powers)
            result = result.times(multiple, -abs(power) if position else power)
            rest = rest[factor.end() :]
    return result
