"""Remote stores and the cut that is kept of them. Each is simulated on loopback, in its provider's layout."""

import json
import pickle
import re
from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from fluxcore.errors import InputError
from fluxcore.remote.storage import Store
from fluxcore.weather.spec import providers
from tests.support.weather import HOURS, LAT, LON, OVERPASS, at_overpass, hour_means, opened, served, sunshine

DAYS = np.arange("2020-07-14", "2020-07-17", dtype="datetime64[D]")
LIGHT = ["shortwave_daily"]
TRUE_MEAN = pytest.approx(
    hour_means(pd.date_range("2020-07-15 06:00", periods=24, freq="h")).mean(), rel=3e-3
)


@pytest.fixture
def host(tmp_path):
    (tmp_path / "host").mkdir()
    with served(tmp_path / "host") as (url, requests):
        yield Host(tmp_path, url, requests)


class Host:
    """Serves stores under the paths that a shipped provider names."""

    def __init__(self, folder, url, requests):
        self.folder, self.url, self.requests = folder, url, requests
        self.output = Store(str(folder / "out"))

    def provider(self, name):
        (self.folder / "provider.yaml").write_text(
            re.sub(r"url: https://[^/]+", f"url: {self.url}", providers()[name])
        )
        return self.folder / "provider.yaml"

    def publish(self, path, coords, chunks, attributes=None, **fields):
        shape = [len(axis) for axis in coords.values()]
        variables = {
            name: (tuple(coords), np.broadcast_to(values, shape).astype("f4"), {"units": unit})
            for name, (values, unit) in fields.items()
        }
        encoding = {name: {"chunks": chunks} for name in fields}
        dataset = xr.Dataset(variables, coords, attributes)
        dataset.to_zarr(
            self.folder / "host" / path, mode="w", zarr_format=2, consolidated=True, encoding=encoding
        )

    def chunks(self):
        """The chunks of weather that were asked for since the last call."""
        found = [path for path in self.requests if re.search(r"/\d+\.\d+\.\d+$", path)]
        self.requests.clear()
        return sorted(found)

    def arco(self, final="2020-07-18", factor=1.0):
        hours = HOURS[24:-12]
        self.publish(
            "gcp-public-data-arco-era5/ar/full_37-1h-0p25deg-chunk-1.zarr-v3",
            {"time": hours, "latitude": [41.5, 41.25, 41.0], "longitude": [263.25, 263.5, 263.75]},
            (6, 3, 3),
            {
                "valid_time_start": "1940-01-01",
                "valid_time_stop": final,
                "valid_time_stop_era5t": "2020-07-18",
            },
            surface_solar_radiation_downwards=(
                3600 * by_time(factor * hour_means(hours - pd.Timedelta("1h"))),
                "J m**-2",
            ),
        )
        return self.provider("arco-era5")

    def extract(self, provider, days=DAYS, **how):
        return opened(provider, output=self.output).extract(LIGHT, [], days, **how)


def by_time(values):
    return np.reshape(np.asarray(values), (-1, 1, 1))


def day_mean(weather, day="2020-07-15"):
    return weather.daily(LIGHT, [day], LON, LAT)[LIGHT[0]].item()


def test_a_plan_reads_nothing_and_workers_fetch_each_chunk_once(host):
    provider = host.arco()
    source = opened(provider, output=host.output)
    fetches = source.fetches(LIGHT, [], DAYS)
    assert np.isnan(day_mean(source.extract(LIGHT, [], DAYS, fetch=False)))
    assert not host.chunks() and not host.output.list()
    for fetch in pickle.loads(pickle.dumps(fetches)):
        source.receive(pickle.loads(pickle.dumps(fetch.run())))
    first, read = source.extract(LIGHT, [], DAYS), host.chunks()
    assert len(read) == len(set(read)) and sum(fetch.bytes for fetch in fetches) == len(read) * 6 * 3 * 3 * 4
    assert day_mean(first) == TRUE_MEAN and not first.warnings
    assert host.extract(provider, fetch=False).digest() == host.extract(provider).digest() == first.digest()
    assert not host.chunks()
    assert opened(provider).extract(LIGHT, [], DAYS).digest() == first.digest()


def test_a_growing_period_fetches_only_its_new_days_and_a_damaged_piece_is_replaced(host):
    provider = host.arco()
    host.extract(provider, DAYS[:2])
    early = host.chunks()
    whole = host.extract(provider)
    assert len(host.chunks()) <= 5 < len(early)
    pieces = sorted(host.output.list("weather/v1"))
    assert len(pieces) == 2
    host.output.write(pieces[0], host.output.read(pieces[0])[:-40])
    assert host.extract(provider).digest() == whole.digest() and host.chunks() == early
    assert host.extract(provider).digest() == whole.digest() and not host.chunks()


def test_two_runs_at_once_keep_pieces_that_agree(host):
    provider = host.arco()
    runs = [opened(provider, output=host.output).fetches(LIGHT, [], days) for days in (DAYS[:2], DAYS[1:])]
    for [fetch] in runs:
        fetch.run()
    host.chunks()
    kept = host.extract(provider)
    assert not host.chunks() and kept.digest() == opened(provider).extract(LIGHT, [], DAYS).digest()


def test_provisional_hours_are_said_and_never_kept(host):
    provider = host.arco(final="2020-07-15")
    assert not host.extract(provider, DAYS[:1]).warnings
    before = host.extract(provider)
    assert "after 2020-07-15 is provisional" in before.warnings[0]
    host.arco(final="2020-07-15", factor=np.where(HOURS[24:-12].day >= 16, 0.5, 1))
    assert day_mean(host.extract(provider), "2020-07-16") == pytest.approx(day_mean(before, "2020-07-16") / 2)


def test_a_missing_day_is_named_and_taken_when_it_arrives(host):
    provider = host.arco(factor=np.where((HOURS[24:-12].day == 15) & (HOURS[24:-12].hour >= 12), np.nan, 1))
    [warning] = host.extract(provider).warnings
    assert "no shortwave_daily for 2020-07-15. " in warning
    host.arco()
    host.chunks()
    mended = host.extract(provider)
    assert day_mean(mended) == TRUE_MEAN and not mended.warnings and len(host.chunks()) == 2


def test_nasa_power_has_its_light_on_another_grid_and_later(host):
    lat, lon = np.arange(40, 43, 0.5), np.arange(-98.125, -95, 0.625)
    warmth = by_time(HOURS.hour) + 2 * (lat[:, None] - LAT) + 3 * (lon - LON)
    air = {"T2M": (warmth, "C"), "T2MDEW": (0, "C"), "PS": (971, "hPa"), "WS10M": (3, "m/s")}
    path = "{0}/temporal/power_{0}_hourly_temporal_utc.zarr"
    host.publish(path.format("merra2"), {"time": HOURS, "lat": lat, "lon": lon}, (70128, 5, 5), **air)
    lat, lon = np.arange(39.5, 44), np.arange(-98.5, -94)
    light = by_time(np.where(HOURS < "2020-07-16 12:00", hour_means(HOURS), np.nan)) * (1 + (lon - LON) / 50)
    coords = {"time": HOURS, "lat": lat, "lon": lon}
    host.publish(path.format("syn1deg"), coords, (70128, 5, 5), ALLSKY_SFC_SW_DWN=(light, "W m-2"))
    source = opened(host.provider("nasa-power"), output=host.output)
    names = [*LIGHT, "air_temperature_daily", "vapor_pressure_deficit_daily"]
    assert sum(fetch.bytes for fetch in source.fetches(names, [], DAYS)) == 3 * 70128 * 25 * 4
    weather = source.extract(names, [], DAYS)
    assert day_mean(weather) == TRUE_MEAN
    assert weather.daily(names, DAYS[2:], LON, LAT)["air_temperature_daily"] == pytest.approx(273.15 + 11.5)
    assert re.match(
        r"The weather has no shortwave_daily for 2020-07-16\. .* months behind", weather.warnings[0]
    )
    assert at_overpass(source, "shortwave_in") == pytest.approx(sunshine(OVERPASS)[0], rel=0.012)
    assert at_overpass(source, "air_temperature") == pytest.approx(273.15 + 16 + 2 / 3)
    assert at_overpass(source, "pressure") == pytest.approx(97.1)
    assert source.heights == {"wind_height": 10, "air_height": 2}
    assert re.fullmatch(
        r"air_temperature \S+ K, shortwave_in \S+ W m-2 at 2020-07-15T17:30 UTC",
        source.probe(date(2020, 7, 15)),
    )
    with pytest.raises(InputError, match="no shortwave_in for 2020-07-17"):
        source.probe(date(2020, 7, 17))


def test_aorc_has_a_store_for_each_year(host):
    place = {"latitude": np.arange(41.1, 41.25, 1 / 120), "longitude": np.arange(-96.55, -96.4, 1 / 120)}
    for year, start in ((2019, "2019-12-30"), (2020, "2020-01-01")):
        hours = pd.date_range(start, periods=48, freq="h")
        fields = {
            "DSWRF_surface": (by_time(sunshine(hours)), "W/m^2"),
            "APCP_surface": (by_time(hours.hour), "kg/m^2"),
        }
        host.publish(f"{year}.zarr", {"time": hours, **place}, (144, 16, 32), **fields)
    provider, eve = host.provider("aorc"), date(2019, 12, 31)
    source = opened(provider, period=(eve, eve), output=host.output)
    expected = sunshine(pd.date_range("2019-12-31 06:00", periods=24, freq="h")).mean()
    assert day_mean(source.extract(LIGHT, [], [eve]), eve) == pytest.approx(expected, rel=1e-5)
    time = np.datetime64("2020-01-01T17:00")
    assert at_overpass(source, "shortwave_in", time) == pytest.approx(sunshine(time)[0])
    assert at_overpass(source, "rain", time) == pytest.approx(17.5)
    late = opened(provider, period=(date(2021, 1, 5), date(2021, 1, 5))).extract(LIGHT, [], ["2021-01-05"])
    assert "no shortwave_daily for 2021-01-05" in late.warnings[0]
    with pytest.raises(InputError, match="nothing for 1970"):
        opened(provider, period=(date(1970, 1, 1), date(1970, 2, 1)))


def test_an_absent_chunk_of_light_is_missing_and_not_darkness(host):
    provider = host.arco()
    [store] = host.folder.glob("host/*/ar/*")
    metadata = json.loads((store / ".zmetadata").read_text())
    metadata["metadata"]["surface_solar_radiation_downwards/.zarray"]["fill_value"] = None
    (store / ".zmetadata").write_text(json.dumps(metadata))
    noon = HOURS[24:-12].get_loc("2020-07-15 18:00") // 6
    (store / f"surface_solar_radiation_downwards/{noon}.0.0").unlink()
    holed = host.extract(provider)
    assert np.isnan(day_mean(holed)) and "no shortwave_daily for 2020-07-15. " in holed.warnings[-1]
    host.arco()
    assert day_mean(host.extract(provider)) == TRUE_MEAN


def test_buckets_of_one_name_on_two_services_share_nothing(tmp_path, monkeypatch):
    (provider := tmp_path / "own.yaml").write_text("weather: {url: 's3://weather/light.zarr'}")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
    coords = {"time": HOURS, "lat": [41.5, 41.25, 41.0], "lon": [-96.75, -96.5, -96.25]}
    light, means = by_time(hour_means(HOURS - pd.Timedelta("30min"))), []
    (tmp_path / "host").mkdir()
    with served(tmp_path / "host") as first, served(tmp_path / "host") as second:
        for (url, requests), factor in ((first, 1), (second, 0.5)):
            host = Host(tmp_path, url, requests)
            host.publish("weather/light.zarr", coords, (48, 3, 3), shortwave_in=(factor * light, "W m-2"))
            monkeypatch.setenv("AWS_ENDPOINT_URL", url)
            means.append(day_mean(host.extract(provider)))
    assert means[0] == TRUE_MEAN and means[1] == pytest.approx(means[0] / 2)
