"""Clumping, soil respiration and nominal light-use efficiency, as Schull et al. (2014) fit them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from fluxcore.errors import InputError, RecipeError, warn
from fluxcore.models import split_options
from fluxcore.models.coefficients import Coefficients
from fluxcore.models.tseb.parameters import LueOptions, TsebOptions
from fluxcore.schema import parse
from fluxcore.towers.calibration.tseb.clumping import fit_clumping
from fluxcore.towers.calibration.tseb.efficiency import fit_efficiency
from fluxcore.towers.calibration.tseb.respiration import fit_respiration
from fluxcore.towers.calibration.tseb.tower import TsebRecord, UnfitError
from fluxcore.towers.fitting import Validation
from fluxcore.towers.records import Record


def calibrate(
    model: str, records: Sequence[Record], given: Mapping[str, Any], validation: Validation
) -> Coefficients:
    """Fit all that the records allow, each fit resting on those before. Say why the rest is left out."""
    stomatal = model != "tseb-pt"
    named, constants = split_options("tseb-lue" if stomatal else model, given)
    options = parse(LueOptions if stomatal else TsebOptions, named, f"Options of the {model} calibration")
    if options.coefficients or isinstance(getattr(options, "nominal_efficiency", None), float):
        raise RecipeError(
            "A calibration starts afresh. Leave out `coefficients`, and any number for `nominal_efficiency`."
        )
    if options.shortwave == "clear-sky":
        raise RecipeError("A calibration takes the tower's own light. Leave out `shortwave`.")
    towers = [TsebRecord(record, options, constants) for record in records]
    parts: list[Coefficients] = []
    left_out: dict[str, str] = {}

    def attempt(name: str, fit: Callable[[Sequence[TsebRecord], Validation], Coefficients]) -> Any:
        try:
            parts.append(fit(towers, validation))
        except UnfitError as reason:
            left_out[name] = str(reason)
            return None
        return parts[-1].parameters[name].value

    clumping = options.clumping or attempt("clumping", fit_clumping)
    if stomatal:
        respiration = attempt("soil_respiration", fit_respiration)
        attempt("nominal_efficiency", partial(fit_efficiency, clumping=clumping, respiration=respiration))
    reasons = [f"{name} is not fitted: {reason}" for name, reason in left_out.items()]
    if not parts:
        raise InputError("\n  ".join(["There is nothing to fit.", *reasons]))
    for reason in reasons:
        warn(reason)
    merged = {
        field: {key: value for part in parts for key, value in getattr(part, field).items()}
        for field in ("conditions", "relations", "parameters", "sample", "diagnostics")
    }
    covers = sorted({cover for tower in towers for cover in tower.covers})
    merged["conditions"] |= {"crop": covers[0] if len(covers) == 1 else covers or None}
    return Coefficients.model_validate({"model": "tseb", **merged})
