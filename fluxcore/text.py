"""Text files as people save them: the one place where bytes become text, and text becomes YAML or JSON."""

import codecs
import json
import re
from collections.abc import Hashable, Iterable
from contextlib import suppress
from pathlib import Path
from string import ascii_letters
from typing import Any

import yaml

from fluxcore.errors import InputError, RecipeError, suggest, warn

LARGEST_DOCUMENT = 1_000_000
"""Bytes of YAML. Nothing written by hand is larger."""
_MOST_ALIASES = 20
_LARGEST_EXPANSION = 2 * LARGEST_DOCUMENT
"""Characters of YAML once each alias is replaced by what it stands for."""
_DEEPEST = 50
_LONGEST_VALUE = 10_000
"""Characters. A signed URL fits, and no pattern or path that reads a value can take long."""
_LONGEST_NUMBER = 100
_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {None, "!", *(_TAG + kind for kind in ("str", "int", "float", "bool", "null", "seq", "map"))}

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1256",
    "cp850",
    "mac-roman",
    "cp932",
    "gbk",
    "big5",
    "cp949",
)
_FORMULA = re.compile(r"(?![-+]\d+(\.\d+)?\Z)[-+=@\t\r]")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
_WORD = re.compile(rb"[A-Za-z\x80-\xff]{1,200}")
_WESTERN_WORD = re.compile(r"(?:[A-Za-z]|[À-ÿ](?![À-ÿ]{2})|[°µ²³·’–])+")
"""Read as Windows-1252, another alphabet gives long runs of accents, or signs in the middle of words."""
_UNAMBIGUOUS_WORD = re.compile(r"(?=.*[A-Za-z°µ])[A-Za-záâäçéëíîóôöúüßÁÂÄÇÉËÍÎÓÔÖÚÜ°µ²·’–]+|[²·’–]")
"""The Central European and Turkish code pages have these letters in the same places."""


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with plain newlines, for files in which no name matters: what is not Unicode is Windows-1252.

    `encoding` names a legacy one. See `decode_names` for text that is shown to its writer again.
    """
    text = _as_unicode(data, encoding)
    if text is None:
        text = _as_stated(data, encoding) if encoding else data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\x00")


def decode_names(data: bytes, encoding: str | None, where: str, option: str = "`encoding`") -> str:
    """Text whose names come out as they were typed, or else an error that asks for the encoding.

    Args:
        encoding: What the user or the file has stated, if anything.
        where: The file, for the error.
        option: How the user can state an encoding, such as "--encoding".
    """
    if encoding is None:
        _question_encoding(data, where, f"Name the right encoding with {option}, or save the file as UTF-8.")
    return decode(data, encoding)


def _question_encoding(data: bytes, where: str, remedy: str) -> None:
    """Refuse a legacy encoding that is clearly not Windows-1252, and warn of one that may not be."""
    if _as_unicode(data, None) is not None:
        return
    words = _legacy_words(data)
    western = [word.decode("cp1252", errors="replace") for word in words]
    if not all(_WESTERN_WORD.fullmatch(word) for word in western):
        raise InputError(
            f"{where} is not in UTF-8, and its names depend on the encoding: {_readings(words)}. {remedy}"
        )
    if doubtful := [word for word in western if not _UNAMBIGUOUS_WORD.fullmatch(word)]:
        warn(
            f"{where} is not in UTF-8. It was read as Windows-1252, which gives {doubtful[0]!r}. "
            f"Is that misspelt? {remedy}"
        )


def _as_unicode(data: bytes, stated: str | None) -> str | None:
    """The text if it is in UTF-8, UTF-16 or UTF-32. Only a byte order mark outvotes a stated encoding."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and stated:
        return None
    if encoding is None and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        return None


def _as_stated(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"Line {line} of the file is not in the encoding {encoding}. Name another, or save it as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"There is no encoding {encoding!r:.40}. {suggest(encoding, _LEGACY)}") from None


def _legacy_words(data: bytes) -> list[bytes]:
    """The first few thousand different words with a byte outside ASCII."""
    words: dict[bytes, None] = {}
    position = 0
    for _ in range(20_000):
        found = _HIGH_BYTE.search(data, position)
        if found is None:
            break
        before = data[max(found.start() - 40, position) : found.start()]
        start = found.start() - (len(before) - len(before.rstrip(ascii_letters.encode())))
        position = _WORD.match(data, start).end()  # type: ignore[union-attr]
        words[data[start:position]] = None
    return list(words)


def _readings(words: list[bytes]) -> str:
    """The first words in each common encoding, so that their writer can pick the right one."""
    sample = b" ".join(words[:3])[:60]
    readings: dict[str, str] = {}
    for encoding in _LEGACY:
        with suppress(UnicodeError):
            readings.setdefault(sample.decode(encoding), encoding)
    return "; ".join(f"{encoding} reads {text!r}" for text, encoding in readings.items())


def read_text(path: str | Path, what: str, limit: int = LARGEST_DOCUMENT) -> str:
    """A local text file of at most `limit` bytes. `what` names it in errors, as in "recipe"."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"Cannot read the {what} {path}: {error.strerror}. Check the path.") from None
    if len(data) > limit:
        raise InputError(f"The {what} {path} is over the limit of {limit / 1e6:g} MB. Is it the right file?")
    if _as_unicode(data, None) is None:  # the spelling of a comment does not matter
        _question_encoding(re.sub(rb"(?m)(^|\s)#.*", b"", data), str(path), "Save the file as UTF-8.")
    return decode(data)


def spreadsheet_text(text: str) -> str:
    """Text for a CSV's cell. What a spreadsheet would run as a formula gains a leading apostrophe."""
    return f"'{text}" if _FORMULA.match(text) else text


def parse_json(text: str, where: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{where} is not valid JSON: {error.msg}, at line {error.lineno}.") from None
    except ValueError:
        raise InputError(f"{where} holds a number with thousands of digits. Is it the right file?") from None
    except RecursionError:
        raise InputError(f"{where} is nested too deeply. Is it the right file?") from None


def parse_yaml(text: str, where: str) -> Any:
    """YAML as its writer would read it.

    Dates and 1:30 stay text, `1e3` is a number, `010` is ten, and a repeated key is an error.
    """
    text = text.replace("\u00a0", " ")
    try:
        _check_size(yaml.parse(text, _Loader))
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = f", line {mark.line + 1}" if mark else ""
        hint = error.note or "Check its indents and quotes."
        if mark and re.match(r" *\t", "".join(text.split("\n")[mark.line : mark.line + 1])):
            hint = "Indent with spaces, not tabs."
        elif text.lstrip().startswith("```"):
            hint = "Remove the lines of ``` around it."
        raise RecipeError(f"{where}{line} is not valid YAML: {error.problem:.200}. {hint}") from None
    except (yaml.YAMLError, UnicodeError):
        raise RecipeError(f"{where} is not a YAML text. Is it the right file?") from None


def _refusal(place: Any, problem: str, remedy: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=place.start_mark, note=remedy)


def _check_size(events: Iterable[Any]) -> None:
    """Refuse a document that is too deep, holds itself or swells by its aliases, before it is built."""
    size = aliases = 0
    sizes: dict[str | None, int] = {}
    unclosed: list[tuple[str | None, int]] = []
    for event in events:
        if getattr(event, "tag", None) not in _PLAIN_TAGS:
            raise _refusal(
                event, "it has a tag, which starts with !", "Remove it, or put the text in quotes."
            )
        if isinstance(event, yaml.AliasEvent):
            if any(event.anchor == anchor for anchor, _ in unclosed):
                raise _refusal(event, "an alias stands inside its own anchor", "Write the value out.")
            size, aliases = size + sizes.get(event.anchor, 0), aliases + 1
        elif isinstance(event, yaml.ScalarEvent):
            _check_value(event)
            sizes[event.anchor] = len(event.value) + 1
            size += sizes[event.anchor]
        elif isinstance(event, yaml.CollectionStartEvent):
            unclosed.append((event.anchor, size))
            size += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = unclosed.pop()
            sizes[anchor] = size - start
        if len(unclosed) > _DEEPEST:
            raise _refusal(event, f"it is nested over {_DEEPEST} deep", "Is it the right file?")
        if aliases > _MOST_ALIASES or size > _LARGEST_EXPANSION:
            problem = f"it has over {_MOST_ALIASES} aliases, or is over 2 MB with them written out"
            raise _refusal(event, problem, "Use fewer.")


def _check_value(event: Any) -> None:
    if len(event.value) > _LONGEST_VALUE:
        raise _refusal(event, f"a value has over {_LONGEST_VALUE:,} characters", "Is a quote left open?")
    if "\0" in event.value:
        raise _refusal(event, "it holds the character \\0", "Write a path with / or in single quotes.")


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    def construct_mapping(self, node: yaml.Node, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if isinstance(key, yaml.ScalarNode) and key.tag != f"{_TAG}merge":
                name = self.construct_object(key)
                if name in seen:
                    raise _refusal(key, f"{key.value!r:.80} is given twice", "Remove one.")
                seen.add(name)
        return super().construct_mapping(node, deep)

    def construct_typed(self, node: yaml.Node) -> Any:
        """A number or truth value. YAML 1.1 would read 010 in base 8, and 1:30 in base 60."""
        text, kind = self.construct_scalar(node), node.tag.removeprefix(_TAG)
        if ":" in text:
            return text
        if len(text) > _LONGEST_NUMBER:
            raise _refusal(node, f"a number has over {_LONGEST_NUMBER} digits", "Shorten it.")
        try:
            if kind == "int" and re.fullmatch(r"[-+]?[0-9]+", text):
                return int(text)
            return getattr(self, f"construct_yaml_{kind}")(node)
        except (LookupError, ValueError):
            raise _refusal(node, f"{text!r} is not of the type {kind}", "Put it in quotes.") from None


for _kind in ("int", "float", "bool"):
    _Loader.add_constructor(_TAG + _kind, _Loader.construct_typed)
_Loader.add_constructor(f"{_TAG}timestamp", lambda loader, node: node.value)
_Loader.add_implicit_resolver(
    f"{_TAG}float", re.compile(r"^[-+]?[0-9]+(\.[0-9]*)?[eE][-+]?[0-9]+$"), list("-+0123456789")
)
