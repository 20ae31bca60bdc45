"""What the two-source models take from coefficient files, and the covers that each file may reach."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from fluxcore.covers.table import CoverTable
from fluxcore.errors import InputError, RecipeError, suggest
from fluxcore.models.coefficients import Coefficients, Relation, read_coefficients
from fluxcore.models.tseb.parameters import Clumping, Efficiency, Respiration
from fluxcore.schema import Settings, one_or_many, parse

CONDITIONS = {"resistances", "soil_heat", "soil_limit", "longwave_exchange", "diffuse_gain"}
"""The options that a fitted efficiency depends on, apart from clumping and the cover."""
RELATION = "efficiency_from_chlorophyll"
EFFICIENCY_UNIT = "mol mol-1"
RESPIRATION_UNIT = "a and b: µmol m-2 s-1 per % of water; c: K-1"
_UNITS = {"nominal_efficiency": EFFICIENCY_UNIT, "clumping": "1", "soil_respiration": RESPIRATION_UNIT}


def is_efficiency_curve(form: str, coefficients: Sequence[float]) -> bool:
    """Whether a curve can be βn = a (1 - exp(-b Chl)).

    Args:
        form: The curve's, which must be `saturating`.
        coefficients: a in mol mol-1, and b in cm2 µg-1.

    >>> is_efficiency_curve("saturating", (0.039, 1 / 28.14)), is_efficiency_curve("saturating", (0.039, 28))
    (True, False)
    """
    return form == "saturating" and 0 < coefficients[0] <= 0.125 and 0 < coefficients[1] < 1


class _FittedValues(Settings):
    """The limits of what a file may hold."""

    nominal_efficiency: Efficiency | None = None
    clumping: Clumping | None = None
    soil_respiration: Respiration | None = None
    efficiency_from_chlorophyll: Relation | None = None


class _FitFile(NamedTuple):
    """One file. `covers` are those that it was fitted on, and none if it does not say."""

    path: str
    content: Coefficients
    values: dict[str, Any]
    covers: tuple[str, ...]


class TsebCalibration:
    """The coefficient files of a run.

    Args:
        paths: The files.
        table: The covers, which must know those that the files name.
        has_map: Whether a map gives the covers. A fit then stays on its own. Without one, the user named
            both the fit and the only cover, so it is applied, with a warning if they differ.
    """

    def __init__(self, paths: Sequence[str], table: CoverTable, has_map: bool) -> None:
        self._table, self._has_map = table, has_map
        self._files = [_read(path, table) for path in dict.fromkeys(paths)]

    @property
    def deciding(self) -> list[dict[str, Any]]:
        """The files' content, for fingerprints."""
        return [file.content.deciding() for file in self._files]

    def holds(self, name: str) -> bool:
        """Whether any file has this fitted value.

        Args:
            name: As in `TsebParameters`.
        """
        return any(name in file.values for file in self._files)

    def is_for(self, cover: str) -> bool:
        """Whether a file was fitted on this cover, or on a broader one.

        Args:
            cover: Its name in the table.
        """
        return any(self._fitted_on(file, cover) for file in self._files)

    def values(self, cover: str) -> dict[str, Any]:
        """The fitted parameters that reach a cover, by their names in `TsebParameters`.

        Args:
            cover: Its name in the table.
        """
        values = {}
        for name in _FittedValues.model_fields:
            holders = [file for file in self._files if name in file.values]
            own = [file for file in holders if not file.covers or self._fitted_on(file, cover)]
            chosen = own if own or self._has_map else holders
            if len(chosen) > 1:
                first, second = chosen[0].path, chosen[1].path
                raise InputError(f"{first} and {second} both hold {name} for {cover}. Keep it in only one.")
            if chosen:
                values[name] = chosen[0].values[name]
        return values

    def warnings(self, covers: Sequence[str], conditions: Mapping[str, Any]) -> list[str]:
        """A warning for each way in which the run differs from a fit.

        Args:
            covers: Those that the run models.
            conditions: The run's settings that a fitted value depends on.
        """
        found = []
        for file in self._files:
            found += self._cover_warnings(file, covers)
            found += [
                f"The coefficients were fitted with {name} {fitted!r}, not {conditions[name]!r}."
                for name, fitted in file.content.conditions.items()
                if fitted is not None and conditions.get(name, fitted) != fitted
            ]
        return found

    def _fitted_on(self, file: _FitFile, cover: str) -> bool:
        return any(self._table.is_a(cover, own) for own in file.covers)

    def _cover_warnings(self, file: _FitFile, covers: Sequence[str]) -> list[str]:
        others = [cover for cover in covers if not self._fitted_on(file, cover)]
        if not file.covers:
            if not self._has_map:
                return []
            return [f"The coefficients do not say what they were fitted on, and reach {_listed(covers)}."]
        if not others:
            return []
        fitted = f"The coefficients were fitted with crop {_listed(map(repr, file.covers))}"
        if self._has_map:
            return [f"{fitted}, so they are not used for {_listed(others)}."]
        return [f"{fitted}, not {others[0]!r}."]


def _listed(names: Iterable[str]) -> str:
    every = list(names)
    return ", ".join(every[:4]) + (f" and {len(every) - 4} more" if len(every) > 4 else "")


def _read(path: str, table: CoverTable) -> _FitFile:
    file = read_coefficients(path, "tseb")
    for names, known in ((file.parameters, tuple(_UNITS)), (file.relations, (RELATION,))):
        for name in set(names) - set(known):
            raise InputError(f"{path} holds {name!r}, which the model has no use for. {suggest(name, known)}")
    for name, parameter in file.parameters.items():
        _check_unit(path, name, parameter.unit, _UNITS[name], "1")
    relation = file.relations.get(RELATION)
    if relation:
        _check_unit(path, f"the x of {RELATION}", relation.x.unit, "µg cm-2")
        _check_unit(path, f"the y of {RELATION}", relation.y.unit, EFFICIENCY_UNIT, "1")
        if not is_efficiency_curve(relation.form, relation.coefficients):
            raise InputError(
                f"{path}: {RELATION} should be saturating, a (1 - exp(-b x)), with a up to 0.125 "
                "mol mol-1 and b under 1 cm2 µg-1, such as 0.039 and 0.0355."
            )
    values = {name: parameter.value for name, parameter in file.parameters.items()} | file.relations
    stated = file.conditions.get("crop") or file.conditions.get("cover")
    try:
        checked = parse(_FittedValues, values, path)
        covers = tuple(table.name_of(name, path) for name in one_or_many(stated))
    except RecipeError as error:
        raise InputError(str(error)) from None
    return _FitFile(path, file, {name: getattr(checked, name) for name in values}, covers)


def _check_unit(path: str, name: str, unit: str, *right: str) -> None:
    if _plain(unit) not in map(_plain, right):
        raise InputError(
            f"{path} gives {name} in {unit!r:.60}. Convert it to {right[0]!r}, and say so there."
        )


def _plain(unit: str) -> str:
    """A unit without the differences of spelling in "µg cm-2", "ug/cm2" and "μg cm^-2"."""
    text = unit.lower().translate(str.maketrans("µμ", "uu", " ^"))
    return {"mol/mol": "molmol-1", "ug/cm2": "ugcm-2", "": "1", "-": "1"}.get(text, text)
