"""fluxcore against real parts that CI has no time for. `make acceptance` installs them and runs these files.

No file here is named test_*.py, so an ordinary run of pytest leaves them out.
"""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.support import scenes


@pytest.fixture
def farm(tmp_path):
    """A recipe over simulated scenes, and their GPP by day as worked out from the scenes alone."""
    qa, gpp = np.full(scenes.SHAPE, scenes.CLEAR), {}
    qa[30:34, 40:50] = scenes.CLOUD
    for seed, day in enumerate(["2020-07-05", "2020-07-13", "2020-07-21"]):
        files = scenes.write_scene(tmp_path / "scenes", day, seed=seed, qa=qa)
        green, nir = (scenes.reflectance(scenes.read(files[band])) for band in ("SR_B3", "SR_B5"))
        gpp[day] = np.where(qa == scenes.CLEAR, scenes.maize_gpp(green, nir, 12), np.nan)

    def assert_right(items):
        for day, expected in gpp.items():
            np.testing.assert_allclose(scenes.mosaic(scenes.on(items, day), "gpp"), expected, atol=0.02)

    recipe = scenes.recipe(tmp_path, name="farm", grid={"tile": 64})
    return SimpleNamespace(recipe=recipe, gpp=gpp, assert_right=assert_right)
