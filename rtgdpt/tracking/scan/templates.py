"""From clean particle images to templates that vary smoothly over the field."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from rtgdpt.tracking.field import TERMS, Field
from rtgdpt.tracking.scan.images import Images, Points, footprints
from rtgdpt.tracking.scan.isolation import Isolated
from rtgdpt.tracking.scan.regression import (
    BEADS_PER_TERM,
    at_depths,
    depth_offset,
    regress,
    supported_terms,
    surface,
)

SMOOTHING_PLANES = 2.0


@dataclass(frozen=True)
class FieldModel:
    modes: Images
    knots_um: Points
    offset_terms_um: Points
    drift_terms_px: Points
    scatter_um: float
    misfit: Points  # per bead: the share of its images' energy that the model leaves


def fit_field(beads: Isolated, z_um: Points, focus_um: float, field: Field) -> FieldModel:
    focus = int(np.abs(z_um - focus_um).argmin())
    basis = field.basis(beads.xy_px[:, focus, 0], beads.xy_px[:, focus, 1], TERMS[-1])
    images, trust = _equalise(beads.images)
    offset_terms, scatter = _curvature(images, trust, z_um, basis)
    offsets = basis[:, : len(offset_terms)] @ offset_terms
    knots = _knots(z_um, offsets)
    stacks, covered = _by_defocus(images, z_um, offsets, knots)

    weights = trust[:, None] * covered
    inner = covered.min(axis=0) == 1
    terms = supported_terms(basis, stacks[:, inner][:, ::3] if inner.any() else stacks, trust)
    modes = np.empty((len(knots), terms, *images.shape[2:]), np.float32)
    left = np.zeros(len(images))
    for knot in range(len(knots)):
        weight = weights[:, knot]
        for _ in range(2):
            modes[knot] = regress(basis[:, :terms], stacks[:, knot], weight)
            fitted = np.tensordot(basis[:, :terms].astype(np.float32), modes[knot], 1)
            misses = np.square(stacks[:, knot] - fitted).sum(axis=(1, 2)) + 1e-20
            weight = covered[:, knot] * np.minimum(np.median(misses) / misses, 1.5)
        left += covered[:, knot] * misses / (np.square(stacks[:, knot]).sum(axis=(1, 2)) + 1e-20)
    modes = _denoised(modes, knots)
    modes *= _footprints(stacks, weights)[:, None]
    drift = _drift(beads.xy_px, focus, basis, trust)
    return FieldModel(modes, knots, offset_terms, drift, scatter, left / covered.sum(axis=1))


def _equalise(images: Images) -> tuple[Images, Points]:
    """Scale every bead to the usual brightness, and weigh it by how closely it follows the others."""
    flat = images.reshape(len(images), -1)
    norms = np.linalg.norm(flat, axis=1)
    common = (flat / np.maximum(norms, 1e-20)[:, None]).mean(axis=0)
    brightness = np.maximum(flat @ common, 1e-20)
    scaled = images * (np.median(brightness) / brightness)[:, None, None, None]
    misses = np.square(scaled - scaled.mean(axis=0)).sum(axis=(1, 2, 3), dtype=float) + 1e-20
    return scaled, np.minimum(np.median(misses) / misses, 1.0)


def _curvature(images: Images, trust: Points, z_um: Points, basis: Points) -> tuple[Points, float]:
    """The focal surface relative to the centre of the field, and the beads' scatter around it."""
    if len(images) < 2:
        return np.zeros(1), 0.0
    offsets = np.zeros(len(images))
    for _ in range(4):
        stacks, covered = _by_defocus(images, z_um, offsets, z_um)
        reference = _mean(stacks, trust[:, None] * covered)
        offsets = np.array([depth_offset(stack, reference, z_um, z_um) for stack in images])
        offsets -= np.median(offsets)
    terms, scatter = surface(basis, offsets)
    terms[0] = 0
    flat = np.abs(basis[:, : len(terms)] @ terms).max() < 0.05 * np.median(np.diff(z_um))
    return (np.zeros(1) if flat else terms), scatter


def _knots(z_um: Points, offsets: Points) -> Points:
    first, last = z_um[1] - z_um[0], z_um[-1] - z_um[-2]
    before = np.arange(min(round(max(offsets.max(), 0) / first), len(z_um) // 2), 0, -1)
    after = np.arange(1, min(round(max(-offsets.min(), 0) / last), len(z_um) // 2) + 1)
    return np.concatenate([z_um[0] - first * before, z_um, z_um[-1] + last * after])


def _by_defocus(images: Images, z_um: Points, offsets: Points, knots: Points) -> tuple[Images, Points]:
    """Each bead's images at the knots, and a weight that falls where the scan did not reach that far."""
    wanted = knots + offsets[:, None]
    stacks = np.array([at_depths(stack, z_um, depths) for stack, depths in zip(images, wanted, strict=True)])
    beyond = np.abs(wanted - np.clip(wanted, z_um[0], z_um[-1])) / np.median(np.diff(z_um))
    return stacks, 1 / (1 + (3 * beyond) ** 4)


def _denoised(modes: Images, knots: Points) -> Images:
    """Smooth along z, keeping the detail that neighbouring pixels share, such as a moving edge.

    Where images change slowly, the noise of single planes would otherwise pass for a change with depth.
    """
    lags = (knots - knots[:, None]) / (SMOOTHING_PLANES * np.median(np.diff(knots)))
    roots = np.exp(-np.square(lags) / 4)
    local_fit = np.linalg.pinv(roots[..., None] * lags[..., None] ** np.arange(4))[:, 0] * roots
    smooth = np.tensordot(local_fit.astype(np.float32), modes, 1)
    detail = modes - smooth
    around = ndimage.convolve(detail, np.array([[[[0, 1, 0], [1, 0, 1], [0, 1, 0]]]], np.float32) / 4)
    shared, whole = (ndimage.gaussian_filter(detail * other, (1, 0, 2, 2)) for other in (around, detail))
    # Detail as fine as a pixel is kept too, where it is far above the noise that such a brightness has.
    light = ndimage.gaussian_filter(np.abs(smooth[:, :1]), (1, 0, 2, 2)) + 1e-30
    lit = (light > 0.1 * light.max(axis=(2, 3), keepdims=True))[:, 0]
    white = np.moveaxis(np.maximum(whole - shared, 0), 1, -1)
    per_count = np.median(white[lit] / light[:, 0][lit, None], axis=0)[:, None, None]
    noise = np.median(white, axis=(0, 1, 2))[:, None, None] + per_count * light
    kept = np.maximum(2 * shared - 0.3 * whole, whole - 3 * noise) / (whole + 1e-30)
    return np.asarray(smooth + detail * np.clip(kept, 0, 1), np.float32)


def _mean(stacks: Images, weights: Points) -> Images:
    return np.asarray(np.einsum("bk,bkyx->kyx", (weights / weights.sum(axis=0)).astype(np.float32), stacks))


def _footprints(stacks: Images, weights: Points) -> NDArray[np.bool_]:
    return np.asarray(ndimage.maximum_filter1d(footprints(_mean(stacks, weights)), 3, axis=0), bool)


def _drift(xy_px: Points, focus: int, basis: Points, trust: Points) -> Points:
    """A few beads cannot tell the optics from a wobbling stage, so they give no drift."""
    beads, planes, _ = xy_px.shape
    if beads < 3 * BEADS_PER_TERM:
        return np.zeros((planes, 1, 2))
    terms = regress(basis[:, :3], xy_px - xy_px.mean(axis=1, keepdims=True), trust).transpose(1, 0, 2)
    powers = np.vander(np.linspace(-1, 1, planes), min(4, planes - 1))
    smooth = np.tensordot(powers @ np.linalg.pinv(powers), terms, 1)
    smooth -= smooth[focus]
    return np.asarray(smooth if np.abs(smooth).max() > 0.1 else np.zeros((planes, 1, 2)))
