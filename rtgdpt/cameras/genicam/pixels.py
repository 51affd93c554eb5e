"""From a camera's bytes to grey values.

harvesters has its own decoding, but it leaves row padding in the image.
"""

import re
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class PixelFormat:
    code: int
    """Its number in the Pixel Format Naming Convention."""
    packing: Literal["plain", "stream", "pairs", "colour"]
    depth: int
    """Bits that carry a value."""
    mosaic: bool = False
    """From a colour sensor, each pixel behind a filter of its own."""

    @property
    def bits(self) -> int:
        """Bits that a pixel occupies."""
        return self.code >> 16 & 0xFF

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(np.uint8 if self.depth == 8 else np.uint16)


FORMATS = {
    "Mono8": PixelFormat(0x01080001, "plain", 8),
    "Mono10": PixelFormat(0x01100003, "plain", 10),
    "Mono12": PixelFormat(0x01100005, "plain", 12),
    "Mono14": PixelFormat(0x01100025, "plain", 14),
    "Mono16": PixelFormat(0x01100007, "plain", 16),
    "Mono10p": PixelFormat(0x010A0046, "stream", 10),
    "Mono12p": PixelFormat(0x010C0047, "stream", 12),
    "Mono10Packed": PixelFormat(0x010C0004, "pairs", 10),
    "Mono12Packed": PixelFormat(0x010C0006, "pairs", 12),
    "RGB8": PixelFormat(0x02180014, "colour", 8),
    "BGR8": PixelFormat(0x02180015, "colour", 8),
    "RGBa8": PixelFormat(0x02200016, "colour", 8),
    "BGRa8": PixelFormat(0x02200017, "colour", 8),
}
# Each is stored like a grey format. The numbers are those of the four orders of the colours.
_MOSAIC_NUMBERS = {
    "8": (0x08, 0x09, 0x0A, 0x0B),
    "10": (0x0C, 0x0D, 0x0E, 0x0F),
    "12": (0x10, 0x11, 0x12, 0x13),
    "16": (0x2E, 0x2F, 0x30, 0x31),
    "10Packed": (0x26, 0x27, 0x28, 0x29),
    "12Packed": (0x2A, 0x2B, 0x2C, 0x2D),
    "10p": (0x56, 0x58, 0x54, 0x52),
    "12p": (0x57, 0x59, 0x55, 0x53),
}
MOSAICS = {
    f"Bayer{order}{depth}": replace(grey, code=grey.code & ~0xFFFF | number, mosaic=True)
    for depth, numbers in _MOSAIC_NUMBERS.items()
    for grey in [FORMATS[f"Mono{depth}"]]
    for order, number in zip(("GR", "RG", "GB", "BG"), numbers, strict=True)
}
BY_CODE = {form.code: form for form in (FORMATS | MOSAICS).values()}
_BY_NAME = {name.lower(): form for name, form in (FORMATS | MOSAICS).items()}


def find_format(code: int, name: str) -> PixelFormat | None:
    """Older cameras have other names for the standard numbers, and some have numbers of their own."""
    plain = re.sub(r"^((?:rgb|bgr)a?8)packed$", r"\1", re.sub(r"[ _]", "", name.lower()))
    return BY_CODE.get(code) or _BY_NAME.get(plain)


def image_bytes(form: PixelFormat, shape: tuple[int, int], padding: int = 0) -> int:
    """The fewest bytes that hold an image whose rows are `padding` bytes apart."""
    rows, width = shape if padding else (1, shape[0] * shape[1])
    return rows * (_row_bytes(form, width) + padding) - padding


def decode(
    data: bytes | memoryview, form: PixelFormat, out: NDArray[Any], padding: int = 0, big_endian: bool = False
) -> None:
    """Fill `out` (contiguous, of the image's shape and the format's dtype) from the start of `data`."""
    # Without padding, packed pixels run on from row to row, even in the middle of a byte.
    image = out if padding else out.reshape(1, -1)
    stride = _row_bytes(form, image.shape[1]) + padding

    def column(like: NDArray[Any], dtype: str, first: int, step: int) -> NDArray[Any]:
        return np.ndarray(like.shape, dtype, data, first if like.size else 0, (stride, step))

    if form.packing == "plain":
        dtype = "u1" if form.bits == 8 else ">u2" if big_endian else "<u2"
        image[...] = column(image, dtype, 0, form.bits // 8)
    elif form.packing == "colour":
        total = np.ones(image.shape, np.uint16)  # from 1, so that the mean is rounded to nearest
        for channel in range(3):
            total += column(image, "u1", channel, form.bits // 8)
        image[...] = total // 3
    elif form.packing == "stream":
        # Lowest bit first. Four pixels fill whole bytes, and each lies within two of them.
        for k in range(4):
            first, shift = divmod(k * form.bits, 8)
            part = image[:, k::4]
            part[...] = column(part, "<u2", first, form.bits // 2) >> shift & (1 << form.depth) - 1
    else:
        # Two pixels in three bytes: the outer bytes hold the high bits, each half of the middle one the low.
        low_bits = form.depth - 8
        for k in range(2):
            part = image[:, k::2]
            low = column(part, "u1", 1, 3) >> 4 * k & (1 << low_bits) - 1
            part[...] = column(part, "u1", 2 * k, 3).astype(np.uint16) << low_bits | low


def _row_bytes(form: PixelFormat, width: int) -> int:
    return -(-width * form.bits // 8)
