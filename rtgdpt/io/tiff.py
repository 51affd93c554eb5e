"""TIFF files, read lazily by series and axes."""

import logging
import math
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from rtgdpt.errors import InputError
from rtgdpt.io import tiff_metadata
from rtgdpt.io.images import Image, ImageFile, check_size, damaged, grey_type, to_grey
from rtgdpt.io.tiff_pages import check_page, plain_series

# tifffile and ImageJ both call a plain stack's axis "channels" at times. No microscope has this many.
_MAX_CHANNELS = 4
_AXES = {"C": "channels", "Z": "z planes", "T": "time points", "R": "stage positions"}
_ours = ContextVar("ours", default=False)


def _from_others(_: logging.LogRecord) -> bool:
    return not _ours.get()


@contextmanager
def _quiet() -> Iterator[None]:
    """Mute tifffile for this call only. It logs every odd vendor tag; real damage is checked for here."""
    logging.getLogger("tifffile").addFilter(_from_others)
    token = _ours.set(True)
    try:
        yield
    finally:
        _ours.reset(token)


class TiffFile(ImageFile):
    def __init__(self, path: Path) -> None:
        self.path = path
        with _quiet():
            self._tiff: Any = tifffile.TiffFile(path)
            try:
                self._check_claims()
                plain = plain_series(self._tiff)
                self._lay_out([plain] if plain else self._tiff.series)
                if not plain:
                    self._check_whole()
                self.metadata = tiff_metadata.scale(self._tiff)
            except BaseException:
                self.close()
                raise

    def read(self, index: int) -> Image:
        page_index, sample = divmod(index, self._per_page)
        with _quiet():
            pixels = self._pixels(page_index)
        if self._per_page > 1:
            return np.asarray(pixels[sample])
        if self._key.photometric == tifffile.PHOTOMETRIC.PALETTE and not self._tiff.is_imagej:
            # ImageJ's palette is only a display table; elsewhere it holds the values.
            pixels = (self._key.colormap.T >> (8 if self._key.colormap.max() > 255 else 0))[pixels]
        return to_grey(self.path, np.moveaxis(pixels, 0, -1) if self._key.axes[0] == "S" else pixels)

    def stage_um(self) -> list[float] | None:
        with _quiet():
            return tiff_metadata.stage_um(self._tiff, self._series[0], self.count)

    def close(self) -> None:
        self._tiff.close()

    def _check_claims(self) -> None:
        """Refuse absurd sizes before tifffile allocates for them."""
        if not self._tiff.pages:
            raise damaged(self.path, "it has no first image")
        first = self._tiff.pages.first
        claimed = max(tiff_metadata.claimed_images(self._tiff), 1)
        check_size(self.path, (first.imagelength, first.imagewidth), claimed)
        handle, layout = self._tiff.filehandle, self._tiff.tiff
        if not self._tiff.is_scanimage:
            handle.seek(self._tiff.pages.next_page_offset)
            link = handle.read(layout.offsetsize)
            if len(link) < layout.offsetsize or struct.unpack(layout.offsetformat, link)[0]:
                raise damaged(self.path, f"its list of images breaks off after {len(self._tiff.pages)}")

    def _lay_out(self, every: list[Any]) -> None:
        self._series = [series for series in every if not series.keyframe.is_reduced] or every
        first = self._series[0]
        self._key = key = first.keyframe
        self.shape = key.imagelength, key.imagewidth
        self.dtype = grey_type(self.path, key.dtype)
        for other in self._series[1:]:
            if (other.keyframe.shape, other.dtype) != (key.shape, first.dtype):
                raise InputError(
                    f"{self.path} mixes images of {key.shape} {first.dtype} and {other.keyframe.shape} "
                    f"{other.dtype}. Save images of one size and type."
                )
        if len(self._series) > 1 and first.kind == "generic":
            # Pages stored in different ways form separate series; their order is that of the file.
            pages = sorted((page for series in self._series for page in series), key=lambda page: page.index)
            self._relist(pages)
        if first.kind == "mmstack" and first.axes == f"T{key.axes}" and first[-1] is None:
            self._drop_untaken(list(first))
        self._ends = np.cumsum([math.prod(series.shape) // key.size for series in self._series])
        if len(self._series) > 1 and first.kind != "shaped" and self._ends[-1] > len(self._series):
            raise InputError(
                f"{self.path} holds {len(self._series)} separate series, such as stage positions. "
                "Save the one to use as a file of its own."
            )
        # tifffile stores an array of three or four frames as the colour planes of one page.
        stacked = key.axes[0] == "S" and (first.kind == "shaped" or key.photometric < 2)
        self._per_page = key.shape[0] if stacked and np.ptp(self._pixels(0)[:3], axis=0).any() else 1
        self.count = int(self._ends[-1]) * self._per_page
        check_size(self.path, self.shape, self.count)
        self._read_axes(self._series[0])

    def _relist(self, pages: list[Any]) -> None:
        key = self._key
        self._series = [tifffile.TiffPageSeries(pages, (len(pages), *key.shape), key.dtype, f"I{key.axes}")]

    def _drop_untaken(self, pages: list[Any]) -> None:
        """Micro-Manager announces the frames that were planned, also when the run was stopped early."""
        taken = 1 + max(index for index, page in enumerate(pages) if page is not None)
        self.warnings = (
            f"{self.path} has {taken} of the {len(pages)} frames planned. "
            "Either the run was stopped early, or its last files are missing.",
        )
        self._relist(pages[:taken])

    def _read_axes(self, series: Any) -> None:
        outer = [
            (axis, length)
            for axis, length in zip(series.axes, series.shape, strict=True)
            if axis not in "YXS" and length > 1
        ]
        axes = "".join(axis for axis, _ in outer)
        if axes in ("TZ", "ZT") and len(self._series) == 1:
            grid = np.arange(self.count).reshape([length for _, length in outer])
            self.planes = grid.T if axes == "TZ" else grid
        elif len(outer) > 1 or (axes == "C" and outer[0][1] <= _MAX_CHANNELS):
            held = " × ".join(f"{length} {_AXES.get(axis, 'images')}" for axis, length in outer)
            raise InputError(
                f"{self.path} holds {held}, so it is unclear which images to use. Save one channel and one "
                "position as a stack of its own (in ImageJ: Image > Duplicate)."
            )

    def _check_whole(self) -> None:
        files = set()
        for series in self._series:
            if self._is_one_block(series):
                if series.dataoffset + series.nbytes > self._tiff.filehandle.size:
                    raise damaged(self.path, "its last images are cut off")
                continue
            for page in series:
                if page is None:
                    raise damaged(self.path, "images that it lists are missing, or a file of its set is")
                files.add(page.parent.filehandle.path)
                check_page(page)
        self.companions = frozenset(Path(name).resolve() for name in files) - {self.path.resolve()}
        if not self._tiff.is_micromanager and len(self._tiff.series) == 1:
            claimed = re.search(r"^images=(\d+)", self._tiff.pages.first.description, re.MULTILINE)
            if claimed and int(claimed[1]) > self.count > 0 and self._tiff.is_imagej:
                raise damaged(self.path, f"it holds {self.count} of its {claimed[1]} images")

    def _is_one_block(self, series: Any) -> bool:
        """Raw pixels, end to end. ImageJ stacks over 4 GB list only the first of their pages."""
        return (
            series.dataoffset is not None and series.keyframe.parent is self._tiff and not series.is_multifile
        )

    def _pixels(self, index: int) -> Image:
        which = int(np.searchsorted(self._ends, index, side="right"))
        series, key = self._series[which], self._key
        index -= int(self._ends[which - 1]) if which else 0
        if self._is_one_block(series):
            offset = series.dataoffset + index * key.nbytes
            stored = self._tiff.byteorder + key.dtype.char
            return np.asarray(self._tiff.filehandle.read_array(stored, key.size, offset)).reshape(key.shape)
        page = series[index]
        handle = page.parent.filehandle
        if not handle.closed:
            return np.asarray(page.asarray(maxworkers=1))
        handle.open()  # another file of the set
        try:
            return np.asarray(page.asarray(maxworkers=1))
        finally:
            handle.close()
