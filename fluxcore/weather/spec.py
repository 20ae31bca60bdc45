"""The `weather:` value of a recipe, and the public stores that it can name."""

from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator, model_validator

from fluxcore.errors import suggest
from fluxcore.quantities import INPUTS
from fluxcore.remote.access import Access, is_url
from fluxcore.schema import Height, Settings, base_of, locate, parse
from fluxcore.tables.options import TIME_PARTS, Accumulation, ClockAndColumns, StampPoint
from fluxcore.tables.vocabulary import OF_A_DAY, QUANTITIES
from fluxcore.text import LARGEST_DOCUMENT, decode, parse_yaml

CONSTANTS = (
    *(name for name, quantity in QUANTITIES.items() if quantity.kind == "weather" and name not in OF_A_DAY),
    "elevation",
    "surface_temperature",
)
"""The quantities that a recipe can give as numbers."""
READABLE = frozenset({*CONSTANTS, *OF_A_DAY})
"""The quantities that are taken from a file."""
DAILY = frozenset(name for name, each in INPUTS.items() if each.kind == "weather" and each.time == "day")
"""The quantities that `Weather.daily` gives. `Weather.at` gives the others."""


class WeatherSpec(ClockAndColumns):
    """Where weather comes from.

    Attributes:
        source: A table, a netCDF or Zarr path, URL or glob, a provider's name, or a provider's YAML file.
        constants: Values that hold everywhere and always, in place of the source's. They are written
            beside the other keys, as in `{source: station.csv, co2: 410}`.
        max_gap: Hours between two values, up to which they are interpolated.
        provisional: Whether to use a store's latest data, which its provider may yet revise.
    """

    source: str | None = None
    constants: dict[str, float] = {}
    wind_height: Height | None = None
    air_height: Height | None = None
    max_gap: Annotated[float, Field(gt=0, le=24)] = 3.0
    provisional: bool = True

    @property
    def keys_in_use(self) -> list[str]:
        """The keys that are not at their defaults."""
        return [key for key, field in type(self).model_fields.items() if getattr(self, key) != field.default]

    @model_validator(mode="before")
    @classmethod
    def _gather_constants(cls, given: Any) -> Any:
        if isinstance(given, str | Path):
            return {"source": given}
        if not isinstance(given, dict):
            return given
        known = [*cls.model_fields, *CONSTANTS]
        for key in given:
            if key not in known:
                raise ValueError(f"unknown key {key!r}. {suggest(key, known)}")
        rest = {key: value for key, value in given.items() if key not in CONSTANTS}
        nested = rest.get("constants", {})
        if isinstance(nested, dict):
            rest["constants"] = nested | {key: given[key] for key in CONSTANTS if key in given}
        return rest

    @field_validator("source", mode="before")
    @classmethod
    def _locate(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, str | Path):
            return given
        text = str(given).strip()
        return text.lower() if text.lower() in providers() else locate(text, base_of(info))

    @field_validator("constants")
    @classmethod
    def _plausible(cls, given: dict[str, float]) -> dict[str, float]:
        for name, value in given.items():
            if name not in CONSTANTS:
                raise ValueError(f"{name!r} is not a weather quantity. {suggest(name, CONSTANTS)}")
            quantity = QUANTITIES[name]
            low = 1 if name == "relative_humidity" else quantity.low
            if not low <= value <= quantity.high:
                raise ValueError(
                    f"{name} is {value:g}, outside {low:g} to {quantity.high:g}; give it in {quantity.unit}"
                )
        return given

    @model_validator(mode="after")
    def _all_of_use(self) -> "WeatherSpec":
        if self.source is None and not self.constants:
            raise ValueError("give a source, or constants such as air_temperature")
        if both := sorted(set(self.units) & set(self.constants)):
            raise ValueError(
                f"units apply to files; give the constant {both[0]} in {QUANTITIES[both[0]].unit}"
            )
        if both := sorted(set(self.columns) & set(self.constants)):
            raise ValueError(f"{both[0]} is both a constant and under columns; drop one")
        if others := self.columns.keys() - {*READABLE, *TIME_PARTS, "longwave_out", "lat", "lon"}:
            raise ValueError(f"columns: {min(others)} is not weather; drop it")
        for_files = [key for key in self.keys_in_use if key not in ("constants", "wind_height", "air_height")]
        if self.source is None and for_files:
            raise ValueError(f"{for_files[0]} applies to a source, and there are only constants; drop it")
        return self


class WeatherStore(Settings):
    """One Zarr store.

    Attributes:
        url: Where it is. `{year}` stands for each year of a run, if there is a store for each.
        variables: The store's variable for each quantity. Without any, they are found by their names.
    """

    url: str
    variables: dict[str, str] = {}


class WeatherProvider(WeatherStore):
    """A public Zarr store, with any others that belong to it.

    Attributes:
        more_stores: Those that hold further quantities, on any grid.
        delay: A sentence on why recent days may be missing.
        valid_from, valid_until, provisional_until: The store's attributes that give its first day, its last
            final day and its last day, for a time axis that runs beyond them.
        final_after_days: Without `valid_until`, the age from which its values are taken to be final.
    """

    credit: str = ""
    delay: str = ""
    more_stores: tuple[WeatherStore, ...] = ()
    accumulation: Accumulation | None = None
    stamp: StampPoint | None = None
    valid_from: str | None = None
    valid_until: str | None = None
    provisional_until: str | None = None
    final_after_days: Annotated[float, Field(ge=0)] = 120

    @property
    def stores(self) -> list[WeatherStore]:
        """All of them. A URL that does not show that it is a store is given the slash that says so."""
        return [
            WeatherStore(url=_as_store(store.url), variables=store.variables)
            for store in (self, *self.more_stores)
        ]


def _as_store(url: str) -> str:
    root, mark, query = url.partition("?")
    is_plain = is_url(url) and not root.endswith(("/", ".nc", ".nc4", ".zip")) and ".zarr" not in root
    return f"{root}/{mark}{query}" if is_plain else url


@cache
def providers() -> dict[str, str]:
    """The text of each weather provider that ships with fluxcore, by name."""
    texts = {
        entry.name.removesuffix(".yaml"): entry.read_text("utf-8")
        for entry in files("fluxcore.catalogs").iterdir()
        if entry.name.endswith(".yaml")
    }
    return {name: text for name, text in texts.items() if "\nweather:" in f"\n{text}"}


def find_provider(source: str, access: Access | None = None) -> WeatherProvider | None:
    """The provider that `source` names or, as a YAML file, declares."""
    if source in providers():
        text = providers()[source]
    elif source.lower().endswith((".yaml", ".yml")):
        text = decode((access or Access()).read(source, LARGEST_DOCUMENT))
    else:
        return None
    document = parse_yaml(text, source)
    declared = document.get("weather") if isinstance(document, dict) else None
    return parse(WeatherProvider, declared, f"The `weather:` section of {source}")
