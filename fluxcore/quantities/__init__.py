"""The registry of inputs and results: one name, one unit and one support for each.

A name means the same in tables, Datasets, recipes and asset keys. A user's model may declare results of its
own with the same `Quantity` type, and items carry what they declare.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from difflib import get_close_matches
from functools import lru_cache

from fluxcore.quantities import carbon, imagery, microwave, sampling, surface, water, weather
from fluxcore.quantities.quantity import Amount, Quantity

__all__ = [
    "INPUTS",
    "RESULTS",
    "Amount",
    "Quantity",
    "coverage_of",
    "find_input",
    "find_result",
    "mean_of",
    "misspellings",
]

INPUTS = imagery.INPUTS | weather.INPUTS | surface.INPUTS | sampling.INPUTS
RESULTS = carbon.RESULTS | water.RESULTS | microwave.RESULTS | sampling.RESULTS


@lru_cache(maxsize=1024)
def find_input(name: str) -> Quantity | None:
    """The input of this name, or None. Any cover's `<cover>_fraction` is an input too."""
    if name not in INPUTS and name.endswith("_fraction"):
        cover = name.removesuffix("_fraction").replace("_", " ")
        return Quantity(name, "1", f"Share of the pixel under {cover}", 0, 1, "surface")
    return INPUTS.get(name)


def find_result(name: str) -> Quantity | None:
    """The result of this name, or None. A result's `_mean` and its `_coverage` are results too."""
    stem, _, ending = name.rpartition("_")
    derive = {"mean": mean_of, "coverage": coverage_of}.get(ending)
    if name not in RESULTS and derive and (source := find_result(stem)):
        return derive(source)
    return RESULTS.get(name)


def mean_of(daily: Quantity) -> Quantity:
    """The mean of a daily result over the days of a month or a period."""
    return replace(
        daily, name=f"{daily.name}_mean", description=f"{daily.description}, mean of the days", time="mean"
    )


def coverage_of(reduced: Quantity) -> Quantity:
    """The share of a period's days that went into one sum or mean."""
    return replace(
        sampling.COVERAGE,
        name=f"{reduced.name}_coverage",
        description=f"Share of the period's days that are in {reduced.name}",
    )


def misspellings(names: Iterable[str], given: Collection[str]) -> Iterator[str]:
    """A warning for each name that is nearly that of an input, where that input is not given."""
    for name in names:
        close = get_close_matches(name.lower(), INPUTS, n=1, cutoff=0.88)
        if close and name not in INPUTS and close[0] not in given:
            yield f"{name!r} is not read. Did you mean {close[0]!r}?"
