"""From light to counts: shot noise, read noise, rounding and saturation."""

import math

import numpy as np
from numpy.typing import NDArray

from rtgdpt.simulation.settings import SensorSettings

Counts = NDArray[np.uint8 | np.uint16]

# Above this many electrons a Gaussian stands in for the Poisson law, at a fraction of the cost.
_GAUSSIAN_ELECTRONS = 50
_BLOCK_PX = 30_000  # keeps the temporaries in the processor's cache


def gaussian(count: int, rng: np.random.Generator) -> NDArray[np.float32]:
    """Standard normal numbers by Box and Muller's method, which vectorizes where numpy's own does not."""
    words = np.asarray(rng.bit_generator.random_raw((count + 1) // 2)).view(np.int32).reshape(2, -1)
    radius, angle = pair = words.astype(np.float32)
    # Signed words convert fastest. Their size, moved off zero, is uniform in (0, 1] and reaches 6.6 σ.
    np.abs(radius, out=radius)
    radius += 0.5
    radius *= 2.0**-31
    np.log(radius, out=radius)
    radius *= -2
    np.sqrt(radius, out=radius)
    angle *= math.pi * 2.0**-31
    cosine = np.cos(angle)
    np.sin(angle, out=angle)
    angle *= radius
    radius *= cosine
    return pair.ravel()[:count]


def expose(light: NDArray[np.float32], sensor: SensorSettings, rng: np.random.Generator) -> Counts:
    """One frame from the mean counts per pixel. Overwrites `light`."""
    flat = light.reshape(-1)
    for start in range(0, flat.size, _BLOCK_PX):
        _digitize(flat[start : start + _BLOCK_PX], sensor, rng)
    return flat.reshape(light.shape).astype(sensor.dtype)


def _digitize(light: NDArray[np.float32], sensor: SensorSettings, rng: np.random.Generator) -> None:
    light.clip(0, np.inf, out=light)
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
        noise = gaussian(light.size, rng)
        noise *= deviation
        light += noise
    np.rint(light, out=light).clip(0, sensor.full_scale, out=light)
