"""Boundaries as people have them. Regions, crop maps and places all read them through `read_features`."""

import json
import shutil
import struct
import zipfile

import numpy as np
import pyogrio
import pytest
import shapely

from fluxcore.engine.region import parse_region
from fluxcore.errors import FluxcoreWarning, InputError, MissingFileError
from fluxcore.geo import code_pages, features, vector_files, vectors
from fluxcore.geo.vectors import is_vector_file, read_features
from fluxcore.remote.storage import Store
from fluxcore.results.places import read_places

NORTH, SOUTH = shapely.box(10, 51, 10.5, 51.5), shapely.box(10, 50, 10.25, 50.25)
RUSSIAN, CHINESE, GERMAN = ["Северное поле", "Южное"], ["北边玉米地", "南边"], ["Nördlich", "Süd"]


def write(path, shapes=(NORTH, SOUTH), ids=("north", "south"), crs="EPSG:4326", **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    driver = {".gdb": "OpenFileGDB", ".kml": "KML"}.get(path.suffix)
    columns = [np.array(ids[: len(shapes)], object), np.arange(len(shapes), dtype="int32")]
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), columns, ["id", "code"], crs=crs, geometry_type="Polygon",
        driver=driver, **options,
    )  # fmt: skip
    return str(path)


def zipped(folder, name="farm.zip", junk=()):
    with zipfile.ZipFile(folder.parent / name, "w") as archive:
        for file in sorted(folder.rglob("*")):
            archive.write(file, file.relative_to(folder.parent))
        for member in junk:
            archive.writestr(member, b"\0\5\26\7")
    return str(folder.parent / name)


def ring(shape, tag="outerBoundaryIs"):
    corners = " ".join(f"{x},{y},350" for x, y in shape.exterior.coords)
    return f"<{tag}><LinearRing><coordinates>\n\t{corners} </coordinates></LinearRing></{tag}>"


def placemark(name, body):
    return f'<Placemark id="0A1F"><name>{name}</name>{body}</Placemark>'


def kml(*parts, declaration=""):
    return (
        f'{declaration}<kml xmlns="http://www.opengis.net/kml/2.2"><Document xsi:schemaLocation="x">'
        f"{''.join(parts)}</Document></kml>"
    )


def same(found, *shapes):
    return len(found.geometries) == len(shapes) and shapely.equals(found.geometries, shapes).all()


@pytest.mark.parametrize("name", ["f.gpkg", "f.shp", "f.gdb", "f.geojson", "f.kml"])
def test_each_format_as_gdal_writes_it_plain_and_zipped(tmp_path, name):
    path = write(tmp_path / "farm" / name, ids=RUSSIAN)
    junk = [f"__MACOSX/farm/._{name}", "farm/._f.shp", "farm/.DS_Store", "farm/Thumbs.db", "farm/about.json"]
    for source in (path, zipped(tmp_path / "farm", junk=junk), str(tmp_path / "farm")):
        found = read_features(source)
        assert same(found, NORTH, SOUTH) and list(map(int, found.column("code"))) == [0, 1]
    assert is_vector_file(path) and is_vector_file(str(tmp_path / "farm.zip"))
    assert parse_region(f"farm/{name}", tmp_path).geometry.equals(NORTH | SOUTH)


def test_a_zip_of_rasters_or_tables_is_no_vector_file(tmp_path):
    (tmp_path / "a").mkdir()
    assert not is_vector_file(zipped(tmp_path / "a", junk=["a/cdl.tif", "a/cdl.json", "a/._x.shp"]))
    assert is_vector_file("https://example.org/f.KML?sig=1") and is_vector_file("csb.gdb/")
    (tmp_path / "a" / "towers.csv").write_text("id,lat,lon\nx,1,2\n")
    assert read_places(zipped(tmp_path / "a")).ids == ["x"]


def test_google_earths_folders_holes_labels_and_overlays(tmp_path):
    pond = shapely.box(10.1, 51.1, 10.2, 51.2)
    holed = f"<Polygon>{ring(NORTH)}{ring(pond, 'innerBoundaryIs')}</Polygon>"
    label = "<Point><coordinates>10.3,51.3</coordinates></Point>"
    unclosed = "<LinearRing><coordinates>10, 50 10.25, 50 10.25, 50.25 10, 50.25</coordinates></LinearRing>"
    crop = '<ExtendedData><Data name="crop"><value> maize </value></Data></ExtendedData>'
    text = kml(
        "<GroundOverlay><LatLonBox><north>60</north><south>40</south></LatLonBox></GroundOverlay>",
        placemark("A &amp; B", f"{crop}<MultiGeometry>{label}{holed}</MultiGeometry>"),
        "<Folder><name>Rented</name><Folder><name>2020</name>",
        placemark("007", f"<Polygon><outerBoundaryIs>{unclosed}</outerBoundaryIs></Polygon>"),
        "</Folder></Folder>",
    )  # fmt: skip
    with zipfile.ZipFile(path := tmp_path / "farm.kmz", "w") as archive:
        archive.writestr("doc.kml", text)
        archive.writestr("files/pin.png", "")
    places = read_places(str(path))
    assert places.ids == ["A & B", "007"] and same(places.features, NORTH - pond, SOUTH)
    assert read_features(str(path)).column("crop") == ["maize", None]
    assert parse_region({"path": "farm.kmz", "layer": 2020}, tmp_path).geometry.equals(SOUTH)
    assert same(read_features(str(path), "rented"), SOUTH)
    with pytest.raises(InputError, match="Choose from: 2020, Rented"):
        read_features(str(path), "owned")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (kml(placemark("a", "<Point><coordinates>10,5,51,5,0</coordinates></Point>")), "decimal points"),
        (kml(placemark("a", "<Point><coordinates>10,x</coordinates></Point>")), "placemark 'a'"),
        (kml(placemark("a", "<Point><coordinates>10,nan</coordinates></Point>")), "not numbers"),
        (kml(placemark("a", "<Point><coordinates>41,-96</coordinates></Point>")), "look swapped"),
        (kml("<NetworkLink><Link><href>other.kml</href></Link></NetworkLink>"), "no geometry"),
        (kml(placemark("A & B", "")), "not valid KML.*line 1"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml/>', "entities"),
        (kml("<Folder>" * 5000, "</Folder>" * 5000), "too deeply"),
        ("<html/>", "begins with <html>"),
    ],
    ids=range(9),
)
def test_faulty_kml_says_why(tmp_path, text, message):
    (tmp_path / "f.kml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_features(str(tmp_path / "f.kml"))


def test_layers_in_a_zip_are_chosen_by_name(tmp_path):
    write(tmp_path / "farm/2019/fields.shp", [NORTH])
    write(tmp_path / "farm/2020/fields.shp", [SOUTH])
    write(tmp_path / "farm/all.gpkg", [NORTH], layer="yards")
    write(tmp_path / "farm/all.gpkg", [SOUTH], layer="Ponds")
    path = zipped(tmp_path / "farm")
    for layer in (None, "fields", "barns"):
        with pytest.raises(InputError, match="farm/2019/fields.shp, farm/2020/fields.shp, yards, Ponds as"):
            read_features(path, layer)
    for layer in ("farm/2020/fields.shp", "farm/2020/fields", "ponds"):
        assert same(read_features(path, layer), SOUTH)
    assert same(read_features(f"{path}/farm/2019/fields.shp"), NORTH)
    assert parse_region({"path": "farm/all.gpkg", "layer": "yards"}, tmp_path).geometry.equals(NORTH)
    with pytest.raises(ValueError, match="Did you mean 'layer'"):
        parse_region({"path": "farm/all.gpkg", "layers": "yards"}, tmp_path)


def test_the_one_shapefile_of_a_zip_is_taken_with_a_word(tmp_path):
    write(tmp_path / "farm/fields.shp", [NORTH])
    write(tmp_path / "farm/preview.kml", [SOUTH])
    with pytest.warns(FluxcoreWarning, match="Its shapefile is taken"):
        assert same(read_features(zipped(tmp_path / "farm")), NORTH)


def test_a_zip_from_a_russian_windows_names_its_layers_as_typed(tmp_path):
    write(tmp_path / "farm/AAAA.shp", [NORTH])
    write(tmp_path / "farm/other.shp", [SOUTH])
    zipped(tmp_path / "farm")
    archive = tmp_path / "farm.zip"
    archive.write_bytes(archive.read_bytes().replace(b"farm/AAAA", b"farm\\" + "поля".encode("cp866")))
    region = parse_region({"path": "farm.zip", "layer": "поля", "encoding": "cp866"}, tmp_path)
    assert region.geometry.equals(NORTH)


def test_an_unclosed_ring_is_closed(tmp_path):
    path = tmp_path / "f.shp"
    write(path, [NORTH])
    data = bytearray(path.read_bytes())
    struct.pack_into("<d", data, len(data) - 16, struct.unpack_from("<d", data, len(data) - 16)[0] + 1e-7)
    path.write_bytes(data)
    assert read_features(str(path)).geometries[0].area == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("ids", "saved_in", "cpg", "option"),
    [
        (RUSSIAN, "utf-8", None, None),
        (RUSSIAN, "utf-8", "1251", None),
        (GERMAN, "utf-8", "ISO-8859-1", None),
        (GERMAN, "cp1252", None, None),
        (GERMAN, "cp1252", "UTF-8", None),
        (RUSSIAN, "cp1251", "ANSI 1251", None),
        (RUSSIAN, "iso8859-5", "88595", None),
        (CHINESE, "gbk", "936\r\n", None),
        (["毛", "水"], "gbk", "GBK", None),  # these bytes are also valid UTF-8
        (RUSSIAN, "cp1251", None, "cp1251"),
        (RUSSIAN, "cp1251", "1252", "windows-1251"),
        (CHINESE, "gbk", "UTF-8", "gbk"),
    ],
)
def test_a_shapefiles_names_come_out_as_typed_or_the_encoding_is_asked_for(
    tmp_path, ids, saved_in, cpg, option
):
    raw = [name.encode(saved_in).decode("latin-1") for name in ids]
    path = write(tmp_path / "f.shp", ids=raw, encoding="ISO-8859-1")
    (tmp_path / "f.cpg").unlink() if cpg is None else (tmp_path / "f.cpg").write_text(cpg)
    assert read_places(path, encoding=option).ids == ids
    if option:
        with pytest.raises(InputError, match="--encoding"):
            read_places(path)
        assert read_places(path, "code").ids == ["0", "1"]
        assert parse_region(path, None).geometry.equals(NORTH | SOUTH)


def test_the_code_pages_that_a_dbf_names_are_those_of_gdal(tmp_path):
    write(tmp_path / "f.shp")
    (tmp_path / "f.cpg").unlink()
    data = bytearray((dbf := tmp_path / "f.dbf").read_bytes())
    at = data.index(b"north")
    data[at : at + 2] = b"\xc4\xe1"
    for data[29] in code_pages._LANGUAGE_DRIVERS:
        dbf.write_bytes(data)
        theirs = pyogrio.raw.read(tmp_path / "f.shp")[3][0][0]
        assert read_features(str(tmp_path / "f.shp")).column("id")[0] == theirs


def test_a_name_that_a_dbf_cut_within_a_letter_is_still_utf8():
    assert code_pages.as_typed(["поле".encode()[:-1], b"a"], None, "utf-8", "f") == ["пол", "a"]
    assert code_pages.as_typed(["café".encode("cp1252")], None, "utf-8", "f") == ["café"]


def test_text_formats_in_a_legacy_code_page(tmp_path):
    body = placemark(RUSSIAN[0], f"<Polygon>{ring(NORTH)}</Polygon>")
    feature = {"type": "Feature", "properties": {"id": RUSSIAN[0]}, "geometry": NORTH.__geo_interface__}
    texts = {"f.kml": kml(body), "f.geojson": json.dumps(feature, ensure_ascii=False)}
    texts["f.csv"] = f"id,lat,lon\n{RUSSIAN[0]},51,10\n"
    texts["wrong.kml"] = kml(body, declaration='<?xml version="1.0" encoding="UTF-8"?>')
    for name, text in texts.items():
        (tmp_path / name).write_text(text, "cp1251")
        assert read_places(str(tmp_path / name), encoding="cp1251").ids == RUSSIAN[:1]
        with pytest.raises(InputError, match="cp1251 reads 'Северное поле'.*--encoding"):
            read_places(str(tmp_path / name))
    assert parse_region("f.geojson", tmp_path).geometry.equals(NORTH)
    (tmp_path / "f.kml").write_text(
        kml(body, declaration='<?xml version="1.0" encoding="KOI8-R"?>'), "koi8-r"
    )
    assert read_places(str(tmp_path / "f.kml")).ids == RUSSIAN[:1]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("f.gpkg", {"encoding": "cp1251"}, "always UTF-8"),
        ("f.geojson", {"layer": "roads"}, "no single layer 'roads'"),
        ("f.shp", {"encoding": "klingon"}, "no encoding 'klingon'"),
    ],
)
def test_an_option_that_cannot_be_used_is_refused(tmp_path, name, options, message):
    with pytest.raises(InputError, match=message):
        read_features(write(tmp_path / name), **options)


@pytest.mark.parametrize(
    ("part", "kept", "message"),
    [("shx", None, "lacks its .shx"), ("prj", None, "Add its .prj"), ("shp", -20, "cut short")],
)
def test_a_shapefile_that_is_not_whole_is_refused(tmp_path, part, kept, message):
    path, file = write(tmp_path / "f.shp"), tmp_path / f"f.{part}"
    file.unlink() if kept is None else file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(InputError, match=message):
        read_features(path)


def test_an_archive_cannot_lead_to_other_files(tmp_path):
    pointer = (
        f"<OGRVRTDataSource><OGRVRTLayer name='f'><SrcDataSource>{write(tmp_path / 'f.shp')}</SrcDataSource>"
        "</OGRVRTLayer></OGRVRTDataSource>"
    )
    for member in ("a.gpkg", "a.shp", "a.kml", "a.gdb", f"{'../' * 9}{tmp_path}/escaped.fgb"):
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            archive.writestr(member, pointer)
        with pytest.raises(InputError, match="is not"):
            read_features(str(tmp_path / "a.zip"))
    assert not (tmp_path / "escaped.fgb").exists()


def test_a_url_reads_as_a_path_does(tmp_path, bucket):
    write(tmp_path / "farm/f.shp", ids=GERMAN)
    (tmp_path / "farm/f.cpg").unlink()
    write(tmp_path / "other/f.gdb", ids=GERMAN)
    shutil.move(zipped(tmp_path / "other"), tmp_path / "farm")
    (tmp_path / "farm/p.csv").write_text("id,lat,lon\nNördlich,51,10\nSüd,50,10\n", "utf-8")
    for file in (tmp_path / "farm").iterdir():
        Store(bucket).write(file.name, file.read_bytes())
    for name in ("f.shp", "farm.zip", "p.csv"):
        assert read_places(f"{bucket}/{name}").ids == GERMAN
    assert parse_region(f"{bucket}/f.shp", None).geometry.equals(NORTH | SOUTH)
    for missing in (f"{bucket}/none.kml", str(tmp_path / "none.kml")):
        with pytest.raises(MissingFileError):
            read_features(missing)


def test_bounds_let_a_file_over_the_limits_be_read(tmp_path, monkeypatch):
    projected = shapely.transform([NORTH, SOUTH], lambda xy: xy * 111_319.49)
    path = write(tmp_path / "f.gdb", projected, crs="EPSG:4087")
    monkeypatch.setattr(vectors, "MOST_FEATURES", 1)
    with pytest.raises(InputError, match="limit of 1 features"):
        read_features(path)
    assert read_features(path, within=(9, 49, 11, 50.5)).column("id") == ["south"]
    assert read_features(path, within=(0, 0, 1, 1)).column("id") == []
    eastward = write(tmp_path / "f.gpkg", [shapely.box(263, 41, 264, 42)])
    assert read_features(eastward, within=(-97, 41, -96, 42)).column("id") == ["north"]


@pytest.mark.parametrize(
    ("module", "limit", "name"),
    [
        (features, "MOST_VERTICES", "f.gpkg"),
        (vectors, "LARGEST_LAYER", "f.shp"),
        (vectors, "LARGEST_KML", "f.kml"),
        (vectors, "LARGEST_GEOJSON", "f.geojson"),
        (vectors, "_MOST_JSON_VALUES", "f.geojson"),
        (vector_files, "LARGEST_COPY", "f.shp"),
    ],
)
def test_what_is_over_a_limit_is_refused(tmp_path, monkeypatch, module, limit, name):
    write(tmp_path / "farm" / name)
    monkeypatch.setattr(module, limit, 20)
    with pytest.raises(InputError, match="over"):
        read_features(zipped(tmp_path / "farm"))


def test_a_bow_tie_is_repaired_and_a_tangle_is_refused(monkeypatch):
    bow_tie = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    assert parse_region(bow_tie, None).geometry.area == pytest.approx(0.5)
    monkeypatch.setattr(features, "MOST_CROSSINGS", 100)
    corners = np.random.default_rng(0).uniform(0, 0.005, (40, 3, 2))
    for tangle in (
        shapely.Polygon(corners.reshape(-1, 2)),
        shapely.GeometryCollection(list(shapely.polygons(corners))),
    ):
        with pytest.raises(InputError, match="too tangled"):
            parse_region(tangle, None)
