import gzip
import json

import numpy as np
import openpyxl
import pyogrio
import pytest
import shapely

from fluxcore.errors import FluxcoreWarning, InputError
from fluxcore.results.places import read_places

IDS, COORDINATES = ["007", "Süd"], [[-96.477, 41.165], [11.5, -33.25]]


def saved(tmp_path, content, name="places.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(tmp_path / name)


def collection(*features):
    listed = [{"type": "Feature", "properties": row, "geometry": s.__geo_interface__} for row, s in features]
    return json.dumps({"type": "FeatureCollection", "features": listed})


@pytest.mark.parametrize(
    "content",
    [
        "id,lat,lon\n007,41.165,-96.477\nSüd,-33.25,11.5",
        "sep=;\r\nID;Longitude (°);Latitude (°);\r\n007;-96,477;41,165;\r\n;;\r\nSüd;11,5;-33,25;\r\n".encode(
            "cp1252"
        ),
        "Towers by lat and lon\n\nSITE_ID\tLOCATION_LAT\tLOCATION_LONG\n"
        "007\t41.165° N\t96.477 W\nSüd\t33.25S\t11.5E\n".encode("utf-16"),
        '\ufeff"name", "note", "lat", "lng"\n'
        '"007", "a,\nb", "41,165", "−96,477"\n# a remark\nSüd,, -33.25, +11.5\n',
        "id   lat     lon\n007  41.165  -96.477\nSüd  -33.25  11.5\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    places = read_places(saved(tmp_path, content))
    assert places.ids == IDS and shapely.get_coordinates(places.features.geometries).tolist() == COORDINATES


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("towers")
    for row in [["id", "lon", "lat"], *([name, *xy] for name, xy in zip(IDS, COORDINATES, strict=True))]:
        sheet.append(row)
    book.save(tmp_path / "places.xlsx")
    places = read_places(str(tmp_path / "places.xlsx"))
    assert places.ids == IDS and shapely.get_coordinates(places.features.geometries).tolist() == COORDINATES


def test_ids_that_look_like_something_else_stay(tmp_path):
    ids = ["NA", "#7", "Total", "null", "1e3", "1.10", "1.1"]
    assert read_places(saved(tmp_path, "id,lat,lon\n" + "".join(f"{name},1,1\n" for name in ids))).ids == ids


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,lat,lon\na,-96.5,41.2", "line 2: lat -96.5, lon 41.2 .* look swapped"),
        ("id,lat,lon\na,4562985,711015", "Give decimal degrees"),
        ("id,lat,lon\na,1,1\na,2,2", "the id 'a' more than once"),
        ("id,lat,lon\na,1,1\n,2,2", "line 3: the id is empty"),
        ("id,lat,lon\na,,1", "line 2: lat is ''"),
        ("id,lat,lon\na,41°10'N,1", "decimal degrees"),
        ("id,lat,lon\na,1,-96 W", "decimal degrees"),
        ("id,lat,lon\na,41,2,-96,5", "more cells than the header"),
        ("id,lat,latitude,lon\na,1,2,3", "Keep one"),
        ('id,lat,lon,note\na,1,1,"open\nb,2,2,x\n', "quote"),
        ("id,lat,lon\n", "no places"),
        ("id,x,y\na,1,1", "no header with lat and lon"),
        ("id,lat,lon\na,1," + "1" * 100_000, "decimal degrees"),
        ("id,lat,lon\na,1,1" + ',"\n"' * 300_000, "1,000,000 characters"),
        ("id,lat,lon" + ",x" * 2000 + "\na,1,1", "2,000 columns"),
        ("id,lat,lon\n" + "a" * 1001 + ",1,1", "over 1,000 characters"),
        (b"\x00\x01\xff" * 50, "no header"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_faulty_tables_say_why(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_places(saved(tmp_path, content))


def test_a_row_of_millions_of_commas_is_refused_unread(tmp_path):
    path = saved(tmp_path, gzip.compress(b"id,lat,lon\na,1,1" + b"," * 21_000_000, 1), "places.csv.gz")
    with pytest.raises(InputError, match="20,000,000 cells"):
        read_places(path)


def test_a_packed_table_has_the_limit_of_places(tmp_path, monkeypatch):
    monkeypatch.setattr("fluxcore.results.point_table.LARGEST_POINT_TABLE", 1000)
    path = saved(tmp_path, gzip.compress(b"id,lat,lon\n" + b"a,1,1\n" * 1000), "places.csv.gz")
    with pytest.raises(InputError, match=r"0\.001 MB, unpacked\. Split it\.$"):
        read_places(path)


def test_a_legacy_code_page_matters_only_in_the_ids(tmp_path):
    path = saved(tmp_path, "id,lat,lon,note\na,1,1,Северное поле\n".encode("cp1251"))
    assert read_places(path).ids == ["a"]
    with pytest.raises(InputError, match="Leave out --layer"):
        read_places(path, layer="fields")


def test_ids_of_features(tmp_path):
    point = shapely.MultiPoint([(1, 2)])
    path = saved(
        tmp_path, collection(({"plot": 4.0}, point), ({"plot": "05"}, shapely.box(0, 0, 1, 1))), "p.json"
    )
    with pytest.warns(FluxcoreWarning, match="numbered from 1"):
        assert read_places(path).ids == ["1", "2"]
    places = read_places(path, "Plot")
    assert places.ids == ["4", "05"] and places.features.geometries[0] == shapely.Point(1, 2)
    with pytest.raises(InputError, match="Did you mean 'plot'"):
        read_places(path, "plots")
    line = shapely.LineString([(0, 0), (1, 1)])
    with pytest.raises(InputError, match="'road' is a LineString"):
        read_places(saved(tmp_path, collection(({"id": "road"}, line)), "p.json"))


def test_the_primary_key_of_a_geopackage_is_an_id(tmp_path):
    shapes, path = np.array([shapely.Point(1, 2).wkb], object), str(tmp_path / "p.gpkg")
    where = {"geometry_type": "Point", "crs": "EPSG:4326", "layer_options": {"FID": "id"}}
    pyogrio.raw.write(path, shapes, [np.array([31155])], ["id"], **where)
    assert read_places(path).ids == ["31155"]
