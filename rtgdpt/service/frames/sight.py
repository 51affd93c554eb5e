"""Tells when a camera that delivers frames sees nothing. docs/safety.md says what can be told, and what not.

A sound frame costs a look at about a thousand pixels. Only one that these make suspect is read whole.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.service.processes.records import Light

BLACK = "the frames are black; check the lamp, the shutter and the light path"
SATURATED = "the frames are saturated; lower the light, the exposure or the gain"
BLANK = "every pixel of the frames has the same value; check the camera and its cable"
REPEATED = "the frames repeat one image bit for bit; the camera or its driver is frozen"
DARK = "the light has collapsed and the frames hold only noise; check the lamp and the shutter"
NOISE = "the frames hold only noise, more than their light explains; check the camera, its gain and its cable"

SAMPLES_PER_SIDE = 32
SATURATED_SHARE = 0.9
COLLAPSE = 0.6
"""The share of its usual level below which the light counts as gone."""
QUIET_COUNTS = 3
"""Less noise than this is no measure for later frames."""
MAX_COUNTS_PER_ELECTRON = 8
"""Bounds the shot noise that more light can bring."""
RISE_S, FALL_S = 0.5, 10.0
"""The usual light follows a lamp that comes on quickly, and bleaching slowly."""

_BIN_PX = 4
_TRIMMED_STEP = 0.728  # in σ: the mean of the lower three quarters of the steps between normal numbers


class Sight:
    def __init__(self, shape: tuple[int, int], usual: Light | None = None) -> None:
        self.usual = usual
        """The light of the frames that were not blind."""
        rows, columns = (np.linspace(0, max(side - 2, 0), SAMPLES_PER_SIDE).astype(np.intp) for side in shape)
        places = (rows[:, None] * shape[1] + columns).ravel()
        self._places = np.stack([places, np.minimum(places + 1, shape[0] * shape[1] - 1)])
        self._last_sample = self._last_image = b""
        self._last_s: float | None = None

    def blindness(self, image: NDArray[Any], t_s: float, particles: int) -> str | None:
        """Why this frame shows nothing, or None. `particles` is how many were found in it."""
        # A long pause teaches no more than a second does.
        step_s = 0.0 if self._last_s is None else min(max(t_s - self._last_s, 0.0), 1.0)
        self._last_s = t_s
        pairs = image.take(self._places).astype(np.float32)
        if image.dtype.kind == "f":
            np.nan_to_num(pairs, copy=False, posinf=0, neginf=0)
        repeated = self._repeats(image, pairs.tobytes())
        values = np.sort(pairs[0])
        level, top = float(values[len(values) // 2]), float(values[-1])
        if values[round((1 - SATURATED_SHARE) * len(values))] == top and top >= 0.98 * _full_scale(top, 8):
            return SATURATED
        if values[0] == top and not image.min() < image.max():
            return BLANK if top > 0 else BLACK
        if repeated:
            return REPEATED
        light = Light(level, _noise(pairs))
        if cause := self._doubt(light, _full_scale(top, 8 if image.itemsize == 1 else 10)):
            if not (particles and _has_structure(image, light)):
                return cause
            self.usual = None  # Someone has changed the light or the gain, and the camera still sees.
        self._learn(light, step_s)
        return None

    def _repeats(self, image: NDArray[Any], sample: bytes) -> bool:
        """From the third alike: the second is the first that is kept whole."""
        before, self._last_image = self._last_image, image.tobytes() if sample == self._last_sample else b""
        self._last_sample = sample
        return bool(before) and before == self._last_image

    def _doubt(self, light: Light, full_scale: float) -> str | None:
        if light.noise > full_scale / 10:
            return NOISE
        if (usual := self.usual) is None:
            return None
        if light.level < min(COLLAPSE * usual.level, usual.level - 3 * usual.noise):
            return DARK
        shot_variance = MAX_COUNTS_PER_ELECTRON * max(light.level - usual.level, 0)
        return NOISE if light.noise**2 > (3 * max(usual.noise, QUIET_COUNTS)) ** 2 + shot_variance else None

    def _learn(self, light: Light, step_s: float) -> None:
        usual = self.usual or light
        weight = -math.expm1(-step_s / (RISE_S if light.level > usual.level + 3 * usual.noise else FALL_S))
        self.usual = Light(
            usual.level + weight * (light.level - usual.level),
            usual.noise + weight * (light.noise - usual.noise),
        )


def _full_scale(value: float, fewest_bits: int) -> float:
    """A frame does not say how many of its bits the sensor fills."""
    return 2.0 ** max(math.ceil(math.log2(max(value, 1))), fewest_bits)


def _noise(pairs: NDArray[np.float32]) -> float:
    """From neighbours, so that uneven light does not count. The largest steps are edges, and left out."""
    steps = np.sort(np.abs(pairs[0] - pairs[1]))
    return float(steps[: len(steps) * 3 // 4].mean()) / _TRIMMED_STEP


def _has_structure(image: NDArray[Any], light: Light) -> bool:
    """Whether any patch stands out of the noise. Clipping keeps a hot pixel from passing for one."""
    height, width = (side // _BIN_PX for side in image.shape)
    reach = 3 * max(light.noise, 1)
    pixels = np.clip(image[: height * _BIN_PX, : width * _BIN_PX] - np.float32(light.level), -reach, reach)
    rows = pixels.reshape(height, _BIN_PX, -1).sum(axis=1)
    patches = sum(rows[:, offset::_BIN_PX] for offset in range(_BIN_PX))
    return bool((np.abs(patches) > 0.6 * reach * _BIN_PX**2).any())
