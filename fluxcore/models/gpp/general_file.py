"""A whole general fit, and its form in a coefficient file."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import as_file, files
from typing import Any, NamedTuple

import numpy as np

from fluxcore.covers.table import CROPLAND, CoverTable
from fluxcore.errors import InputError
from fluxcore.models.coefficients import Coefficients, Parameter, read_coefficients
from fluxcore.models.gpp.general import GROUPS, VARIANTS, Greenness, Response, Variant, group_of
from fluxcore.models.gpp.uncertainty import DailyError, Persistence
from fluxcore.schema import Settings, parse

GENERAL = "general"
"""The `form` among the conditions of a file that holds a general fit."""


class _Slot(NamedTuple):
    """The unit that a parameter must have in a file, and the values that make sense."""

    unit: str
    low: float
    high: float


SLOTS = {
    "wetness": _Slot("1", -5, 5),
    "without_swir1": _Slot("1", -5, 5),
    "gap_growth": _Slot("d-1", 0, 1),
    "lasting_error": _Slot("1", 0, 1),
    "error_days": _Slot("d", 1, 1000),
    "latitudes": _Slot("degree", 0, 90),
    "temperatures": _Slot("K", 200, 335),
    "highest_deficit": _Slot("kPa", 0, 12),
    "highest_gpp": _Slot("g C m-2 d-1", 0, 50),
    "efficiency": _Slot("g C MJ-1", 0, 100),
    "saturation": _Slot("1", -0.5, 20),
    "cold_limit": _Slot("°C", -40, 30),
    "warm_span": _Slot("K", 1, 60),
    "dryness": _Slot("kPa-1", 0, 10),
    "error_floor": _Slot("g C m-2 d-1", 0, 50),
    "error_scatter": _Slot("g C m-2 d-1", 0, 50),
    "swir1_penalty": _Slot("1", 1, 10),
}


class Climate(NamedTuple):
    """What the towers of a fit covered. A result beyond it is flagged.

    Attributes:
        latitudes: The least and greatest distance from the equator, in degrees.
        temperatures: The coldest and warmest day, in K.
        highest_deficit: The driest day's vapour pressure deficit, in kPa.
        highest_gpp: In g C m-2 d-1.
    """

    latitudes: tuple[float, float]
    temperatures: tuple[float, float]
    highest_deficit: float
    highest_gpp: float


@dataclass(frozen=True, eq=False)
class GeneralFit:
    """The general formula's coefficients, errors and range.

    Attributes:
        covers: Those of the towers that it was fitted to.
        sensors: Those of the table's reflectance; none if it did not say.
        responses: A set of coefficients for each variant that could be fitted, the best informed first.
        gap_growth: The share by which the error grows for each day from a clear observation.
    """

    source: str
    covers: tuple[str, ...]
    sensors: tuple[str, ...]
    greenness: Greenness
    responses: Mapping[Variant, Response]
    gap_growth: float
    persistence: Persistence
    climate: Climate

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups that it has coefficients for."""
        return tuple(next(iter(self.responses.values())).efficiency)

    def saw(self, covers: CoverTable, cover: str) -> bool:
        """Whether a tower stood in this cover or in a kind of it.

        Towers in unnamed cropland stand for every crop that takes cropland's coefficients.

        Args:
            covers: The table of covers.
            cover: A name in it.
        """
        sampled = [name for name in self.covers if name in covers.rows]
        group = group_of(covers, cover)
        if group not in self.groups:
            return False
        if CROPLAND in sampled and group == "cropland":
            return True
        return any(covers.is_a(name, cover) for name in sampled)

    def conditions(self) -> dict[str, Any]:
        """The `conditions` of its coefficient file. They give the order of the lists in `parameters`."""
        return {
            "form": GENERAL,
            "covers": list(self.covers),
            "sensors": list(self.sensors),
            "groups": list(self.groups),
            "families": _families(self.groups),
        }

    def parameters(self) -> dict[str, Parameter]:
        """The `parameters` of its coefficient file. Those of one variant are named `<variant>.<name>`."""
        values: dict[str, Any] = {
            **self.greenness._asdict(),
            "gap_growth": self.gap_growth,
            "lasting_error": self.persistence.lasting,
            "error_days": self.persistence.days,
            **self.climate._asdict(),
        }
        for variant, response in self.responses.items():
            errors = [response.errors[family] for family in _families(self.groups)]
            own = {
                "efficiency": [response.efficiency[group] for group in self.groups],
                "saturation": response.saturation,
                "cold_limit": [response.cold_limit[g] for g in self.groups] if variant.temperature else None,
                "warm_span": response.warm_span if variant.temperature else None,
                "dryness": response.dryness if variant.humidity else None,
                "error_floor": [error.floor for error in errors],
                "error_scatter": [error.scatter for error in errors],
                "swir1_penalty": response.swir1_penalty,
            }
            values |= {f"{variant.name}.{name}": value for name, value in own.items()}
        return {
            name: Parameter(value=np.round(value, 4).tolist(), unit=SLOTS[name.rpartition(".")[2]].unit)
            for name, value in values.items()
            if value is not None
        }


class _Conditions(Settings):
    form: str
    covers: tuple[str, ...]
    sensors: tuple[str, ...] = ()
    groups: tuple[str, ...]
    families: tuple[str, ...]


@dataclass(frozen=True)
class _Reader:
    """The parameters of a file, each checked for its unit, its length and its range."""

    file: Coefficients
    path: str

    def numbers(self, name: str, count: int) -> tuple[float, ...]:
        slot, found = SLOTS[name.rpartition(".")[2]], self.file.parameters.get(name)
        if found is None:
            raise InputError(f"{self.path} lacks the parameter {name}. Calibrate again.")
        if found.unit != slot.unit:
            raise InputError(
                f"{self.path}: {name} should be in {slot.unit!r}, not {found.unit!r}. Convert it."
            )
        values = np.ravel(found.value)
        if len(values) != count or values.min() < slot.low or values.max() > slot.high:
            raise InputError(
                f"{self.path}: {name} should hold {count} of the numbers from {slot.low:g} to {slot.high:g}. "
                "Calibrate again."
            )
        return tuple(values.tolist())

    def number(self, name: str) -> float:
        return self.numbers(name, 1)[0]

    def pair(self, name: str) -> tuple[float, float]:
        first, second = self.numbers(name, 2)
        return first, second

    def response(self, variant: Variant, groups: tuple[str, ...]) -> Response:
        def each(name: str, keys: tuple[str, ...] | list[str]) -> dict[str, float]:
            return dict(zip(keys, self.numbers(f"{variant.name}.{name}", len(keys)), strict=True))

        floor, scatter = each("error_floor", _families(groups)), each("error_scatter", _families(groups))
        return Response(
            variant=variant,
            efficiency=each("efficiency", groups),
            saturation=self.number(f"{variant.name}.saturation"),
            cold_limit=each("cold_limit", groups) if variant.temperature else {},
            warm_span=self.number(f"{variant.name}.warm_span") if variant.temperature else 1.0,
            dryness=self.number(f"{variant.name}.dryness") if variant.humidity else 0.0,
            errors={family: DailyError(floor[family], scatter[family]) for family in floor},
            swir1_penalty=self.number(f"{variant.name}.swir1_penalty"),
        )


def read_general_fit(file: Coefficients, path: str) -> GeneralFit:
    """The general fit that a coefficient file holds.

    Args:
        file: Its `form` is `general`.
        path: What to call it in an error.
    """
    stated = parse(_Conditions, file.conditions, f"The conditions in {path}")
    variants = [variant for variant in VARIANTS if f"{variant.name}.efficiency" in file.parameters]
    known = stated.groups and set(stated.groups) <= set(GROUPS)
    if not variants or not known or list(stated.families) != _families(stated.groups):
        raise InputError(
            f"{path} is not a general fit as `fluxcore calibrate gpp` writes it. Calibrate again."
        )
    reader = _Reader(file, path)
    return GeneralFit(
        source=file.source or "a coefficient file",
        covers=stated.covers,
        sensors=stated.sensors,
        greenness=Greenness(
            reader.number("wetness") if "wetness" in file.parameters else None, reader.pair("without_swir1")
        ),
        responses={variant: reader.response(variant, stated.groups) for variant in variants},
        gap_growth=reader.number("gap_growth"),
        persistence=Persistence(reader.number("lasting_error"), reader.number("error_days")),
        climate=Climate(
            latitudes=reader.pair("latitudes"),
            temperatures=reader.pair("temperatures"),
            highest_deficit=reader.number("highest_deficit"),
            highest_gpp=reader.number("highest_gpp"),
        ),
    )


@cache
def built_in_fit() -> GeneralFit:
    """The fit that fluxcore ships. docs/models/gpp.md gives the command that writes it."""
    with as_file(files(__package__).joinpath("general.json")) as path:
        return read_general_fit(read_coefficients(path, "gpp"), path.name)


def _families(groups: tuple[str, ...]) -> list[str]:
    return list(dict.fromkeys(GROUPS[group].family for group in groups))
