"""A model's parameters for each cover, and its results over pixels that hold several covers.

A mixed pixel is solved once for each of its covers, as if that one filled it, and the results are averaged
by area. So it always lies between its covers, which a mean of their parameters would not ensure.
"""

from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from fluxcore.covers.table import VEGETATION, CoverTable, fraction_name
from fluxcore.errors import RecipeError
from fluxcore.flags import BEYOND_CALIBRATION, NO_SOLUTION, OTHER_COVER, Flag
from fluxcore.models.base import Fields
from fluxcore.models.fields import raised
from fluxcore.schema import Settings, parse

ParametersT = TypeVar("ParametersT")
SchemaT = TypeVar("SchemaT", bound=Settings)

SURFACE = "surface"
"""The group of parameters that the thermal models share. They map only the covers that have it."""
MOST_LEFT_OUT = 0.25
"""The share of a pixel that may be water, town or unsolved before its value is flagged as doubtful."""
_LEAST_SHARE = 1e-6
"""Less than this is the rounding of fractions that sum to 1."""


class SurfaceParameters(Settings):
    """What every thermal model needs to know of a cover.

    Attributes:
        albedo: The share of shortwave that it reflects.
        greatest_excess: How much warmer than the air it can be, K.
    """

    albedo: float = Field(ge=0.02, le=0.7)
    greatest_excess: float = Field(ge=5, le=100)


def cover_parameters(table: CoverTable, cover: str, schema: type[SchemaT], *groups: str) -> SchemaT | None:
    """A cover's checked parameters, or None if the thermal models do not map it, as with open water.

    Args:
        table: The covers. One that is no kind of vegetation takes vegetation's values for what it leaves out.
        cover: Its name in the table.
        schema: The fields that the parameters must have, and their limits.
        *groups: Keys under the covers' `parameters`. Each is laid over those before it.

    >>> from fluxcore.covers.table import cover_table
    >>> cover_parameters(cover_table(), "wheat", SurfaceParameters, SURFACE).albedo
    0.19
    """
    if not any(table.parameters(cover, group) for group in (SURFACE, *groups)):
        return None
    values: dict[str, Any] = {}
    for group in groups:
        values |= table.parameters(VEGETATION, group) | table.parameters(cover, group)
    return parse(schema, values, f"covers: the {groups[-1]} parameters of {cover}")


def check_parameters(table: CoverTable, schema: type[Settings], *groups: str) -> None:
    """Refuse wrong parameters in any row of the table, and a group whose name is misspelt.

    Args:
        table: The covers, with any of the user's own.
        schema, groups: As for `cover_parameters`.
    """
    for cover in table:
        stated = table[cover].parameters
        for name in stated.keys() - table[VEGETATION].parameters.keys():
            for meant in get_close_matches(name.lower(), groups, n=1, cutoff=0.65):
                raise RecipeError(f"covers: {cover} has parameters under {name!r}. Put them under {meant!r}.")
        if stated.keys() & set(groups):
            cover_parameters(table, cover, schema, *groups)


class CoverMixture(Generic[ParametersT]):
    """The covers that a run may meet, each with a model's parameters.

    Args:
        mapped: By each cover whose fraction is an input, its parameters, or None if it is not modelled.
        elsewhere: The parameters of the ground that those fractions leave over, which without any is all.
        blocks: The mask of the model's flags that explain a missing value.
        unmapped: The flag for a pixel of which the fractions leave over more than half, if there is one.
    """

    def __init__(
        self,
        mapped: Mapping[str, ParametersT | None],
        elsewhere: ParametersT,
        blocks: int,
        unmapped: Flag | None = None,
    ) -> None:
        self.inputs = tuple(map(fraction_name, mapped))
        self.elsewhere = elsewhere
        self._blocks = np.uint32(blocks)
        self._unmapped = unmapped
        # Covers with equal parameters are solved as one. The first group also takes the unmapped ground.
        self._groups: list[tuple[ParametersT | None, list[str]]] = [(elsewhere, [])]
        for cover, parameters in mapped.items():
            names = next((names for known, names in self._groups if known == parameters), None)
            if names is None:
                self._groups.append((parameters, [fraction_name(cover)]))
            else:
                names.append(fraction_name(cover))

    @property
    def parameters(self) -> list[ParametersT]:
        """Each distinct set of parameters that a pixel may be solved with."""
        return [parameters for parameters, _ in self._groups if parameters is not None]

    def blend(self, inputs: Fields, kernel: Callable[[Fields, ParametersT], Fields]) -> dict[str, NDArray]:
        """A kernel's results, as a mean by area over the covers of each pixel.

        The covers that have a value stand in for those that have none, up to half of the pixel. Beyond
        that the pixel has no value, and carries their reasons.

        Args:
            inputs: The kernel's inputs, and the fractions that `self.inputs` names.
            kernel: Gives results and `flags` for pixels that one cover fills.

        >>> mixture = CoverMixture({"maize": 30.0, "water": None}, 10.0, OTHER_COVER.mask)
        >>> shares = {"maize_fraction": np.array([0.5, 0.1]), "water_fraction": np.array([0.0, 0.9])}
        >>> mixture.blend(shares, lambda _, value: {"gpp": np.array(value), "flags": np.uint32(0)})["gpp"]
        array([20., nan])
        """
        others = {name: array for name, array in inputs.items() if name not in self.inputs}
        if not self.inputs:
            return dict(kernel(others, self.elsewhere))
        shares, left_over = self._shares(inputs)
        present = [
            (group[0], share) for group, share in zip(self._groups, shares, strict=True) if share.any()
        ]
        if len(present) == 1 and present[0][0] is not None:
            results = dict(kernel(others, present[0][0]))
        else:
            shape = np.broadcast_shapes(*(np.shape(array) for array in inputs.values()))
            results = self._mean(others, shape, present, kernel)
        if self._unmapped:
            results["flags"] = results["flags"] | raised(self._unmapped, left_over > 0.5)
        return results

    def _shares(self, inputs: Fields) -> tuple[list[NDArray], NDArray]:
        """Each group's share of each pixel, summing to 1, and the share that no fraction names."""
        shares = [_sum(np.fmax(inputs[name], 0) for name in names) for _, names in self._groups]
        left_over = 1 - _sum(shares)
        shares[0] = shares[0] + np.where(left_over > _LEAST_SHARE, left_over, 0)
        whole = _sum(shares)
        return [share / whole if share.any() else share for share in shares], left_over

    def _mean(
        self,
        inputs: Fields,
        shape: tuple[int, ...],
        present: list[tuple[ParametersT | None, NDArray]],
        kernel: Callable[[Fields, ParametersT], Fields],
    ) -> dict[str, NDArray]:
        """Solves each cover on only the pixels that hold some of it."""
        flat = {name: _flat(array, shape) for name, array in inputs.items()}
        size = int(np.prod(shape))
        solved_share, sums = np.zeros(size), dict[str, NDArray]()
        warnings, reasons = np.zeros(size, np.uint32), np.zeros(size, np.uint32)
        for parameters, share in present or [(None, np.zeros(()))]:
            weights = np.broadcast_to(share, shape).ravel()
            pixels = np.flatnonzero(weights)
            if parameters is None:
                reasons[pixels] |= OTHER_COVER.mask
                pixels = pixels[:0]  # The kernel still runs, on no pixels, to name its results.
            part = {name: array.take(pixels) if array.size != 1 else array for name, array in flat.items()}
            computed = kernel(part, self.elsewhere if parameters is None else parameters)
            results = {name: np.broadcast_to(values, pixels.shape) for name, values in computed.items()}
            flags = results.pop("flags")
            failed = ~np.isfinite(next(iter(results.values()))) & ((flags & self._blocks) == 0)
            flags = flags | raised(NO_SOLUTION, failed)
            solved = (flags & self._blocks) == 0
            if not solved.all():
                reasons[pixels[~solved]] |= flags[~solved]
                pixels, flags = pixels[solved], flags[solved]
                results = {name: values[solved] for name, values in results.items()}
            weights = weights.take(pixels).astype(np.float64)
            warnings[pixels] |= flags
            solved_share[pixels] += weights
            for name, values in results.items():
                sums.setdefault(name, np.zeros(size))[pixels] += weights * values
        enough = solved_share >= 0.5
        divisor = np.where(enough, solved_share, np.nan)
        warnings |= raised(BEYOND_CALIBRATION, solved_share < 1 - MOST_LEFT_OUT)
        means = {name: total / divisor for name, total in sums.items()}
        means["flags"] = np.where(enough, warnings, reasons)
        return {name: values.reshape(shape) for name, values in means.items()}


def _sum(arrays: Iterable[NDArray]) -> NDArray:
    """The sum, at no cost for the covers that are absent."""
    return np.asarray(sum((array for array in arrays if array.size != 1 or array.any()), np.float32(0)))


def _flat(array: NDArray, shape: tuple[int, ...]) -> NDArray:
    return np.reshape(array, 1) if np.size(array) == 1 else np.broadcast_to(array, shape).ravel()
