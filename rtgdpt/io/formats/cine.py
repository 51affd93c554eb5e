"""Phantom cine files.

Read here, as the libraries for them are under the GPL, or leave packed 10-bit values on their gamma curve.
"""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from rtgdpt.errors import InputError
from rtgdpt.io.axes import Axis, Pick
from rtgdpt.io.colour import GREY
from rtgdpt.io.formats.raw import unpack
from rtgdpt.io.images import Image, ImageFile, Metadata, Values, check_size, damaged

_JPEG, _MOSAIC = 1, 2  # the file's compression
_PACKED_BITS = {256: 10, 1024: 12}  # by the bitmap's compression
_TIME_BLOCK = 1002
# Offsets within the camera's set-up.
_LENGTH, _FLIPS, _RATE, _ROTATION = 142, 756, 768, 884


def _linear_levels() -> Image:
    """Packing to 10 bits applies the curve of Rec. 709, from black at 64 to white at 1014."""
    coded = (np.arange(1024) - 64) / 950
    light = np.where(coded < 0.081, coded / 4.5, ((np.maximum(coded, 0) + 0.099) / 1.099) ** (1 / 0.45))
    return np.asarray(np.rint(64 + 4000 * light).clip(0, 4095), np.uint16)


_LINEAR = _linear_levels()


class CineFile(ImageFile):
    colour = GREY

    def __init__(self, path: Path, pick: Pick) -> None:
        self.path = path
        compression, count, bitmap_at, self._setup_at, self._table_at = self._fields(0, "<4xH14xI3I")
        width, height, bits, packing = self._fields(bitmap_at, "<4xii2xHI")
        self.shape, self.axes = (abs(height), width), (Axis("time", count),)
        check_size(path, self.shape, count)
        if compression == _JPEG or bits not in (8, 16, 24, 48) or packing not in (0, *_PACKED_BITS):
            raise InputError(f"{path} is a compressed cine file. Save it as Cine Raw, or as TIFF.")
        self.mosaic = compression == _MOSAIC
        self._samples = 3 if bits in (24, 48) else 1
        self._bits = _PACKED_BITS.get(packing, bits // self._samples)
        self._bottom_up = not packing and height > 0
        self.dtype = np.dtype(np.uint8 if self._bits == 8 else np.uint16)
        self._bytes = abs(height) * width * self._samples * self._bits // 8
        size = path.stat().st_size
        if self._table_at + 8 * count > size:
            raise damaged(path, "its list of images is cut off")
        self._places = np.fromfile(path, "<i8", count, offset=self._table_at)
        last = int(self._places.max())
        if (
            self._places.min() <= 0
            or last + 8 > size
            or last + self._fields(last, "<I")[0] + self._bytes > size
        ):
            raise damaged(path, "its last images are cut off")
        (rate,) = self._fields(self._setup_at + _RATE, "<I")
        self.metadata = Metadata("cine", frame_interval_s=1 / rate if rate else None)
        if any(self._fields(self._setup_at + _FLIPS, "<2i") + self._fields(self._setup_at + _ROTATION, "<i")):
            self.warnings = (
                f"{path} is read as the sensor saw it, without the flip or rotation that Phantom's software "
                "shows and exports. The scan and the frames must lie the same way.",
            )

    def read(self, index: int) -> Image:
        (height, width), at = self.shape, int(self._places[index])
        (notes,) = self._fields(at, "<I")
        (stored,) = self._fields(at + notes - 4, "<I")
        row = width * self._samples
        padded = -(-row * self._bits // 32) * 32 // self._bits  # to four bytes, as in a Windows bitmap
        stride = padded if self._bits % 8 == 0 and stored >= height * padded * self._bits // 8 else row
        with self.path.open("rb") as file:
            file.seek(at + notes)
            values = unpack(file.read(height * stride * self._bits // 8), self._bits, height * stride)
        pixels = values.reshape(height, stride)[:: -1 if self._bottom_up else 1, :row]
        pixels = _LINEAR[pixels] if self._bits == 10 else pixels
        return pixels.reshape(height, width, self._samples)[..., ::-1]

    def times_s(self) -> Values | None:
        at = self._setup_at + self._fields(self._setup_at + _LENGTH, "<H")[0]
        while at + 8 <= self._table_at:
            length, kind = self._fields(at, "<IH")
            if kind == _TIME_BLOCK and length >= 8 + 8 * self.count:
                stamps = np.fromfile(self.path, "<u8", self.count, offset=at + 8)
                stamps &= ~np.uint64(3)  # The lowest bits are flags.
                return np.asarray((stamps - stamps.min()) / 2**32, np.float64)
            at += max(length, 8)
        return None

    def _fields(self, at: int, layout: str) -> tuple[Any, ...]:
        with self.path.open("rb") as file:
            file.seek(at)
            data = file.read(struct.calcsize(layout))
        if len(data) < struct.calcsize(layout):
            raise damaged(self.path, "it ends within a header")
        return struct.unpack(layout, data)
