"""A multi-page TIFF that is valid at every moment of its writing, even after a power cut.

tifffile links a page into the file before it writes the pixels, so a crash leaves a broken chain of pages.
Here the link comes last, once the pages are on the disk.
"""

import os
import struct
import sys
from contextlib import suppress
from pathlib import Path

from rtgdpt.io.images import Image

_SHORT, _LONG = 3, 4
_SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3}
_HEADER = b"II*\0\0\0\0\0"
_FIRST_LINK = 4


def sync_folder(folder: Path) -> None:
    """Makes the names in it last. Windows, and some network disks, have no way to ask for that."""
    if sys.platform != "win32":
        descriptor = os.open(folder, os.O_RDONLY)
        with suppress(OSError):
            os.fsync(descriptor)
        os.close(descriptor)


class GrowingTiff:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.pages = 0
        self._place = path.with_name(f".{path.name}")  # Without a page it is no TIFF.
        self._place.write_bytes(_HEADER)
        self._link = _FIRST_LINK
        """The place of the last page's pointer to the next."""
        self._bridge: tuple[int, int] | None = None
        """The place and value of the pointer that will join the new pages to the committed ones."""

    def append(self, image: Image) -> None:
        """No reader sees the page before `commit`."""
        with self._place.open("r+b") as file:
            pixels_at = file.seek(0, 2)
            directory = _directory(image, pixels_at)
            file.write(image.astype(image.dtype.newbyteorder("<"), order="C", copy=False).data)
            # Aligned so that no pointer straddles two sectors, whose writing a crash can separate.
            file.write(bytes(-(file.tell() + len(directory)) % 4))
            directory_at = file.tell()
            file.write(directory + bytes(4))
            file.flush()
            if self._bridge:
                file.seek(self._link)
                file.write(struct.pack("<I", directory_at))
        self._bridge = self._bridge or (self._link, directory_at)
        self._link = directory_at + len(directory)
        self.pages += 1

    def commit(self) -> None:
        if not self._bridge:
            return
        with self._place.open("r+b", buffering=0) as file:
            os.fsync(file.fileno())
            file.seek(self._bridge[0])
            file.write(struct.pack("<I", self._bridge[1]))
            os.fsync(file.fileno())
        self._bridge = None
        if self._place != self.path:
            self._place = self._place.rename(self.path)
            sync_folder(self.path.parent)


def _directory(image: Image, pixels_at: int) -> bytes:
    height, width = image.shape
    tags = (
        (256, _LONG, width),
        (257, _LONG, height),
        (258, _SHORT, 8 * image.itemsize),
        (259, _SHORT, 1),  # not compressed
        (262, _SHORT, 1),  # 0 is black
        (273, _LONG, pixels_at),
        (277, _SHORT, 1),  # samples per pixel
        (278, _LONG, height),  # rows per strip
        (279, _LONG, image.nbytes),
        (339, _SHORT, _SAMPLE_FORMATS[image.dtype.kind]),
    )
    entries = b"".join(struct.pack("<HHII", tag, kind, 1, value) for tag, kind, value in tags)
    return struct.pack("<H", len(tags)) + entries
