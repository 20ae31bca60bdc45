"""A pixel's fractions of covers.

Each part of a pixel counts once, under the most exact cover that is known for it: `forest_fraction` is the
forest of unknown kind, and leaves out `mixed_forest_fraction`. So fractions sum to at most 1, and the
remainder is ground that no map names.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fluxcore.covers.table import CROPLAND, VEGETATION, CoverTable, fraction_name

_BLANK = ("", "nan", "none", "<na>")


def mapped_covers(table: CoverTable, available: Collection[str]) -> tuple[str, ...]:
    """The covers whose fractions are among the `available` inputs, in the table's order.

    `water_fraction` without a land cover beside it is only a screen for lakes, and is left out.
    """
    covers = tuple(name for name in table if fraction_name(name) in available)
    return covers if is_land_cover(table, covers) else tuple(filter(table.is_crop, covers))


def is_land_cover(table: CoverTable, covers: Iterable[str]) -> bool:
    """Whether these covers describe all the land, as a crop map's named crops alone do not."""
    return any(table.is_a(name, VEGETATION) and not table.is_crop(name) for name in covers)


def share(inputs: Mapping[str, NDArray], covers: Iterable[str]) -> NDArray:
    """The share of each pixel that is under any of `covers`.

    >>> float(share({"maize_fraction": np.array(0.25), "grass_fraction": np.array(0.5)}, ["maize", "grass"]))
    0.75
    """
    return sum((inputs[fraction_name(name)] for name in covers), np.zeros((), np.float32))


def fractions_from_labels(
    table: CoverTable, cover: ArrayLike | None = None, crop: ArrayLike | None = None
) -> tuple[dict[str, NDArray], list[str]]:
    """Fractions of 0 and 1 from the text in a `cover` and a `crop` column.

    Args:
        table: The covers that the labels may name.
        cover: Each row's land cover. It makes the result a land cover even if every row names a crop.
        crop: Each row's crop, which is the more exact, and is taken wherever it names a known cover.

    Returns:
        The fractions by input name, and the labels that name no known cover.

    >>> from fluxcore.covers.table import cover_table
    >>> fractions, unknown = fractions_from_labels(cover_table(), ["CRO", "CRO"], ["corn", ""])
    >>> fractions["maize_fraction"].tolist(), fractions["cropland_fraction"].tolist()
    ([1.0, 0.0], [0.0, 1.0])
    """
    names: NDArray[Any] = np.array("")
    unknown: set[str] = set()
    for labels in (cover, crop):
        if labels is None:
            continue
        text = np.asarray(labels).astype(str)
        distinct, which = np.unique(text, return_inverse=True)
        found = np.array([table.find(label) or "" for label in distinct], str)
        unknown.update(
            label for label in distinct[found == ""].tolist() if label.strip().lower() not in _BLANK
        )
        named = found[which].reshape(text.shape)
        names = np.where(named != "", named, names)
    present = set(np.unique(names).tolist())
    if cover is not None:
        present.add(CROPLAND)
    fractions = {
        fraction_name(name): np.asarray(names == name, np.float32) for name in table if name in present
    }
    return fractions, sorted(unknown)
