"""A multi-page TIFF that is valid at every moment of its writing.

tifffile links a page into the file before it writes the pixels, so a crash leaves a broken chain of pages.
Here the link comes last.
"""

import struct
from pathlib import Path

from rtgdpt.io.images import Image

_SHORT, _LONG = 3, 4
_SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3}


def start_tiff(path: Path, image: Image) -> int:
    """Make the file with its first page. Returns what `append_page` needs."""
    draft = path.with_name(f".{path.name}")  # Without a page it is no TIFF.
    draft.write_bytes(b"II*\0\0\0\0\0")
    link = append_page(draft, 4, image)
    draft.rename(path)
    return link


def append_page(path: Path, link: int, image: Image) -> int:
    """`link` is the place of the last page's pointer to the next. Returns that of the new page."""
    height, width = image.shape
    with path.open("r+b") as file:
        pixels_at = file.seek(0, 2)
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
        directory = struct.pack("<H", len(tags)) + entries
        file.write(image.astype(image.dtype.newbyteorder("<"), order="C", copy=False).data)
        # Aligned so that no pointer straddles two memory pages, whose writing a kill can separate.
        file.write(bytes(-(file.tell() + len(directory)) % 4))
        directory_at = file.tell()
        file.write(directory + bytes(4))
        file.flush()
        file.seek(link)
        file.write(struct.pack("<I", directory_at))
    return directory_at + len(directory)
