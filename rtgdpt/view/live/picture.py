"""Camera frames as small JPEG pictures."""

import base64
import io
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

MAX_SIDE_PX = 800
GAMMA = 0.7  # lifts the faint images of particles far from focus
SETTLING = 0.2  # how far the contrast moves towards each new frame's, so that the picture does not flicker


class Painter:
    def __init__(self) -> None:
        self._levels: NDArray[np.float64] | None = None

    def data_url(self, frame: NDArray[Any]) -> str:
        picture = Image.fromarray(np.nan_to_num(frame.astype(np.float32), copy=False, posinf=0, neginf=0))
        # Averaging, because skipping pixels would lose small particles.
        pixels = np.asarray(picture.reduce(math.ceil(max(frame.shape) / MAX_SIDE_PX)))
        levels = np.percentile(pixels[::2, ::2], [0.05, 99.95])
        self._levels = levels if self._levels is None else self._levels + SETTLING * (levels - self._levels)
        black, white = self._levels.tolist()
        grey = np.clip((pixels - black) * (1 / (white - black if white > black else 1.0)), 0, 1)
        jpeg = io.BytesIO()
        Image.fromarray((255 * grey**GAMMA).astype(np.uint8)).save(jpeg, "JPEG", quality=80)
        return "data:image/jpeg;base64," + base64.b64encode(jpeg.getbuffer()).decode()
