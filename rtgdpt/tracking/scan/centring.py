"""The origin of the templates: their centre of symmetry, as far as they have one."""

import numpy as np
from scipy import fft, linalg

from rtgdpt.tracking.scan.images import Images, Points, vertex

STEP_PX = 0.3
"""How far an image is expected to move from one plane to the next, unless the scan shows more."""

LEAST_SYMMETRY = 0.6


def _symmetry(images: Images, reach: int) -> tuple[Images, Points]:
    """How well each image matches itself turned by 180°, up to 1, about every half pixel within `reach` of
    the middle. Also the length over which the image changes."""
    size = images.shape[-1]
    shape = [fft.next_fast_len(size + 2 * reach + 1, real=True)] * 2
    # A mild band-pass keeps the peak parabolic and the background out of it.
    square = np.square(fft.fftfreq(shape[0]))[:, None] + np.square(fft.rfftfreq(shape[1]))
    spectrum = fft.rfft2(images, shape) * (np.exp(-10 * square) * square**0.25).astype(np.float32)
    power = np.square(np.abs(spectrum))
    power[..., 1:] *= 2
    total = power.sum(axis=(1, 2), dtype=float) + 1e-30
    lags = (np.arange(-2 * reach - 1, 2 * reach + 2) + size - 1) % shape[0]
    match = fft.irfft2(spectrum * spectrum, shape)[:, lags[:, None], lags]
    length = np.sqrt(total / ((power * square).sum(axis=(1, 2)) + 1e-30)) / (2 * np.pi)
    return np.asarray(match * (shape[0] * shape[1] / total)[:, None, None], np.float32), length


def _peaks(maps: Images) -> tuple[Points, Points]:
    side = maps.shape[-1]
    each, (y, x) = (
        np.arange(len(maps)),
        np.divmod(maps[:, 1:-1, 1:-1].reshape(len(maps), -1).argmax(1), side - 2),
    )
    y, x = y + 1, x + 1
    top = maps[each, y, x]
    dx, dy = (
        vertex(maps[each, y, x - 1], top, maps[each, y, x + 1]),
        vertex(maps[each, y - 1, x], top, maps[each, y + 1, x]),
    )
    top = (
        top
        + (
            dx * (maps[each, y, x + 1] - maps[each, y, x - 1])
            + dy * (maps[each, y + 1, x] - maps[each, y - 1, x])
        )
        / 4
    )
    return (np.stack([x + dx, y + dy], axis=-1) - side // 2) / 2, np.asarray(top, float)


def common_centre(images: Images, reach: int) -> Points:
    """The x and y, from the middle pixel, about which all planes together are symmetric; else 0."""
    maps, _ = _symmetry(images, reach)
    (centre,), (symmetry,) = _peaks(maps.sum(axis=0, keepdims=True) / max(images.any(axis=(1, 2)).sum(), 1))
    return np.asarray(centre * (symmetry > LEAST_SYMMETRY))


def path(images: Images, reach: int) -> Points:
    """The x and y of each plane's centre.

    Symmetric images are followed wherever a wobbling stage takes them. The less symmetric or the noisier one
    is, the more it keeps to its neighbours, and images without any symmetry stay where they were recorded.
    """
    maps, length = _symmetry(images, reach)
    centres, symmetry = _peaks(maps)
    doubt = np.maximum(1 - symmetry, 1e-4) / np.maximum(symmetry - LEAST_SYMMETRY, 1e-6)
    variance = np.square(doubt * length) + 1e-6
    sure = (variance[1:] + variance[:-1] < (STEP_PX / 2) ** 2).nonzero()[0]
    steps = np.square(np.diff(centres, axis=0)[sure]).sum(axis=1)
    stiffness = 1 / max(float(np.median(steps)) if len(steps) else 0, STEP_PX**2)
    bands, weights = np.full((3, len(images)), -stiffness), 1 / variance
    links = np.convolve(np.ones(len(images) - 1), [1, 1])
    for _ in range(4):
        bands[1] = weights + links * stiffness + 1e-4
        smooth = linalg.solve_banded((1, 1), bands, centres * weights[:, None])
        weights = 1 / (variance + np.square(centres - smooth).sum(axis=1))
    return np.asarray(smooth)
