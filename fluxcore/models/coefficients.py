"""The coefficient file: what `fluxcore calibrate` writes and a model's `coefficients` option names."""

import json
import re
from pathlib import Path
from typing import Self

from numpy.typing import NDArray
from pydantic import JsonValue, model_validator

from fluxcore.errors import InputError
from fluxcore.physics.curves import EQUATIONS, Form, coefficient_count, curve
from fluxcore.schema import Settings, parse
from fluxcore.text import LARGEST_DOCUMENT, decode, parse_json, parse_yaml, read_text

FORMAT_VERSION = 1


class Variable(Settings):
    """One side of a relation, with the range that the sample covered."""

    name: str
    unit: str
    range: tuple[float, float] | None = None


class Relation(Settings):
    """A fitted curve y(x). `errors` holds named statistics, such as `rmse` and `rmse_by_year`."""

    form: Form
    coefficients: tuple[float, ...]
    x: Variable
    y: Variable
    n: int | None = None
    errors: dict[str, float] = {}

    @model_validator(mode="after")
    def _count(self) -> Self:
        count = coefficient_count(self.form)
        if len(self.coefficients) != count:
            raise ValueError(f"{EQUATIONS[self.form]} takes {count} coefficients")
        return self

    def __call__(self, x: NDArray) -> NDArray:
        return curve(self.form, self.coefficients, x)


class Parameter(Settings):
    """A fitted value that is not a curve."""

    value: float | tuple[float, ...]
    unit: str
    n: int | None = None
    errors: dict[str, float] = {}


class Coefficients(Settings):
    """One calibration of one model.

    `conditions` are the settings under which the fit holds (crop, index, sensor, trapezoid), which the
    model checks against its own. `sample` describes the data, and `diagnostics` is for people only.
    """

    format_version: int = FORMAT_VERSION
    model: str
    source: str = ""
    conditions: dict[str, JsonValue] = {}
    relations: dict[str, Relation] = {}
    parameters: dict[str, Parameter] = {}
    sample: dict[str, JsonValue] = {}
    diagnostics: dict[str, JsonValue] = {}

    def deciding(self) -> dict[str, JsonValue]:
        """The part that belongs in fingerprints and item metadata."""
        return self.model_dump(mode="json", exclude={"diagnostics"}, exclude_none=True)

    def to_json(self) -> str:
        """The text of the file, with each list of numbers on one line."""
        text = json.dumps(self.model_dump(mode="json", exclude_none=True), indent=2, ensure_ascii=False)
        return re.sub(r"\[\n([-+.,e\d\s]+)\]", lambda found: f"[{' '.join(found[1].split())}]", text) + "\n"


def read_coefficients(path: str | Path, model: str) -> Coefficients:
    """A coefficient file: JSON, or the same keys in YAML.

    Args:
        path: A path or a URL.
        model: The name of the model that it must have been made for.
    """
    text = _text(str(path))
    values = parse_json(text, str(path)) if text.lstrip().startswith("{") else parse_yaml(text, str(path))
    version = values.get("format_version") if isinstance(values, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} has no format_version, so it is not a file from `fluxcore calibrate`.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this fluxcore reads. Upgrade fluxcore."
        )
    coefficients = parse(Coefficients, values, str(path))
    if coefficients.model != model:
        raise InputError(
            f"{path} calibrates {coefficients.model}, not {model}. Run `fluxcore calibrate {model}`."
        )
    return coefficients


def _text(path: str) -> str:
    if "://" not in path:
        return read_text(path, "coefficient file")
    from fluxcore.remote.access import Access  # slow to import, and seldom needed

    return decode(Access().read(path, LARGEST_DOCUMENT))
