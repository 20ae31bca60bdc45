"""A calibration as text for the terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fluxcore.models.coefficients import Coefficients, Parameter
from fluxcore.physics.curves import EQUATIONS


def summarise(fit: Coefficients) -> str:
    """Each relation and parameter with its errors, then the diagnostic `ranking` if there is one."""
    lines = [f"{key}: {_listed(value)}" for key, value in fit.conditions.items() if value or value == 0]
    for name, relation in fit.relations.items():
        values = ", ".join(f"{k} {v:.5g}" for k, v in zip("abc", relation.coefficients, strict=False))
        lines.append(
            f"{name} ({relation.y.unit}) = {EQUATIONS[relation.form]}, with x = {relation.x.name}: {values}"
        )
        lines.append(_errors(relation.n, relation.errors))
    for name, parameter in _first_set(fit.parameters).items():
        each = np.ravel(parameter.value)
        values = ", ".join(map(_cell, each)) if len(each) < 10 else f"{each.min():.4g} to {each.max():.4g}"
        lines += [f"{name} ({parameter.unit}) = {values}", _errors(parameter.n, parameter.errors)]
    ranking = fit.diagnostics.get("ranking")
    if isinstance(ranking, list) and len(ranking) > 1:
        lines += ["", tabulate([row for row in ranking if isinstance(row, dict)])]
    return "\n".join(filter(lambda line: line != "  ", lines))


def tabulate(rows: Sequence[Mapping[str, Any]]) -> str:
    """Aligned columns of the rows' numbers and words. Nested values are left out."""
    names = list(dict.fromkeys(k for row in rows for k, v in row.items() if not isinstance(v, list | dict)))
    cells = [names, *([_cell(row.get(name)) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)


def _first_set(parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
    """Where parameters come in sets, named `<set>.<name>`, only the first set is shown."""
    first = next((name.partition(".")[0] for name in parameters if "." in name), None)
    return {name: each for name, each in parameters.items() if name.rpartition(".")[0] in ("", first)}


def _listed(value: Any) -> str:
    return ", ".join(map(_cell, value)) if isinstance(value, list) else _cell(value)


def _errors(n: int | None, errors: Mapping[str, float]) -> str:
    return "  " + ", ".join(
        f"{name} {_cell(value)}" for name, value in {"n": n, **errors}.items() if value is not None
    )


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "-" if np.isnan(value) else f"{value:.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "-" if value is None else str(value)
