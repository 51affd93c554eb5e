"""How the optics vary over the field of view: low-order polynomials in the position."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

TERMS = (1, 3, 6)
"""Number of terms of a constant, a linear and a quadratic model."""

REACH = 1.2
"""Polynomials stop growing this far out, where 1 is the outermost calibration particle."""


@dataclass(frozen=True)
class Field:
    """The part of the frame that the calibration particles cover."""

    x_px: float = 0.0
    y_px: float = 0.0
    half_width_px: float = 1.0
    half_height_px: float = 1.0

    def basis(self, x_px: ArrayLike, y_px: ArrayLike, terms: int) -> NDArray[np.float64]:
        """The first `terms` of 1, u, v, u², uv, v² along a new last axis; u and v are 0 at the centre."""
        u, v = np.broadcast_arrays(
            np.clip((np.asarray(x_px, float) - self.x_px) / self.half_width_px, -REACH, REACH),
            np.clip((np.asarray(y_px, float) - self.y_px) / self.half_height_px, -REACH, REACH),
        )
        return np.stack((np.ones_like(u), u, v, u * u, u * v, v * v)[:terms], axis=-1)
