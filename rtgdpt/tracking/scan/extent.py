"""How far a particle's images reach, across the frame and through the planes."""

import numpy as np

from rtgdpt.tracking.scan.images import Images, Mask, Points, blur, energy
from rtgdpt.tracking.subset import energy_boxes, similarity

EXPLAINED, EXPLAINED_LIGHT = 0.997, 0.995
"""Of each plane's detail and energy. What a template cuts off could pass for other particles."""

GENTLE = 0.03
"""Of an image's steepest slope. Gentler ones are haze."""

LEAST_SIGNAL = 7.0
"""An image's norm over the noise of a pixel: by how many σ a perfect match would stand out."""

LEAST_LIKENESS = 0.3


def reach_px(images: Images, noise: Points) -> int:
    """Half the side of the smallest square that explains the images, or leaves too little of them to be seen
    in the noise. A gentle haze counts for little, since every fit has a background of its own."""
    slopes = np.hypot(*np.gradient(blur(images, 1.0), axis=(1, 2)))
    slopes = np.maximum(slopes - GENTLE * slopes.max(axis=(1, 2), keepdims=True), 0)
    unseen = np.square(LEAST_SIGNAL * noise) / (energy(images) + 1e-30)
    shares = np.clip(1 - unseen, 0.9, EXPLAINED)[:, None]
    # A faint disc has little detail but much light. Where light and dark mix, as in bright field, the broad
    # and faint parts are the background's.
    glowing = np.abs(images.sum(axis=(1, 2))) > 0.8 * np.abs(images).sum(axis=(1, 2))
    light = energy_boxes(images, np.minimum(shares, EXPLAINED_LIGHT)) * glowing[:, None]
    return int(max(energy_boxes(slopes, shares).max(), light.max())) + 2


def with_signal(images: Images, noise: Points) -> Mask:
    """Which images, of a particle without noise and background, show anything."""
    return np.asarray(energy(images) > np.square(LEAST_SIGNAL * noise))


def usable_planes(images: Images, noise: Points) -> Mask:
    """Those with signal that resemble a plane close by, which noise and passing dirt do not."""
    shown = np.flatnonzero(with_signal(images, noise))
    usable = np.zeros(len(images), bool)
    if len(shown):
        lags = np.abs(shown[:, None] - shown)
        alike = similarity(blur(images[shown], 1.0)) * ((lags > 0) & (lags <= 3))
        usable[shown] = alike.max(axis=1) > LEAST_LIKENESS
    return usable
