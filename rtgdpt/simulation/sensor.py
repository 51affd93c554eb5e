"""From light to counts: shot noise, read noise, rounding and saturation."""

import numpy as np
from numpy.typing import NDArray

from rtgdpt.simulation.settings import SensorSettings

Counts = NDArray[np.uint8] | NDArray[np.uint16]

# Above this many electrons a Gaussian stands in for the Poisson law, at a fifth of the cost.
_GAUSSIAN_ELECTRONS = 50


def expose(light: NDArray[np.float32], sensor: SensorSettings, rng: np.random.Generator) -> Counts:
    """One frame from the mean counts per pixel. Overwrites `light`."""
    np.maximum(light, 0, out=light)
    deviation: float | NDArray[np.float32] = sensor.read_noise_counts
    if sensor.shot_noise:
        gain = sensor.counts_per_electron
        variance = light * gain
        dim = light < _GAUSSIAN_ELECTRONS * gain
        if dim.any():
            light[dim] = gain * rng.poisson(light[dim] / gain)
            variance[dim] = 0
        variance += sensor.read_noise_counts**2
        deviation = np.sqrt(variance, out=variance)
    if sensor.shot_noise or sensor.read_noise_counts:
        noise = rng.standard_normal(light.shape, dtype=np.float32)
        noise *= deviation
        light += noise
    np.clip(np.rint(light, out=light), 0, sensor.full_scale, out=light)
    return light.astype(np.uint8) if sensor.bit_depth == 8 else light.astype(np.uint16)
