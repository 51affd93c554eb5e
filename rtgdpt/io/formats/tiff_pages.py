"""TIFF files that are just one image after another, read without tifffile's series.

A series keeps an object for each page, and takes quadratic time on frames that were appended one by one.
"""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rtgdpt.io.images import damaged

# Flags that say nothing about the order or the meaning of the pages.
_PLAIN_FLAGS = {"uniform", "bigtiff", "shaped", "andor", "appendable", "multipage", "micromanager"}
_PADDING_BYTES = 15


class PlainSeries:
    """Stands in for a tifffile series."""

    dataoffset = None

    def __init__(self, tiff: Any) -> None:
        self._pages = tiff.pages
        self.keyframe = key = tiff.pages.first
        self.kind = "shaped" if tiff.is_shaped else "plain"
        self.dtype, self.axes, self.shape = key.dtype, f"I{key.axes}", (len(tiff.pages), *key.shape)

    def __getitem__(self, index: int) -> Any:
        return self._pages[index]


class RawSeries:
    """The same for a file that holds only the first images of its layout."""

    kind = "short"
    is_multifile = False

    def __init__(self, tiff: Any, axes: str, sizes: tuple[int, ...], held: int) -> None:
        self._pages, self.held = tiff.pages, held
        self.keyframe = key = tiff.pages.first
        self.dtype, self.axes, self.shape = key.dtype, axes + key.axes, (*sizes, *key.shape)
        self.dataoffset = key.dataoffsets[0] if held > len(tiff.pages) else None

    def __getitem__(self, index: int) -> Any:
        return self._pages[index] if index < len(self._pages) else None


def raw_images(tiff: Any, axes: str, sizes: tuple[int, ...]) -> RawSeries:
    """The pages of a file, or the whole images that follow its only page. Part of an image is a cut."""
    key, path = tiff.pages.first, Path(tiff.filehandle.path)
    held = len(tiff.pages)
    for index in range(held):
        check_page(tiff.pages[index])
    tags_end = max(tag.valueoffset + tag.valuebytecount for tag in key.tags)
    if held == 1 and key.is_final and max(key.offset, tags_end - 1) < key.dataoffsets[0]:
        held, rest = divmod(tiff.filehandle.size - key.dataoffsets[0], key.nbytes)
        if rest > (_PADDING_BYTES if held == 1 else 0):
            raise damaged(path, f"it breaks off in image {held + 1} of {math.prod(sizes)}")
    return RawSeries(tiff, axes, sizes, held)


@contextmanager
def opened(page: Any) -> Iterator[Any]:
    """A page of a set may be in another file, which tifffile has closed."""
    handle = page.parent.filehandle
    if not handle.closed:
        yield page
        return
    handle.open()
    try:
        yield page
    finally:
        handle.close()


def plain_series(tiff: Any) -> PlainSeries | None:
    """None if the file has more structure, or pages that differ. Otherwise every page has been checked."""
    key = tiff.pages.first
    if not tiff.flags <= _PLAIN_FLAGS or (tiff.is_shaped and not _describes_pages(key, len(tiff.pages))):
        return None
    for index in range(len(tiff.pages)):
        page = tiff.pages[index]
        if (page.shape, page.dtype) != (key.shape, key.dtype) or page.is_reduced:
            return None
        check_page(page)
    return PlainSeries(tiff)


def check_page(page: Any) -> None:
    handle = page.parent.filehandle
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    if max(ends) > handle.size or not all(page.dataoffsets):
        raise damaged(Path(handle.path), "an image is cut off")


def _describes_pages(key: Any, count: int) -> bool:
    """tifffile's own description, where it gives the shape of one page, or of all with no named axis."""
    if not key.shaped_description.startswith("{"):
        return False
    notes = json.loads(key.shaped_description)
    shape = tuple(notes["shape"])
    # A whole array of raw pixels is one block, which tifffile's series finds at once.
    if shape == (count, *key.shape):
        return "axes" not in notes and not key.is_final
    return bool(shape == key.shape and notes.get("axes", key.axes) == key.axes)
