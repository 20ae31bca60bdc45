import numpy as np
import pytest

from fluxcore.physics.sharpen import HALO, sharpen


def radiometric(temperature, factor):
    cells = temperature.astype(float).reshape(temperature.shape[0] // factor, factor, -1, factor)
    return np.nanmean(cells**4, axis=(1, 3)) ** 0.25


@pytest.fixture
def fields():
    """Simulated fields of 7 pixels, their true temperature, and that seen in cells of 4 pixels."""
    index = np.kron(np.random.default_rng(0).uniform(0.1, 0.9, (20, 20)), np.ones((7, 7)))
    truth = 320 - 22 * index
    return index, truth, np.kron(radiometric(truth, 4), np.ones((4, 4)))


def test_field_edges_are_recovered(fields):
    index, truth, blurred = fields
    assert np.std(blurred - truth) > 2
    assert np.std(sharpen(blurred, index, 4) - truth) < 0.1


def test_each_cell_keeps_its_radiometric_temperature_despite_gaps(fields):
    index, _, blurred = fields
    random = np.random.default_rng(1)
    blurred[random.random(index.shape) < 0.1] = np.nan
    index[random.random(index.shape) < 0.1] = np.nan
    sharp = sharpen(blurred, index, 4)
    assert (np.isnan(sharp) == np.isnan(blurred)).all()
    assert radiometric(sharp, 4) == pytest.approx(radiometric(blurred, 4), abs=1e-4)


def test_a_padded_tile_gives_the_same_bits(fields):
    index, _, blurred = fields
    pad = 4 * HALO
    window = np.s_[40 - pad : 72 + pad, 60 - pad : 100 + pad]
    tile = sharpen(blurred[window], index[window], 4)[pad:-pad, pad:-pad]
    assert np.array_equal(tile, sharpen(blurred, index, 4)[40:72, 60:100])


def test_nothing_changes_without_a_cooling_relation(fields):
    index, _, blurred = fields
    for unhelpful in (1 - index, np.full_like(index, np.nan)):
        assert np.array_equal(sharpen(blurred, unhelpful, 4), blurred.astype(np.float32))


@pytest.mark.parametrize("shape", [(0, 5), (1, 1), (37, 42)])
def test_any_shape_is_kept(fields, shape):
    index, _, blurred = (array[: shape[0], : shape[1]] for array in fields)
    sharp = sharpen(blurred, index, 4)
    assert sharp.shape == shape
    assert np.isfinite(sharp).all()


def slope_in_a_mixed_cell(contrast, slope, cells=9, missing=False):
    """Two rows of five cells, bare and green by turns after a mixed one. Only `cells` of them are whole."""
    index = np.tile(np.repeat([0.5, 0, 1, 0, 1], 2) * contrast, (4, 1))
    temperature = 310 + slope * index
    index[:, :2] = [0, contrast]
    for cell in range(cells, 10):
        temperature[2:, 2 * (cell - 5) : 2 * (cell - 4)] = np.nan
        if missing:
            temperature[2, 2 * (cell - 5)] = 250
    sharp = sharpen(temperature, index, 2)
    return (sharp[0, 1] - sharp[0, 0]) / contrast


def test_the_slope_is_limited_fades_on_flat_ground_and_needs_eight_cells():
    assert slope_in_a_mixed_cell(0.5, -100) == pytest.approx(-60, rel=0.01)
    # The variance of the cells' index is then 0.2 × contrast², which is 0.02² here.
    assert slope_in_a_mixed_cell(0.02 / 0.2**0.5, -20, cells=10) == pytest.approx(-10, rel=0.01)
    assert slope_in_a_mixed_cell(1, -20, cells=8) == pytest.approx(-20, rel=0.01)
    assert slope_in_a_mixed_cell(1, -20, cells=7) == 0


def test_a_cell_that_is_mostly_missing_has_no_say_in_the_slope():
    assert slope_in_a_mixed_cell(1, -20, cells=8, missing=True) == pytest.approx(-20, rel=0.01)
