"""Finds the input that is to blame for a result with no value in it."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from fluxcore.flags import blocking
from fluxcore.quantities import find_input


def empty_inputs(required: Iterable[str], inputs: Mapping[str, ArrayLike]) -> list[str]:
    """A sentence for each required input that has no possible value at any clear pixel.

    Args:
        required: The names of the inputs that a stage cannot do without.
        inputs: Arrays that broadcast together. Pixels that their `flags` block are not considered.

    >>> empty_inputs(["nir", "lai"], {"nir": [0.4, 0.5], "lai": [20.0, np.nan]})
    ['lai is outside 0 to 12 m2 m-2 wherever it has a value.']
    """
    clear = (np.asarray(inputs.get("flags", 0)).astype(np.uint32) & blocking()) == 0
    sentences = []
    for name in required if clear.any() else ():
        quantity = find_input(name)
        if quantity is None:
            continue
        values = np.asarray(inputs[name])
        if not (clear & ~np.isnan(values)).any():
            sentences.append(f"{name} has no value.")
        elif not (clear & (values >= quantity.low) & (values <= quantity.high)).any():
            sentences.append(f"{name} is outside {quantity.span} wherever it has a value.")
    return sentences
