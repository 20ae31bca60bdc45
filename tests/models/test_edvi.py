import numpy as np
import pytest
import xarray as xr

from fluxcore.errors import FluxcoreWarning, InputError, RecipeError
from fluxcore.models import create_model
from fluxcore.models.base import Context
from fluxcore.models.coefficients import Relation
from fluxcore.models.edvi import RELATIONS
from fluxcore.models.estimate import estimate
from fluxcore.models.kernels import apply
from tests.support.fits import flag_names, line, write_fit

pytestmark = pytest.mark.filterwarnings("error::fluxcore.errors.FluxcoreWarning")

EDVI = 0.01333
PIXEL = {
    "tb19": 284.0,
    "tb37": 281.0,
    "surface_temperature": 296.0,
    "air_temperature": 295.0,
    "pressure": 97.0,
    "column_vapor": 30.0,
    "cloud_water": 0.1,
    "cloud_temperature": 283.0,
    "rain": 0.0,
    "snow_water": 0.0,
    "water_fraction": 0.0,
}


def run(without=(), source=None, **changes):
    dataset = xr.Dataset(
        {name: PIXEL[name] for name in PIXEL if name not in without}, attrs={"sensor": source}
    )
    return estimate("edvi", dataset, **changes)


@pytest.fixture
def fit(tmp_path):
    def write(**lines):
        relations = {name: line(RELATIONS[name], *terms) for name, terms in lines.items()}
        return write_fit(tmp_path / "fit.json", "edvi", {"sensor": "ssmi"}, relations)

    return write


def test_worked_example():
    result = run()
    assert [result.edvi, result.emissivity19, result.emissivity37] == pytest.approx(
        [EDVI, 0.95506, 0.94241], abs=1e-5
    )
    assert 0.1 < result.canopy_water < 0.25
    assert flag_names(result) == set()


@pytest.mark.parametrize(
    ("change", "shift"),
    [
        ({"tb19": 284.5}, 0.0023),
        ({"cloud_water": 0.2}, 0.0017),
        ({"cloud_temperature": 278}, -0.0005),
        ({"surface_temperature": 298}, 0.0004),
        ({"column_vapor": 35}, 0),
        ({"without": ["cloud_temperature"]}, 0),
        ({"cloud_temperature": np.nan, "view_zenith": np.nan}, 0),
        ({"without": ["pressure"], "elevation": 366}, 0),
    ],
)
def test_worked_sensitivities(change, shift):
    assert run(**change).edvi - EDVI == pytest.approx(shift, abs=6e-5)


def test_horizontal_index_needs_both_channels():
    assert run(tb19h=284.5, tb37h=281).edvi_h == pytest.approx(EDVI + 0.0023, abs=6e-5)
    with pytest.warns(FluxcoreWarning, match="only tb19h|does not read tb19h"):
        assert "edvi_h" not in run(tb19h=280)


@pytest.mark.parametrize(
    ("change", "flags", "has_value"),
    [
        ({"rain": 2}, {"rain"}, False),
        ({"rain": 2, "max_rain": 3}, set(), True),
        ({"snow_water": 20}, {"snow"}, False),
        ({"water_fraction": 0.2}, {"open_water"}, False),
        ({"surface_temperature": 272, "tb19": 262, "tb37": 261}, {"frozen"}, False),
        ({"rain": np.nan}, {"incomplete"}, True),
        ({"tb19h": np.nan, "tb37h": 280}, {"incomplete"}, True),
        ({"cloud_water": 0.35}, {"beyond_calibration"}, True),
        ({"column_vapor": 55}, {"beyond_calibration"}, True),
        ({"view_zenith": 30}, {"beyond_calibration"}, True),
        ({"tb19": 296, "tb37": 291}, {"emissivity_above_one"}, True),
        ({"tb19": 286.5}, {"ambiguous_water"}, True),
        ({"tb19": 280}, {"beyond_canopy_model"}, True),
        ({"tb19": 290}, {"beyond_canopy_model"}, True),
        ({"cloud_water": 9, "tb37": 150}, {"beyond_calibration", "no_solution"}, False),
    ],
)
def test_flags(change, flags, has_value):
    result = run(**change)
    assert flag_names(result) == flags
    assert np.isfinite(result.edvi) == has_value


def test_screens_that_cannot_be_applied_are_named():
    with pytest.warns(
        FluxcoreWarning, match="not screened for rain or open water.*give rain, water_fraction"
    ):
        run(["rain", "water_fraction"])


def test_sensor_comes_from_the_option_or_else_the_data():
    assert run(source="AMSR-E").edvi == run(sensor="amsr2").edvi == run(sensor="amsr2", view_zenith=55).edvi
    assert run(sensor="amsr2").edvi != run().edvi
    with pytest.warns(FluxcoreWarning, match="from gmi, and are treated as ssmi"):
        assert run(source="gmi", sensor="SSM/I").edvi == run().edvi
    with pytest.raises(RecipeError, match="Did you mean 'amsr2'"):
        run(sensor="asmr2")


def test_fluxes_need_a_fit_for_this_sensor_and_their_radiation(fit):
    with pytest.raises(RecipeError, match="fluxcore calibrate edvi"):
        run(fluxes=True)
    with pytest.raises(InputError, match="sensor is ssmi in the file and gmi here"):
        run(source="gmi", coefficients=fit(latent_heat=(0, 1)), shortwave_in=600)
    with pytest.raises(InputError, match="latent_heat needs shortwave_in"):
        run(coefficients=fit(latent_heat=(0, 1)))
    with pytest.warns(FluxcoreWarning, match="et needs shortwave_daily"):
        assert "et" not in run(coefficients=fit(evaporative_fraction=(0, 1), et=(0, 1)))


def test_fitted_fluxes(fit):
    path = fit(evaporative_fraction=(0.1, 30), latent_heat=(10, 25), net_uptake=(-2, 1))
    result = run(coefficients=path, shortwave_in=600, ppfd=1200)
    assert [result.evaporative_fraction, result.latent_heat, result.net_uptake] == pytest.approx(
        [0.5, 210, 14], rel=1e-3
    )
    assert run(coefficients=path, shortwave_in=600).net_uptake == pytest.approx(EDVI * 1195.5 - 2, rel=1e-3)


def test_the_index_outlives_missing_radiation(fit):
    result = run(coefficients=fit(latent_heat=(10, 25)), shortwave_in=np.nan)
    assert result.edvi == pytest.approx(EDVI, abs=1e-5)
    assert np.isnan(result.latent_heat)
    assert flag_names(result) == {"incomplete"}


def test_a_logarithm_of_a_negative_index_is_held_at_zero(tmp_path):
    slot = RELATIONS["evaporative_fraction"]
    curve = Relation(form="logarithmic", coefficients=(2, 0.3), x=slot.x(), y=slot.y())
    path = write_fit(tmp_path / "fit.json", "edvi", {"sensor": "ssmi"}, {"evaporative_fraction": curve})
    result = run(coefficients=path, tb19=278)
    assert result.evaporative_fraction == 0
    assert "clipped" in flag_names(result)


def test_clear_and_cloudy_skies_take_their_own_relations(fit):
    skies = {"cloud_water": xr.DataArray([0, 0.1]), "ppfd": 1000}
    apart = run(coefficients=fit(net_uptake_clear=(1, 0), net_uptake_cloudy=(2, 0)), **skies)
    assert apart.net_uptake.values.tolist() == [1, 2]
    pooled = run(coefficients=fit(net_uptake_clear=(1, 0), net_uptake=(3, 0)), **skies)
    assert pooled.net_uptake.values.tolist() == [1, 3]
    with pytest.warns(FluxcoreWarning, match="net_uptake_clear alone"):
        alone = run(coefficients=fit(net_uptake_clear=(1, 0)), **skies)
    np.testing.assert_array_equal(alone.net_uptake, [1, np.nan])
    assert flag_names(alone.isel(dim_0=1)) == {"beyond_calibration"}


def test_series_sums_only_fluxes_that_were_fitted_to_whole_days(fit):
    day = {"shortwave_daily": 250.0, "par": 10.0}
    path = fit(latent_heat=(10, 25), et=(0, 1), net_uptake_daily=(-1, 30))
    context = Context(frozenset({*PIXEL, *day, "shortwave_in"}), series=True)
    model = create_model("edvi", {"coefficients": path}, context)
    state = apply(model, model.series.observe, model.observe, PIXEL)
    result = apply(model, model.series.daily, model.daily, state | day)
    assert [result["et"], result["net_uptake_daily"]] == pytest.approx([250 * EDVI, 3], rel=1e-3)
    assert "latent_heat" not in result
    assert model.series.totals == {"et": "et_total", "net_uptake_daily": "net_uptake_total"}
