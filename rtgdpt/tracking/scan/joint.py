"""One plane of a scan as a sum of particles: their common image and their positions, fitted in turns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from rtgdpt.tracking.field import Field
from rtgdpt.tracking.scan.denoising import separated, standard_error
from rtgdpt.tracking.scan.images import (
    Images,
    Mask,
    Points,
    blur,
    cut,
    detrended,
    energy,
    overlap,
    radii,
    recentre,
)
from rtgdpt.tracking.scan.regression import BEADS_PER_TERM

ROUNDS = 2

OWN_SHIFT_PX, OWN_BRIGHTNESS = 0.3, 0.1
"""How far a particle is expected to stray, in one plane, from what it does in the others."""


@dataclass(frozen=True)
class Crowd:
    """All the particles of a scan."""

    xy_px: Points
    brightness: Points
    shape: tuple[int, int]  # of the frame
    core_px: int  # how far the strong parts of an image reach
    polarity: int

    def layout(self, voters: Mask, half: int) -> "Layout":
        """For crops that reach `half` pixels around the voters. As many of their neighbours are fitted too,
        the brightest first."""
        near = KDTree(self.xy_px[voters]).query(self.xy_px, p=np.inf)[0] <= 2 * half + 1
        others = np.flatnonzero(near & ~voters)
        members = np.concatenate([np.flatnonzero(voters), others[np.argsort(-self.brightness[others])]])
        votes = voters[members[: voters.sum() + max(voters.sum() // 3, 8)]]
        return Layout(self, members, votes, half)


@dataclass(frozen=True)
class Layout:
    """The particles that take part in a fit. The first `len(votes)` are fitted, the rest only subtracted."""

    crowd: Crowd
    members: NDArray[np.intp]
    votes: Mask  # which of the fitted ones shape the common image; they come first
    half: int

    @cached_property
    def xy_px(self) -> Points:
        return self.crowd.xy_px[self.members]

    @cached_property
    def brightness(self) -> Points:
        return self.crowd.brightness[self.members]

    @property
    def fitted(self) -> int:
        return len(self.votes)

    @property
    def gain(self) -> float:
        """By how much the common image has less noise than a plane."""
        return float(np.linalg.norm(self.brightness[: self.fitted][self.votes]))

    @cached_property
    def origins(self) -> NDArray[np.int_]:
        return np.rint(self.xy_px).astype(int)

    @cached_property
    def known(self) -> Mask:
        """The pixels of each crop that lie in the frame."""
        known = np.zeros((self.fitted, 2 * self.half + 1, 2 * self.half + 1), bool)
        for mask, (x, y) in zip(known, self.origins.tolist(), strict=False):
            mask[overlap(self.crowd.shape, x, y, self.half)[1]] = True
        return known

    @cached_property
    def seen(self) -> Mask:
        return np.asarray(self.known[self.votes].any(axis=0))

    @cached_property
    def overlaps(self) -> bool:
        return bool(
            KDTree(self.origins).query(self.origins[: self.fitted], 2, p=np.inf)[0][:, 1].min()
            <= 2 * self.half
        )

    def overlaid(self, images: Images) -> Images:
        """The crops of a frame in which every member shows its image."""
        frame = np.zeros(self.crowd.shape, np.float32)
        for image, (x, y) in zip(images, self.origins.tolist(), strict=True):
            there, here = overlap(frame.shape, x, y, self.half)
            frame[there] += image[here]
        return np.array([cut(frame, x, y, self.half, 0) for x, y in self.origins[: self.fitted].tolist()])

    @cached_property
    def shares(self) -> Images:
        """How much of each pixel is a particle's to explain. Sharing keeps overlaps from counting twice."""
        falloff = (1 + np.square(radii(2 * self.half + 1) / self.crowd.core_px)) ** -2
        claims = (self.brightness[:, None, None] * falloff).astype(np.float32)
        return np.asarray(claims[: self.fitted] / np.maximum(self.overlaid(claims), 1e-30) * self.known)

    @cached_property
    def basis(self) -> Points:
        """Particles wander together, or with many of them by a change of magnification too."""
        height, width = self.crowd.shape
        field = Field(width / 2, height / 2, width / 2, height / 2)
        return field.basis(
            self.xy_px[:, 0], self.xy_px[:, 1], 3 if self.votes.sum() >= 3 * BEADS_PER_TERM else 1
        )


@dataclass(frozen=True)
class PlaneFit:
    common: Images  # without noise and background
    crops: Images  # of the voters as they lie on the pixels, without neighbours and background
    wander_px: Points  # of all particles, from their places in the layout
    brightness: Points  # of the fitted ones
    precision: Points  # of their positions, in 1 / px²


def fit_plane(
    frame: Images, noise: float, layout: Layout, wander_px: Points, expected: Images | None = None
) -> PlaneFit:
    """`wander_px` is a first guess. `expected` gives each particle an image of its own to start from."""
    solver = _Solver(frame, noise, layout, wander_px, expected)
    if len(layout.members) == 1:
        solver.fit_image()
    else:
        for _ in range(ROUNDS if expected is None else ROUNDS - 1):
            solver.fit_particles(solver.fit_image())
    return solver.result()


class _Solver:
    """A particle's image is what was expected of it, if anything, plus a correction that all share."""

    def __init__(
        self, frame: Images, noise: float, layout: Layout, wander_px: Points, expected: Images | None
    ) -> None:
        self._layout, self._noise, self._wander_px = layout, noise, wander_px
        crops = np.array(
            [cut(frame, x, y, layout.half, 0) for x, y in layout.origins[: layout.fitted].tolist()]
        )
        self._crops = (crops - np.float32(np.median(frame[::4, ::4]))) * layout.known
        self._brightness, self._precision = layout.brightness.copy(), np.ones(layout.fitted)
        self._weights = layout.shares
        self._common = (
            np.zeros_like(crops[0]) if expected is None else expected[: layout.votes.sum()].mean(axis=0)
        )
        self._own = np.float32(0) if expected is None else expected - self._common

    def fit_image(self) -> Images:
        """Improve the common image. Return what each fitted particle then leaves, centred and to scale."""
        layout, before = self._layout, self._common
        scale = self._brightness[: layout.fitted, None, None].astype(np.float32)
        rest = recentre(self._subtract()[1], self._shifts[: layout.fitted]) / scale
        say = np.minimum(np.square(scale), 2) * layout.votes[:, None, None]
        weights = _normalised(say * layout.shares)
        step = np.einsum("byx,byx->yx", rest, weights)
        if layout.votes.sum() > 1:
            self._weights = layout.shares * _trust((rest - step) * scale, self._noise)
            weights = _normalised(say * self._weights)
            step = np.einsum("byx,byx->yx", rest, weights)
        error = standard_error(((rest - step) * weights)[layout.votes])
        noise = np.array([self._noise / layout.gain])
        self._common = separated(
            (before + step)[None], layout.seen, noise, error[None], layout.crowd.core_px
        )[0][0]
        return np.asarray(rest - (self._common - before))

    def fit_particles(self, rest: Images) -> None:
        """Improve positions and brightnesses, each as far as this plane can show it."""
        layout, count = self._layout, self._layout.fitted
        gain, move, self._precision = _nudges(rest, self._common, self._weights)
        self._wander_px = _pooled(layout, self._wander_px, move, self._precision)
        shown = OWN_BRIGHTNESS**2 / (OWN_BRIGHTNESS**2 + _gain_variance(self._common, self._precision))
        excess = self._brightness[:count] * (1 + gain) / layout.brightness[:count] - 1
        excess -= np.median(excess[layout.votes])
        self._brightness[:count] = layout.brightness[:count] * (1 + shown * np.clip(excess, -0.6, 1.5))

    def result(self) -> PlaneFit:
        layout, (models, rest) = self._layout, self._subtract()
        brightness = self._brightness[: layout.fitted]
        return PlaneFit(
            self._common, (models + rest)[layout.votes], self._wander_px, brightness, self._precision
        )

    @property
    def _shifts(self) -> Points:
        return self._layout.xy_px + self._wander_px - self._layout.origins

    def _subtract(self) -> tuple[Images, Images]:
        """The fitted particles as drawn, and their crops without any particle or background."""
        layout = self._layout
        own = drawn = np.zeros_like(self._crops)
        if self._common.any():
            models = recentre(self._common + self._own, -self._shifts)
            models *= self._brightness[:, None, None].astype(np.float32)
            own = drawn = models[: layout.fitted]
            if layout.overlaps:
                drawn = layout.overlaid(models)
        return own, detrended(self._crops - drawn, self._weights, curved=False) * layout.known


def _normalised(weights: Images) -> Images:
    """To a sum of 1, or less where no particle has much of a share."""
    total = weights.sum(axis=0)
    return np.asarray(weights / np.maximum(total, 0.05 * total.max()))


def _trust(rest: Images, noise: float) -> Images:
    """Falls where a crop leaves much more than the others do at the same place, as on dirt."""
    local = blur(rest * rest, 2 + rest.shape[-1] / 40) + np.float32(noise**2 + 1e-20)
    usual = np.exp(np.log(local).mean(axis=0))
    return np.asarray(1 / (1 + np.square(np.minimum(local / (3 * usual), 1e3))))


def _gain_variance(image: Images, precision: Points) -> Points:
    smooth = blur(image, 1.0)
    slopes = float(energy(np.array(np.gradient(smooth))).mean())
    return np.asarray(slopes / (float(energy(smooth)) + 1e-30) / (precision + 1e-30))


def _nudges(rest: Images, image: Images, weights: Images) -> tuple[Points, Points, Points]:
    """One Gauss-Newton step for each crop: its change of brightness, its move, and the move's precision."""
    smooth = blur(image, 1.0)
    shapes = np.stack([smooth, *(-slope for slope in np.gradient(smooth)[::-1])]).reshape(3, -1)
    weights, rest = weights.reshape(len(rest), -1), blur(rest, 1.0).reshape(len(rest), -1)
    normal = (weights @ (shapes[:, None] * shapes).reshape(9, -1).T).reshape(-1, 3, 3).astype(float)
    normal += np.eye(3) * (1e-6 * normal[:, :1, :1] + 1e-30)
    steps = np.linalg.solve(normal, ((weights * rest) @ shapes.T)[..., None])[..., 0]
    left, slopes = rest - steps.astype(np.float32) @ shapes, np.square(shapes[1:]).sum(axis=0)
    # The blur leaves one independent value in 4π pixels.
    variance = 4 * np.pi * ((weights * left * left) @ slopes) / (weights @ slopes + 1e-30) + 1e-30
    precision = np.minimum((normal[:, 1, 1] + normal[:, 2, 2]) / 2 / variance, 1e4) * slopes.any()
    return steps[:, 0], np.clip(steps[:, 1:], -1.5, 1.5), precision


def _pooled(layout: Layout, wander_px: Points, move: Points, precision: Points) -> Points:
    """The wander that all particles share, and as much of each one's own as it can show."""
    basis, count = layout.basis, layout.fitted
    measured, before = wander_px[:count] + move, np.linalg.lstsq(basis, wander_px)[0]
    terms, variance = before, OWN_SHIFT_PX**2 + 1 / (precision + 1e-9)
    for _ in range(3):
        weighted = (
            basis[:count].T * layout.votes / (variance + np.square(measured - basis[:count] @ terms).sum(1))
        )
        change = weighted @ (measured - basis[:count] @ before)
        terms = before + np.linalg.solve(weighted @ basis[:count] + np.eye(len(before)), change)
    shared = basis @ terms
    shared[:count] += (measured - shared[:count]) * (OWN_SHIFT_PX**2 / variance)[:, None]
    return np.asarray(shared)
