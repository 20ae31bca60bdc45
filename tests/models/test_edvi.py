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
from fluxcore.units import PAR_SHARE
from tests.support.fits import flag_names, flagged, line, write_fit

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
    def write(cover=None, **lines):
        relations = {name: line(RELATIONS[name], *terms) for name, terms in lines.items()}
        return write_fit(tmp_path / "fit.json", "edvi", {"sensor": "ssmi", "cover": cover}, relations)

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
        ({"rain": 0.11}, {"rain"}, False),
        ({"rain": 0.1, "snow_water": 1, "water_fraction": 0.05}, set(), True),
        ({"water_fraction": 0.06}, {"open_water"}, False),
        ({"snow_water": 1.1}, {"snow"}, False),
        ({"water_fraction": 0.2}, {"open_water"}, False),
        ({"surface_temperature": 272, "tb19": 262, "tb37": 261}, {"frozen"}, False),
        ({"rain": np.nan}, {"incomplete"}, True),
        ({"tb19h": np.nan, "tb37h": 280}, {"incomplete"}, True),
        ({"cloud_water": 0.35}, {"beyond_calibration"}, True),
        ({"column_vapor": 55}, {"beyond_calibration"}, True),
        ({"view_zenith": 30}, {"beyond_calibration"}, True),
        ({"tb19": 296, "tb37": 291}, {"emissivity_above_one"}, True),
        ({"tb19": 292, "tb37": 294}, {"emissivity_above_one", "beyond_canopy_model"}, True),
        ({"tb19h": 296, "tb37h": 280}, {"emissivity_above_one"}, True),
        ({"tb19h": 280, "tb37h": 296}, {"emissivity_above_one"}, True),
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
    assert run(sensor="gmi").edvi == run(sensor="gmi", view_zenith=52.8).edvi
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


def test_a_days_par_is_taken_from_its_shortwave(fit):
    result = run(coefficients=fit(net_uptake_daily=(0, 30)), shortwave_daily=250)
    assert result.net_uptake_daily == pytest.approx(30 * EDVI * 250 * 0.0864 * PAR_SHARE, rel=1e-3)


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


def under_the_sun(shortwave, time="2020-03-20T12:07", lat=48.19, **options):
    """At noon of the equinox and this latitude, the cosine of the sun's zenith angle is 2/3."""
    pixel = {name: value for name, value in PIXEL.items() if name != "cloud_water"}
    place = {"time": np.datetime64(time, "ns"), "lat": lat, "lon": 0.0, "shortwave_in": shortwave}
    return estimate("edvi", pixel | place, **options)


def test_cloud_water_follows_from_shortwave():
    # By hand, a cloudless sky gives 0.7096 × 1366.7 × 1.0063 × 2/3 = 650 W m-2. The worked example's
    # 0.1 kg m-2 is an optical depth of 18.75, which lets 0.358 of that through.
    cloudy = under_the_sun(0.358 * 650)
    assert cloudy.cloud_optical_depth == pytest.approx(18.75, rel=0.01)
    assert cloudy.edvi == pytest.approx(EDVI, abs=3e-5)
    assert flag_names(cloudy) == set()
    assert under_the_sun(700).edvi == pytest.approx(run(cloud_water=0).edvi)
    assert flag_names(under_the_sun(60)) >= {"beyond_calibration"}


def test_given_cloud_water_comes_first_unless_the_option_says_otherwise():
    assert under_the_sun(700, cloud_water=0.1).edvi == pytest.approx(EDVI, abs=1e-5)
    with pytest.warns(FluxcoreWarning, match="does not read cloud_water"):
        assert under_the_sun(700, cloud_water=0.1, clouds_from="shortwave_in").cloud_optical_depth == 0
    with pytest.raises(InputError, match="needs cloud_water"):
        under_the_sun(700, clouds_from="cloud_water")
    with pytest.raises(InputError, match="needs time"):
        run(["cloud_water"], shortwave_in=500)


@pytest.mark.parametrize(("time", "shortwave"), [("2020-03-20T02:00", 0), ("2020-03-20T06:40", 40)])
def test_no_cloud_is_inferred_at_night_or_at_dawn(time, shortwave):
    result = under_the_sun(shortwave, time)
    assert np.isnan(result.edvi) and flag_names(result) == {"low_sun"}


def test_the_uptake_ratio_holds_under_a_clear_sky(fit):
    path = fit(uptake_ratio=(0.001, 0.5))
    clear = run(coefficients=path, cloud_water=0, ppfd=1500)
    ratio = 0.001 + 0.5 * clear.edvi.item()
    assert [clear.uptake_ratio, clear.net_uptake] == pytest.approx([ratio, 1500 * ratio])
    cloudy = run(coefficients=path)
    assert np.isnan(cloudy.uptake_ratio) and flag_names(cloudy) == {"cloudy_sky"}
    lit = run(coefficients=path, ppfd=1500)
    assert np.isnan(lit.net_uptake) and flag_names(lit) == {"cloudy_sky"}
    assert (
        run(coefficients=fit(uptake_ratio=(1, 0), net_uptake=(3, 0)), cloud_water=0, ppfd=9).net_uptake == 3
    )


def test_inferred_cloud_chooses_the_relation_of_uptake(fit):
    path = fit(net_uptake_clear=(1, 0), net_uptake_cloudy=(2, 0))
    assert [under_the_sun(light, coefficients=path).net_uptake for light in (640, 400)] == [1, 2]


@pytest.mark.parametrize(
    ("option", "screened"), [("max_rain", "rain"), ("max_water_fraction", "water_fraction")]
)
def test_a_threshold_moves_its_screen_or_warns(option, screened):
    assert np.isnan(run(**{screened: 0.3}).edvi)
    assert np.isfinite(run(**{screened: 0.3, option: 0.3}).edvi)
    with pytest.warns(FluxcoreWarning) as said:
        assert run([screened], **{option: 0.3}).edvi == pytest.approx(EDVI, abs=1e-4)
    assert any(f"{option} has nothing to screen" in str(each.message) for each in said)


def test_a_fit_is_flagged_on_covers_that_it_was_not_made_on(fit):
    path = fit("forest", evaporative_fraction=(0.1, 30))
    forest = xr.DataArray([1, 0.85, 0.7, 0, np.nan])
    with pytest.warns(FluxcoreWarning, match="fitted on forest. Its fluxes on any other cover"):
        result = run(coefficients=path, mixed_forest_fraction=forest, cropland_fraction=1 - forest)
    assert flagged(result, "beyond_calibration") == [False, False, True, True, True]
    with pytest.warns(FluxcoreWarning, match="any other cover"):
        result = run(coefficients=path, cover="DBF", maize_fraction=xr.DataArray([0.1, 0.9]))
    assert flagged(result, "beyond_calibration") == [False, True]


def test_a_fit_never_meets_a_cover_in_silence(fit):
    path = fit("DBF", evaporative_fraction=(0.1, 30))
    assert flag_names(run(coefficients=path, cover="deciduous broadleaf forest")) == set()
    with pytest.raises(InputError, match="fitted on deciduous-broadleaf-forest, and the cover here is GRA"):
        run(coefficients=path, cover="GRA")
    with pytest.warns(FluxcoreWarning, match="is applied everywhere"):
        run(coefficients=path)
    with pytest.warns(FluxcoreWarning, match="does not say which cover"):
        run(coefficients=fit(evaporative_fraction=(0.1, 30)), cover="GRA")
    with pytest.raises(RecipeError, match="only to check a fit"):
        run(cover="GRA")


@pytest.mark.parametrize(("side", "unit"), [("y", "MJ m-2 d-1"), ("x", "kW m-2")])
def test_a_fit_in_other_units_is_refused(tmp_path, side, unit):
    relation = line(RELATIONS["latent_heat"], 0, 1)
    relation = relation.model_copy(update={side: getattr(relation, side).model_copy(update={"unit": unit})})
    path = write_fit(tmp_path / "fit.json", "edvi", {"sensor": "ssmi"}, {"latent_heat": relation})
    with pytest.raises(InputError, match=f"not .*{unit}"):
        run(coefficients=path, shortwave_in=600)


def test_a_flux_is_flagged_beyond_either_end_of_its_sample(tmp_path):
    relation = line(RELATIONS["latent_heat"], 0, 1, span=(4, 8))
    path = write_fit(tmp_path / "fit.json", "edvi", {"sensor": "ssmi"}, {"latent_heat": relation})
    result = run(coefficients=path, shortwave_in=xr.DataArray([200, 450, 700]))
    assert flagged(result, "beyond_calibration") == [True, False, True]
