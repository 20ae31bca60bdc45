"""The former name of `fluxcore.weather.archive`, until its importers have moved."""

from fluxcore.weather.archive import StationWeather as Station

__all__ = ["Station"]
