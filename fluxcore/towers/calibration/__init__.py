"""Fits of the models to tower records.

A calibrator is a module named in `CALIBRATORS`, with a function
`calibrate(model, records, options, validation) -> Coefficients`. It raises `InputError` for a sample that
it cannot use, and gives its caveats as `FluxcoreWarning`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

from fluxcore.covers.table import cover_table
from fluxcore.errors import InputError, RecipeError, suggest
from fluxcore.models.coefficients import Coefficients
from fluxcore.towers.dataset import JOIN_GAP
from fluxcore.towers.fitting import Validation
from fluxcore.towers.records import Record
from fluxcore.version import __version__


class Calibrator(NamedTuple):
    """A calibrator's module, and its default `join_gap` in days. GPP is fitted to observed reflectance."""

    module: str
    join_gap: float = JOIN_GAP


CALIBRATORS = {
    "gpp": Calibrator("gpp", join_gap=0),
    "tseb": Calibrator("tseb"),
    "tseb-pt": Calibrator("tseb"),
    "tseb-lue": Calibrator("tseb"),
    "wdi": Calibrator("wdi"),
    "edvi": Calibrator("edvi"),
}


def calibrator_name(model: str) -> str:
    """The key of `CALIBRATORS` that this spells."""
    key = model.strip().lower().replace("_", "-")
    if key not in CALIBRATORS:
        raise RecipeError(f"Unknown model {model!r}. {suggest(key, CALIBRATORS)}")
    return key


def calibrate(
    model: str,
    records: Sequence[Record],
    options: Mapping[str, Any] | None = None,
    validation: Validation | None = None,
) -> Coefficients:
    """Fit a model to the pooled records. `options` are the model's, its calibrator's, and `covers`."""
    model, validation = calibrator_name(model), validation or Validation()
    options = dict(options or {})
    if "covers" in options:
        covers = cover_table(options.pop("covers"))
        records = [replace(record, covers=covers) for record in records]
    towers = {record.table.site.name for record in records if record.joins} - {None}
    if len(towers) > 1:
        raise InputError(
            f"A joined table can belong to only one of {', '.join(sorted(map(str, towers)))}. "
            "Put its columns in each site's table."
        )
    module = import_module(f"{__name__}.{CALIBRATORS[model].module}")
    fit: Coefficients = module.calibrate(model, records, options, validation)
    tables = [record.name for record in records]
    sample = fit.sample | {"tables": tables, "folds": validation.folds, "seed": validation.seed}
    source = fit.source or f"a calibration with fluxcore {__version__}"
    return fit.model_copy(update={"source": source, "sample": sample})
