"""Writes docs/glossary.md from the registry of quantities.

python -m docs.scripts.glossary
"""

from pathlib import Path

from fluxcore.quantities import INPUTS, RESULTS

PAGE = Path(__file__).resolve().parents[1] / "glossary.md"
OPENING = """\
<!-- Written by `python -m docs.scripts.glossary`. -->
# Glossary

A name has one unit in recipes, tables, Datasets and maps; 1 means none. The headings give its
[support](concepts.md#support) in time. Values are per square metre of ground, unless the map has a
`cover_fraction`. Any `<cover>_fraction` is an input too, and a result may have a `_mean` and a `_coverage`.
"""
HEADER = "| Name | Unit | Meaning |\n|---|---|---|\n"
TIMES = {
    "instant": "at an instant",
    "day": "for a local solar day",
    "sum": "over a month or period",
    "mean": "averaged over a month or period",
}


def glossary():
    """The page's text: a table for each support in time, of the inputs and then of the results."""
    parts = [OPENING]
    for title, registry in (("Inputs", INPUTS), ("Results", RESULTS)):
        for time, phrase in TIMES.items():
            entries = [_entry(quantity) for quantity in registry.values() if quantity.time == time]
            if entries:
                parts.append(f"## {title} {phrase}\n\n{HEADER}{''.join(entries)}")
    return "\n".join(parts)


def _entry(quantity):
    total = f"; adds to {quantity.adds.unit}" if quantity.adds else ""
    return f"| `{quantity.name}` | {quantity.unit} | {quantity.description}{total} |\n"


if __name__ == "__main__":
    PAGE.write_text(glossary(), "utf-8")
