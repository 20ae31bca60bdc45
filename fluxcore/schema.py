"""Validation of recipes, options and other settings, with messages written for the person who typed them."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args
from urllib.parse import unquote

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
)
from pydantic_core import ErrorDetails

from fluxcore.errors import RecipeError, suggest

_LONGEST_PATH, _LONGEST_NAME = 4000, 255
_MOST_PROBLEMS = 20


class Settings(BaseModel):
    """Frozen, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)


S = TypeVar("S", bound=BaseModel)


def locate(where: str, base: Path | None = None) -> str:
    """A URL as it is, or a path made absolute against `base` (by default the working directory)."""
    if not where:
        raise RecipeError("give a path or a URL")
    if where.startswith("file:/"):
        where = unquote(re.sub(r"^file:(//(localhost)?)?", "", where))
    if "://" in where:
        return where
    if len(where) > _LONGEST_PATH or max(len(os.fsencode(part)) for part in where.split("/")) > _LONGEST_NAME:
        raise RecipeError(f"{where!r:.60} is too long to be a path")
    expanded = os.path.expanduser(where)  # noqa: PTH111 (pathlib's raises an error for an unknown ~name)
    return str(((base or Path.cwd()) / expanded).resolve())


def base_of(info: ValidationInfo) -> Path | None:
    """The folder that relative paths start from, for use in a validator."""
    return (info.context or {}).get("base")


Location = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if isinstance(value, Path) else value),
    AfterValidator(lambda value, info: locate(value, base_of(info))),
]
"""A path or URL. A relative path is resolved against the `base` given to `parse`."""


def one_or_many(value: Any) -> Any:
    """For a BeforeValidator: a list as it is, a single value as a list of one, and None as an empty list."""
    return value if isinstance(value, list | tuple) else () if value is None else (value,)


Locations = Annotated[tuple[Location, ...], BeforeValidator(one_or_many)]
Height = Annotated[float, Field(gt=0, le=200)]
"""Of an instrument, in metres above the ground."""


def parse(schema: type[S], values: Any, what: str, base: Path | None = None, **context: Any) -> S:
    """The validated `values`; or one RecipeError that lists everything wrong with `what`.

    Relative paths start from `base`. Validators find `context` in their own.
    """
    try:
        return schema.model_validate(values, context={"base": base, **context})
    except ValidationError as error:
        problems = list(dict.fromkeys(_explain(schema, detail) for detail in error.errors()[:_MOST_PROBLEMS]))
        if error.error_count() > _MOST_PROBLEMS:
            problems.append(f"and {error.error_count() - _MOST_PROBLEMS:,} more.")
        raise RecipeError(f"{what}: " + "\n  ".join(problems)) from None


def _explain(schema: type[BaseModel], detail: ErrorDetails) -> str:
    path, siblings = _follow(schema, detail["loc"])
    key = ".".join(path)
    if detail["type"] == "extra_forbidden":
        return f"unknown key {key!r}. {suggest(detail['loc'][-1], siblings)}"
    if detail["type"] == "missing":
        return f"{key!r} is missing; add it."
    if detail["type"] == "value_error":
        reason = str(detail["ctx"]["error"])
    elif detail["type"] == "model_type":
        reason = f"should be a mapping of keys to values (got {detail['input']!r:.80})"
    else:
        reason = f"{detail['msg'].removeprefix('Input ')} (got {detail['input']!r:.80})"
    return f"{key}: {reason}" if key else reason


def _follow(schema: type[BaseModel], location: tuple[int | str, ...]) -> tuple[list[str], list[str]]:
    """The keys that the user typed along an error's location, and the valid keys beside the last."""
    path: list[str] = []
    siblings: list[str] = []
    current: type[BaseModel] | None = schema
    for part in map(str, location):
        if "[" in part or part in ("float", "int", "str", "bool") or part.startswith("constrained-"):
            continue  # pydantic's label for one branch of a union
        path.append(part)
        if current is not None:
            siblings = list(current.model_fields)
            if part in current.model_fields:
                current = _nested(current.model_fields[part].annotation)
    return path, siblings


def _nested(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_nested, get_args(annotation))), None)
