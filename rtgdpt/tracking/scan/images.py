"""Small image operations that calibration needs, on whole batches."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

Images = NDArray[np.float32]
Points = NDArray[np.float64]


def robust_sigma(values: NDArray[Any]) -> float:
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


def pixel_noise(image: Images) -> float:
    return robust_sigma(np.diff(image, axis=-1)) / 2**0.5


def despeckle(image: Images) -> Images:
    """Replace hot and dead pixels: those far outside the range of all their neighbours."""
    padded = np.pad(image, 2, mode="reflect")
    height, width = image.shape
    around = [
        padded[2 + dy : 2 + dy + height, 2 + dx : 2 + dx + width]
        for dy, dx in ((0, 1), (0, -1), (1, 0), (-1, 0), (0, 2), (0, -2))
    ]
    high, low = np.maximum.reduce(around), np.minimum.reduce(around)
    allowed = 5 * (high - low)
    return np.where((image > high + allowed) | (image < low - allowed), (high + low) / 2, image)


def smooth_background(image: Images) -> Images:
    """Medians over wide squares, which particles near focus do not move; narrower if the light demands it."""
    wide = _block_medians(image, 32, 3)
    left = robust_sigma((image - wide)[::3, ::3])
    if left <= 2 * pixel_noise(image[::3]):
        return wide
    narrow = _block_medians(image, 8, 5)
    return narrow if robust_sigma((image - narrow)[::3, ::3]) < left / 2 else wide


def _block_medians(image: Images, block: int, span: int) -> Images:
    counts = [max(1, size // block) for size in image.shape]
    steps = [size // count for size, count in zip(image.shape, counts, strict=True)]
    blocks = image[: counts[0] * steps[0], : counts[1] * steps[1]]
    grid = np.median(blocks.reshape(counts[0], steps[0], counts[1], steps[1])[:, ::2, :, ::2], axis=(1, 3))
    if min(counts) <= span:
        return np.full_like(image, np.median(grid))

    def spread(axis: int) -> Images:
        at = np.clip((np.arange(image.shape[axis]) + 0.5) / steps[axis] - 0.5, 0, counts[axis] - 1)
        return np.asarray(np.maximum(1 - np.abs(at[:, None] - np.arange(counts[axis])), 0), np.float32)

    return np.asarray(spread(0) @ ndimage.median_filter(grid, span, mode="nearest") @ spread(1).T, np.float32)


def cut(image: Images, x: int, y: int, half: int, outside: float = np.nan) -> Images:
    """The square around a pixel."""
    crop = np.full((2 * half + 1, 2 * half + 1), outside, np.float32)
    there, here = overlap(image.shape, x, y, half)
    crop[here] = image[there]
    return crop


def overlap(shape: tuple[int, ...], x: int, y: int, half: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Where a square around a pixel meets an image: slices of the image, and of the square."""
    there, here = [], []
    for centre, size in zip((y, x), shape, strict=True):
        start, stop = np.clip((centre - half, centre + half + 1), 0, size)
        there.append(slice(start, stop))
        here.append(slice(start - centre + half, stop - centre + half))
    return tuple(there), tuple(here)


def recentre(images: Images, centres_xy: Points) -> Images:
    """Lanczos resampling that brings the point at `centres_xy` from the middle pixel to the middle pixel."""

    def weights(size: int, shift: Points) -> Images:
        lags = np.arange(1 - size, size) - shift[..., None]
        taps = np.sinc(lags) * np.sinc(lags / 5) * (np.abs(lags) < 5)
        taps = (taps / np.maximum(taps.sum(axis=-1, keepdims=True), 0.5)).astype(np.float32)
        index = np.arange(size)
        return np.take(taps, index - index[:, None] + size - 1, axis=-1)

    rows, columns = (
        weights(images.shape[-2], centres_xy[..., 1]),
        weights(images.shape[-1], centres_xy[..., 0]),
    )
    return np.asarray(rows @ images @ np.ascontiguousarray(columns.swapaxes(-1, -2)))


def register(images: Images, references: Images, reach: int) -> Points:
    """The (x, y) shift, up to `reach`, by which each image lies from its reference."""
    shape = [fft.next_fast_len(size + reach, real=True) for size in images.shape[-2:]]
    spectrum = fft.rfft2(images, shape) * fft.rfft2(references, shape).conj()
    # A mild band-pass keeps the peak parabolic and the background out of it.
    square = np.square(fft.fftfreq(shape[0]))[:, None] + np.square(fft.rfftfreq(shape[1]))
    spectrum *= (np.exp(-20 * square) * np.sqrt(square)).astype(np.float32)
    lags = np.arange(-reach - 1, reach + 2)
    match = fft.irfft2(spectrum, shape)[..., lags[:, None], lags].reshape(-1, len(lags), len(lags))
    best = match[:, 1:-1, 1:-1].reshape(len(match), -1).argmax(axis=1)
    each, (y, x) = np.arange(len(match)), np.divmod(best, len(lags) - 2)
    y, x = y + 1, x + 1
    dx = vertex(match[each, y, x - 1], match[each, y, x], match[each, y, x + 1])
    dy = vertex(match[each, y - 1, x], match[each, y, x], match[each, y + 1, x])
    return np.stack([lags[x] + dx, lags[y] + dy], axis=-1).reshape(*images.shape[:-2], 2)


def symmetry_centre(images: Images, reach: int) -> Points:
    """The point, from the middle pixel, about which each image best matches itself turned by 180°."""
    return register(images, images[..., ::-1, ::-1], 2 * reach) / 2


def vertex(before: NDArray[Any], at: NDArray[Any], after: NDArray[Any]) -> Points:
    """Three-point parabolic estimate of a peak's offset."""
    return np.asarray(np.clip((after - before) / np.maximum(4 * at - 2 * (before + after), 1e-30), -0.5, 0.5))


def remove_trend(images: Images, outside: NDArray[np.bool_]) -> Images:
    """Subtract from each image the quadratic that fits its `outside` pixels. NaN pixels become 0."""
    v, u = np.meshgrid(*(np.linspace(-1, 1, size) for size in images.shape[-2:]), indexing="ij")
    basis = np.stack([np.ones_like(u), u, v, u * u, u * v, v * v], axis=-1).reshape(-1, 6)
    products = (basis[:, :, None] * basis[:, None, :]).reshape(-1, 36)
    known = np.isfinite(images).reshape(-1, len(basis))
    flat = np.where(known, images.reshape(known.shape), 0).astype(float)
    usable = known & np.broadcast_to(outside, images.shape).reshape(known.shape)
    weights = usable.astype(float)
    ridge = np.diag([1e-9, 0.1, 0.1, 0.1, 0.1, 0.1])
    for _ in range(3):
        normal = (weights @ products).reshape(-1, 6, 6) + ridge
        rest = flat - np.linalg.solve(normal, ((weights * flat) @ basis)[..., None])[..., 0] @ basis.T
        size = np.abs(rest)
        scale = (weights * size).sum(axis=1, keepdims=True) / (weights.sum(axis=1, keepdims=True) + 1e-9)
        weights = (usable & (size <= 3.5 * scale + 1e-9)).astype(float)
    return np.asarray(rest * known, np.float32).reshape(images.shape)


def footprints(templates: Images) -> NDArray[np.bool_]:
    """The pixels of each plane that belong to the particle, with a small rim."""
    size = max(templates.shape[1:])
    rows, columns = (np.arange(side) - side // 2 for side in templates.shape[1:])
    radius = np.hypot(rows[:, None], columns)
    masks = np.zeros(templates.shape, bool)
    for plane, template in enumerate(templates):
        smooth = ndimage.gaussian_filter(template, max(1.0, size / 80))
        floor = 4 * robust_sigma(smooth[radius > 0.8 * min(templates.shape[1:]) / 2])
        height = np.abs(smooth)
        labels, _ = ndimage.label(height > max(floor, 0.002 * height.max()))
        strong = np.unique(labels[height >= min(max(0.25 * height.max(), 2 * floor), height.max())])
        mask = np.isin(labels, strong[strong > 0])
        # What has no counterpart across the centre is left over from a neighbour.
        mask &= ndimage.binary_dilation(mask[::-1, ::-1], iterations=max(3, size // 12))
        masks[plane] = ndimage.binary_dilation(ndimage.binary_fill_holes(mask), iterations=1)
    return masks
