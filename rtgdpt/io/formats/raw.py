"""Pixels as high-speed cameras store them."""

import numpy as np
from imagecodecs import packints_decode

from rtgdpt.io.images import Image


def unpack(data: bytes, bits: int, count: int) -> Image:
    """`count` values: whole bytes in little-endian order, or else packed with the highest bit first."""
    if bits % 8:
        return np.asarray(packints_decode(data, np.uint16, bits))[:count]
    return np.frombuffer(data, f"<u{bits // 8}", count)
