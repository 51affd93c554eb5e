"""From colour to grey."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.errors import InputError
from rtgdpt.io.axes import COLOUR, Pick

GREY, BAYER = "grey", "bayer"
PRIMARIES = ("red", "green", "blue")


def picked_colour(pick: Pick) -> str | None:
    if COLOUR not in pick:
        return None
    colour = str(pick[COLOUR]).casefold().replace("gray", GREY)
    if colour not in (GREY, *PRIMARIES, BAYER):
        raise InputError(f"There is no colour {colour[:40]}. Pick from grey, red, green, blue and bayer.")
    return colour


def to_grey(source: object, pixels: NDArray[Any], colour: str | None) -> NDArray[Any]:
    """With no `colour` chosen, only undo the saving of a grey image as RGB, or tinted in a pure colour."""
    if pixels.ndim == 2 or pixels.shape[-1] < 3:
        grey = pixels if pixels.ndim == 2 else pixels[..., 0]
        return from_bayer(grey) if colour == BAYER else grey
    if colour in PRIMARIES:
        return pixels[..., PRIMARIES.index(colour)]
    channels = [pixels[..., index] for index in range(3)]
    if colour == GREY:
        return _like((channels[0].astype(np.float64) + channels[1] + channels[2]) / 3, pixels)
    first, *others = [channel for channel in channels if channel.any()] or channels
    if not all(np.array_equal(first, other, equal_nan=True) for other in others):
        raise InputError(
            f"{source} is a colour image whose red, green and blue differ, so it is unclear which shows the "
            "particles. Its axis colour has grey (their mean), red, green and blue. Choose with "
            '--pick colour=grey, or in a replay with pick = { colour = "grey" }.'
        )
    return to_grey(source, first, colour)


def from_bayer(mosaic: NDArray[Any]) -> NDArray[Any]:
    """(red + 2 green + blue) / 4 at every pixel, whichever colour the mosaic starts with.

    Weights of 1, 2, 1 along each axis do that, and move no particle.
    """
    wide: Any = np.uint32 if mosaic.dtype.kind == "u" and mosaic.itemsize <= 2 else np.float64
    padded = np.pad(mosaic, 1, mode="reflect").astype(wide)
    rows = padded[:-1] + padded[1:]
    rows = rows[:-1] + rows[1:]
    total = rows[:, :-1] + rows[:, 1:]
    total = total[:, :-1] + total[:, 1:]
    return (total + 8 >> 4).astype(mosaic.dtype) if wide is np.uint32 else _like(total / 16, mosaic)


def _like(values: NDArray[Any], original: NDArray[Any]) -> NDArray[Any]:
    return (values if original.dtype.kind == "f" else np.rint(values)).astype(original.dtype)
