"""The type of a physical value."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Real: TypeAlias = float | NDArray[np.floating]
"""A float, or an array of floats. The arguments of one function broadcast against each other."""
