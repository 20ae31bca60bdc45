"""The error tree. A message says what, where and how to fix it, and never holds a secret."""

import os
import re
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

_URL_QUERY = re.compile(r"((?:://|url: /|/vsi)[^\s?'\"]*)\?[^\s'\"]+", re.IGNORECASE)
_URL_LOGIN = re.compile(r"(://)(?:[^\s/:@'\"]+:(?!\d+/)[^\s'\"]*|[^\s/'\"]+)@")
# GDAL quotes a file by its last path segment, query string and all.
_TOKEN_QUERY = re.compile(r"\?[^\s'\"]*(?:sig|signature|token|credential|key)=[^\s'\"]*", re.IGNORECASE)
_SECRET_VARIABLES = (
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
    "PC_SDK_SUBSCRIPTION_KEY",
)
_SHORTEST_SECRET = 8


def redact(text: str) -> str:
    """Remove query strings and logins from URLs, and the values of secret environment variables."""
    text = _TOKEN_QUERY.sub("", _URL_LOGIN.sub(r"\1", _URL_QUERY.sub(r"\1", text)))
    for name in _SECRET_VARIABLES:
        if len(secret := os.environ.get(name, "").strip()) >= _SHORTEST_SECRET:
            text = text.replace(secret, f"<{name}>")
    return text


def suggest(word: object, choices: Iterable[str]) -> str:
    """The sentence that follows "unknown name": the nearest choice, or else all of them."""
    known = sorted(choices)
    if close := get_close_matches(str(word)[:200].lower(), known, n=1, cutoff=0.7):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(known)}."


def counted(count: int, noun: str) -> str:
    """As in "1 scene" and "1,200 scenes"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


class FluxcoreError(Exception):
    """Root of every error that fluxcore raises on purpose."""

    exit_code = 1
    record: Any = None
    """The `RunRecord` of what a run had done when it raised this; None outside a run."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class UsageError(FluxcoreError, ValueError):
    """The request is wrong, and trying again unchanged cannot help."""

    exit_code = 2


class RecipeError(UsageError):
    """A recipe, option or argument is wrong."""


class InputError(UsageError):
    """A table, dataset or other file that the user supplied cannot be used as it is."""


class MissingInputError(InputError):
    """A model was not offered an input that it needs."""


class UnreadableFileError(InputError):
    """A file, on disk or at a URL, is absent or damaged. This is known for sure, and is no outage."""


class MissingFileError(UnreadableFileError):
    """There is no such file."""


class DamagedFileError(UnreadableFileError):
    """The file is there, but is cut short or is not of the kind that it should be."""


class SourceError(FluxcoreError):
    """A catalog, image or weather store could not be read."""


class RefusedError(SourceError):
    """A server would not accept the credentials, or the lack of them."""


class StoreError(FluxcoreError):
    """The output could not be read or written."""


class ClusterError(FluxcoreError):
    """The dask cluster could not be reached or has no workers."""


class IncompleteRunError(FluxcoreError):
    """Some units failed, or the run was stopped. The others are published."""


class NoScenesError(FluxcoreError):
    """The search worked, and found no imagery for the region and period."""

    exit_code = 3


class FluxcoreWarning(UserWarning):
    """The result stands, with a caveat that its user should know."""


def warn(message: str) -> None:
    """Tell the user of a caveat on a result that stands."""
    warnings.warn(redact(message), FluxcoreWarning, stacklevel=3)
