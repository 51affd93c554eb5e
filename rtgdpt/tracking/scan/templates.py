"""From clean particle images to templates that vary smoothly over the field."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from rtgdpt.tracking.calibration import USUAL_MISFIT
from rtgdpt.tracking.field import TERMS, Field
from rtgdpt.tracking.scan.denoising import (
    completed,
    separated,
    shrunk,
    smoothed_along_z,
    softened,
    standard_error,
    without_background,
)
from rtgdpt.tracking.scan.images import Images, Mask, Points, blur, energy, spread_evenly
from rtgdpt.tracking.scan.isolation import Isolated
from rtgdpt.tracking.scan.regression import (
    BEADS_PER_TERM,
    at_depths,
    depth_offset,
    depth_weights,
    regress,
    supported_terms,
    surface,
)
from rtgdpt.tracking.subset import reduce


@dataclass(frozen=True)
class FieldModel:
    modes: Images
    knots_um: Points
    offset_terms_um: Points
    drift_terms_px: Points
    scatter_um: float
    misfit: Points  # (beads, knots): the share of an image's energy that the model leaves, beyond noise
    offsets_um: Points  # of each bead's own focus

    def usual_misfit(self, axis: int) -> Points:
        """The median over beads (0) or knots (1)."""
        unknown = np.isnan(self.misfit).all(axis=axis, keepdims=True)
        return np.asarray(np.nanmedian(np.where(unknown, USUAL_MISFIT, self.misfit), axis=axis))

    def images(self, basis: Points, defocus_um: Points) -> Images:
        """Of particles with these field terms, each at its own defocus."""
        weights = depth_weights(self.knots_um, defocus_um)[:, :, None] * basis[:, None, : self.modes.shape[1]]
        near = weights.any(axis=(0, 2))
        return np.tensordot(weights[:, near].astype(np.float32), self.modes[near], 2)


def fit_field(beads: Isolated, z_um: Points, focus_um: float, field: Field) -> FieldModel:
    focus = int(np.abs(z_um - focus_um).argmin())
    basis = field.basis(beads.xy_px[:, focus, 0], beads.xy_px[:, focus, 1], TERMS[-1])
    # Brightness and depth show as well in small copies of the images.
    small = np.array([reduce(stack, 1 + beads.images.shape[-1] // 48) for stack in beads.images])
    brightness, trust = _compare(small)
    small /= brightness[:, None, None, None].astype(np.float32)
    offsets = _offsets(small, trust, z_um)
    offset_terms, offsets, scatter = _curvature(offsets, z_um, basis)
    knots = _knots(z_um, basis[:, : len(offset_terms)] @ offset_terms)
    stacks, covered = _by_defocus(beads.images, z_um, offsets, knots)
    stacks /= brightness[:, None, None, None].astype(np.float32)

    small = _by_defocus(small, z_um, offsets, knots)[0][
        :, covered.min(axis=0) >= covered.min(axis=0).max() / 2
    ]
    terms = supported_terms(basis, small[:, spread_evenly(small.shape[1], 16)], trust)
    fits = [_regressed(stacks[:, k], basis[:, :terms], trust, covered[:, k]) for k in range(len(knots))]
    modes, errors = (np.array(part) for part in zip(*fits, strict=True))
    noise = np.interp(knots, z_um, beads.noise) / np.linalg.norm(brightness * np.sqrt(trust))
    modes, masks = _cleaned(smoothed_along_z(modes, knots), beads.seen, noise, errors, beads.core_px)
    misfit = np.array(
        [
            _unexplained(stacks[:, k], np.tensordot(basis[:, :terms].astype("f4"), modes[k], 1), masks[k])
            for k in range(len(knots))
        ]
    ).T
    misfit[covered < 0.5] = np.nan
    drift = _drift(beads.xy_px, z_um, focus, basis, trust)
    return FieldModel(modes, knots, offset_terms, drift, scatter, misfit, offsets)


def _compare(images: Images) -> tuple[Points, Points]:
    """Each bead's brightness against the usual one, and a weight for how closely it follows the others."""
    flat = images.reshape(len(images), -1)
    norms = np.linalg.norm(flat, axis=1)
    common = (flat / np.maximum(norms, 1e-20)[:, None]).mean(axis=0)
    brightness = np.maximum(flat @ common, 1e-20).astype(float)
    brightness = np.maximum(brightness / np.median(brightness), 1e-3)
    scaled = flat / brightness[:, None].astype(np.float32)
    misses = np.square(scaled - np.median(scaled, axis=0)).sum(axis=1, dtype=float) + 1e-20
    return brightness, np.minimum(np.median(misses) / misses, 1.0)


def _regressed(images: Images, basis: Points, trust: Points, covered: Points) -> tuple[Images, Images]:
    """One knot's field terms, and the standard error of the first. Dirt and stray light on a few beads are
    cut down to what the others leave."""
    modes = regress(basis, images, trust * covered)
    if len(images) < 3:
        return modes, np.zeros_like(images[0])
    for _ in range(2):
        fitted = np.tensordot(basis.astype(np.float32), modes, 1)
        rest = images - fitted
        local = blur(rest * rest, 2.0) + np.float32(1e-20)
        usual = np.exp(np.tensordot((covered / covered.sum()).astype(np.float32), np.log(local), 1))
        misses = energy(rest) + 1e-20
        weights = covered * np.minimum(np.median(misses) / misses, 1.5)
        rest *= np.minimum(4 * usual / local, 1)
        modes = regress(basis, fitted + rest, weights)
    return modes, standard_error(rest * (weights / weights.sum()).astype(np.float32)[:, None, None])


def _cleaned(modes: Images, known: Mask, noise: Points, errors: Images, core_px: int) -> tuple[Images, Mask]:
    """Without noise and background, and the footprint at each knot."""
    _, masks = separated(modes[:, 0], known, noise, errors, core_px)
    masks = ndimage.maximum_filter1d(masks, 3, axis=0)
    for term in range(modes.shape[1]):
        flat = without_background(modes[:, term], masks, known)
        modes[:, term] = shrunk(flat, known, noise * (3 if term else 1)) * softened(masks)
    modes[:, 0] = completed(modes[:, 0], known)
    return modes, masks


def _unexplained(images: Images, fitted: Images, mask: Mask) -> Points:
    """The share of each image's energy that is left within a mask, after the locator's filter and beyond
    white noise. That noise is measured by what the filter removes."""
    gain = np.einsum("byx,byx->b", images, fitted) / (energy(fitted) + 1e-30)
    rest = images - gain[:, None, None] * fitted
    smooth = blur(rest, 0.8)
    kept, removed = (np.square(part[:, mask]).sum(axis=1) for part in (smooth, rest - smooth))
    excess = np.maximum(kept - removed * 0.125 / 0.627, 0)  # the two shares of white noise
    return np.asarray(excess / (excess + energy(blur(fitted, 0.8)) * gain**2 + 1e-30), float)


def _offsets(images: Images, trust: Points, z_um: Points) -> Points:
    """By how much deeper than the usual bead each one comes into focus."""
    offsets = np.zeros(len(images))
    for _ in range(4 if len(images) > 1 else 0):
        stacks, covered = _by_defocus(images, z_um, offsets, z_um)
        reference = _mean(stacks, trust[:, None] * covered)
        offsets = np.array([depth_offset(stack, reference, z_um, z_um) for stack in images])
        offsets -= np.median(offsets)
    return offsets


def _curvature(offsets: Points, z_um: Points, basis: Points) -> tuple[Points, Points, float]:
    """The focal surface and the beads' offsets, both from the centre of the field, and their scatter."""
    if len(offsets) < 2:
        return np.zeros(1), offsets, 0.0
    terms, scatter = surface(basis, offsets)
    offsets, terms[0] = offsets - terms[0], 0
    flat = np.abs(basis[:, : len(terms)] @ terms).max() < 0.05 * np.median(np.diff(z_um))
    return (np.zeros(1) if flat else terms), offsets, scatter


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


def _mean(stacks: Images, weights: Points) -> Images:
    return np.asarray(np.einsum("bk,bkyx->kyx", (weights / weights.sum(axis=0)).astype(np.float32), stacks))


def _drift(xy_px: Points, z_um: Points, focus: int, basis: Points, trust: Points) -> Points:
    """A few beads cannot tell the optics from a wobbling stage, so they give no drift."""
    beads, planes, _ = xy_px.shape
    if beads < 3 * BEADS_PER_TERM:
        return np.zeros((planes, 1, 2))
    terms = regress(basis[:, :3], xy_px - xy_px.mean(axis=1, keepdims=True), trust).transpose(1, 0, 2)
    powers = np.vander(np.interp(z_um, z_um[[0, -1]], (-1, 1)), min(4, planes - 1))
    smooth = np.tensordot(powers @ np.linalg.pinv(powers), terms, 1)
    smooth -= smooth[focus]
    return np.asarray(smooth if np.abs(smooth).max() > 0.1 else np.zeros((planes, 1, 2)))
