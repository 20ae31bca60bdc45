"""Puts the page together. Its template escapes every value, and its script sets only text."""

import logging
from collections import defaultdict
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import jinja2
import orjson
import yaml

from fluxcore.errors import StoreError
from fluxcore.remote.storage import Store
from fluxcore.results.maps import load_all
from fluxcore.results.places import Places
from fluxcore.results.report.fields import check_size, describe_fields
from fluxcore.results.report.layers import Layers
from fluxcore.results.report.survey import Survey, survey
from fluxcore.results.report.views import view
from fluxcore.results.support import counts_whole
from fluxcore.store.layout import STEPS
from fluxcore.store.ledger import Ledger
from fluxcore.store.runs import latest_records
from fluxcore.version import __version__

PAGE = "report.html"
_SCRIPTS = ("format.js", "layers.js", "ground.js", "map.js", "chart.js", "fields.js", "page.js")

log = logging.getLogger("fluxcore")


def write_report(store: Store, ledger: Ledger, places: Places | None = None) -> str:
    """Write `report.html` and its `report/` folder beside the catalog, and return the page's href."""
    runs, unreadable = latest_records(store)
    faults = [
        f"{path} could not be read, so its failed units and recipe are not shown." for path in unreadable
    ]
    surveys = sorted((survey(store, *pair) for pair in ledger.collections().items()), key=_order)
    layers = Layers(store)
    fields = None
    if places and surveys:
        check_size(places, sum(len(found.dates) for found in surveys))
        try:
            fields = describe_fields(load_all(store, ledger), places, layers)
        except StoreError as error:  # a total without the damaged tile would be too low
            faults.append(f"The places are not shown. {error}")
    elif places:
        faults.append("The places are not shown, since there is no map to draw them on.")
    views = [view(found, layers) for found in surveys]
    damaged = sorted({*ledger.unreadable, *layers.damaged})
    if damaged:
        faults.append(
            f"Files that could not be read are left out of the maps: {len(damaged):,}, such as {damaged[0]}. "
            "Check the output with `fluxcore verify`."
        )
    faults += filter(None, map(_unweighted, surveys))
    for fault in faults:
        log.warning("%s", fault)
    page = _template().render(
        name=", ".join(dict.fromkeys([*(s.id.rpartition("-")[0] for s in surveys), *runs])) or "Results",
        surveys=surveys,
        views=views,
        fields=fields,
        runs=list(runs.values()),
        warnings=[*faults, *filter(None, map(_mixed, surveys))],
        citations={c["citation"]: c.get("doi") for s in surveys for c in s.properties["sci:publications"]},
        version=__version__,
        style=_resource("page.css"),
        script="\n".join(_resource(name) for name in _SCRIPTS if fields or name != "fields.js"),
    )
    with TemporaryDirectory() as folder:  # an upload is given a media type, and so a browser will show it
        Path(folder, PAGE).write_text(page, "utf-8")
        store.upload(Path(folder, PAGE), PAGE)
    layers.remove_unused()
    return store.href(PAGE)


def _order(found: Survey) -> tuple[str, int]:
    return found.id.rpartition("-")[0], STEPS.index(found.properties["fluxcore:step"])


def _by_reason(reasons: dict[str, str]) -> list[tuple[str, list[str]]]:
    """The commonest reason first."""
    grouped = defaultdict(list)
    for name, reason in reasons.items():
        grouped[reason].append(name)
    return sorted(grouped.items(), key=lambda pair: -len(pair[1]))


def _unweighted(found: Survey) -> str | None:
    if found.by_cover or all(quantity.area == "ground" for quantity in found.quantities.values()):
        return None
    return counts_whole(found.id)


def _mixed(found: Survey) -> str | None:
    count = len({tile.summary.configuration for tile in found.tiles})
    if count == 1:
        return None
    return (
        f"{found.id} holds items made with {count} different sets of options, so its dates or tiles may not "
        "be comparable. The notes and options shown are those of its last item."
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_function"] = lambda value, **_: orjson.dumps(value).decode()
    environment.filters["yaml"] = lambda value: yaml.safe_dump(
        value, sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    environment.filters["by_reason"] = _by_reason
    environment.filters["grouped"] = "{:,}".format
    return environment.from_string(_resource("page.html"))


def _resource(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")
