"""The models. Each is one module or subpackage, named in `MODELS` and imported only when it is used."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from fluxcore.covers.table import CoverTable, cover_table
from fluxcore.errors import RecipeError, suggest
from fluxcore.models.base import Context, Model
from fluxcore.quantities import INPUTS
from fluxcore.schema import parse

MODELS = {
    "gpp": "fluxcore.models.gpp:Gpp",
    "tseb-pt": "fluxcore.models.tseb:TsebPt",
    "tseb-lue": "fluxcore.models.tseb:TsebLue",
    "pt-jpl": "fluxcore.models.pt_jpl:PtJpl",
    "et": "fluxcore.models.et:Ensemble",
    "wdi": "fluxcore.models.wdi:Wdi",
    "edvi": "fluxcore.models.edvi:Edvi",
}


def model_type(name: str) -> type[Model]:
    """The class of the model with this name.

    Args:
        name: A key of `MODELS`, in any case and with `_` for `-`.
    """
    key = str(name).strip().lower().replace("_", "-")
    if key not in MODELS:
        raise RecipeError(f"Unknown model {name!r}. {suggest(key, MODELS)}")
    module, _, attribute = MODELS[key].partition(":")
    return getattr(import_module(module), attribute)


def split_options(
    name: str, given: Mapping[str, Any], covers: CoverTable | None = None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A model's own options, and apart from them the inputs given beside them, such as a constant `lai`.

    Args:
        name: The model's.
        given: Options and inputs together, as a recipe or `estimate` has them.
        covers: The covers whose fractions count as inputs; by default the built-in ones.
    """
    own = model_type(name).options_type.model_fields
    table = covers or cover_table()
    # An option such as `par` is the input of the same name when it is given as an array.
    inputs = {
        key: value
        for key, value in given.items()
        if (key in INPUTS or table.cover_of_fraction(key)) and (key not in own or hasattr(value, "dims"))
    }
    return {key: value for key, value in given.items() if key not in inputs}, inputs


def create_model(name: str, options: Mapping[str, Any], context: Context, base: Path | None = None) -> Model:
    """A model, with its options validated and settled.

    Args:
        name: The model's.
        options: As the user gave them.
        context: What the caller has to offer.
        base: The folder that relative paths among the options start from.
    """
    kind = model_type(name)
    model = kind(parse(kind.options_type, dict(options), f"Options of the {kind.name} model", base), context)
    has_parameters = [
        any(kind.name in row.parameters for row in table.rows.values())
        for table in (context.covers, cover_table())
    ]
    if has_parameters == [True, False] and kind.__module__.startswith(__name__):
        raise RecipeError(
            f"covers: the {kind.name} model takes no `parameters` under its name. covers.yaml shows those "
            "that there are, and a fit of your own comes from `fluxcore calibrate`."
        )
    return model
