"""The `weather:` value of a recipe, and the public stores that it can name."""

from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator

from fluxcore.errors import suggest
from fluxcore.schema import Height, Settings, base_of, locate, parse
from fluxcore.tables.options import ClockAndColumns
from fluxcore.tables.vocabulary import QUANTITIES
from fluxcore.text import parse_yaml, read_text

CONSTANTS = (
    *(name for name, q in QUANTITIES.items() if q.kind == "weather"),
    "elevation",
    "surface_temperature",
)
Accumulation = Literal["hour", "midnight", "step"]


class WeatherSpec(ClockAndColumns):
    """Where weather comes from.

    Attributes:
        source: A table, a netCDF or Zarr path, URL or glob, a provider's name, or a provider's YAML file.
        constants: Values that hold everywhere and always, in place of the source's. They are written
            beside the other keys, as in `{source: station.csv, co2: 410}`.
        accumulation: What an amount such as J m-2 was gathered over: the hour before its stamp, the
            time since midnight UTC, or one time step.
        max_gap: Hours between two values, up to which they are interpolated.
        provisional: Whether to use a store's latest data, which its provider may yet revise.
    """

    source: str | None = None
    constants: dict[str, float] = {}
    wind_height: Height | None = None
    air_height: Height | None = None
    accumulation: Accumulation | None = None
    max_gap: Annotated[float, Field(gt=0, le=24)] = 3.0
    provisional: bool = True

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
        if isinstance(nested := rest.get("constants", {}), dict):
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
    def _not_empty(self) -> "WeatherSpec":
        if self.source is None and not self.constants:
            raise ValueError("give a source, or constants such as air_temperature")
        if both := sorted(set(self.units) & set(self.constants)):
            raise ValueError(
                f"units apply to files; give the constant {both[0]} in {QUANTITIES[both[0]].unit}"
            )
        return self


class Provider(Settings):
    """A public Zarr store.

    Attributes:
        variables: The store's variable for each quantity.
        valid_from, valid_until, provisional_until: The store's attributes that give the first and last
            days with data, for a time axis that runs beyond them.
    """

    url: str
    credit: str = ""
    variables: dict[str, str] = {}
    accumulation: Accumulation | None = None
    valid_from: str | None = None
    valid_until: str | None = None
    provisional_until: str | None = None


@cache
def providers() -> dict[str, str]:
    """The text of each weather provider that ships with fluxcore, by name."""
    texts = {
        entry.name.removesuffix(".yaml"): entry.read_text("utf-8")
        for entry in files("fluxcore.catalogs").iterdir()
        if entry.name.endswith(".yaml")
    }
    return {name: text for name, text in texts.items() if "\nweather:" in f"\n{text}"}


def find_provider(source: str) -> Provider | None:
    """The provider that `source` names or, as a YAML file, declares."""
    if source in providers():
        text = providers()[source]
    elif source.lower().endswith((".yaml", ".yml")):
        text = read_text(source, "weather provider")
    else:
        return None
    document = parse_yaml(text, source)
    declared = document.get("weather") if isinstance(document, dict) else None
    return parse(Provider, declared, f"The `weather:` section of {source}")
