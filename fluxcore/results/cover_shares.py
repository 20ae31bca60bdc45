"""How much of a pixel's mapped cover lies inside a polygon that takes in only part of the pixel.

A polygon covers the share w of a pixel, and the cover the share f. If the two have nothing to do with each
other, as at a county's border, they have w × f in common. But a field's outline and its crop are the same
ground, and then they share min(w, f). The polygon's own pixels tell the two cases apart: they show how much
likelier the cover is inside the polygon than just outside it, and each edge pixel is split by those odds.
"""

import numpy as np
from numpy.typing import NDArray

_WHOLE = 1 - 1e-6
"""A polygon that covers this share of a pixel has all of it."""
_LEAST_SPREAD = 0.05
"""The standard deviation of w below which a polygon's pixels say nothing of how f follows w."""
_CHANCE = 3
"""The logarithm of an odds ratio that is half believed. Our assumption: see benchmarks/polygon_totals.py."""
_NEARLY_NONE = 1e-9


def moments(polygon: NDArray, cover: NDArray) -> NDArray:
    """The seven terms of each pixel whose sums over a polygon `odds_ratio` needs.

    Args:
        polygon: w, the polygon's share of each pixel.
        cover: f, the cover's share of each pixel. A pixel where it is NaN adds nothing.
    """
    known = ~np.isnan(cover)
    w, f = np.where(known, polygon, 0), np.where(known, cover, 0)
    whole = w >= _WHOLE
    return np.stack([known, w, f, w * w, w * f, whole, np.where(whole, f, 0)])


def odds_ratio(sums: NDArray) -> NDArray:
    """The odds of the cover inside each polygon, over its odds just outside, from sums of `moments`.

    The cover's shares inside and outside are fitted to f = inside × w + outside × (1 - w) by least squares.
    Where a polygon has whole pixels, they alone give the share inside. The ratio is 1 if nothing can be told.
    """
    count, *totals, whole, whole_cover = sums
    w, f, ww, wf = np.array(totals) / np.maximum(count, 1)
    variance = ww - w * w
    slope = _ratio(wf - w * f, np.where(variance > _LEAST_SPREAD**2, variance, 0), otherwise=0)
    inside = np.clip(_ratio(whole_cover, whole, otherwise=f + slope * (1 - w)), 0, 1)
    outside = _ratio(f - wf - inside * (w - ww), 1 - 2 * w + ww, otherwise=inside)
    inside, outside = np.clip([inside, outside], _NEARLY_NONE, 1 - _NEARLY_NONE)
    return inside / (1 - inside) * (1 - outside) / outside


def discounted(odds: NDArray) -> NDArray:
    """Odds ratios drawn toward 1. Any outline across a patchy landscape has a mild one by chance."""
    logarithm = np.log(odds)
    return np.exp(logarithm**3 / (logarithm**2 + _CHANCE**2))


def shared(polygon: NDArray, cover: NDArray, odds: NDArray) -> NDArray:
    """c, the share of each pixel that is both in the polygon and under the cover.

    It is the root of c (1 - w - f + c) = odds × (w - c) (f - c) that lies within `limits`.

    Args:
        polygon: w, the polygon's share of each pixel.
        cover: f, the cover's share of each pixel.
        odds: The polygon's `odds_ratio`. At 1, c is w × f; as it grows, c nears min(w, f).
    """
    odds = np.clip(odds, _NEARLY_NONE, 1 / _NEARLY_NONE)
    linear = 1 + (odds - 1) * (polygon + cover)
    constant = odds * polygon * cover
    root = np.sqrt(np.maximum(linear**2 - 4 * (odds - 1) * constant, 0))
    return np.clip(2 * constant / np.maximum(linear + root, np.finfo(float).tiny), *limits(polygon, cover))


def limits(polygon: NDArray, cover: NDArray) -> tuple[NDArray, NDArray]:
    """The least and the most of a pixel that a polygon and a cover with these shares can have in common."""
    return np.maximum(polygon + cover - 1, 0), np.minimum(polygon, cover)


def _ratio(above: NDArray, below: NDArray, otherwise: NDArray | float) -> NDArray:
    return np.where(below > _NEARLY_NONE, above / np.maximum(below, _NEARLY_NONE), otherwise)
