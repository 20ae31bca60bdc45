"""Paths with `{date}` or `*` in them: the files that they stand for, and when each was taken."""

import glob
import re
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time
from pathlib import Path
from typing import NamedTuple

from fluxcore.errors import InputError
from fluxcore.remote.access import Access
from fluxcore.remote.storage import Store

_PLACEHOLDER = re.compile(r"(\{date(?::[^{}]+)?\}|\*)")
_ANY_DATE = r"(?:19|20)\d\d(?:[-_.]\d\d[-_.]\d\d|\d{4}|\d{3})(?:T\d\d[-_:]?\d\d(?:[-_:]?\d\d)?Z?)?"
"""2020-07-15, 20200715 or 2020197, perhaps followed by a time such as T171000."""
_DIRECTIVES = {"%Y": r"\d{4}", "%j": r"\d{3}", "%b": "[A-Za-z]{3}"} | {f"%{c}": r"\d\d" for c in "ymdHMS"}


class DatedPath(NamedTuple):
    """A file, the date and time of day in its path if it has them, and the text that each `*` stood for."""

    path: str
    day: date | None = None
    clock: time | None = None
    wildcards: tuple[str, ...] = ()


def is_dated(template: str) -> bool:
    return any(part != "*" for part in _PLACEHOLDER.findall(template))


def matching_paths(template: str, days: Iterable[date], access: Access) -> list[DatedPath]:
    """The files that fit a template, in order. A web server cannot be listed, so it is asked for `days`."""
    if not _PLACEHOLDER.search(template):
        return [DatedPath(template)]
    if template.startswith(("http://", "https://")):
        return _filled_in(template, days)
    parts = _PLACEHOLDER.split(template)
    pattern = re.compile(
        "".join(_expression(part) if at % 2 else re.escape(part) for at, part in enumerate(parts))
    )
    matches = filter(None, map(pattern.fullmatch, sorted(_candidates(parts, access))))
    found = [dated for match in matches if (dated := _dated(match, parts[1::2]))]
    if not found:
        raise InputError(
            f"No file matches {template}. {{date}} stands for 2020-07-15, 20200715 or 2020197, and * for any "
            "other text. For another form of date write, for example, {date:%d.%m.%Y}."
        )
    return found


def _filled_in(template: str, days: Iterable[date]) -> list[DatedPath]:
    def on(day: date) -> str:
        return _PLACEHOLDER.sub(lambda found: day.strftime(_format(found[0]) or "%Y-%m-%d"), template)

    found = [DatedPath(on(day), day) for day in sorted(set(days))]
    if "*" in template or not found:
        raise InputError(
            f"A web server cannot list the files that match {template}. Write the URL without *, and list "
            "the time of each file as source.time."
        )
    return found


def _format(placeholder: str) -> str:
    return placeholder[1:-1].partition(":")[2]


def _expression(placeholder: str) -> str:
    if placeholder == "*":
        return "([^/]*?)"
    pieces = re.split("(%.)", _format(placeholder))
    if unknown := [piece for piece in pieces[1::2] if piece not in _DIRECTIVES]:
        raise InputError(f"{placeholder} has {unknown[0]}, which is not one of {' '.join(_DIRECTIVES)}.")
    stated = "".join(_DIRECTIVES.get(piece) or re.escape(piece) for piece in pieces)
    return f"({stated})" if stated else rf"(?<!\d)({_ANY_DATE})(?!\d)"


def _candidates(parts: list[str], access: Access) -> Iterator[str]:
    """Every file that might fit, hidden ones apart."""
    folder = parts[0].rpartition("/")[0]
    if "://" in folder:
        paths = [f"{folder}/{name}" for name in Store(folder, access.s3, access.network).list()]
    else:
        loose = (
            "/".join("*" for _ in part.split("/")) if at % 2 else glob.escape(part)
            for at, part in enumerate(parts)
        )
        pattern = re.sub(r"\*+", "*", "".join(loose)).lstrip("/")
        paths = [str(path) for path in Path("/").glob(pattern) if path.is_file()]
    return (path for path in paths if "/." not in path.removeprefix(folder))


def _dated(match: re.Match, placeholders: list[str]) -> DatedPath | None:
    """None unless the dates in the path are real, and agree."""
    pairs = list(zip(placeholders, match.groups(), strict=True))
    wildcards = tuple(text for placeholder, text in pairs if placeholder == "*")
    dates = [_with_format(text, _format(placeholder)) for placeholder, text in pairs if placeholder != "*"]
    if not dates:
        return DatedPath(match[0], wildcards=wildcards)
    fields: dict[str, str] = {}
    try:
        for text, form in dates:
            expression = re.sub("%.", lambda found: f"({_DIRECTIVES[found[0]]})", re.escape(form))
            values = re.findall(expression + "()", text)[0][:-1]
            for directive, value in zip(re.findall("%.", form), values, strict=True):
                if fields.setdefault(directive, value) != value:
                    return None
        when = datetime.strptime(" ".join(fields.values()), " ".join(fields))
    except (ValueError, IndexError):
        return None
    return DatedPath(match[0], when.date(), when.time() if "%H" in fields else None, wildcards)


def _with_format(text: str, stated: str) -> tuple[str, str]:
    """A date's text and its format. Without a stated format, the count of its digits tells."""
    if stated:
        return text, stated
    day, clock = (re.sub(r"\D", "", part) for part in text.partition("T")[::2])
    return day + clock, ("%Y%j" if len(day) == 7 else "%Y%m%d") + "%H%M%S"[: len(clock)]
