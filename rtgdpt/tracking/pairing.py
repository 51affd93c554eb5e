"""One-to-one pairing of two sets of points, for linking and for scoring."""

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]


def near_pairs(
    first: NDArray[np.float64], second: NDArray[np.float64], reach: float
) -> tuple[Indices, Indices, NDArray[np.float64]]:
    """Indices and offsets of all pairs of rows whose first coordinates are within `reach`."""
    order = second[:, 0].argsort(kind="stable")
    line = second[order, 0]
    low = line.searchsorted(first[:, 0] - reach, side="left")
    counts = line.searchsorted(first[:, 0] + reach, side="right") - low
    i = np.arange(len(first)).repeat(counts)
    j = order[np.arange(len(i)) + (low + counts - counts.cumsum()).repeat(counts)]
    return i, j, second.take(j, axis=0) - first.repeat(counts, axis=0)


def closest_first(i: Indices, j: Indices, cost: NDArray[np.float64]) -> tuple[Indices, Indices]:
    """Take the cheapest pair whose members are both free, again and again. Ties go to the lower indices."""
    order = np.lexsort((j, i, cost))
    pairs: dict[int, int] = {}
    taken = set()
    for one, other in zip(i[order].tolist(), j[order].tolist(), strict=True):
        if one not in pairs and other not in taken:
            pairs[one] = other
            taken.add(other)
    return np.fromiter(pairs, np.intp, len(pairs)), np.fromiter(pairs.values(), np.intp, len(pairs))
