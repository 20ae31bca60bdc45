import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fluxcore.physics.series import follow_shape, interpolate, sampling, total
from fluxcore.physics.smoothing import SMOOTHING_REACH, smooth


def one_pixel(days, values, flags=None):
    column = lambda row, dtype: np.array(row, dtype)[:, None]  # noqa: E731
    return column(values, "f4"), column(days, "i4"), column(flags or [0] * len(days), "u2")


@given(st.dictionaries(st.integers(-30, 60), st.integers(0, 100), min_size=1, max_size=8), st.integers(1, 50))
def test_interpolation_is_numpys_within_the_gap_and_nothing_beyond(observed, max_gap):
    daily = interpolate(*one_pixel(list(observed), list(observed.values())), 30, max_gap)[0][:, 0]
    days = sorted(observed)
    for day in range(30):
        before, after = [d for d in days if d <= day], [d for d in days if d >= day]
        if before and after and after[0] - before[-1] <= max_gap:
            assert daily[day] == pytest.approx(np.interp(day, days, [observed[d] for d in days]), abs=1e-4)
        else:
            assert np.isnan(daily[day])


def test_one_day_seen_twice_is_averaged_and_flags_follow_the_observations_used():
    daily, flags = interpolate(*one_pixel([4, 0, 2, 0, 3], [8, 1, 4, 3, np.nan], [0, 1, 4, 2, 8]), 5, 48)
    assert daily[:, 0].tolist() == [2, 3, 4, 6, 8]
    assert flags[:, 0].tolist() == [3, 7, 4, 4, 0]


@pytest.mark.parametrize(
    ("days", "count", "gap"),
    [([-40, -3, 13, 29, 34, 70], 2, 16), ([-20, 40], 0, 60), ([0, 0, 10, 29], 3, 19), ([10], 1, 67)],
)
def test_sampling_of_a_thirty_day_period(days, count, gap):
    assert [a.item() for a in sampling(*one_pixel(days, [1] * len(days)), 30, 48)] == [count, gap]


def test_smoothing_keeps_a_line_halves_a_24_day_cycle_and_removes_an_8_day_one():
    days = np.arange(200.0)
    curves = np.stack([days, np.cos(days / 24 * 2 * np.pi), np.cos(days / 8 * 2 * np.pi)], axis=1)
    inner = slice(SMOOTHING_REACH, -SMOOTHING_REACH)
    gain = np.prod(np.cos(np.pi / 24 * np.array([1, 2, 4])) ** 4)
    assert gain == pytest.approx(0.5, abs=0.03)
    np.testing.assert_allclose(smooth(curves)[inner], curves[inner] * [1, gain, 0], atol=1e-9)


def test_smoothing_neither_fills_nor_widens_a_gap_and_reads_only_its_reach():
    daily = np.random.default_rng(0).random((100, 1))
    daily[40:45] = np.nan
    assert (np.isnan(smooth(daily)) == np.isnan(daily)).all()
    np.testing.assert_array_equal(
        smooth(daily)[30:70], smooth(daily[30 - SMOOTHING_REACH : 70 + SMOOTHING_REACH])[14:-14]
    )


def test_a_guide_lends_its_bend_and_not_its_level():
    truth = np.sin(np.arange(41) / 40 * np.pi).astype("f4")[:, None]
    values, days, flags = one_pixel([0, 10, 40], truth[[0, 10, 40], 0])
    plain = interpolate(values, days, flags, 41, 48)[0]
    np.testing.assert_allclose(plain + follow_shape(values, days, truth + 5, 48), truth, atol=1e-5)
    broken = np.where(np.arange(41)[:, None] == 40, np.float32(np.nan), truth)
    assert not follow_shape(values, days, broken, 48)[10:].any()


def test_three_observations_of_a_day_count_alike():
    assert interpolate(*one_pixel([0, 0, 0], [1, 2, 9]), 1, 48)[0].item() == pytest.approx(4)


def test_a_gap_of_exactly_the_limit_is_filled():
    filled = [interpolate(*one_pixel([0, 4], [0, 8]), 5, limit)[0][2, 0] for limit in (4, 3)]
    np.testing.assert_array_equal(filled, [4, np.nan])


def test_sampling_counts_nothing_beyond_the_period():
    assert [a.item() for a in sampling(*one_pixel([-40, 0, 5, 10], [1] * 4), 10, 48)] == [2, 5]


def test_a_total_counts_days_of_no_flux_and_of_release():
    assert [a.item() for a in total(one_pixel([0] * 4, [3, 0, np.nan, -1])[0])] == [2, 3]


def test_a_guide_says_nothing_of_a_gap_that_starts_before_it():
    values, days, _ = one_pixel([-5, 4], [1, 1])
    assert not follow_shape(values, days, np.float32([[0], [9], [3], [7], [1]]), 48).any()
