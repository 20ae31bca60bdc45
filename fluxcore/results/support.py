"""What each stored variable is a value of: as its item states it, in CF's terms, and in words."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fluxcore.quantities import Amount, Quantity, find_result, sampling

_CF_METHODS = {"instant": "point", "day": "mean", "sum": "sum", "mean": "mean"}
_TIME_WORDS = {
    "instant": "a value at one moment",
    "day": "a value for one day",
    "sum": "summed over the days",
    "mean": "averaged over the days",
}
_AREA_WORDS = {"ground": "per square metre of ground", "cover": "per square metre of the mapped cover"}


def stated_variables(item: dict[str, Any]) -> tuple[dict[str, Quantity], set[str]]:
    """An item's variables with their support, and the names of those whose support nobody declared.

    An item of format 1 states no support, so it takes that of the registry's result with the same name and
    unit. Its values are per square metre of crop where its options record a `min_crop_fraction`.
    """
    model_options = item["properties"].get("fluxcore:options", {}).get("model", {})
    variables, undeclared = {}, set()
    for name, asset in item["assets"].items():
        if "unit" not in asset:
            continue
        quantity = Quantity(name, asset["unit"], asset["title"])
        registered = find_result(name)
        if "fluxcore:support" in asset:
            quantity = _with_support(quantity, asset["fluxcore:support"])
        elif registered and registered.unit == quantity.unit:
            quantity = _with_support(quantity, registered.support)
            if "min_crop_fraction" in model_options and name not in sampling.RESULTS:
                quantity = replace(quantity, area="cover")
        else:
            undeclared.add(name)
        variables[name] = quantity
    return variables, undeclared


def amount_of(quantity: Quantity, variables: Mapping[str, Quantity]) -> Amount | None:
    """What one of `variables` becomes over an area. A standard error adds only where its quantity does."""
    if quantity.error_of and quantity.error_of in variables:
        return variables[quantity.error_of].adds
    return quantity.adds


def total_column(quantity: Quantity, amount: Amount) -> str:
    """The name of a variable's total, such as `gpp_total_tonnes`."""
    return f"{quantity.name}_{amount.suffix}"


def cell_methods(quantity: Quantity, step: str) -> str:
    """The support as a CF `cell_methods` attribute (CF conventions, section 7.3).

    A scene's `time_bounds` are its overpass, so a daily value there points to `day_bounds` instead.
    """
    area = "area: mean"
    if quantity.area == "cover":
        area += " where vegetation (only the mapped cover, whose share of the cell is cover_fraction)"
    if quantity.name == sampling.COVER_FRACTION.name:
        return area
    time = f"time: {_CF_METHODS[quantity.time]}"
    if quantity.time == "day" and step == "scene":
        time += " (over a local solar day within day_bounds)"
    return f"{area} {time}"


def in_words(quantity: Quantity) -> str:
    """The support as a phrase, such as "a value for one day, per square metre of ground"."""
    if quantity.name in sampling.RESULTS:
        return ""  # their titles say it
    if quantity.adds or quantity.area == "cover":
        return f"{_TIME_WORDS[quantity.time]}, {_AREA_WORDS[quantity.area]}"
    return _TIME_WORDS[quantity.time]


def counts_whole(collection: str) -> str:
    """The caveat on values per square metre of cover that were stored without the cover's share."""
    return (
        f"{collection} has maps made with a crop map but stored without cover_fraction, so their mixed "
        "pixels count whole and totals may be too high. Run its recipe again."
    )


def _with_support(quantity: Quantity, support: dict[str, Any]) -> Quantity:
    return replace(
        quantity,
        time=support["time"],
        area=support["area"],
        adds=Amount(**support["adds"]) if support.get("adds") else None,
        error_of=support.get("error_of"),
    )
