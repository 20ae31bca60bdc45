"""QGIS opens each kind of map that we write, in the right place and with the right values."""

import json
import os

import pytest
from pyproj import Transformer

from tests.support import scenes
from tests.support.programs import output_of

# Run by the system's Python, which is the one that has QGIS.
SAMPLE = """
import json, os, sys
from qgis.core import QgsApplication, QgsCoordinateReferenceSystem, QgsCoordinateTransform
from qgis.core import QgsPointXY, QgsProject, QgsRasterLayer

application = QgsApplication([], False)
application.initQgis()
lonlat = QgsCoordinateReferenceSystem("EPSG:4326")
points, found = json.loads(sys.argv[1]), {}
for path, band in json.loads(sys.argv[2]).items():
    layer = QgsRasterLayer(path, "map")
    assert layer.isValid(), path
    onto = QgsCoordinateTransform(lonlat, layer.crs(), QgsProject.instance())
    values = [layer.dataProvider().sample(onto.transform(QgsPointXY(*point)), band)[0] for point in points]
    found[path] = {"crs": layer.crs().authid(), "values": values}
print(json.dumps(found), flush=True)
os._exit(0)
"""
PIXELS = [(20, 10), (0, 0), (31, 45)]
"""The last lies under cloud."""


def test_qgis_reads_cogs_mosaics_geotiffs_and_netcdf(farm, run, cli, tmp_path):
    output = run(farm.recipe, grid={"tile": 8192}).output
    for out in ("qgis", "gpp.tif", "gpp.nc"):
        assert cli("export", output, "--variable", "gpp", "--out", tmp_path / out).returncode == 0
    [item] = scenes.on(scenes.items(output), "2020-07-21")
    bands = {
        item.assets["gpp"].get_absolute_href(): 1,
        str(tmp_path / "qgis/farm-scene-gpp-20200721.vrt"): 1,
        str(tmp_path / "gpp.tif"): 3,
        f'NETCDF:"{tmp_path}/gpp.nc":gpp': 3,
    }
    to_lonlat = Transformer.from_crs(scenes.CRS, "EPSG:4326", always_xy=True).transform
    points = [
        to_lonlat(scenes.WEST + 15 + 30 * column, scenes.NORTH - 15 - 30 * row) for row, column in PIXELS
    ]
    env = {"PATH": os.defpath, "HOME": str(tmp_path), "QT_QPA_PLATFORM": "offscreen"}
    found = json.loads(
        output_of("/usr/bin/python3", "-c", SAMPLE, json.dumps(points), json.dumps(bands), env=env)
    )
    expected = pytest.approx([farm.gpp["2020-07-21"][pixel] for pixel in PIXELS], abs=0.02, nan_ok=True)
    assert found == {path: {"crs": "EPSG:32614", "values": expected} for path in bands}
