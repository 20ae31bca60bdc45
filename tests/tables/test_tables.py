import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from fluxcore.errors import InputError, RecipeError
from fluxcore.schema import parse
from fluxcore.tables import TableOptions, cells, read_table, unpacking

CLEAN = "time,air_temperature,shortwave_in\n2020-07-13T15:00,296.15,512.5\n2020-07-13T16:00,297.45,1012.75\n"


@pytest.fixture
def read(tmp_path):
    def run(content, place=None, infer_offset=False, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, TableOptions(**options), place=place, infer_offset=infer_offset)

    return run


def times(table):
    return list(table.frame["time"].dt.strftime("%Y-%m-%d %H:%M"))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        gzip.compress(CLEAN.encode("utf-8-sig"), mtime=0),
        CLEAN.replace("\n", ",\r\n"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1012", "1.012"),
        CLEAN.replace(",", "\t").upper(),
        CLEAN.replace(",", "   "),
        CLEAN.replace("1012.75", '"1,012.75"').replace("296", "２９６"),
        "Air temperature and time at Mead\n\n" + CLEAN + "\n# checked\nTotal,593.6,1525.25\n",
        CLEAN.replace("2020-07-13T", "13/07/2020 "),
        CLEAN.replace("2020-07-13T15:00", "7/13/2020 3:00 PM").replace(
            "2020-07-13T16:00", "7/13/2020 4:00 PM"
        ),
        CLEAN.replace("2020-07-13T", "13 Jul 2020 "),
        CLEAN.replace("T15:00", "T10:00:00-05:00").replace("T16:00", "T16:00:00.000Z"),
        "Time,Air Temperature (°C),shortwave_in [kW/m2]\n"
        "202007131500,23,.5125\n202007131600,24.3,1.01275".encode("cp1252"),
        "time,air_temperature,shortwave_in\nUTC,degC,W/m2\n"
        "2020-07-13 15:00,23,512.5\n2020-07-13 16:00,24.3,1012.75",
    ],
    ids=lambda _: "",
)
def test_files_as_people_save_them(read, content):
    table = read(content)
    assert times(table) == ["2020-07-13 15:00", "2020-07-13 16:00"]
    np.testing.assert_allclose(
        table.frame[["air_temperature", "shortwave_in"]], [[296.15, 512.5], [297.45, 1012.75]]
    )


def test_excel(tmp_path):
    frame = pd.DataFrame({"Date": pd.to_datetime(["2020-07-01", "2020-07-02"]), "shortwave_in": [300, 250.5]})
    frame.to_excel(tmp_path / "days.xlsx", startrow=2, index=False)
    table = read_table(tmp_path / "days.xlsx")
    assert table.daily and times(table) == ["2020-07-01 12:00", "2020-07-02 12:00"]
    assert table.names == ("shortwave_daily",) and list(table.frame["shortwave_daily"]) == [300, 250.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("time,lai\n01/02/2020,1\n03/02/2020,2\n", "day or the month first"),
        ("time,lai\n44025,1\n", "count of days"),
        ("TIMESTAMP_START,TA\n2.01101E+11,1\n", "lost its digits"),
        ("time,lai\n2020-07-01,1,5\n", "line 2 has more cells"),
        ("time,lai\n2020-07-01,1\n2020-07-02,1,2,3,4,5,6,7,8\n", "line 3 has more cells"),
        ("time,lai,LAI\n2020-07-01,1,5\n", "Pick one"),
        ("time;lai\n2020-07-01;1,250\n", "decimals or thousands"),
        ("time,air_temperature\n2020-07-01T10:00,25\n", "units: {air_temperature"),
        ("time,air_temperature (furlong)\n2020-07-01T10:00,25\n", "not a known unit"),
        ("date,shortwave_in\n2020-07-01,25.2\n", "may be MJ"),
        ("time,air_temperature,vapor_pressure\n" + "2020-01-01T10:00,270,4\n" * 3, "may be in hPa"),
        ("TIMESTAMP_START,TA\n202007011000,20\n202007011030,21\n", "utc_offset"),
        ("datetime,temp\n2020/07/01 10:00,20\n", "utc_offset"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot be unpacked"),
    ],
    ids=lambda _: "",
)
def test_ambiguous_or_broken_files_say_why(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_bad_rows_are_kept(read):
    table = read(
        "time,lai,plot\n2020-07-01,-9999,a\nsoon,2,b\n2020-07-03,oops,c\n2020-07-02,99,d\n2020-07-05,3,e\n"
    )
    np.testing.assert_array_equal(table.frame["lai"], [np.nan, 2, np.nan, 99, 3])
    assert list(table.frame["time"].isna()) == [False, True, False, False, False]
    assert list(table.frame["plot"]) == list("abcde")
    assert "line 3" in table.warnings[0] and "'oops' on line 4" in table.warnings[1]


def test_network_qualifiers_signs_and_clock(read):
    table = read(
        "TIMESTAMP_START,TIMESTAMP_END,TA_1_2_1,TA_1_1_1,TA_PI_F_1_1_1,G_1_1_1,G_2_1_1,LE,LE_PI_F,FC,P,VPD_PI,GPP_PI_F\n"
        "202007011200,202007011230,18,-9999,20,40,60,300,301,-25,0.5,10,31\n",
        utc_offset=-6,
    )
    assert times(table) == ["2020-07-01 18:15"]
    expected = {"air_temperature": 293.15, "soil_heat": 50, "latent_heat": 300, "net_uptake": 25, "rain": 1}
    expected |= {"assimilation": 31, "vapor_pressure": 2.338 - 1}
    assert table.frame.iloc[0][list(expected)].to_dict() == pytest.approx(expected, abs=0.002)


def test_mapping_with_units_end_stamps_and_selection(read):
    table = read(
        "id,yr,jd,clock,warm,evap\nA,2020,183,2330,68,-5\nA,2020,183,2400,77,-6\nB,2020,183,2400,1,1\n",
        columns={"doy": "jd", "hour": "clock", "air_temperature": "warm", "latent_heat": "-evap"},
        units={"air_temperature": "degF"},
        utc_offset="+05:30",
        stamp="end",
        select={"id": "A"},
    )
    assert times(table) == ["2020-07-01 17:45", "2020-07-01 18:15"]
    np.testing.assert_allclose(table.frame[["air_temperature", "latent_heat"]], [[293.15, 5], [298.15, 6]])


def test_a_zone_follows_daylight_saving(read):
    table = read("time,lai\n2020-01-10 12:00,1\n2020-07-10 12:00,1\n", utc_offset="America/Chicago")
    assert times(table) == ["2020-01-10 18:00", "2020-07-10 17:00"]


@pytest.mark.parametrize(
    ("name", "value"),
    # 20 °C and half saturation at 100 kPa, from psychrometric tables.
    [("RH", 50), ("RH", 0.5), ("dew_point", 282.42), ("specific_humidity", 0.0073), ("vapor_density", 8.64)],
)
def test_humidity_in_any_form(read, name, value):
    table = read(f"time,air_temperature,pressure,{name}\n2020-07-01T10:00,293.15,100,{value}\n")
    assert table.frame["vapor_pressure"][0] == pytest.approx(1.169, abs=0.003)


def test_surface_temperature_discounts_the_reflected_sky(read):
    # A black body at 300 K emits 459.3 W m-2.
    table = read(
        f"time,longwave_in,longwave_out\n2020-07-01T10:00,300,{0.95 * 459.3 + 15}\n", emissivity=0.95
    )
    assert table.frame["surface_temperature"][0] == pytest.approx(300, abs=0.01)


def test_closure(read):
    text = "time,Rn,G,H,LE\n2020-07-01T10:00,550,50,100,300\n2020-07-01T22:00,-50,-20,-10,5\n"
    closed = read(text, closure="bowen").frame[["sensible_heat", "latent_heat"]]
    np.testing.assert_allclose(closed, [[125, 375], [np.nan, np.nan]])
    assert list(read(text, closure="residual").frame["latent_heat"]) == [400, -20]


def test_gap_filled_fluxes_can_be_left_out(read):
    text = "TIMESTAMP_END,LE_F_MDS,LE_F_MDS_QC\n202007011000,200,0\n202007011030,210,2\n"
    np.testing.assert_array_equal(
        read(text, utc_offset=0, gap_filled=False).frame["latent_heat"], [200, np.nan]
    )


def test_the_sun_finds_out_a_local_clock(read):
    # Simulated: an equinox at 90° W, where the sun is up from 06:00 to 18:00 at UTC-6.
    hours = pd.date_range("2020-03-19 00:30", periods=72, freq="h")
    light = np.maximum(0, 800 * np.sin((hours.hour + 0.5 - 6) * np.pi / 12))
    text = pd.DataFrame({"time": hours, "shortwave_in": light}).to_csv(index=False)
    with pytest.raises(InputError, match="utc_offset is about -6"):
        read(text, (40, -90))
    assert not read(text, (40, -90), utc_offset=-6).warnings
    with pytest.raises(InputError, match="earlier than the sun allows.*about -6"):
        read(text, (40, -90), utc_offset=-5)
    inferred = read(text.replace("time", "local_time"), (40, -90), infer_offset=True)
    assert inferred.site.utc_offset == -6 and times(inferred)[0] == "2020-03-19 06:30"


def test_archives_that_unpack_past_the_limit_are_refused(read, tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "LARGEST_TABLE", 100_000)
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("big.csv", "0" * 200_000)
    for content in ((tmp_path / "big.zip").read_bytes(), gzip.compress(b"0" * 200_000), b"0" * 200_000):
        with pytest.raises(InputError, match="over the limit"):
            read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"air_temp": "T"}}, "air_temperature"),
        ({"utc_offset": -300}, "hours"),
        ({"utc_offset": "Mars"}, "zone"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(RecipeError, match=message):
        parse(TableOptions, options, "table")


def test_a_large_table_keeps_the_columns_that_matter_and_a_larger_one_is_refused(read, monkeypatch):
    text = "time,site,remark,lai\n" + "".join(f"2020-07-{day:02},A,x,{day / 10}\n" for day in range(1, 31))
    monkeypatch.setattr(cells, "_CELLS_AT_ONCE", 40)
    monkeypatch.setattr(cells, "MOST_CELLS_READ", 100)
    table = read(text)
    assert list(table.frame) == ["time", "lai", "site"] and "only the columns" in table.notes[0]
    np.testing.assert_allclose(table.frame["lai"], np.arange(1, 31) / 10)
    with pytest.raises(InputError, match="line 21 has more cells"):
        read(text.replace("2.0", "2,0"))
    monkeypatch.setattr(cells, "MOST_ROWS", 29)
    with pytest.raises(InputError, match="limit of 29 rows"):
        read(text)


def test_names_in_a_legacy_code_page(read):
    content = "time,site,lai\n2020-07-01,Курск,3\n2020-07-01,Орёл,4\n".encode("cp1251")
    assert "`encoding`" in read(content).warnings[0]
    table = read(content, encoding="cp1251", select={"site": "Орёл"})
    assert table.frame[["site", "lai"]].values.tolist() == [["Орёл", 4]] and not table.warnings
