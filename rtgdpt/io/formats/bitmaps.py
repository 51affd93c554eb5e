"""PNG, BMP, JPEG and NumPy files."""

import math
import mmap
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rtgdpt.errors import InputError
from rtgdpt.io.axes import Pick, unnamed
from rtgdpt.io.images import Image, ImageFile, check_size, damaged, grey_type


class PngFile(ImageFile):
    def __init__(self, path: Path, pick: Pick) -> None:
        self.path = path
        with path.open("rb") as file:
            width, height, bits = struct.unpack(">16xIIB", file.read(25))
            file.seek(max(0, path.stat().st_size - 1024))
            ended = b"IEND" in file.read()
        self.shape = height, width
        check_size(path, self.shape)
        if not ended:
            raise damaged(path, "its end is missing")
        self.dtype = np.dtype(np.uint16 if bits == 16 else np.uint8)

    def read(self, index: int) -> Image:
        # Pillow would cut 16-bit RGB to 8 bits.
        from imagecodecs import png_decode

        return np.asarray(png_decode(self.path.read_bytes()))


class _PillowFile(ImageFile):
    dtype = np.dtype(np.uint8)

    def __init__(self, path: Path, opener: Callable[[Path], Any]) -> None:
        self.path, self._open = path, opener
        with opener(path) as picture:
            self.shape = picture.height, picture.width
        check_size(path, self.shape)

    def read(self, index: int) -> Image:
        with self._open(self.path) as picture:
            return np.array(picture if picture.mode == "L" else picture.convert("RGB"))


class BmpFile(_PillowFile):
    def __init__(self, path: Path, pick: Pick) -> None:
        from PIL.BmpImagePlugin import BmpImageFile

        super().__init__(path, BmpImageFile)


class JpegFile(_PillowFile):
    lossy = "JPEG"

    def __init__(self, path: Path, pick: Pick) -> None:
        from PIL.JpegImagePlugin import JpegImageFile

        super().__init__(path, JpegImageFile)
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            # Cameras put data of their own after the end mark, and a thumbnail before the image has one too.
            ended = data.rfind(b"\xff\xd9") > data.rfind(b"\xff\xda")
        if not ended:
            self.read(0)  # raises if the image itself is cut


class NpyFile(ImageFile):
    """(…, height, width), with a last axis of 3 or 4 taken as colour."""

    def __init__(self, path: Path, pick: Pick) -> None:
        self.path = path
        with path.open("rb") as file:
            old = np.lib.format.read_magic(file) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            shape, self._column_major, self._stored = read_header(file)
            self._offset = file.tell()
        self.dtype = grey_type(path, self._stored)
        colour = len(shape) > 2 and shape[-1] in (1, 3, 4)
        self._item = shape[-3:] if colour else shape[-2:]
        if len(shape) < 2:
            raise InputError(f"{path} holds an array of shape {shape}. Save it as (images, height, width).")
        self.shape = self._item[0], self._item[1]
        self._outer = shape[: -len(self._item)]
        self.axes = unnamed(self._outer)
        check_size(path, self.shape, self.count)
        if self._offset + math.prod(shape) * self._stored.itemsize > path.stat().st_size:
            raise damaged(path, f"it is too short for an array of shape {shape}")

    def read(self, index: int) -> Image:
        # Mapped anew each time, so that images already read do not stay in memory.
        shape = (*self._outer, *self._item)
        array = np.memmap(
            self.path, self._stored, "r", self._offset, shape, "F" if self._column_major else "C"
        )
        return np.array(array[np.unravel_index(index, self._outer)])
