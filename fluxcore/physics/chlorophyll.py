"""Leaf chlorophyll from surface reflectance, by small networks fitted to simulated canopy spectra.

`benchmarks/fit_chlorophyll.py` writes the weights in `chlorophyll.json`, along with their held-out error.
"""

import json
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

BAND_SETS = (("green", "red", "nir", "swir1", "swir2"), ("green", "red", "nir"))
"""Best first. Blue is left out, because atmospheric correction leaves the most error in it."""
RANGE = (10.0, 80.0)
"""The chlorophyll of the simulated leaves, µg cm-2."""
DARK_OFFSET = 0.02
"""Added before the logarithm, so that noise in a dark band does not dominate."""


def usable_bands(available: Collection[str]) -> tuple[str, ...]:
    """The best set of bands that a retrieval can use, or none.

    Args:
        available: The names of the inputs that there are.

    >>> usable_bands({"blue", "green", "red", "nir"}), usable_bands({"red", "nir"})
    (('green', 'red', 'nir'), ())
    """
    return next((bands for bands in BAND_SETS if all(band in available for band in bands)), ())


def retrieve(reflectance: Mapping[str, NDArray]) -> tuple[NDArray, NDArray]:
    """Chlorophyll of live leaves in µg cm-2, held within `RANGE`, and where it should be doubted.

    That is where the result was held, or the spectrum is unlike the simulated ones: further from their mean,
    by Mahalanobis distance, than 99.5 % of them. Canopies with an LAI under 1 were not simulated.

    Args:
        reflectance: Surface reflectance from 0 to 1 by band, with one of `BAND_SETS`.

    A leaf with more chlorophyll is darker in the green:

    >>> leaves = {"green": np.array([0.04, 0.08]), "red": np.array(0.03), "nir": np.array(0.45)}
    >>> dark, pale = retrieve(leaves)[0]
    >>> bool(dark > pale + 10)
    True
    """
    bands = usable_bands(reflectance)
    return evaluate(_networks()[" ".join(bands)], [reflectance[band] for band in bands])


def evaluate(network: Mapping[str, Any], bands: Iterable[NDArray]) -> tuple[NDArray, NDArray]:
    """What `retrieve` gives, from one network: whitened logarithms of the bands, then one layer of tanh.

    Args:
        network: Its `whitening`, `hidden` and `output` weights, each row with its constant last, and
            `farthest`, the squared distance beyond which a spectrum is doubted.
        bands: Surface reflectance from 0 to 1, in the network's order.

    >>> network = {"whitening": [[1, 0]], "hidden": [[1, 0]], "output": [10, 40], "farthest": 9}
    >>> value, doubted = evaluate(network, [np.array(0.98)])  # ln(0.98 + 0.02) is 0
    >>> float(value), bool(doubted)
    (40.0, False)
    """
    logs = [np.log(band + DARK_OFFSET) for band in bands]
    whitened = [_affine(row, logs) for row in network["whitening"]]
    value = _affine(network["output"], (np.tanh(_affine(row, whitened)) for row in network["hidden"]))
    distance = sum(axis * axis for axis in whitened)
    return np.clip(value, *RANGE), (distance > network["farthest"]) | (value < RANGE[0]) | (value > RANGE[1])


def _affine(weights: list[float], values: Iterable[NDArray]) -> NDArray:
    """The weighted sum of `values`, plus the last weight.

    A matrix product's rounding would depend on the block's size.
    """
    total: Any = weights[-1]
    for weight, value in zip(weights, values, strict=False):
        total = total + weight * value
    return total


@cache
def _networks() -> dict[str, Any]:
    return json.loads(files("fluxcore.physics").joinpath("chlorophyll.json").read_text("utf-8"))["networks"]
