"""Smooth models over the field, fitted to the calibration particles."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.tracking.field import TERMS
from rtgdpt.tracking.scan.images import Images, Points, robust_sigma, vertex
from rtgdpt.tracking.subset import unit_rows

BEADS_PER_TERM = 2
RIDGE = 0.02
"""Holds back the terms that the beads' layout leaves open, as when they lie on a line."""


def _projector(basis: Points, weights: Points) -> Points:
    weighted = basis.T * weights
    ridge = np.diag([1e-9] + [RIDGE] * (basis.shape[1] - 1))
    return np.asarray(np.linalg.solve(weighted @ basis + ridge, weighted))


def regress(basis: Points, values: NDArray[Any], weights: Points) -> NDArray[Any]:
    """Weighted least squares of per-bead values of any shape: (terms, ...)."""
    return np.tensordot(_projector(basis, weights).astype(values.dtype), values, 1)


def supported_terms(basis: Points, values: NDArray[Any], weights: Points) -> int:
    """The size of the polynomial that best predicts each bead from the others."""
    flat = values.reshape(len(values), -1)
    best, least = 1, np.inf
    for terms in TERMS:
        if terms > basis.shape[1] or len(values) < max(BEADS_PER_TERM * terms, 2):
            break
        hat = basis[:, :terms] @ _projector(basis[:, :terms], weights)
        misses = np.square(flat - hat.astype(flat.dtype) @ flat).sum(axis=1)
        error = weights @ (misses / np.square(np.maximum(1 - np.diag(hat), 1e-3)))
        if error < 0.995 * least:
            best, least = terms, error
    return best


def surface(basis: Points, values: Points) -> tuple[Points, float]:
    """A robust polynomial through per-bead values, and the scatter around it."""
    misses = values - np.median(values)
    for _ in range(4):
        weights = 1 / (1 + np.square(misses / (3 * robust_sigma(misses) + 1e-9)))
        terms = supported_terms(basis, values, weights)
        coefficients = regress(basis[:, :terms], values, weights)
        misses = values - basis[:, :terms] @ coefficients
    return coefficients, robust_sigma(misses) * (len(values) / max(len(values) - terms, 1)) ** 0.5


def at_depths(stack: Images, z_um: Points, wanted_um: Points) -> Images:
    return np.tensordot(depth_weights(z_um, wanted_um), stack, 1)


def depth_weights(z_um: Points, wanted_um: Points) -> Images:
    """(wanted, planes): cubic interpolation between planes, clamped to the ends."""
    at = np.interp(wanted_um, z_um, np.arange(len(z_um)))
    below = np.minimum(at.astype(int), len(z_um) - 2)
    t = at - below
    taps = (t * (t * (2 - t) - 1), t * t * (3 * t - 5) + 2, t * (t * (4 - 3 * t) + 1), t * t * (t - 1))
    weights = np.zeros((len(at), len(z_um)), np.float32)
    for lag, tap in enumerate(taps):
        weights[np.arange(len(at)), np.clip(below + lag - 1, 0, len(z_um) - 1)] += tap / 2
    return weights


def depth_offset(stack: Images, reference: Images, z_um: Points, reference_um: Points) -> float:
    """By how much deeper than the reference a bead shows the same images."""
    cm = unit_rows(stack) @ unit_rows(reference).T
    step, depth = float(np.median(np.diff(z_um))), z_um[-1] - z_um[0]
    reach = max(2, round(depth / step / 2.5))
    lags = np.arange(-reach, reach + 1) * step
    rows = np.array(
        [np.interp(z - lags, reference_um, row, np.nan, np.nan) for z, row in zip(z_um, cm, strict=True)]
    )
    known = np.isfinite(rows)
    score = np.where(known, rows, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    best = int(score[1:-1].argmax()) + 1
    shared = rows[known[:, best - 1 : best + 2].all(axis=1), best - 1 : best + 2].sum(axis=0)
    return float(lags[best] + step * vertex(shared[0], shared[1], shared[2]))
