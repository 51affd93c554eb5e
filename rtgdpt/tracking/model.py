"""A calibration's templates in the form that the fitting kernels read."""

from itertools import permutations

import numpy as np
from scipy import ndimage

from rtgdpt.tracking.conditioning import Conditioner
from rtgdpt.tracking.field import REACH
from rtgdpt.tracking.kernels.arrays import Floats, Integers, aligned, padded
from rtgdpt.tracking.kernels.simd import LANES
from rtgdpt.tracking.kernels.state import CELL, USUAL, Fit, Model, Scene, Scratch
from rtgdpt.tracking.subset import energy_boxes, similarity
from rtgdpt.tracking.templates import Planes

WINDOW_ENERGY, SUPPORT_ENERGY = 0.9995, 0.99999
RIVAL_CM = 0.75
MOST_RIVALS = 2
ANCHOR_CM = 0.7
KIN_CM = 0.6

PIXELS_PER_PARTICLE = 32
"""Sets the most particles that a frame can hold, far beyond what can be told apart."""

ROUGHER = 0.5
"""Each guessed plane further out adds this many times a measured template's error."""


def build_model(stack: Planes) -> Model:
    modes, guessed = stack.modes, stack.guessed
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
    alike, measured = similarity(modes[:, 0]), np.flatnonzero(~guessed)
    steps_beyond = guessed * (np.arange(planes) - stack.runs[:, 0])
    middles = np.unique(stack.runs[guessed].sum(axis=1) // 2)
    anchors = np.append(_anchors(alike[: len(measured), : len(measured)]), middles)
    return Model(
        splines=splines,
        windows=windows,
        supports=ndimage.maximum_filter1d(energy_boxes(modes[:, 0], SUPPORT_ENERGY), 3, axis=0) + 1,
        runs=stack.runs,
        rivals=_rivals(alike, stack),
        onward=_onward(stack),
        anchors=anchors,
        kin=np.ascontiguousarray(np.where(alike[:, anchors] > KIN_CM, anchors, -1)),
        roughness=(1 + ROUGHER * steps_beyond).astype(np.float32),
        measured=len(measured),
        focus=int(np.square(modes[measured, 0]).sum(axis=(1, 2)).argmax()),
        widest=int(windows.prod(axis=1).argmax()),
        field=(0.0, 0.0, 1.0, 1.0),
        reach=REACH,
    )


def build_scratch(model: Model) -> Scratch:
    """Room for the windows of two overlapping particles."""
    side = 4 * int(max(model.windows.max(), model.supports.max())) + 8
    size = padded(side * (side + LANES))
    return Scratch(
        blend=aligned(2, side + 3, padded(side + LANES)),
        patch=aligned(size),
        weight=aligned(size),
        shapes=aligned(8, size),
        sums=aligned(4, 6, LANES),
        members=np.zeros(12, np.int64),
        trends=np.zeros((9, 6)),
        normal=np.zeros((8, 9)),
        solved=np.zeros((8, 9)),
    )


def build_scene(model: Model, conditioner: Conditioner) -> Scene:
    height, width = conditioner.shape
    rows = height * width // PIXELS_PER_PARTICLE + 8
    return Scene(
        residual=conditioner.image,
        taken=conditioner.taken,
        usable=conditioner.usable,
        width=width,
        saturated=False,
        variance=0.0,
        noise=aligned(len(model.windows)),
        usual=np.zeros(1, USUAL),
        fits=np.zeros((rows, len(Fit._fields))),
        fitted_at=np.zeros(rows, np.int64),
        undivided=np.zeros(rows),
        changed_at=aligned(height // CELL + 2, padded(width // CELL + 2)),
        counters=np.zeros(2, np.int64),
    )


def _rivals(alike: Floats, stack: Planes) -> Integers:
    """For each plane, the other local maxima of its similarity, such as its mirror image across the focus."""
    count = np.count_nonzero(~stack.guessed)
    planes, own = np.arange(count), alike[:count, :count]
    traps = (own == ndimage.maximum_filter1d(own, 5, axis=1)) & (own > RIVAL_CM)
    traps &= np.abs(planes[:, None] - planes) > 2
    # A fit stops somewhere near the trap, and the way back need not be a local maximum itself.
    suspects = ndimage.maximum_filter1d(traps | traps.T, 5, axis=0) & (np.abs(planes[:, None] - planes) > 3)
    # A guess must beat whichever measured planes resemble it.
    suspects = np.vstack([suspects, alike[count:, :count] > RIVAL_CM])
    rivals = np.full((len(alike), MOST_RIVALS), -1, np.int64)
    for plane, row in enumerate(suspects):
        runs, found = ndimage.label(ndimage.binary_dilation(row))
        likeness = alike[plane, :count] * row
        likest = np.array([(likeness * (runs == run + 1)).argmax() for run in range(found)], int)
        likest = likest[np.argsort(-likeness[likest])][:MOST_RIVALS]
        rivals[plane, : len(likest)] = likest
    return rivals


def _onward(stack: Planes) -> Integers:
    """For the end of a run, the end of another that holds the same image; else -1."""
    onward, ends = np.full(len(stack.runs), -1, np.int64), np.unique(stack.runs)
    for one, other in permutations(ends, 2):
        if stack.guessed[one] != stack.guessed[other] and stack.knots_um[one] == stack.knots_um[other]:
            onward[one] = other
    return onward


def _anchors(alike: Floats) -> Integers:
    """The middles of the runs of planes that resemble the run's first."""
    anchors, first = [], 0
    for plane in range(1, len(alike) + 1):
        if plane == len(alike) or alike[first, plane] < ANCHOR_CM:
            anchors.append((first + plane - 1) // 2)
            first = plane
    return np.array(anchors, np.int64)
