"""Names in files of features whose code page is missing or wrong, as they were typed."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from fluxcore.text import decode, decode_names

OPTION = "`encoding` (--encoding on the command line)"
_LANGUAGE_DRIVERS = {
    0x01: "cp437", 0x02: "cp850", 0x13: "cp932", 0x26: "cp866", 0x4D: "cp936", 0x4E: "cp949", 0x4F: "cp950",
    0x50: "cp874", 0x64: "cp852", 0x65: "cp866", 0x78: "cp950", 0x79: "cp949", 0x7A: "cp936", 0x7B: "cp932",
    0x7C: "cp874", 0xC8: "cp1250", 0xC9: "cp1251", 0xCA: "cp1254", 0xCB: "cp1253", 0xCC: "cp1257",
}  # fmt: skip
"""The code pages that byte 29 of a .dbf names, as GDAL reads it."""
_DEFAULTS = ("utf-8", "cp1252", "iso8859-1", "ascii")
"""Programs declare these whatever the file holds, so they are no evidence."""
_EAST_ASIAN = ("gbk", "gb2312", "gb18030", "big5", "cp950", "cp949", "euc_kr", "cp932", "shift_jis")


def declared_by_shapefile(cpg: Path | None, dbf: Path | None) -> str | None:
    """The codec that a shapefile's .cpg, or else its .dbf, names."""
    if cpg:
        with cpg.open("rb") as file:
            return codec_named(decode(file.read(100)))
    if dbf:
        with dbf.open("rb") as file:
            return _LANGUAGE_DRIVERS.get(int.from_bytes(file.read(30)[29:]))
    return None


def codec_named(text: str) -> str | None:
    """Python's name for a code page that is spelt as in `ANSI 1251`, `88595` or `UTF-8`."""
    name = re.sub(r"^(ansi|oem|windows)[ -]?", "", text.strip().lower())
    name = re.sub(r"^8859-?", "iso8859-", name)
    with suppress(LookupError, ValueError):
        return codecs.lookup(f"cp{name}" if name.isdecimal() else name).name
    return None


def as_typed(values: list[bytes], stated: str | None, declared: str | None, where: str) -> list[str]:
    """Texts in one encoding, or an error that asks for it.

    Args:
        values: The bytes of each text.
        stated: The user's encoding, which has the last word.
        declared: The file's own. Bytes that are valid UTF-8 outvote it, as they hardly are so by chance.
        where: The file, for the error.
    """
    if stated is None or codec_named(stated) == "utf-8":
        texts = _as_utf8(values)
        # Two bytes of an East Asian character can be UTF-8 by chance, but never for another such character.
        by_chance = texts and declared in _EAST_ASIAN and max("".join(texts), default="") < "\u0800"
        if texts is not None and not (by_chance and stated is None):
            return texts
    if stated is None and declared and declared not in _DEFAULTS:
        with suppress(UnicodeError, LookupError):
            return [value.decode(declared) for value in values]
    decode_names(b"\n".join(values), stated, where, OPTION)
    return [value.decode(stated or "cp1252", errors="replace") for value in values]


def _as_utf8(values: list[bytes]) -> list[str] | None:
    """None if they are not UTF-8. A .dbf cuts its longest values short, even within a character."""
    longest = max(map(len, values), default=0)
    try:
        decoded = [codecs.utf_8_decode(value, "strict", len(value) < longest) for value in values]
    except UnicodeError:
        return None
    texts = [text for text, _ in decoded]
    was_cut = any(used < len(value) for value, (_, used) in zip(values, decoded, strict=True))
    return None if was_cut and all(map(str.isascii, texts)) else texts
