"""From a recipe's `weather:` to a source, refusing the keys that this kind of source cannot use."""

from datetime import date
from pathlib import Path, PurePosixPath

from fluxcore.errors import InputError, RecipeError
from fluxcore.remote.access import Access, is_url
from fluxcore.remote.network import Network, S3Options
from fluxcore.remote.storage import Store
from fluxcore.tables import TableOptions, read_table
from fluxcore.tables.options import ClockAndColumns
from fluxcore.tables.sunlight import PER_SHORTWAVE
from fluxcore.weather.archive import StationWeather, WeatherArchive
from fluxcore.weather.datasets import is_gridded, is_pattern, zip_members
from fluxcore.weather.kept import KeptWeather
from fluxcore.weather.sample import LonLatBox, centre_of
from fluxcore.weather.source import WeatherSource
from fluxcore.weather.spec import WeatherSpec, find_provider, providers

_FOR_TABLES = ("date_format", "decimal", "sheet", "select", "encoding")


def open_weather(
    spec: WeatherSpec,
    bounds: LonLatBox,
    *,
    period: tuple[date, date] | None = None,
    output: Store | None = None,
    s3: S3Options | None = None,
    network: Network | None = None,
) -> WeatherSource:
    """Find what a source offers over `bounds`. Of a Zarr store, only metadata is read.

    Args:
        period: The first and last days of the run. A source with `{year}` in it is opened for these, and
            only these are named when they are missing.
        output: The run's output, in which what is downloaded from a remote store is kept.
        s3, network: How to reach a URL.
    """
    if spec.source is None:
        return WeatherSource(spec, None)
    source, access = spec.source, Access(s3=s3 or S3Options(), network=network or Network())
    provider = find_provider(source, access)
    if not (provider or is_url(source) or is_pattern(source) or Path(source).exists()):
        raise InputError(
            f"The weather source {source} does not exist. Give a table, a netCDF or Zarr path, "
            f"or a provider: {', '.join(providers())}."
        )
    archive: WeatherArchive
    if provider or is_gridded(source, access):
        from fluxcore.weather.gridded import GriddedWeather

        _refuse(spec, _FOR_TABLES, "is for tables, and the source is netCDF or Zarr")
        archive = GriddedWeather(spec, provider, bounds, period, access, KeptWeather(output))
    else:
        archive = _open_station(spec, source, bounds, access)
    _refuse_unused(spec, archive)
    return WeatherSource(spec, archive, period)


def _open_station(spec: WeatherSpec, source: str, bounds: LonLatBox, access: Access) -> StationWeather:
    options = TableOptions(**{name: getattr(spec, name) for name in ClockAndColumns.model_fields})
    members = [] if spec.sheet else zip_members(source, access)
    parts = [options]
    # The Climate Data Store sends one place's time series as a table for each group of variables.
    if len(members) > 1 and all(PurePosixPath(name).name.startswith("reanalysis-") for name in members):
        parts = [options.model_copy(update={"sheet": name}) for name in members]
    centre = centre_of(bounds)
    tables = [read_table(source, part, near=centre, access=access) for part in parts]
    for table in tables:
        # A model would go on without the light, under a clear sky.
        if "shortwave_in" in table.refused and not PER_SHORTWAVE.keys() & {*table.names, *spec.constants}:
            on_encoding = [warning for warning in table.warnings if "`encoding`" in warning]
            raise InputError(" ".join([table.refused["shortwave_in"], *on_encoding]))
    station, *others = (StationWeather(table, source, *centre) for table in tables)
    for other in others:
        station.add(other)
    return station


def _refuse_unused(spec: WeatherSpec, archive: WeatherArchive) -> None:
    if unknown := spec.units.keys() - archive.given_as:
        raise RecipeError(
            f"weather.units: {archive.label} has no {min(unknown)}; it has "
            f"{', '.join(sorted(archive.given_as)) or 'no weather'}. Drop it, or map it under `columns`."
        )
    if archive.provisional_after is None:
        _refuse(
            spec, ["provisional"], "is for a store that says which of its days are final, as ARCO-ERA5 does"
        )
    if archive.daily:
        _refuse(spec, ["max_gap"], "is for hourly weather, and missing days are never interpolated")
        if spec.utc_offset is not None:
            archive.warnings.append("weather.utc_offset has no effect: daily weather keeps its own dates.")


def _refuse(spec: WeatherSpec, keys: tuple[str, ...] | list[str], reason: str) -> None:
    if given := [key for key in keys if key in spec.keys_in_use]:
        raise RecipeError(f"weather.{given[0]} {reason}. Drop it.")
