"""From days to a period, on four days of hand-written values."""

from types import SimpleNamespace

import numpy as np
import pytest

from fluxcore.engine.stages.reduce import reduce_days
from fluxcore.flags import CLIPPED, GAP, PARTIAL
from fluxcore.models import create_model
from fluxcore.models.base import Context

NAN = np.nan
INPUTS = {"tb19", "tb37", "surface_temperature", "air_temperature", "pressure", "column_vapor", "cloud_water"}


def reduced(flags=(0, 0, 0, 0), min_coverage=0.5, **columns):
    """One pixel of a model without totals, whose daily results are averaged over at least half the days."""
    model = create_model("edvi", {}, Context(frozenset(INPUTS), series=True))
    days = {name: np.float32(values)[:, None] for name, values in columns.items()}
    days["flags"] = np.uint32(flags)[:, None]
    seen = SimpleNamespace(state={"edvi": np.float32([[1]])}, days=np.int32([[0]]), flags=np.uint32([[0]]))
    results = reduce_days(model, days, seen, SimpleNamespace(min_coverage=min_coverage, max_gap=48))
    return {name: array.item() for name, array in results.items()}


def test_each_mean_is_of_its_own_days_and_needs_enough_of_them():
    result = reduced(edvi=[1, 2, 3, 6], canopy_water=[4, NAN, NAN, 8])
    assert [result["edvi_mean"], result["canopy_water_mean"]] == [3, 6]
    assert [result[f"{name}coverage"] for name in ("edvi_mean_", "canopy_water_mean_", "")] == [1, 0.5, 0.5]
    assert result["flags"] == PARTIAL.mask
    assert np.isnan(reduced(edvi=[1, 2, 3, 6], canopy_water=[4, NAN, NAN, NAN])["canopy_water_mean"])
    assert reduced(min_coverage=0, edvi=[5, NAN, NAN, NAN], canopy_water=[NAN] * 4)["edvi_mean"] == 5


def test_a_period_with_a_value_keeps_its_days_warnings_and_one_without_their_reasons():
    flags = [GAP.mask, CLIPPED.mask, 0, 0]
    assert reduced(flags, edvi=[NAN, 1, 1, 1], canopy_water=[NAN] * 4)["flags"] == CLIPPED.mask | PARTIAL.mask
    assert reduced(flags, edvi=[NAN, 1, NAN, NAN], canopy_water=[NAN] * 4)["flags"] == GAP.mask | CLIPPED.mask
    assert reduced(edvi=[1] * 4, canopy_water=[1] * 4)["flags"] == 0


def test_a_share_of_cover_that_changes_counts_by_each_days_value():
    result = reduced(edvi=[3, 3, 1, 1], canopy_water=[1] * 4, cover_fraction=[1, 1, 0.2, 0.2])
    assert result["cover_fraction"] == pytest.approx((6 + 0.4) / 8)
