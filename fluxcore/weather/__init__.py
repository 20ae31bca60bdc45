"""The one source of weather: constants, a station's table, netCDF or Zarr files, or a public store.

`open_weather` reads metadata. `WeatherSource.fetches` lists what a run has still to download from a remote
store, `WeatherSource.extract` gathers the run's hours and region, and each work unit is handed a
`Weather.subset`. pandas and xarray are imported only when a file is opened.
"""

from fluxcore.weather.kept import WeatherCut, WeatherFetch
from fluxcore.weather.opening import open_weather
from fluxcore.weather.sample import Weather
from fluxcore.weather.source import WeatherSource
from fluxcore.weather.spec import DAILY, WeatherSpec

__all__ = ["DAILY", "Weather", "WeatherCut", "WeatherFetch", "WeatherSource", "WeatherSpec", "open_weather"]
