"""Gridded weather: simulated files in the layouts of ERA5 and others, and real ones."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

from fluxcore.errors import InputError, MissingFileError, SourceError
from fluxcore.remote.network import Network
from fluxcore.schema import parse
from fluxcore.weather import DAILY, WeatherSpec, open_weather
from fluxcore.weather.spec import find_provider, providers

T = np.datetime64
START = T("2020-03-19T00:00")
BOUNDS = (-3.0, 41.0, 3.0, 44.0)
LON, LAT = np.array([-2.5, 0.0, 2.25]), np.array([41.5, 43.0, 43.9])
NOON = T("2020-03-20T11:15")


def opened(source, bounds=BOUNDS, **options):
    return open_weather(parse(WeatherSpec, {"source": source, **options}, "weather"), bounds)


def at(source, name, time=NOON, lon=LON, lat=LAT):
    return source.extract([name], [(time, time)], []).at([name], time, lon, lat)[name]


def warmth(time, lon, lat):
    return 280 + (time - START) / np.timedelta64(10, "h") + lon / 20 + lat / 5


def era5(lon=None, lat=None, time_name="valid_time"):
    """Three days. The hour ending at h o'clock has a mean shortwave of 10 h W m-2, from 7 to 18."""
    time = pd.date_range(START, periods=72, freq="h").to_numpy()
    lon = np.arange(0, 360, 5.0) if lon is None else lon
    lat = np.arange(50, 34, -2.0) if lat is None else lat
    temperature = warmth(time[:, None, None], (lon + 180) % 360 - 180, lat[:, None])
    ones = np.ones_like(temperature)
    fields = {
        "t2m": (temperature, "K"),
        "d2m": (ones * 273.15, "K"),
        "sp": (ones * 95000, "Pa"),
        "u10": (ones * -3, "m s**-1"),
        "v10": (ones * 4, "m s**-1"),
        "ssrd": (
            ones * np.tile([36000.0 * h * (7 <= h <= 18) for h in range(24)], 3)[:, None, None],
            "J m**-2",
        ),
        "tp": (ones * 0.0005, "m"),
    }
    dims = (time_name, "latitude", "longitude")
    variables = {
        key: (dims, values.astype("float32"), {"units": unit}) for key, (values, unit) in fields.items()
    }
    return xr.Dataset(variables, dict(zip(dims, (time, lat, lon), strict=True)))


@pytest.fixture
def saved(tmp_path):
    def save(dataset, name="weather.nc"):
        dataset.to_netcdf(tmp_path / name)
        return tmp_path / name

    return save


def test_era5_across_the_prime_meridian(saved):
    source = opened(saved(era5()))
    assert source.heights == {"wind_height": 10, "air_height": 2}
    np.testing.assert_allclose(at(source, "air_temperature"), warmth(NOON, LON, LAT), atol=1e-4)
    # 11:15 is three quarters of the way from the middle of the hour ending at 11 to that ending at 12.
    for name, value in {
        "shortwave_in": 117.5,
        "wind_speed": 5,
        "pressure": 95,
        "vapor_pressure": 0.6112,
    }.items():
        np.testing.assert_allclose(at(source, name), value, rtol=1e-5)
    np.testing.assert_allclose(at(source, "rain_48h", T("2020-03-21T12:00")), 24, rtol=1e-5)
    days = np.arange(T("2020-03-19"), T("2020-03-23"))
    daily = source.extract(["shortwave_daily"], [], days).daily(["shortwave_daily"], days, LON, LAT)
    np.testing.assert_allclose(daily["shortwave_daily"][[1, 3]], [[62.5] * 3, [np.nan] * 3], rtol=1e-5)


def test_across_the_antimeridian(saved):
    dataset = era5(lon=np.arange(-180, 180, 5.0))
    dataset["t2m"] = dataset["t2m"] * 0 + 100 + dataset["longitude"] % 360
    dataset["t2m"].attrs["units"] = "K"
    source = opened(saved(dataset), (178, 41, -178, 44))
    np.testing.assert_allclose(at(source, "air_temperature", lon=[179, -179, 0]), [279, 281, np.nan])


def test_results_do_not_depend_on_the_subset_or_on_other_pixels(saved):
    dataset = era5(lon=np.arange(-4, 4, 0.25), lat=np.arange(45, 40, -0.25))
    dataset["t2m"].values += np.random.default_rng(1).normal(size=dataset["t2m"].shape).astype("float32")
    names, end, day = ["air_temperature"], NOON + np.timedelta64(100, "m"), T("2020-03-20")
    whole = opened(saved(dataset)).extract([*names, "par"], [(NOON, end)], [day])
    tile = (0.5, 42.0, 1.3, 42.6)
    lon, lat = np.meshgrid(np.linspace(0.5, 1.3, 11), np.linspace(42, 42.6, 7))
    time = NOON + np.arange(77).reshape(7, 11) * np.timedelta64(1, "m")
    part = whole.subset(tile, NOON, end)
    values = whole.at(names, time, lon, lat)[names[0]]
    expected = (
        dataset["t2m"]
        .sortby("latitude")
        .interp(
            valid_time=(("y", "x"), time.astype("M8[ns]")),
            longitude=(("y", "x"), lon),
            latitude=(("y", "x"), lat),
        )
    )
    np.testing.assert_allclose(values, expected, atol=1e-4)
    np.testing.assert_array_equal(part.at(names, time, lon, lat)[names[0]], values)
    assert part.at(names, time[3, 4], lon[3, 4], lat[3, 4])[names[0]] == values[3, 4]
    np.testing.assert_array_equal(*(w.daily(["par"], [day], lon, lat)["par"] for w in (part, whole)))
    narrow = opened(saved(dataset, "copy.nc"), tile).extract([*names, "par"], [(NOON, end)], [day])
    assert narrow.subset(tile, NOON, end).digest() == part.digest() != whole.digest()
    assert np.isnan(whole.subset((20, 0, 21, 1), NOON, end).at(names, NOON, 20.5, 0.5)[names[0]])


def test_era5_land_sums_from_midnight(saved):
    hourly = era5(lon=np.arange(-1, 1, 0.1), lat=np.arange(43, 42, -0.1))
    land = hourly.copy(deep=True)
    land["ssrd"].values[1:25] = hourly["ssrd"].values[1:25].cumsum(axis=0)
    land["ssrd"].values[25:] = np.tile(land["ssrd"].values[1:25], (2, 1, 1))[:47]
    source = opened(saved(land, "land.nc"))
    assert at(source, "shortwave_in", lon=0, lat=42.5) == pytest.approx(117.5)
    assert at(source, "shortwave_in", T("2020-03-20T00:30"), 0, 42.5) == 0
    # The light shows which kind a file is, whatever its grid.
    assert at(opened(saved(hourly)), "shortwave_in", lon=0, lat=42.5) == pytest.approx(117.5)
    point = opened(saved(land.isel(latitude=[5], longitude=[10]), "point.nc"))
    assert at(point, "shortwave_in") == pytest.approx(117.5)
    with pytest.raises(InputError, match="Set it to midnight"):
        opened(saved(land, "again.nc"), accumulation="hour")
    with pytest.raises(InputError, match="Set it to hour"):
        opened(saved(hourly, "hourly.nc"), accumulation="midnight")


def test_a_three_hourly_download_still_holds_hourly_amounts(saved):
    source = opened(saved(era5().isel(valid_time=slice(0, None, 3))))
    np.testing.assert_allclose(at(source, "shortwave_in", T("2020-03-20T11:30")), 120)


def test_final_and_provisional_versions_and_files_split_by_time_and_variable(saved, tmp_path):
    dataset = era5(time_name="time")
    early = dataset["time"] < T("2020-03-20T06:00")
    both = xr.concat([dataset.where(early), dataset.where(~early)], pd.Index([1, 5], name="expver"))
    saved(both[["t2m"]].isel(time=slice(36, None)), "a.nc")
    saved(both[["t2m"]].isel(time=slice(36)), "b.nc")
    saved(dataset[["ssrd"]], "c.nc")
    source = opened(str(tmp_path / "*.nc"))
    for time in (NOON, T("2020-03-19T04:20")):
        np.testing.assert_allclose(at(source, "air_temperature", time), warmth(time, LON, LAT), atol=1e-4)
    assert "par" in source.variables


def test_cf_names_bounds_and_units(saved):
    dataset = era5(time_name="time")[["t2m", "ssrd"]].rename(
        t2m="a", ssrd="b", latitude="lat", longitude="lon"
    )
    dataset["a"] = (dataset["a"] - 273.15).assign_attrs(standard_name="air_temperature", units="degC")
    dataset["b"] = (dataset["b"] / 3600).assign_attrs(
        standard_name="surface_downwelling_shortwave_flux_in_air", units="W m-2"
    )
    dataset["edges"] = ("time", "two"), dataset["time"].values[:, None] + np.array([-1, 0], "m8[h]")
    dataset["time"].attrs["bounds"] = "edges"
    dataset["time"].encoding["units"] = "hours since 2020-01-01"
    dataset["wind_speed"] = dataset["b"].assign_attrs(units="beaufort", standard_name="wind_speed")
    source = opened(saved(dataset))
    np.testing.assert_allclose(
        at(source, "air_temperature", T("2020-03-20T10:45")), warmth(NOON, LON, LAT), atol=1e-3
    )
    np.testing.assert_allclose(at(source, "shortwave_in"), 117.5)
    with pytest.raises(InputError, match="beaufort"):
        at(source, "wind_speed")


def test_gridmet_gives_no_mean_temperature_from_its_minimum_alone(saved):
    days, dims = pd.date_range("2020-03-19", periods=3), ("day", "lat", "lon")
    srad = np.ones((3, 2, 2)) * np.array([100, 200, 300])[:, None, None]
    variables = {
        "surface_downwelling_shortwave_flux_in_air": (
            dims,
            srad,
            {"units": "W m-2", "standard_name": "srad"},
        ),
        "air_temperature": (dims, srad * 0 + 280, {"units": "K", "long_name": "tmmn"}),
    }
    path = saved(xr.Dataset(variables, {"day": days, "lat": [45, 40], "lon": [-100, -95]}))
    source = opened(path, (-97, 41, -96, 42))
    assert source.variables == {"par", "shortwave_daily"}
    par = source.extract(["par"], [], days).daily(["par"], days, -96.5, 41.5)["par"]
    np.testing.assert_allclose(par, np.array([8.64, 17.28, 25.92]) * 0.436, rtol=1e-6)
    with pytest.raises(InputError, match="not the region"):
        opened(path, (82, 41, 83, 42))


@pytest.fixture
def arco(tmp_path):
    """The shipped provider, pointed at a small store of the same layout on loopback."""
    provider = find_provider("arco-era5")
    short = {"t2m": "air_temperature", "d2m": "dew_point", "ssrd": "shortwave_in"}
    dataset = era5(time_name="time")[list(short)].isel(time=slice(24, None))
    dataset = dataset.rename({key: provider.variables[name] for key, name in short.items()})
    dataset["temperature"] = dataset["2m_temperature"].isel(time=0, drop=True).expand_dims(level=[850, 1000])
    dataset.attrs = {
        "valid_time_start": "1940-01-01",
        "valid_time_stop": "2020-03-19",
        "valid_time_stop_era5t": "2020-03-20",
    }
    chunks = {provider.variables[name]: {"chunks": (1, 8, 72)} for name in short.values()}
    dataset.to_zarr(tmp_path / "era5.zarr-v3", zarr_format=2, consolidated=True, encoding=chunks)
    requests, broken = [], []

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(503) if broken else super().do_GET()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/era5.zarr-v3"
        (tmp_path / "copy.yaml").write_text(providers()["arco-era5"].replace(provider.url, url))
        yield tmp_path / "copy.yaml", requests, broken
        server.shutdown()


def test_the_public_store(arco):
    path, requests, broken = arco

    def chunks():
        return sorted(request.split("/", 2)[2] for request in requests if request.endswith(".0.0"))

    source = open_weather(WeatherSpec(source=str(path)), BOUNDS, network=Network(retries=0))
    assert not chunks()
    np.testing.assert_allclose(at(source, "air_temperature"), warmth(NOON, LON, LAT), atol=1e-4)
    assert chunks() == ["2m_temperature/11.0.0", "2m_temperature/12.0.0"]
    np.testing.assert_allclose(at(source, "shortwave_in"), 117.5)
    for late, time in ((source, T("2020-03-21T11:15")), (opened(path, provisional=False), NOON)):
        weather = late.extract(["shortwave_in"], [(time, time)], [])
        assert np.isnan(weather.at(["shortwave_in"], time, LON, LAT)["shortwave_in"]).all()
        assert f"no shortwave_in at the overpasses of {time.astype('M8[D]')}" in weather.warnings[-1]
    broken.append(True)
    with pytest.raises(SourceError, match="503"):
        at(source, "vapor_pressure")


def test_files_and_tables_at_a_url(arco, saved, tmp_path):
    root = find_provider(str(arco[0])).url.rpartition("/")[0]
    saved(era5())
    (tmp_path / "station.csv").write_text(f"time,wind_speed\n{NOON},3\n")
    np.testing.assert_allclose(at(opened(f"{root}/weather.nc"), "wind_speed"), 5)
    assert at(opened(f"{root}/station.csv"), "wind_speed") == 3
    with pytest.raises(MissingFileError) as error:
        opened(f"{root}/absent.nc?token=secret")
    assert "secret" not in str(error.value)


def test_a_real_era5_download(data):
    path, time = data / "imagery/weather/era5/download.nc", T("2021-01-01T00:00")
    source = opened(path, (-109, 40.5, -108.5, 41))
    assert at(source, "air_temperature", time, -108.875, 41) == pytest.approx((267.57544 + 267.17505) / 2)
    with xr.open_dataset(path) as dataset:
        expected = 1000 * float(dataset["tp"][1, 0, 0])
    assert at(source, "rain", T("2021-01-01T00:30"), -109, 41) == pytest.approx(expected)


def test_a_real_collection_of_points(data):
    path, days = (
        data / "imagery/weather/era5/daily_surface_cancities_1990-1993.nc",
        ["1990-01-01", "1990-01-02"],
    )
    source = opened(path, (-63.5, 44.4, -63.3, 44.6))
    assert source.variables == DAILY
    values = source.extract(["shortwave_daily"], [], days).daily(["shortwave_daily"], days)
    np.testing.assert_allclose(values["shortwave_daily"], [9.700494, 80.07203])
    with pytest.raises(InputError, match="nearest point"):
        opened(path, (-97, 41, -96, 42))


def test_a_real_file_without_times_says_so(data):
    with pytest.raises(InputError, match="no time axis"):
        opened(str(data / "imagery/weather/gridmet/*.nc"), (-79, 36, -78.9, 36.1))


def test_a_real_grid_of_daily_extremes(data):
    [path], day = (data / "imagery/weather/livneh").glob("*.nc"), "1950-07-10"
    with xr.open_dataset(path) as dataset:
        node = dataset.sel(time=day).isel(lat=8, lon=8).load()
    lon, lat = float(node["lon"]), float(node["lat"])
    weather = opened(path, (lon, lat, lon + 0.1, lat + 0.1)).extract(["air_temperature_daily"], [], [day])
    mean = weather.daily(weather.names, [day], lon, lat)["air_temperature_daily"]
    assert mean.item() == pytest.approx(273.15 + (node["Tmin"] + node["Tmax"]).item() / 2)


def test_no_netcdf_file_is_left_open(saved):
    def is_open():
        return str(path) in (file.path for file in psutil.Process().open_files())

    source = opened(path := saved(era5()).resolve())
    assert not is_open()
    np.testing.assert_allclose(at(source, "air_temperature"), warmth(NOON, LON, LAT), rtol=1e-6)
    assert not is_open()
    with pytest.raises(InputError, match="no variable") as refusal:
        opened(path, columns={"rain": "absent"})
    assert refusal.traceback and not is_open()
