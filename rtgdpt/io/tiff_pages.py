"""TIFF files that are just one image after another, read without tifffile's series.

A series keeps an object for each page, and takes quadratic time on frames that were appended one by one.
"""

import json
from pathlib import Path
from typing import Any

from rtgdpt.io.images import damaged

# Flags that say nothing about the order or the meaning of the pages.
_PLAIN_FLAGS = {"uniform", "bigtiff", "shaped", "andor", "appendable", "multipage"}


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
    return shape == key.shape or (shape == (count, *key.shape) and "axes" not in notes and not key.is_final)
