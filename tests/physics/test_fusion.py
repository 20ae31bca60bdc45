import numpy as np
import pytest

from fluxcore.physics.fusion import FEWEST_FUSED
from fluxcore.physics.indices import wdrvi


@pytest.mark.parametrize("alpha", [0.3, 1])
def test_a_compiled_pass_gives_numpys_bits_whether_a_number_is_whole_or_not(alpha):
    nir, red = np.random.default_rng(0).uniform(0.02, 0.5, (2, FEWEST_FUSED)).astype("float32")
    assert wdrvi(nir, red, alpha)[:100].tobytes() == wdrvi(nir[:100], red[:100], alpha).tobytes()
