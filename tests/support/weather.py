"""Simulated weather, and a loopback server for stores."""

import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import xarray as xr

from fluxcore.schema import parse
from fluxcore.weather import WeatherSpec, open_weather

LAT, LON = 41.17, -96.47
BOUNDS = (-96.5, 41.15, -96.44, 41.19)
OVERPASS = np.datetime64("2020-07-15T17:10")
DAY = "2020-07-15"
HOURS = pd.date_range("2020-07-13", "2020-07-18", freq="h")


def sunshine(times, lon=LON, lat=LAT):
    """A clear sky of 1000 W m-2 times the sine of the sun's height, by FAO-56 eqs. 24 and 31 to 33."""
    times = pd.DatetimeIndex(np.atleast_1d(times))
    doy, hours = times.dayofyear.values, times.hour.values + times.minute.values / 60
    b = 2 * np.pi * (doy - 81) / 364
    solar = hours + lon / 15 + 0.1645 * np.sin(2 * b) - 0.1255 * np.cos(b) - 0.025 * np.sin(b)
    tilt, phi = 0.409 * np.sin(2 * np.pi * doy / 365 - 1.39), np.radians(lat)
    height = np.sin(phi) * np.sin(tilt) + np.cos(phi) * np.cos(tilt) * np.cos(np.pi / 12 * (solar - 12))
    return 1000 * np.maximum(height, 0)


def hour_means(starts, lon=LON, lat=LAT):
    """The mean sunshine of the hours that begin at these times."""
    return np.mean([sunshine(starts + pd.Timedelta(minutes=m), lon, lat) for m in range(5, 60, 10)], axis=0)


def write_grid(path, times, lat, lon, **variables):
    """Writes netCDF weather and returns its path. Each variable is its values and their unit."""
    axes = {"time": times, "lat": lat, "lon": lon}
    fields = {name: (tuple(axes), values, {"units": unit}) for name, (values, unit) in variables.items()}
    xr.Dataset(fields, axes).to_netcdf(path)
    return str(path)


def opened(source, bounds=BOUNDS, period=None, output=None, **keys):
    spec = parse(WeatherSpec, {"source": source, **keys}, "weather")
    return open_weather(spec, bounds, period=period, output=output)


def at_overpass(source, name, time=OVERPASS, lon=LON, lat=LAT):
    return source.extract([name], [(time, time)], []).at([name], time, lon, lat)[name].item()


def of_the_day(source, name, day=DAY, lon=LON, lat=LAT):
    return source.extract([name], [], [day]).daily([name], [day], lon, lat)[name].item()


@contextmanager
def served(folder):
    """A folder's URL on loopback, and the list of the paths that are asked of it."""
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            super().do_GET()

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 64

    with Server(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", requests
        server.shutdown()
