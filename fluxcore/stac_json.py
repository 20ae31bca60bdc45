"""What every STAC document that fluxcore writes has in common."""

from typing import Any

import orjson

STAC_VERSION = "1.1.0"
EXTENSIONS = {
    "projection": "2.0.0",
    "raster": "2.0.0",
    "file": "2.1.0",
    "classification": "1.1.0",
    "processing": "1.2.0",
    "scientific": "1.0.0",
    "render": "2.0.0",
}


def extension(name: str) -> str:
    return f"https://stac-extensions.github.io/{name}/v{EXTENSIONS[name]}/schema.json"


def to_json(document: Any) -> bytes:
    return orjson.dumps(document, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
