"""Fluxes that exist only as a user's own fit to an index, as those of WDI and EDVI do."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import JsonValue, field_validator

from fluxcore.covers.fractions import share
from fluxcore.covers.table import fraction_name, spelling
from fluxcore.errors import InputError, RecipeError, suggest
from fluxcore.flags import BEYOND_CALIBRATION, CLIPPED
from fluxcore.models.base import Context, Fields, Model
from fluxcore.models.coefficients import Coefficients, Relation, Variable, read_coefficients
from fluxcore.models.fields import raised
from fluxcore.quantities import RESULTS, Quantity
from fluxcore.schema import Location, Settings, one_or_many

EVAPORATIVE_FRACTION = RESULTS["evaporative_fraction"]
NET_UPTAKE = RESULTS["net_uptake"]
NET_UPTAKE_DAILY = RESULTS["net_uptake_daily"]
NET_UPTAKE_TOTAL = RESULTS["net_uptake_total"]

LEAST_OWN_COVER = 0.8
"""The share of a pixel that the covers of a fit must hold for its fluxes to go unflagged: our choice."""


@dataclass(frozen=True)
class Slot:
    """A relation that a model can use.

    Attributes:
        result: What it gives. A fit must be in this unit, and is held within these limits.
        drivers: The name and unit of each x that it may take. The first is the paper's.
    """

    result: Quantity
    drivers: Mapping[str, str]

    def x(self, name: str | None = None, span: tuple[float, float] | None = None) -> Variable:
        """The description of x to store with a fit.

        Args:
            name: One of `drivers`; by default the first.
            span: The least and greatest x of the sample, in its unit.
        """
        name = name or next(iter(self.drivers))
        return Variable(name=name, unit=self.drivers[name], range=span)

    def y(self, span: tuple[float, float] | None = None) -> Variable:
        """The description of y to store with a fit.

        Args:
            span: The least and greatest y of the sample, in the result's unit.
        """
        return Variable(name=self.result.name, unit=self.result.unit, range=span)


class FittedOptions(Settings):
    """The options of every model whose fluxes come from a coefficient file.

    Attributes:
        coefficients: A file from `fluxcore calibrate`.
        fluxes: On by default when there are `coefficients`. True makes their absence an error.
        cover: The land cover of the whole region, which must be one that the fit was made on.
    """

    coefficients: Location | None = None
    fluxes: bool | None = None
    cover: str | None = None

    @field_validator("coefficients", mode="before")
    @classmethod
    def _one_file(cls, value: Any) -> Any:
        if len(files := one_or_many(value)) > 1:
            raise ValueError("this model takes one file. Calibrate it on all the tables together")
        return files[0] if files else None


OptionsT = TypeVar("OptionsT", bound=FittedOptions)


class FittedModel(Model[OptionsT]):
    """An index that needs no calibration, and the fluxes that a coefficient file adds to it.

    A subclass adds `cover_inputs` to the optional inputs of its stages, and `cover_flags` to their flags.

    Args:
        options, context: As for any `Model`.
        conditions: The settings that a fit must have been made under, such as the sensor.
        slots: The relations that a file may hold, by name.
    """

    uses_cover: ClassVar[bool] = False
    """Whether the index itself reads the option `cover`, which otherwise serves only to check a fit."""

    def __init__(
        self, options: OptionsT, context: Context, conditions: dict[str, JsonValue], slots: Mapping[str, Slot]
    ) -> None:
        super().__init__(options, context)
        self.conditions = conditions
        self.slots = slots
        self.fit = self._read_fit()
        self.relations = self.fit.relations if self.fit else {}
        self.fitted_covers = self._read_covers()
        self._check_covers()
        self.cover_inputs = tuple(map(fraction_name, context.mapped)) if self.fitted_covers else ()

    def settings(self) -> dict[str, Any]:
        """The options, the conditions that they resolve to, and the content of the coefficient file."""
        left_out = {"fluxes"} if self.options.cover else {"fluxes", "cover"}
        own = self.options.model_dump(mode="json", exclude=left_out)
        return own | self.conditions | {"coefficients": self.fit.deciding() if self.fit else None}

    def predict(self, name: str, x: NDArray) -> tuple[NDArray, NDArray]:
        """The value of one fitted relation, held within the limits of its result.

        Args:
            name: The relation.
            x: Its driver, in the unit that its slot states.

        Returns:
            The values, and flags: `beyond_calibration` where x is outside the fit's sample, and `clipped`
            where a value was held.
        """
        relation, result = self.relations[name], self.slots[name].result
        low, high = relation.x.range or (-np.inf, np.inf)
        fitted = relation(x)
        held = np.clip(fitted, result.low, result.high)
        undefined = np.isinf(held)
        flags = raised(BEYOND_CALIBRATION, (x < low) | (x > high) | undefined)
        flags = flags | raised(CLIPPED, (fitted < result.low) | (fitted > result.high))
        return np.where(undefined, np.nan, held), flags

    def cover_flags(self, inputs: Fields) -> NDArray:
        """`beyond_calibration` for the pixels that are not mainly of a cover that the fit was made on.

        Ground that no map names counts as the option `cover` if that is given, and else as another cover.

        Args:
            inputs: A stage's inputs, with the fractions that `cover_inputs` names.
        """
        if not self.cover_inputs:
            return raised(BEYOND_CALIBRATION, False)
        own = share(inputs, filter(self._was_fitted_on, self.context.mapped))
        if self.options.cover:
            own = own + 1 - share(inputs, self.context.mapped)
        return raised(BEYOND_CALIBRATION, ~(own >= LEAST_OWN_COVER))

    def require_pressure(self) -> tuple[str, ...]:
        """The input from which `surface_pressure` takes the pressure."""
        if "pressure" not in self.context.available and self.offered("elevation"):
            self.notes.append("Pressure is that of the standard atmosphere at the elevation.")
            return ("elevation",)
        return self.require("pressure", remedy="Give pressure, or elevation in m.")

    def _read_covers(self) -> tuple[str, ...]:
        """The covers that the fit's conditions name. A file need not name any."""
        conditions = self.fit.conditions if self.fit else {}
        labels = one_or_many(conditions.get("crop") or conditions.get("cover"))
        return tuple(self.context.covers.find(label) or spelling(label) for label in labels)

    def _was_fitted_on(self, cover: str) -> bool:
        """Whether a cover is one of the fit's or a kind of one, as maize is a kind of cropland."""
        table = self.context.covers
        lineage = table.lineage(cover) if cover in table.rows else (cover,)
        return any(name in self.fitted_covers for name in lineage)

    def _check_covers(self) -> None:
        """Refuse a fit for another cover than the stated one, and warn wherever it may reach one."""
        path, stated, mapped = self.options.coefficients, self.options.cover, self.context.mapped
        if stated and path is None and not self.uses_cover:
            raise RecipeError(
                f"The {self.name} model reads `cover` only to check a fit against it. Give `coefficients` "
                "too, or leave it out."
            )
        if self.fit is None:
            return
        if not self.fitted_covers:
            if stated or mapped:
                self.warnings.append(
                    f"{path} does not say which cover it was fitted on, and is applied to every cover. Add "
                    "`cover` to its conditions, or refit it with --set cover=NAME."
                )
            return
        origin = f"{path} was fitted on {', '.join(self.fitted_covers)}"
        if stated and not self._was_fitted_on(self.context.covers.find(stated) or spelling(stated)):
            raise InputError(
                f"{origin}, and the cover here is {stated}. Fit that cover's own towers with "
                f"`fluxcore calibrate {self.name}`."
            )
        if not stated and not mapped:
            self.warnings.append(
                f"{origin}, and is applied everywhere. Give `land_cover` to flag other covers, or the option "
                "`cover` to say that there are none."
            )
        elif not all(map(self._was_fitted_on, mapped)):
            self.warnings.append(f"{origin}. Its fluxes on any other cover are flagged beyond_calibration.")

    def _read_fit(self) -> Coefficients | None:
        """The coefficient file, if it was made under these conditions and is in the model's own units."""
        path = self.options.coefficients
        if path is None and self.options.fluxes:
            raise RecipeError(
                f"The {self.name} model has no built-in flux coefficients. Fit them to a tower record with "
                f"`fluxcore calibrate {self.name}`, and give the file as the option `coefficients`."
            )
        if path is None or self.options.fluxes is False:
            return None
        fit = read_coefficients(path, self.name)
        refit = f"refit it with `fluxcore calibrate {self.name}`."
        if differences := [
            f"{key} is {fit.conditions.get(key, 'not stated')} in the file and {value} here"
            for key, value in self.conditions.items()
            if fit.conditions.get(key) != value
        ]:
            raise InputError(
                f"{path} was fitted under other conditions: {'; '.join(differences)}. "
                f"A fit holds only for its own: run under those, or {refit}"
            )
        if not fit.relations:
            raise InputError(f"{path} holds no relations: {refit}")
        for name, relation in fit.relations.items():
            if name not in self.slots:
                raise InputError(f"{path} has an unknown relation {name!r}. {suggest(name, self.slots)}")
            if problem := _mismatch(relation, self.slots[name]):
                raise InputError(f"{path}: the relation {name} {problem}. Convert it, or {refit}")
        return fit


def _mismatch(relation: Relation, slot: Slot) -> str | None:
    """What keeps a relation from filling its slot, as part of a sentence, or None if nothing does."""
    if relation.y.unit != slot.result.unit:
        return f"should give {slot.result.unit!r}, not {relation.y.unit!r}"
    if slot.drivers.get(relation.x.name) != relation.x.unit:
        choices = " or ".join(f"{name} in {unit!r}" for name, unit in slot.drivers.items())
        return f"should take {choices}, not {relation.x.name} in {relation.x.unit!r}"
    return None
