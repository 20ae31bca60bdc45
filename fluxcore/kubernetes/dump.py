"""YAML that kubectl, PyYAML and fluxcore all read alike."""

import re
from typing import Any

import yaml

# Readers differ on whether 1e3, 0o14 and 1:30 are numbers, and whether y and n are booleans.
_PLAIN = re.compile(r"[A-Za-z/][\w./-]+", re.ASCII)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def _represent_text(dumper: _Dumper, text: str) -> yaml.ScalarNode:
    style = "|" if "\n" in text else None if _PLAIN.fullmatch(text) else '"'
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _represent_text)


def dump(*documents: Any) -> str:
    """In ASCII, so that no terminal's encoding can change it."""
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=1_000_000)
