"""The record that describes one measured particle."""

import numpy as np
from numpy.typing import NDArray

PARTICLE = np.dtype(
    [(name, np.float64) for name in ("x_px", "y_px", "x_um", "y_um", "z_um", "cm", "amplitude", "sigma_z_um")]
)
"""Pixel (0, 0) is the centre of the top-left pixel; z is 0 at the first calibration plane.

`cm` is the normalized cross-correlation with the calibration image, `amplitude` the brightness relative to
it, and `sigma_z_um` the standard uncertainty of the depth (NaN in mode `refine`).
"""

Particles = NDArray[np.void]
