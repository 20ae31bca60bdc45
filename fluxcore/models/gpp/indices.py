"""The indices by name, and which of the offered inputs each is computed from."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from fluxcore.models.base import Fields
from fluxcore.physics import indices
from fluxcore.physics.real import Real

INDICES: dict[str, tuple[Callable[..., Real], tuple[str, ...]]] = {
    "sr": (indices.sr, ("nir", "red")),
    "ndvi": (indices.ndvi, ("nir", "red")),
    "green_ndvi": (indices.ndvi, ("nir", "green")),
    "red_edge_ndvi": (indices.ndvi, ("nir", "red_edge")),
    "wdrvi": (indices.wdrvi, ("nir", "red")),
    "green_wdrvi": (indices.wdrvi, ("nir", "green")),
    "evi": (indices.evi, ("nir", "red", "blue")),
    "evi2": (indices.evi2, ("nir", "red")),
    "ci_green": (indices.ci_green, ("nir", "green")),
    "ci_red_edge": (indices.ci_green, ("nir", "red_edge")),
    "mtci": (indices.mtci, ("nir", "red_edge", "red")),
    "vari": (indices.vari, ("green", "red")),
    "osavi": (indices.osavi, ("nir", "red")),
    "tvi": (indices.tvi, ("nir", "red", "green")),
    "mtvi1": (indices.mtvi1, ("nir", "red", "green")),
    "mtvi2": (indices.mtvi2, ("nir", "red", "green")),
    "mcari": (indices.mcari, ("red_edge", "red", "green")),
    "tcari": (indices.tcari, ("red_edge", "red", "green")),
}
"""Each index's function, and the bands that are its arguments."""


@dataclass(frozen=True)
class Index:
    """An index, bound to the inputs that it reads."""

    function: Callable[..., Real]
    inputs: tuple[str, ...]

    def __call__(self, fields: Fields) -> NDArray:
        return np.asarray(self.function(*(fields[name] for name in self.inputs)))


def bind_index(
    name: str, available: Collection[str], alpha: float = indices.SATELLITE_ALPHA, red_edge_nir: bool = False
) -> Index:
    """The index from reflectance, or else from a ready-made `ndvi` or `evi`.

    Args:
        name: One of `INDICES`.
        available: The inputs on offer.
        alpha: The weight of the near infrared in a WDRVI.
        red_edge_nir: Whether the band at the top of the red edge stands for the near infrared, where it is
            offered.

    >>> bind_index("wdrvi", {"ndvi"}).inputs
    ('ndvi',)
    """
    function, bands = INDICES[name]
    if red_edge_nir and "red_edge_nir" in available:
        bands = tuple("red_edge_nir" if band == "nir" else band for band in bands)
    if not all(band in available for band in bands):
        if name in available:
            return Index(_itself, (name,))
        if name == "wdrvi" and "ndvi" in available:
            return Index(partial(indices.wdrvi_from_ndvi, alpha=alpha), ("ndvi",))
    return Index(partial(function, alpha=alpha) if name.endswith("wdrvi") else function, bands)


def _itself(index: NDArray) -> NDArray:
    return index.copy()
