"""A calibration's templates in the form that the fitting kernels read."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from rtgdpt.tracking.field import REACH
from rtgdpt.tracking.kernels.arrays import Doubles, Floats, Integers, aligned, padded
from rtgdpt.tracking.kernels.simd import LANES
from rtgdpt.tracking.kernels.state import Model, Scratch
from rtgdpt.tracking.subset import energy_boxes, similarity

WINDOW_ENERGY = 0.9995
RIVAL_CM = 0.75
MOST_RIVALS = 2
ANCHOR_CM = 0.7
SMOOTH_CM = 0.97


def build_model(modes: Floats) -> Model:
    """From (planes, field terms, height, width) of bright particles."""
    planes, terms, height, width = modes.shape
    coefficients = np.pad(modes, ((0, 0), (0, 0), (2, 2), (2, 2)))
    for axis in (2, 3):
        coefficients = ndimage.spline_filter1d(coefficients, 3, axis, np.float32)
    # A vector that overlaps the template must lie wholly inside the table.
    splines = aligned(planes, terms, height + 4, width + 4 + 2 * LANES)
    splines[..., LANES:-LANES] = coefficients
    cores = energy_boxes(modes[:, 0], WINDOW_ENERGY)
    windows = np.maximum(cores + 2 + cores // 6, 5)
    # A window that is only just wider than a whole number of vectors is not worth one more.
    trimmed = (windows[:, 1] + 1) // (LANES // 2) * (LANES // 2) - 1
    windows[:, 1] = np.where(trimmed > cores[:, 1], trimmed, windows[:, 1])
    alike = similarity(modes[:, 0])
    return Model(
        splines=splines,
        windows=windows,
        supports=ndimage.maximum_filter1d(energy_boxes(modes[:, 0], 1 - 1e-6), 3, axis=0) + 1,
        rivals=_rivals(alike),
        anchors=_anchors(alike),
        focus=int(np.square(modes[:, 0]).sum(axis=(1, 2)).argmax()),
        field=(0.0, 0.0, 1.0, 1.0),
        reach=REACH,
    )


def subdivided(modes: Floats, knots_um: Doubles) -> tuple[Floats, Doubles]:
    """Put a cubic midpoint between planes that differ too much for the kernels' linear interpolation."""
    if np.quantile(np.diag(similarity(modes[:, 0]), 1), 0.25) > SMOOTH_CM:
        return modes, knots_um

    def doubled(values: NDArray[Any]) -> NDArray[Any]:
        ends = [3 * (values[a] - values[b]) + values[c] for a, b, c in ((0, 1, 2), (-1, -2, -3))]
        longer = np.concatenate([ends[0][None], values, ends[1][None]])
        both = np.repeat(values, 2, axis=0)[:-1]
        both[1::2] = (9 * (longer[1:-2] + longer[2:-1]) - longer[:-3] - longer[3:]) / 16
        return both

    finer = doubled(knots_um)
    return (doubled(modes), finer) if (np.diff(finer) > 0).all() else (modes, knots_um)


def build_scratch(model: Model) -> Scratch:
    """Room for the windows of two overlapping particles."""
    side = 4 * int(max(model.windows.max(), model.supports.max())) + 8
    size = padded(side * (side + LANES))
    return Scratch(
        blend=aligned(2, side + 3, padded(side + LANES)),
        patch=aligned(size),
        weight=aligned(size),
        shapes=aligned(8, size),
        trends=np.zeros((9, 6)),
        normal=np.zeros((8, 9)),
        solved=np.zeros((8, 9)),
    )


def _rivals(alike: Floats) -> Integers:
    """For each plane, the other local maxima of its similarity, such as its mirror image across the focus."""
    planes = np.arange(len(alike))
    traps = (alike == ndimage.maximum_filter1d(alike, 5, axis=1)) & (alike > RIVAL_CM)
    traps &= np.abs(planes[:, None] - planes) > 2
    # A fit stops somewhere near the trap, and the way back need not be a local maximum itself.
    suspects = ndimage.maximum_filter1d(traps | traps.T, 5, axis=0) & (np.abs(planes[:, None] - planes) > 3)
    rivals = np.full((len(alike), MOST_RIVALS), -1, np.int64)
    for plane, row in enumerate(suspects):
        runs, count = ndimage.label(ndimage.binary_dilation(row))
        likest = np.array([(alike[plane] * row * (runs == run + 1)).argmax() for run in range(count)], int)
        likest = likest[np.argsort(-alike[plane, likest])][:MOST_RIVALS]
        rivals[plane, : len(likest)] = likest
    return rivals


def _anchors(alike: Floats) -> Integers:
    """The middles of the runs of planes that resemble the run's first."""
    anchors, first = [], 0
    for plane in range(1, len(alike) + 1):
        if plane == len(alike) or alike[first, plane] < ANCHOR_CM:
            anchors.append((first + plane - 1) // 2)
            first = plane
    return np.array(anchors, np.int64)
