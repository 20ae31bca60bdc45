"""The one source of weather: constants, a station's table, netCDF or Zarr files, or a public store.

`open_weather` reads metadata, `WeatherSource.extract` reads a run's hours and region once, and each work
unit is handed a `Weather.subset`. pandas and xarray are imported only when a file is opened.
"""

from fluxcore.weather.sample import Bounds, Weather
from fluxcore.weather.source import DAILY, WeatherSource, open_weather
from fluxcore.weather.spec import WeatherSpec

__all__ = ["DAILY", "Bounds", "Weather", "WeatherSource", "WeatherSpec", "open_weather"]
