"""A still background that is given as an image or a stack."""

from typing import Any

import numpy as np

from rtgdpt.errors import InputError
from rtgdpt.io.stack import Stack
from rtgdpt.tracking.background import Image, Learner
from rtgdpt.tracking.calibration import Calibration

MOST_SAMPLES = 32
LEVEL_RATIO = 1.5


def background_of(
    stack: Stack, calibration: Calibration, shape: tuple[int, int], dtype: np.dtype[Any]
) -> Image:
    """For frames of that shape and type. Particles that pass through the stack are left out."""
    if stack.shape != shape:
        raise InputError(
            f"{stack.source} is {stack.shape[1]} × {stack.shape[0]} px, but the frames are "
            f"{shape[1]} × {shape[0]} px. Take it with the same region and binning."
        )
    learner = Learner(calibration, shape, dtype)
    for index in np.linspace(0, len(stack) - 1, min(len(stack), MOST_SAMPLES)).round():
        learner.learn(stack[int(index)])
    return learner.image()


def level_doubt(background: Image, frame: Image) -> str | None:
    """Dirt that is darker or brighter in the file than in the frames is not removed."""
    theirs, ours = (abs(float(np.median(image[::4, ::4]))) for image in (background, frame))
    if max(theirs, ours) <= LEVEL_RATIO * min(theirs, ours) + 3:
        return None
    return (
        f"The background's grey level is {theirs:.4g} and the frames' {ours:.4g}. "
        "Was it taken with the same light, exposure, gain and bit depth?"
    )
