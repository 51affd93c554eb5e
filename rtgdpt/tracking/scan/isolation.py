"""Cutting each calibration particle out of the scan: background and neighbours removed, centred."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtgdpt.tracking.field import Field
from rtgdpt.tracking.scan.beads import Spots
from rtgdpt.tracking.scan.images import (
    Images,
    Points,
    cut,
    footprints,
    overlap,
    recentre,
    register,
    remove_trend,
    symmetry_centre,
)
from rtgdpt.tracking.scan.regression import BEADS_PER_TERM, regress

ROUNDS = 3


@dataclass(frozen=True)
class Isolated:
    images: Images  # (beads, planes, height, width), of bright particles
    xy_px: Points  # (beads, planes, 2): the centre of each image in the frame


def isolate(
    crops: Images, spots: Spots, chosen: list[int], field: Field, shape: tuple[int, int], reach: int
) -> Isolated:
    """`crops` lie around the rounded positions of the chosen spots, with NaN beyond the frame.

    Each round estimates the common image of each plane, centres it, and subtracts it from wherever another
    particle reaches into a crop. Particles may wander by up to `reach` pixels through the scan.
    """
    beads, planes, size, _ = crops.shape
    origins = np.rint(spots.xy_px).astype(int)
    shifts = np.repeat((spots.xy_px - origins)[:, None], planes, axis=1)
    brightness = spots.flux / np.median(spots.flux[chosen])
    basis = field.basis(spots.xy_px[:, 0], spots.xy_px[:, 1], 3 if beads >= 3 * BEADS_PER_TERM else 1)
    images = np.empty_like(crops)
    for plane in range(planes):
        raw = crops[:, plane]
        neighbours, outside = np.zeros_like(raw), _rim(raw)
        for done in range(ROUNDS):
            clean = remove_trend(raw - neighbours, outside)
            centred = recentre(clean, shifts[chosen, plane])
            common = np.median(centred / brightness[chosen, None, None], axis=0).astype(np.float32)
            common = recentre(common, symmetry_centre(common, reach))
            footprint = footprints(common[None])[0]
            common *= footprint
            found = register(clean, common, reach)
            if done < ROUNDS - 1:
                # Beads wander together, which also places those not chosen or misled by a neighbour.
                wander = found - (spots.xy_px - origins)[chosen]
                shifts[:, plane] = spots.xy_px - origins + _follow(basis, chosen, wander)
                models = recentre(common, -shifts[:, plane]) * brightness[:, None, None].astype(np.float32)
                neighbours = _others(models, origins, chosen, shape)
                outside = _rim(raw) | (recentre(footprint.astype(np.float32), -shifts[chosen, plane]) < 0.1)
        expected = shifts[chosen, plane]
        shifts[chosen, plane] = np.where(np.abs(found - expected) < 1 + size / 40, found, expected)
        images[:, plane] = recentre(clean, shifts[chosen, plane])
    return Isolated(images, origins[chosen, None] + shifts[chosen])


def _rim(crops: Images) -> NDArray[np.bool_]:
    """The outermost known pixels of each crop."""
    known = np.isfinite(crops)
    width = max(2, crops.shape[-1] // 16)
    padded = np.pad(known, ((0, 0), (width, width), (width, width)))
    return np.asarray(known & ~(padded[:, : -2 * width, : -2 * width] & padded[:, 2 * width :, 2 * width :]))


def _follow(basis: Points, chosen: list[int], wander: Points) -> Points:
    weights = np.ones(len(chosen))
    for _ in range(4):
        fitted = basis @ regress(basis[chosen], wander, weights)
        weights = 1 / (1 + np.square(wander - fitted[chosen]).sum(axis=1) / 0.5)
    return np.asarray(fitted)


def _others(models: Images, origins: NDArray[np.int_], chosen: list[int], shape: tuple[int, int]) -> Images:
    half = models.shape[-1] // 2
    canvas = np.zeros(shape, np.float32)
    for model, (x, y) in zip(models, origins, strict=True):
        there, here = overlap(shape, x, y, half)
        canvas[there] += model[here]
    return np.array([cut(canvas, origins[bead, 0], origins[bead, 1], half) - models[bead] for bead in chosen])
