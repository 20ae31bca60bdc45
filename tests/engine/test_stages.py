"""The four stages, lists of sources, and scenes that are dead."""

import numpy as np
import pytest
import stackstac

import fluxcore
from fluxcore import flags
from fluxcore.errors import IncompleteRunError, UsageError
from tests.support import modis
from tests.support import scenes as s
from tests.support.toy_model import toy  # noqa: F401

pytestmark = pytest.mark.usefixtures("toy")
SHAPE = (4, 6)


def source(folder, name, **nir):
    for day, value in nir.items():
        s.write_scene(folder / name / "scenes", f"2020-07-{day[1:]}", shape=SHAPE, nir=value)
    return s.index(folder / name / "scenes")


def recipe(folder, sources, **changes):
    values = {"region": s.region(SHAPE), "period": "2020-07-01/2020-07-11", "model": "toy", "source": sources}
    return s.recipe(folder, **values | changes)


def series(record, step, asset):
    return [s.mosaic([item], asset, SHAPE)[0, 0] for item in s.items(record.output, step)]


def test_the_observations_of_two_sources_enter_one_series(tmp_path, run):
    both = [source(tmp_path, "a", d01=0.2, d11=0.2), source(tmp_path, "b", d06=0.45, d11=0.3)]
    record = run(recipe(tmp_path, both, steps=["scene", "day", "period"]))
    assert series(record, "scene", "level") == pytest.approx([0.2, 0.45, 0.2], abs=1e-3), (
        "the first is on top"
    )
    right = np.interp(range(1, 12), [1, 6, 11], [0.2, 0.45, 0.25])
    assert series(record, "day", "level") == pytest.approx(right, abs=1e-3)
    assert series(record, "period", "observations") == [3]
    assert series(record, "period", "mean_distance") == pytest.approx([12 / 11], abs=1e-3)
    assert "distance" not in s.items(record.output, "day")[0].assets
    dropped = run(recipe(tmp_path, both, name="less"), **{"source.1.exclude": ["*20200706*"]})
    assert len(dropped.done) == 2


def test_sources_that_cannot_be_compared_are_refused_with_the_reason(tmp_path, run):
    landsat = source(tmp_path, "a", d01=0.2)
    modis.write_granule(tmp_path / "coarse" / "scenes", "MOD09A1", "2020-07-03")
    with pytest.raises(UsageError, match="cannot enter one series.*30 m.*shape_from"):
        run(recipe(tmp_path, [landsat, s.index(tmp_path / "coarse" / "scenes")]))
    sentinel = {"catalog": landsat, "product": "sentinel-2-l2a"}
    with pytest.raises(UsageError, match="cannot enter one series.*would not take the same"):
        run(recipe(tmp_path, [landsat, sentinel], model={"name": "gpp", "crop": "maize"}))


def test_coverage_is_counted_for_each_variable(tmp_path, run):
    (station := tmp_path / "par.csv").write_text(
        "date,par\n" + "".join(f"2020-07-{day:02},9\n" for day in range(1, 12) if day not in (4, 5))
    )
    values = recipe(tmp_path, source(tmp_path, "a", d01=0.2, d11=0.2), steps=["period"], weather=str(station))
    names = ("maize_days", "lit_days", "maize_days_coverage", "lit_days_coverage", "coverage", "flags")
    for share, lit in ((1, np.nan), (0.8, 9)):
        record = run(values, **{"series.min_coverage": share})
        right = [11, lit, 1, 9 / 11, 9 / 11, flags.PARTIAL.mask]
        np.testing.assert_allclose([series(record, "period", name)[0] for name in names], right, atol=1e-3)


def test_peaks_are_of_the_periods_clear_scenes_whatever_the_steps(tmp_path, run):
    s.write_scene(tmp_path / "a" / "scenes", "2020-07-03", shape=SHAPE, nir=0.9, qa=s.CLOUD)
    catalog = source(tmp_path, "a", d01=0.2, d06=0.4, d11=0.3, d20=0.8)
    for steps in (["scene"], ["scene", "period"]):
        record = run(
            recipe(
                tmp_path,
                catalog,
                steps=steps,
                model={"name": "toy", "peak": True},
                output=str(tmp_path / steps[-1]),
            )
        )
        np.testing.assert_allclose(series(record, "scene", "level"), [0.5, np.nan, 1, 0.75], atol=1e-3)


def test_a_dead_scene_is_named_with_the_ways_round_it(tmp_path, run):
    values = recipe(
        tmp_path, source(tmp_path, "a", d01=0.2, d06=0.45, d11=0.3), steps=["day"], period="2020-07-06"
    )
    [dead] = (tmp_path / "a").rglob("*20200706*B5.TIF")
    dead.write_text("<html>Internal error</html>")
    name = dead.parent.name
    with pytest.raises(IncompleteRunError, match=rf"source.exclude: \[{name}\].*source.skip_unreadable"):
        run(values)
    record = run(values, **{"source.skip_unreadable": True})
    [item] = s.items(record.output)
    assert (
        item.properties["fluxcore:skipped_sources"] == [name]
        and name not in item.properties["fluxcore:sources"]
    )
    assert series(record, "day", "level") == pytest.approx([0.25], abs=1e-3)


def test_workers_and_the_cube_stack_the_scenes_own_items(tmp_path, run, monkeypatch):
    cubes, real = [], stackstac.stack
    monkeypatch.setattr(
        stackstac, "stack", lambda *given, **more: cubes.append(real(*given, **more)) or cubes[-1]
    )
    values = recipe(tmp_path, source(tmp_path, "a", d01=0.2, d11=0.3), steps=["period"])
    run(values)
    fluxcore.open_cube(values)
    for cube in cubes[:2]:
        assert cube.dims == ("time", "band", "y", "x") and {"nir", "qa_pixel"} <= set(cube.band.values)
        assert [name[17:25] for name in cube.id.values] == ["20200701", "20200711"]
    assert cubes[0].sel(band="nir").max(["y", "x"]).values.tolist() == s.counts([0.2, 0.3]).tolist()


def test_smoothing_is_refused_for_a_state_that_is_no_index(tmp_path, run):
    values = recipe(tmp_path, source(tmp_path, "a", d01=0.2), series={"smooth": True})
    with pytest.raises(UsageError, match="series.smooth"):
        run(values, steps=["day"])
    assert any("series.smooth is not used" in warning for warning in run(values).warnings)
