"""Finding the particles of a focus scan.

Nothing is assumed of their images but that they change with the focus, and alike for all particles. The most
typical thing that changes is taken as a pattern, and whatever matches it through the planes is a particle.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from rtgdpt.errors import InputError
from rtgdpt.tracking.scan.blobs import (
    MOST_BLOBS,
    SIGNIFICANT,
    Blob,
    change_with_focus,
    find_blobs,
    single,
    typical,
    whole,
)
from rtgdpt.tracking.scan.images import (
    Images,
    Mask,
    Points,
    cut_stack,
    energy,
    overlap,
    recentre,
    robust_sigma,
    spread_evenly,
    vertex,
)
from rtgdpt.tracking.scan.planes import Planes, band_passed

BANDS = ((3, 20), (6, 40), (12, 80))
"""Radii of the band-pass. Coarser ones are tried while nothing stands out clearly."""

CLEAR = 20.0
"""In standard deviations of the noise."""

SEARCHED_PIXELS = 70_000_000
MATCHED_PLANES = 10
LEAST_CM = 0.6

NOTHING = (
    "The scan shows no particle: nothing stands out from the background in any plane. "
    "Check the focus range and the exposure."
)
UNCHANGING = (
    "The scan shows no usable particle: the image does not change with the focus. "
    "Check that the focus moved between the planes."
)


@dataclass(frozen=True)
class Found:
    xy_px: Points
    brightness: Points  # relative to the pattern
    core_px: int  # how far the strong parts of an image reach
    polarity: int
    planes: list[int]  # a few that show the particles, the clearest first
    others_px: Points  # things that change with the focus, but in another way


class Finder:
    def __init__(self, planes: Planes) -> None:
        count = int(np.clip(SEARCHED_PIXELS // np.prod(planes.shape), 16, 64))
        self._planes = spread_evenly(len(planes), count)
        best = -np.inf
        for band in BANDS:
            stack = np.stack([band_passed(planes[plane], *band) for plane in self._planes.tolist()])
            noise = np.maximum([_noise(image) for image in stack], planes.noise[self._planes] / 2 / band[0])
            change = change_with_focus(stack)
            low, usual = np.quantile(change[::2, ::2], (0.05, 0.3))
            spread = max(1.3 * (usual - low), 0.5 * float(np.median(noise)) * (min(planes.shape) > 40), 1e-30)
            if (clarity := (change.max() - usual) / spread) > best:
                best, self._stack, self._noise, self._fine = clarity, stack, noise, band[0]
                excess, floor = change - np.float32(usual), spread
            if best > CLEAR or 3 * band[1] > min(planes.shape):
                break
        self._blobs = find_blobs(excess, floor)
        if not self._blobs:
            still = np.abs(self._stack.mean(axis=0)).max() > SIGNIFICANT * np.median(self._noise)
            raise InputError(UNCHANGING if still else NOTHING)

    def typical(self) -> Found:
        """The most usual kind of particle."""
        return self._copies(typical(self._blobs, self._stack))

    def at(self, x: float, y: float) -> tuple[Found, int]:
        """The particle at a pixel and those like it, and its index among them."""
        found = self.typical()
        distance = np.hypot(*(found.xy_px - (x, y)).T)
        blob = min(self._blobs, key=lambda blob: blob.distance(x, y) - blob.half)
        if (blob.x, blob.y) in map(tuple, found.others_px.tolist()) and blob.distance(x, y) < distance.min():
            found = self._copies(blob)
            distance = np.hypot(*(found.xy_px - (x, y)).T)
        if not distance.min() <= 10 + found.core_px:
            nearest = found.xy_px[distance.argmin()]
            raise InputError(
                f"There is no particle at {x:g},{y:g}. The nearest is at {nearest[0]:.0f},{nearest[1]:.0f}."
            )
        return found, int(distance.argmin())

    def _copies(self, blob: Blob) -> Found:
        """The particles that look like a blob. Their median is the pattern for a second search."""
        blob = single(whole(blob, self._blobs, self._stack), self._stack)
        mask = ndimage.binary_dilation(np.pad(blob.mask, self._fine), iterations=self._fine)
        half, xy, brightness = len(mask) // 2, np.array([[blob.x, blob.y]], float), np.ones(1)
        pattern = cut_stack(self._stack, blob.x, blob.y, half) * mask
        signal = np.clip(1 - self._noise**2 * mask.sum() / (energy(pattern) + 1e-30), 0.02, 1) ** 2
        steps = np.searchsorted(np.cumsum(signal), np.linspace(0.02, 0.98, MATCHED_PLANES) * signal.sum())
        clearest = int(np.abs(pattern.astype(float) ** 3).sum(axis=(1, 2)).argmax())
        planes = list(dict.fromkeys([clearest, *steps.tolist()]))
        # Faint planes count for more than their energy, but not as much as the clearest.
        weights = signal / (np.sqrt(energy(pattern)) * np.sqrt(energy(pattern).max()) + 1e-30)
        pattern, weights = pattern[planes], weights[planes].astype(np.float32)
        for least_cm, sweeps in ((0.75, 1), (LEAST_CM, 3)):
            rest = self._stack[planes]
            matches = _match(rest, pattern, mask, weights, self._noise[planes], least_cm, sweeps)
            if len(matches):
                xy, brightness = matches[:, :2], matches[:, 2]
            if len(xy) < 3 and len(self._blobs) == 1:
                break
            if sweeps == 1 and len(xy) >= 3:
                brightness = brightness / np.median(brightness)
                some = np.argsort(np.abs(np.log(brightness)))[:25]
                crops = [cut_stack(self._stack, round(x), round(y), half)[planes] for x, y in xy[some]]
                centred = recentre(np.array(crops), (xy - np.rint(xy))[some, None])
                pattern = np.median(centred / brightness[some, None, None, None], axis=0).astype("f4") * mask
        left = [other for other in self._blobs if not _covered(other, xy, half)]
        others = np.array([(other.x, other.y) for other in left], float).reshape(-1, 2)
        polarity = 1 if np.power(pattern, 3, dtype=float).sum() >= 0 else -1
        return Found(xy, brightness, blob.half, polarity, self._planes[planes].tolist(), others)


def _noise(image: Images) -> float:
    step = max(1, min(image.shape) // 128)
    return robust_sigma(image[::step, ::step])


def _covered(blob: Blob, xy_px: Points, half: int) -> bool:
    return bool((np.abs(xy_px - blob.peak[::-1]).max(axis=1) <= half).any())


def _match(
    rest: Images, pattern: Images, mask: Mask, weights: Images, noise: Points, least_cm: float, sweeps: int
) -> Points:
    """Rows of x, y and brightness. Matches are subtracted from `rest`, strongest first."""
    half, (height, width) = len(mask) // 2, rest.shape[1:]
    shape = [fft.next_fast_len(size + 2 * half + 2, real=True) for size in (height, width)]
    matches: list[tuple[float, float, float]] = []
    for _ in range(sweeps):
        spectrum = sum(
            weight * fft.rfft2(image, shape) * fft.rfft2(part[::-1, ::-1], shape)
            for image, part, weight in zip(rest, pattern, weights, strict=True)
        )
        score = fft.irfft2(spectrum, shape)[half : half + height, half : half + width]
        score /= weights @ energy(pattern)
        least = min(max(0.1, 0.8 * SIGNIFICANT * _noise(score)), 0.5)
        rows, columns = np.nonzero((score == ndimage.maximum_filter(score, 5)) & (score > least))
        around, before = np.pad(score, 1, "reflect"), len(matches)
        for index in np.argsort(-score[rows, columns])[: 10 * MOST_BLOBS]:
            y, x = int(rows[index]), int(columns[index])
            there, here = overlap((height, width), x, y, half)
            shift = np.array([vertex(*around[y + 1, x : x + 3]), vertex(*around[y : y + 3, x + 1])])
            seen, model = rest[:, *there] * mask[here], recentre(pattern, -shift)[:, *here]
            own, shared = weights @ energy(model) + 1e-30, weights @ (seen * model).sum(axis=(1, 2))
            whole = weights @ energy(seen)
            whole -= min(weights @ noise**2 * mask[here].sum(), whole / 2)
            brightness = float(shared / own)
            near = np.array(matches).reshape(-1, 3)
            distance = np.hypot(near[:, 0] - x, near[:, 1] - y)
            # What a subtraction leaves behind is no particle.
            leftover = (distance < max(3, half / 3)) | (
                (distance < 1.5 * half) & (brightness < near[:, 2] / 3)
            )
            if brightness > least and shared > least_cm * (own * whole) ** 0.5 and not leftover.any():
                matches.append((x + shift[0], y + shift[1], brightness))
                rest[:, *there] -= np.float32(brightness) * model
        if len(matches) == before:
            break
    return np.array(matches).reshape(-1, 3)
