import numpy as np
import pytest

from fluxcore.physics import canopy, radiation
from tests.support import tseb as reference

MU = np.cos(np.radians(25))


def test_sunlight_splits_as_worked_by_hand():
    assert radiation.split_sunlight(850, MU, 97)[:3] == pytest.approx((0.4660, 0.6953, 0.7573), abs=5e-5)


def test_twilight_and_overcast_are_all_diffuse():
    for shortwave, mu in ((20, -0.05), (0, -1), (100, 0.9)):
        visible, *beams, _ = radiation.split_sunlight(shortwave, mu, 100)
        assert beams == [0, 0]
        assert 0.3 < visible < 0.7


def test_a_canopy_absorbs_as_worked_by_hand():
    sun = radiation.split_sunlight(850, MU, 97)
    beam, diffuse = (radiation.beam_extinction(MU), 4.5), (radiation.diffuse_extinction(4.5), 4.5)
    seen = (
        850 * sun.visible * np.array(radiation.absorbed_shares(0.83, 0.12, sun.visible_beam, beam, diffuse))
    )
    unseen = np.array(radiation.absorbed_shares(0.35, 0.24, sun.infrared_beam, beam, diffuse))
    assert diffuse[0] == pytest.approx(0.6932, abs=5e-5)
    assert seen + 850 * (1 - sun.visible) * unseen == pytest.approx([635.4, 105.7], abs=0.05)
    assert seen[0] * radiation.VISIBLE_PHOTONS_PER_JOULE == pytest.approx(1598.4, abs=0.05)


def test_tabulated_diffuse_extinction_matches_the_sum():
    lai = np.geomspace(0.05, 12, 200)
    assert radiation.diffuse_extinction(lai) == pytest.approx(reference.kd(lai), rel=2e-4)


def test_without_leaves_the_soil_is_the_surface():
    assert radiation.two_stream(0.8, 0.15, 0.6, 0.0) == pytest.approx((0.15, 1))


def test_nothing_is_exchanged_where_sky_leaves_and_soil_have_one_temperature():
    lai = np.geomspace(0.05, 12, 30)
    canopy_terms, soil_terms = radiation.conserving_exchange(
        0.98, 0.95, radiation.diffuse_extinction(lai), lai
    )
    assert sum(canopy_terms) == pytest.approx(0, abs=1e-12)
    assert sum(soil_terms) == pytest.approx(0, abs=1e-12)


def test_the_published_exchange_loses_what_the_soil_reflects():
    # Under an opaque canopy, with its albedo A = (1 - √0.98)/(1 + √0.98) at K = 1.
    lost = (1 - 0.00505) * (1 + 0.95) - 2 * 0.98 + 0.95 * 0.98 - 0.95
    assert sum(map(sum, radiation.published_exchange(0.98, 0.95, 1.0, 30.0))) == pytest.approx(lost, abs=1e-5)


def test_cloud_closes_most_of_the_gap_to_a_black_sky():
    black = 5.670373e-8 * 300**4
    assert radiation.cloudy_sky_longwave(380, 300, np.array([0, 1])) == pytest.approx(
        [380, 60.8 + 0.84 * black]
    )
    clouds = radiation.split_sunlight(np.array([0, 1100]), MU, 97).cloud
    assert clouds.tolist() == [1, 0]


def test_leaf_area_follows_the_published_curve_between_its_limits():
    assert canopy.green_lai(0.934 - 0.730 * np.exp(-0.625 * 2)) == pytest.approx(2)
    assert canopy.green_lai(np.array([-0.3, 0.2, 0.99])) == pytest.approx([0, 0, 6.1], abs=0.02)


def test_clumped_crowns_leave_the_gaps_that_their_cover_implies():
    nadir = canopy.nadir_clumping(2 / 0.4, 0.4)
    assert canopy.view_fraction(nadir * 2 / 0.4, 1.0) == pytest.approx(
        0.4 * (1 - np.exp(-0.4997 * 5)), rel=1e-4
    )
    assert canopy.clumping_at(nadir, 1.0) == pytest.approx(nadir)
    assert canopy.clumping_at(nadir, 0.0) == pytest.approx(1, abs=1e-3)
    assert canopy.nadir_clumping(3.0, 1.0) == pytest.approx(1)
