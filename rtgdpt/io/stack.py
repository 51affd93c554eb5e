"""A series of grey images on disk: one file, a folder or a glob."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

from rtgdpt.errors import InputError
from rtgdpt.io.bitmaps import BmpFile, NpyFile, PngFile
from rtgdpt.io.images import Image, ImageFile, check_size, damaged, decoding
from rtgdpt.io.listing import Source, describe, list_images, numbering_gap
from rtgdpt.io.tiff import TiffFile

# By content, since names lie.
_SIGNATURES = {b"II": TiffFile, b"MM": TiffFile, b"\x89PNG": PngFile, b"BM": BmpFile, b"\x93NUMPY": NpyFile}


class Stack:
    """Images of one `shape` (height, width) and `dtype`, read when asked for. Use it from one thread.

    Every file's header is checked on opening, and one file is open at a time.
    """

    def __init__(self, source: Source) -> None:
        self.source = describe(source)
        listed = list_images(source)
        self._file: ImageFile | None = None
        self._open_name = ""
        self.files: list[str] = []
        self.warnings: list[str] = []
        try:
            counts = list(self._survey(listed))
        except BaseException:
            self.close()
            raise
        self.starts = np.cumsum([0, *counts])
        """The index of each file's first image, and last the number of images."""
        if gap := numbering_gap(self.files):
            self.warnings.append(gap)

    def __len__(self) -> int:
        return int(self.starts[-1])

    def __getitem__(self, index: int) -> Image:
        """A new, contiguous 2D array in native byte order."""
        index = range(len(self))[index]
        which = int(np.searchsorted(self.starts, index, side="right")) - 1
        file = self.file(which)
        with decoding(file.path):
            image = np.require(file.read(index - int(self.starts[which])), self.dtype, ["C", "W"])
        if image.shape != self.shape:
            raise damaged(file.path, f"image {index} has the shape {image.shape}, not {self.shape}")
        if image.dtype.kind == "f" and not np.isfinite(image).all():
            raise InputError(
                f"{file.path}: image {index} holds NaN or infinity. Replace them with the background."
            )
        return image

    def __iter__(self) -> Iterator[Image]:
        return (self[index] for index in range(len(self)))

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_file": None}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the open file. Reading opens it again."""
        if self._file:
            self._file.close()
        self._file = None

    def shorten(self, count: int) -> None:
        """Leave out the images from `count` on."""
        self.starts = np.minimum(self.starts, count)

    def file(self, which: int) -> ImageFile:
        return self._open(self.files[which])

    def _open(self, name: str) -> ImageFile:
        if not self._file or name != self._open_name:
            self.close()
            self._file, self._open_name = _open_file(Path(name)), name
        return self._file

    def _survey(self, listed: list[str]) -> Iterator[int]:
        first = self._open(listed[0])
        self.shape, self.dtype, self.metadata = first.shape, first.dtype, first.metadata
        covered: set[Path] = set()
        total = 0
        for name in listed:
            if covered and Path(name).resolve() in covered:
                continue
            file = self._open(name)
            if (file.shape, file.dtype) != (self.shape, self.dtype):
                raise InputError(
                    f"{name} is {_size(file)}, but {first.path.name} is {_size(first)}. "
                    "All images must be alike: move the odd file away."
                )
            covered |= file.companions
            self.warnings += file.warnings
            total += file.count
            check_size(Path(self.source), self.shape, total)
            self.files.append(name)
            yield file.count
        if covered and len(listed) > 1 and (left_out := covered - {Path(name).resolve() for name in listed}):
            raise InputError(
                f"{self.source} leaves out {min(left_out).name}, which is part of the same OME set. "
                "Name the whole folder."
            )


def open_stack(source: Source) -> Stack:
    """Open a series of frames: a TIFF, PNG, BMP or .npy file, a folder of them, or a glob."""
    stack = Stack(source)
    file = stack.file(len(stack.files) - 1)
    if file.planes is not None:
        stack.close()
        raise InputError(
            f"{file.path} holds {len(file.planes)} z planes × {file.planes.shape[1]} time points, so it is "
            "unclear which are the frames. Save one plane as a stack (in ImageJ: Image > Duplicate)."
        )
    return stack


def _open_file(path: Path) -> ImageFile:
    with decoding(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a device or pipe. Save the images to a file first.")
        with path.open("rb") as file:
            head = file.read(8)
        for signature, reader in _SIGNATURES.items():
            if head.startswith(signature):
                return reader(path)
    if not head:
        raise InputError(f"{path} is empty. Copy or save it again.")
    raise InputError(f"{path} is not a TIFF, PNG, BMP or .npy image. Save it in one of these formats.")


def _size(file: ImageFile) -> str:
    return f"{file.shape[1]} × {file.shape[0]} px, {file.dtype}"
