import numpy as np
from affine import Affine
from odc.geo.geobox import GeoBox

from fluxcore.geo.geometry import transformer
from fluxcore.imagery.resample import bilinear_taps


class Noise:
    """Simulated counts on MODIS's grid of the whole Earth."""

    fill = np.float32(-1)
    geobox = GeoBox(
        (43200, 86400),
        Affine(463.3127165, 0, -20015109.354, 0, -463.3127165, 10007554.677),
        "+proj=sinu +R=6371007.181 +units=m",
    )

    def read(self, rows, columns, wanted=None):
        y, x = np.ogrid[slice(*rows), slice(*columns)]
        return ((x * 7919 + y * 104729) % 1000).astype(np.float32)


def sampled(geobox):
    return sum(values * weights for values, weights in bilinear_taps(Noise(), geobox))


def test_bilinear_values_on_a_coarse_grid_do_not_depend_on_the_tile():
    x, y = transformer("EPSG:4326", "EPSG:32637").transform(39, 12)
    tile = GeoBox((512, 512), Affine(500, 0, x // 500 * 500, 0, -500, y // 500 * 500), "EPSG:32637")
    whole = sampled(tile)
    for corner in (np.s_[:64, :64], np.s_[:64, 448:], np.s_[448:, :64], np.s_[448:, 448:]):
        np.testing.assert_array_equal(sampled(tile[corner]), whole[corner])
