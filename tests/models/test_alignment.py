"""`estimate` on layers whose grids agree, nearly agree, or differ."""

import numpy as np
import pytest
import rioxarray  # noqa: F401 (adds the .rio accessor)
import xarray as xr

import fluxcore
from fluxcore.errors import InputError
from tests.support.scenes import maize_gpp

NIR = np.linspace(0.3, 0.5, 40).reshape(4, 10)
Y, X = 4562977.7 - 30 * np.arange(4), 711001.3 + 30 * np.arange(10)


def layer(values, y=Y, x=X):
    return xr.DataArray(np.broadcast_to(values, (len(y), len(x))), {"y": y, "x": x}, ("y", "x"))


def gpp(inputs, **options):
    return fluxcore.estimate("gpp", inputs, crop="maize", par=12, **options).gpp


@pytest.mark.parametrize(
    "nir",
    [layer(NIR, x=X + 1e-9), layer(NIR, Y.astype("f4"), X.astype("f4")), layer(NIR[::-1], Y[::-1] + 1e-9)],
    ids=["last digit", "float32", "south-up"],
)
def test_grids_equal_but_for_rounding_are_one(nir):
    green = layer(0.06)
    joined = xr.merge([green.rename("green"), nir.rename("nir")], join="outer").sortby("y", ascending=False)
    for result in (gpp({"green": green, "nir": nir}), gpp({"green": green}, nir=nir), gpp(joined)):
        np.testing.assert_allclose(result, maize_gpp(0.06, NIR, 12), rtol=1e-3)


@pytest.mark.parametrize(
    "nir",
    [
        layer(NIR, x=X + 15),
        layer(NIR, x=X + 30),
        layer(NIR[:, :8], x=X[:8]),
        layer(NIR).rio.write_crs(32615),
        layer(NIR).rename(y="lat", x="lon"),
    ],
    ids=["half a pixel", "a pixel", "smaller", "another zone", "other axes"],
)
def test_grids_that_really_differ_are_refused(nir):
    green = layer(0.06).rio.write_crs(32614)
    for inputs, options in (({"green": green, "nir": nir}, {}), ({"green": green}, {"nir": nir})):
        with pytest.raises(InputError, match="green .*nir .*Put them on one grid"):
            gpp(inputs, **options)


def test_an_input_that_empties_the_result_is_named():
    with pytest.warns(fluxcore.FluxcoreWarning, match="nir has no value"):
        assert gpp({"green": layer(0.06), "nir": layer(np.nan)}).isnull().all()
