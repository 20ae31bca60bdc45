"""Cached machine code loads without numba's compiler, which still works afterwards."""

import os
import subprocess
import sys

SCRIPT = """
import sys
import numba
import numpy as np
from fluxcore.imagery.pixel_loops import look_up
from fluxcore.physics import jit

table = np.array([5, 7], np.uint16)
print(look_up(table, np.uint8([1, 0])).tolist(), sum(look_up.stats.cache_hits.values()))
is_quick = numba.version_info.short == jit._KNOWN_NUMBA and bool(look_up.stats.cache_hits)
assert not (is_quick and "numba.np.linalg" in sys.modules)
print(numba.njit(lambda values: values[0] + values[1])(table))
"""


def test_a_later_process_loads_the_cache_and_can_still_compile(tmp_path):
    def printed():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", SCRIPT]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout

    assert [printed(), printed()] == ["[7, 5] 0\n12\n", "[7, 5] 1\n12\n"]
