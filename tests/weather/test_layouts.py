"""Weather as its sources send it. The values are simulated, and the layouts are the sources' own."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import CRS, Transformer

from fluxcore.errors import InputError
from fluxcore.tables import read_table
from tests.support.weather import (
    DAY,
    HOURS,
    LAT,
    LON,
    OVERPASS,
    at_overpass,
    hour_means,
    of_the_day,
    opened,
    sunshine,
)

HOUR = pd.Timedelta("1h")
LIGHT = hour_means(HOURS)
DAYS = pd.date_range("2020-07-13", periods=5)
# Straight lines between the means of hours cut the sun's curve by a little under 1 %.
AT_OVERPASS = pytest.approx(sunshine(OVERPASS)[0], rel=0.012)
DAY_MEAN = pytest.approx(hour_means(pd.date_range("2020-07-15 06:00", periods=24, freq="h")).mean(), rel=2e-3)
# FAO-56's examples 3, 5 and 6: from 18 to 25 °C, and from 82 to 54 %.
MEAN_AIR, VAPOR, DEFICIT = pytest.approx(294.65), 1.70, pytest.approx(2.616 - 1.70, abs=0.006)


@pytest.fixture
def written(tmp_path):
    def write(columns, head="", name="weather.csv"):
        (tmp_path / name).write_text(head + pd.DataFrame(columns).to_csv(index=False), encoding="utf-8")
        return tmp_path / name

    return write


def power_head(clock, **units):
    lines = [
        "-BEGIN HEADER-",
        "NASA/POWER Source Native Resolution Data",
        f"Dates (month/day/year): 07/13/2020 through 07/18/2020 in {clock}",
        f"Location: Latitude  {LAT}   Longitude {LON}",
        "Elevation from MERRA-2: Average for 0.5 x 0.625 degree lat/lon region = 1000.0 meters",
        "Parameter(s):",
        *(f"{name:22}MERRA-2 Something at 2 Meters ({unit})" for name, unit in units.items()),
    ]
    return "\n".join([*lines, "-END HEADER-", ""])


@pytest.mark.parametrize(
    ("clock", "offset", "unit", "per_watt"), [("UTC", 0, "Wh/m^2", 1), ("LST", -6, "MJ/hr", 0.0036)]
)
def test_nasa_power_by_the_hour(written, clock, offset, unit, per_watt):
    own = HOURS + offset * HOUR
    stamps = {"YEAR": 2020, "MO": own.month, "DY": own.day, "HR": own.hour}
    values = {"ALLSKY_SFC_SW_DWN": LIGHT * per_watt, "T2M": HOURS.hour, "WS2M": 2.5}
    source = opened(written(stamps | values, power_head(clock, ALLSKY_SFC_SW_DWN=unit, T2M="C", WS2M="m/s")))
    assert at_overpass(source, "shortwave_in") == AT_OVERPASS
    assert at_overpass(source, "air_temperature") == pytest.approx(273.15 + 16 + 2 / 3)
    assert at_overpass(source, "pressure") == pytest.approx(89.87, abs=0.01)
    assert source.heights == {"wind_height": 2, "air_height": 2} and not source.warnings


@pytest.mark.parametrize(("unit", "value"), [("kW-hr/m^2/day", 7.2), ("MJ/m^2/day", 25.92), ("W m-2", 300)])
def test_nasa_power_by_the_day(written, unit, value):
    columns = {"YEAR": 2020, "DOY": DAYS.dayofyear, "ALLSKY_SFC_SW_DWN": value, "T2M_MIN": 18, "T2M_MAX": 25}
    head = power_head("LST", ALLSKY_SFC_SW_DWN=unit, T2M_MIN="C", T2M_MAX="C", T2MDEW="C")
    source = opened(written(columns | {"T2MDEW": 14.96}, head))
    assert of_the_day(source, "shortwave_daily") == pytest.approx(300)
    assert of_the_day(source, "air_temperature_daily") == MEAN_AIR
    assert of_the_day(source, "vapor_pressure_deficit_daily") == DEFICIT


METEO_PLACE = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
METEO_PLACE += f"{LAT},{LON},361.0,-18000,America/Chicago,GMT-5\n\n"


def test_open_meteo_has_means_and_instants_in_one_row_and_several_tables_in_one_file(written):
    ends = HOURS + HOUR
    hourly = {
        "time": (ends - 5 * HOUR).strftime("%Y-%m-%dT%H:%M"),
        "temperature_2m (°F)": 32 + 1.8 * ends.hour,
        "wind_speed_10m (mp/h)": 10,
        "shortwave_radiation (W/m²)": LIGHT,
    }
    path = written(hourly, METEO_PLACE + "time,temperature_2m (°F)\n2020-07-18T12:15,70\n\n")
    path.write_text(path.read_text("utf-8") + "\ntime,temperature_2m_max (°F)\n2020-07-15,80\n", "utf-8")
    source = opened(path)
    assert at_overpass(source, "shortwave_in") == AT_OVERPASS
    assert of_the_day(source, "shortwave_daily") == DAY_MEAN
    assert at_overpass(source, "air_temperature") == pytest.approx(273.15 + 17 + 1 / 6)
    assert at_overpass(source, "wind_speed") == pytest.approx(4.4704)
    assert source.heights == {"wind_height": 10, "air_height": 2} and not source.warnings
    rows = read_table(path).frame.set_index("time")
    assert rows["shortwave_in"]["2020-07-15 14:00"] == pytest.approx(
        sunshine("2020-07-15 14:00")[0], rel=0.012
    )


@pytest.mark.parametrize("offset", ['"-18,000"', "", "-18000\n41.2,-96.5,360,3600"])
def test_an_offset_that_cannot_be_read_is_asked_for(written, offset):
    with pytest.raises(InputError, match="Give utc_offset"):
        opened(written({"time": HOURS, "temperature_2m (°C)": 20}, METEO_PLACE.replace("-18000", offset)))


def test_light_of_a_doubtful_unit_is_refused_and_not_left_out(written):
    with pytest.raises(InputError, match="may be MJ m-2 or kWh m-2"):
        opened(written({"date": DAYS, "rs": 25, "tmin": 18, "tmax": 25}))


def test_open_meteo_by_the_day(written):
    source = opened(written({"time": DAYS.date, "shortwave_radiation_sum (MJ/m²)": 25.92}, METEO_PLACE))
    assert of_the_day(source, "shortwave_daily") == pytest.approx(300)


def test_cimis_in_english_units_with_a_rejected_hour(tmp_path):
    lines = ["Stn Id,Stn Name,Date,Hour (PST),Jul,Sol Rad (Ly/day),qc,Vap Pres (mBars),qc,Air Temp (F),qc"]
    starts, place = HOURS - pd.Timedelta("10D"), (-119.74, 36.82)
    for start, light in zip(starts - 8 * HOUR, hour_means(starts, *place), strict=True):
        air = "120,R" if start.hour == 10 else "86, "
        lines.append(
            f"80,Fresno,7/{start.day}/2020,{start.hour + 1:02}00,1,{light / 0.48426:.0f}, ,15, ,{air}"
        )
    (tmp_path / "hourly.csv").write_text("\n".join(lines))
    source, time = (
        opened(tmp_path / "hourly.csv", (-119.8, 36.8, -119.7, 36.9)),
        np.datetime64("2020-07-05T18:35"),
    )
    assert at_overpass(source, "shortwave_in", time) == pytest.approx(sunshine(time, *place)[0], rel=0.012)
    assert at_overpass(source, "air_temperature", time) == pytest.approx(303.15)
    assert at_overpass(source, "vapor_pressure", time) == pytest.approx(1.5)


def test_cimis_by_the_day(written):
    columns = {"Stn Id": 80, "Date": DAYS.strftime("%m/%d/%Y"), "Sol Rad (W/sq.m)": 300}
    air = {"Max Air Temp (C)": 25, "Min Air Temp (C)": 18, "Max Rel Hum (%)": 82, "Min Rel Hum (%)": 54}
    source = opened(written(columns | air))
    assert of_the_day(source, "shortwave_daily") == 300
    assert of_the_day(source, "vapor_pressure_deficit_daily") == DEFICIT


def test_a_logger_writes_a_day_at_the_midnight_that_ends_it(written):
    path = written(
        {"TIMESTAMP": DAYS.strftime("%Y-%m-%d %H:%M:%S"), "RECORD": 1, "SlrW_Avg": DAYS.day * 10}, "TOA5\n"
    )
    assert of_the_day(opened(path), "shortwave_daily") == 160


@pytest.mark.parametrize("has_length", [True, False])
def test_daymet_at_one_pixel(written, has_length):
    columns = {
        "year": 2020,
        "yday": DAYS.dayofyear,
        "srad (W/m^2)": 450,
        "tmax (deg c)": 25,
        "tmin (deg c)": 18,
    }
    # FAO-56 eq. 34 gives 14.71 hours at this place and day.
    columns |= {"vp (Pa)": 1700} | ({"dayl (s)": 52960} if has_length else {})
    path = written(columns, f"Latitude: {LAT}  Longitude: {LON}\nAll years; Daymet Software Version 4.0\n")
    for source in (opened(path), opened(path, columns={"shortwave_in": "srad"})):
        assert of_the_day(source, "shortwave_daily") == pytest.approx(450 * 52960 / 86400, rel=3e-3)
    assert of_the_day(source, "vapor_pressure_deficit_daily") == DEFICIT


@pytest.mark.parametrize("located_by", ["m", "km", "coordinates"])
def test_daymet_on_its_projected_grid(tmp_path, located_by):
    crs = CRS("+proj=lcc +lat_1=25 +lat_2=60 +lat_0=42.5 +lon_0=-100 +ellps=WGS84")
    x, y = np.arange(272_750, 292_000, 1000.0), np.arange(-125_000, -145_000, -1000.0)
    lon, lat = Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    slope = 500 * (lon - LON) + 300 * (lat - LAT)
    long_name = "daylight average incident shortwave radiation"
    fields = {
        "srad": (450 + slope, {"units": "W/m2", "long_name": long_name}),
        "dayl": (43200, {"units": "s"}),
    }
    for name, (values, attributes) in fields.items():
        layers = ("time", "y", "x"), np.broadcast_to(values, (5, *lat.shape)), attributes
        dataset = xr.Dataset({name: layers}, {"time": DAYS + 12 * HOUR})
        if located_by == "coordinates":
            dataset = dataset.assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))
        else:
            axes = {"x": x, "y": y}
            scale = {"m": 1, "km": 1000}[located_by]
            dataset = dataset.assign_coords(
                {n: (n, v / scale, {"units": located_by}) for n, v in axes.items()}
            )
            mapping = {key: value for key, value in crs.to_cf().items() if key != "crs_wkt"}
            dataset["lambert_conformal_conic"] = (), 0, mapping
        dataset.to_netcdf(tmp_path / f"{name}.nc")
    source = opened(tmp_path)
    assert of_the_day(source, "shortwave_daily") == pytest.approx(225, abs=0.02) and not source.warnings
    assert of_the_day(source, "shortwave_daily", lon=LON + 0.02, lat=LAT - 0.01) == pytest.approx(
        228.5, abs=0.02
    )
    with pytest.raises(InputError, match="does not reach the region"):
        opened(tmp_path, (-90, 41, -89.9, 41.1))


def test_gridmet_files_that_share_their_variables_names(tmp_path):
    files = {
        "tmmn": ("air_temperature", 291.15, "K"),
        "tmmx": ("air_temperature", 298.15, "K"),
        "rmin": ("relative_humidity", 54, "Percent"),
        "rmax": ("relative_humidity", 82, "Percent"),
        "srad": ("surface_downwelling_shortwave_flux_in_air", 300, "W m-2"),
    }
    for short, (name, value, unit) in files.items():
        layers = ("day", "lon", "lat"), np.full((5, 2, 2), value), {"units": unit, "long_name": short}
        coords = {"day": DAYS, "lat": [42, 41], "lon": [-97, -96]}
        xr.Dataset({name: layers}, coords).to_netcdf(tmp_path / f"{short}_2020.nc")
    (tmp_path / "._srad_2020.nc").write_bytes(b"\x00\x05\x16\x07 Mac OS X")
    source = opened(tmp_path)
    assert of_the_day(source, "shortwave_daily") == 300
    assert of_the_day(source, "air_temperature_daily") == MEAN_AIR
    assert of_the_day(source, "vapor_pressure_deficit_daily") == DEFICIT


def era5_grid(**fields):
    """Each field is its values by the hour, and its attributes."""
    dims = ("valid_time", "latitude", "longitude")
    layers = {
        name: (dims, np.reshape(values, (-1, 1, 1)) * np.ones((len(HOURS), 2, 2)), attributes)
        for name, (values, attributes) in fields.items()
    }
    return xr.Dataset(layers, dict(zip(dims, (HOURS + HOUR, [41.25, 41.0], [-96.5, -96.25]), strict=True)))


def test_the_climate_data_stores_zip_under_any_name(tmp_path):
    parts = {
        "accum": era5_grid(ssrd=(3600 * LIGHT, {"units": "J m**-2"})),
        "instant": era5_grid(t2m=(300, {"units": "K"})),
    }
    with zipfile.ZipFile(tmp_path / "2020-07.nc", "w") as archive:
        for kind, dataset in parts.items():
            archive.writestr(
                f"data_stream-oper_stepType-{kind}.nc", bytes(dataset.to_netcdf(engine="netcdf4"))
            )
    for source in (opened(tmp_path / "2020-07.nc"), opened(tmp_path), opened(tmp_path / "*.nc")):
        assert at_overpass(source, "shortwave_in") == AT_OVERPASS
        assert of_the_day(source, "air_temperature_daily") == 300


@pytest.mark.parametrize("running", [False, True])
def test_the_climate_data_stores_tables(tmp_path, running):
    light, rain = pd.Series(3600 * LIGHT), pd.Series(np.full(len(HOURS), 0.002))
    if running:
        light, rain = (each.groupby(HOURS.floor("D")).cumsum() for each in (light, rain))
    groups = {"radiation": {"ssrd": light, "tp": rain}, "air": {"t2m": 280 + (HOURS + HOUR).hour}}
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for group, columns in groups.items():
            frame = pd.DataFrame(
                {"valid_time": HOURS + HOUR, **columns, "latitude": 41.2, "longitude": -96.5}
            )
            archive.writestr(f"reanalysis-era5-land-timeseries-{group}.csv", frame.to_csv(index=False))
    source = opened(tmp_path / "download.zip")
    assert at_overpass(source, "shortwave_in") == AT_OVERPASS
    assert at_overpass(source, "rain") == pytest.approx(2)
    assert at_overpass(source, "air_temperature") == pytest.approx(297 + 1 / 6)


def test_era5_land_at_midnight_gives_the_day_before_and_no_mean_of_the_air(tmp_path, written):
    sums = 86400.0 * 10 * DAYS.day
    grid = era5_grid(ssrd=(0, {"units": "J m**-2"}), t2m=(300, {"units": "K", "GRIB_stepType": "instant"}))
    grid = grid.isel(valid_time=slice(5)).assign_coords(valid_time=DAYS)
    grid["ssrd"].values += sums.values[:, None, None]
    grid.to_netcdf(tmp_path / "land.nc", encoding={"valid_time": {"units": "seconds since 1970-01-01"}})
    for path in (tmp_path / "land.nc", written({"valid_time": DAYS, "ssrd": sums, "t2m": 300})):
        with pytest.raises(InputError, match="Say what it covers with `accumulation`"):
            of_the_day(opened(path), "shortwave_daily")
        source = opened(path, accumulation="midnight")
        assert of_the_day(source, "shortwave_daily") == pytest.approx(160)
        assert source.variables == {"par", "shortwave_daily"}


def test_a_point_value_stands_at_its_stamp_whatever_the_bounds(tmp_path):
    air = (280 + (HOURS + HOUR).hour, {"units": "K", "cell_methods": "time: point"})
    dataset = era5_grid(Tair=air, SWdown=(LIGHT, {"units": "W m-2", "cell_methods": "time: mean"}))
    dataset["edges"] = ("valid_time", "two"), np.stack([HOURS, HOURS + HOUR], axis=1)
    dataset["valid_time"].attrs["bounds"] = "edges"
    dataset.to_netcdf(tmp_path / "cf.nc", encoding={"valid_time": {"units": "hours since 2020-01-01"}})
    source = opened(tmp_path / "cf.nc")
    assert at_overpass(source, "air_temperature") == pytest.approx(297 + 1 / 6)
    assert at_overpass(source, "shortwave_in") == AT_OVERPASS


def test_ozflux_keeps_standard_time_in_summer(tmp_path):
    place, ends = (146.29, -34.99), pd.date_range("2020-01-10 00:30", "2020-01-14", freq="30min")
    series = {
        "Fsd": (sunshine(ends - pd.Timedelta("10h15min"), *place), {"units": "W/m^2"}),
        "Ws": (3, {"units": "m/s", "height": "8m"}),
        "Fe": (200, {"units": "W/m^2"}),
    }
    dims, ones = ("time", "latitude", "longitude"), np.ones((len(ends), 1, 1))
    xr.Dataset(
        {
            name: (dims, ones * np.reshape(values, (-1, 1, 1)), about)
            for name, (values, about) in series.items()
        },
        {"time": ends, "latitude": [place[1]], "longitude": [place[0]]},
        {"site_name": "Example", "time_zone": "Australia/Sydney", "time_step": "30"},
    ).to_netcdf(tmp_path / "Example_L6.nc")
    source, time = (
        opened(tmp_path / "Example_L6.nc", (146.2, -35, 146.3, -34.9)),
        np.datetime64("2020-01-12T00:10"),
    )
    assert at_overpass(source, "shortwave_in", time) == pytest.approx(sunshine(time, *place)[0], rel=0.005)
    assert source.heights == {"wind_height": 8}
    assert (read_table(tmp_path / "Example_L6.nc").frame["latent_heat"] == 200).all()


def test_the_mean_deficit_is_that_of_the_hours_and_not_of_their_mean_air(written):
    # Saturation is 1.228 kPa at 10 °C and 4.243 at 30 °C (FAO-56, table 2.3), and only 2.338 at their mean.
    air = np.where(HOURS.hour < 12, 283.15, 303.15)
    source = opened(written({"time": HOURS, "air_temperature": air, "vapor_pressure": 1.0}))
    assert of_the_day(source, "air_temperature_daily", DAY) == pytest.approx(293.15)
    assert of_the_day(source, "vapor_pressure_deficit_daily") == pytest.approx(1.7355, abs=0.003)
    gappy = written({"time": HOURS, "air_temperature": np.where(HOURS.hour.isin(range(7, 12)), np.nan, air)})
    assert np.isnan(of_the_day(opened(gappy), "air_temperature_daily"))


def test_a_constant_enters_the_means_of_a_daily_table(written):
    path = written({"date": DAYS, "tmin": 18, "tmax": 25, "ea": 0.5, "shortwave_in": 300})
    assert of_the_day(opened(path, vapor_pressure=VAPOR), "vapor_pressure_deficit_daily") == DEFICIT
    source = opened(path, air_temperature=293.15)
    assert of_the_day(source, "vapor_pressure_deficit_daily") == pytest.approx(2.338 - 0.5, abs=0.003)
