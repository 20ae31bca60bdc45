"""Fluxes that exist only as a user's own fit to an index, as those of WDI and EDVI do."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import JsonValue, field_validator

from fluxcore.errors import InputError, RecipeError, suggest
from fluxcore.flags import BEYOND_CALIBRATION, CLIPPED
from fluxcore.models.base import Context, Model
from fluxcore.models.coefficients import Coefficients, Relation, Variable, read_coefficients
from fluxcore.models.fields import raised
from fluxcore.quantities import RESULTS, Quantity
from fluxcore.schema import Location, Settings, one_or_many

EVAPORATIVE_FRACTION = RESULTS["evaporative_fraction"]
NET_UPTAKE = RESULTS["net_uptake"]
NET_UPTAKE_DAILY = RESULTS["net_uptake_daily"]
NET_UPTAKE_TOTAL = RESULTS["net_uptake_total"]


@dataclass(frozen=True)
class Slot:
    """A relation that a model can use: the result that it gives, and the units of each x that it may take."""

    result: Quantity
    drivers: Mapping[str, str]

    def x(self, name: str | None = None, span: tuple[float, float] | None = None) -> Variable:
        """The x to store with a fit: by default the first, which is the paper's."""
        name = name or next(iter(self.drivers))
        return Variable(name=name, unit=self.drivers[name], range=span)

    def y(self, span: tuple[float, float] | None = None) -> Variable:
        return Variable(name=self.result.name, unit=self.result.unit, range=span)


class FittedOptions(Settings):
    """`fluxes` is on when there are `coefficients`. Setting it makes their absence an error."""

    coefficients: Location | None = None
    fluxes: bool | None = None

    @field_validator("coefficients", mode="before")
    @classmethod
    def _one_file(cls, value: Any) -> Any:
        if len(files := one_or_many(value)) > 1:
            raise ValueError("this model takes one file. Calibrate it on all the tables together")
        return files[0] if files else None


OptionsT = TypeVar("OptionsT", bound=FittedOptions)


class FittedModel(Model[OptionsT]):
    """An index that needs no calibration, and the fluxes that a coefficient file adds to it."""

    def __init__(
        self, options: OptionsT, context: Context, conditions: dict[str, JsonValue], slots: Mapping[str, Slot]
    ) -> None:
        super().__init__(options, context)
        self.conditions = conditions
        self.slots = slots
        self.fit = self._read_fit()
        self.relations = self.fit.relations if self.fit else {}

    def settings(self) -> dict[str, Any]:
        own = self.options.model_dump(mode="json", exclude={"fluxes"})
        return own | self.conditions | {"coefficients": self.fit.deciding() if self.fit else None}

    def predict(self, name: str, x: NDArray) -> tuple[NDArray, NDArray]:
        """The relation `name` at `x`, held within its result's limits, and the flags that this raises."""
        relation, result = self.relations[name], self.slots[name].result
        low, high = relation.x.range or (-np.inf, np.inf)
        fitted = relation(x)
        held = np.clip(fitted, result.low, result.high)
        undefined = np.isinf(held)
        flags = raised(BEYOND_CALIBRATION, (x < low) | (x > high) | undefined)
        flags = flags | raised(CLIPPED, (fitted < result.low) | (fitted > result.high))
        return np.where(undefined, np.nan, held), flags

    def require_pressure(self) -> tuple[str, ...]:
        """The input from which `surface_pressure` takes the pressure."""
        if "pressure" not in self.context.available and self.offered("elevation"):
            self.notes.append("Pressure is that of the standard atmosphere at the elevation.")
            return ("elevation",)
        return self.require("pressure", remedy="Give pressure, or elevation in m.")

    def _read_fit(self) -> Coefficients | None:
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
    if relation.y.unit != slot.result.unit:
        return f"should give {slot.result.unit!r}, not {relation.y.unit!r}"
    if slot.drivers.get(relation.x.name) != relation.x.unit:
        choices = " or ".join(f"{name} in {unit!r}" for name, unit in slot.drivers.items())
        return f"should take {choices}, not {relation.x.name} in {relation.x.unit!r}"
    return None
