"""TIFF files, read lazily by series and axes."""

import logging
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from rtgdpt.errors import InputError
from rtgdpt.io.axes import Axis, Pick, choose_among
from rtgdpt.io.formats import tiff_axes, tiff_metadata
from rtgdpt.io.formats.ndtiff import NdTiffFile, is_ndtiff
from rtgdpt.io.formats.tiff_pages import RawSeries, check_page, opened, plain_series, raw_images
from rtgdpt.io.images import Image, ImageFile, Values, check_size, damaged, grey_type

_LOSSY = dict.fromkeys((6, 7, 34892), "JPEG") | {
    code: f"{name}, unless it was saved as lossless"
    for name, codes in {
        "JPEG 2000": (33003, 33004, 33005, 34712), "JPEG XR": (22610, 34934), "JPEG XL": (50002, 52546),
        "WebP": (34927, 50001),
    }.items()
    for code in codes
}  # fmt: skip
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


def open_tiff(path: Path, pick: Pick) -> ImageFile:
    with _quiet():
        # tifffile's shortcut for ScanImage guesses where pages are, and loses the last of each file.
        tiff = tifffile.TiffFile(path, is_scanimage=False)
        try:
            if not tiff.pages:
                raise damaged(path, "it has no first image")
            return NdTiffFile(path, tiff) if is_ndtiff(tiff) else TiffFile(path, tiff, pick)
        except BaseException:
            tiff.close()
            raise


class TiffFile(ImageFile):
    def __init__(self, path: Path, tiff: Any, pick: Pick) -> None:
        self.path, self._tiff = path, tiff
        self._check_claims()
        self._ome_image = 0
        self._order: NDArray[np.intp] | None = None
        if plain := plain_series(tiff):
            self._lay_out([plain])
            if self._per_page == 1 and (grid := tiff_axes.stated_by_pages(tiff)):
                self.axes, self._order = grid
                self.present = None if self._order.min() >= 0 else self._order >= 0
        elif tiff_metadata.declares_more(tiff):
            self._lay_out([self._shorter_series()])
        else:
            self._lay_out(self._choose_series(pick))
            self._check_whole()
        self.metadata = tiff_metadata.scale(tiff, self._ome_image)
        self.warnings = tiff_axes.doubts(path, tiff, self._series, self._ome_image, self.axes)
        self.lossy = _LOSSY.get(self._key.compression, "")

    def read(self, index: int) -> Image:
        page_index, sample = divmod(index if self._order is None else int(self._order[index]), self._per_page)
        with _quiet():
            pixels = self._pixels(page_index)
        if self._key.axes[0] == "S":
            pixels = np.moveaxis(pixels, 0, -1)
        if self._per_page > 1:
            return pixels[..., sample]
        if self._key.photometric == tifffile.PHOTOMETRIC.PALETTE and not self._tiff.is_imagej:
            # ImageJ's palette is only a display table; elsewhere it holds the values.
            pixels = (self._key.colormap.T >> (8 if self._key.colormap.max() > 255 else 0))[pixels]
        return pixels

    def times_s(self) -> Values | None:
        return self._of_each_image(tiff_metadata.TIME)

    def stage_um(self) -> Values | None:
        return self._of_each_image(tiff_metadata.FOCUS)

    def close(self) -> None:
        self._tiff.close()

    def _of_each_image(self, quantity: tiff_metadata.Quantity) -> Values | None:
        with _quiet():
            parts = [
                tiff_metadata.of_each_image(self._tiff, series, self._ome_image + index, quantity)
                for index, series in enumerate(self._series)
            ]
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        values = np.concatenate(known)
        return values if self._order is None else values[self._order]

    def _check_claims(self) -> None:
        """Refuse absurd sizes before tifffile allocates for them."""
        first = self._tiff.pages.first
        claimed = max(tiff_metadata.claimed_images(self._tiff), 1)
        check_size(self.path, (first.imagelength, first.imagewidth), claimed)
        handle, layout = self._tiff.filehandle, self._tiff.tiff
        handle.seek(self._tiff.pages.next_page_offset)
        link = handle.read(layout.offsetsize)
        if len(link) < layout.offsetsize or struct.unpack(layout.offsetformat, link)[0]:
            raise damaged(self.path, f"its list of images breaks off after {len(self._tiff.pages)}")

    def _shorter_series(self) -> RawSeries:
        """A sound file with fewer images than its header planned, as when a program has split a stack."""
        axes, sizes = tiff_metadata.declared_layout(self._tiff)
        series = raw_images(self._tiff, axes, sizes)
        by_channel = dict(zip(axes, sizes, strict=True)).get("C", 1)
        if series.held < by_channel <= tiff_axes.MOST_CHANNELS:
            raise damaged(self.path, f"it holds {series.held} of its {by_channel} channels")
        self.present = np.arange(math.prod(sizes)) < series.held
        return series

    def _choose_series(self, pick: Pick) -> list[Any]:
        every = [
            series for series in self._tiff.series if not series.keyframe.is_reduced
        ] or self._tiff.series
        if len(every) == 1:
            return every
        if every[0].kind == "generic":
            # Pages stored in different ways form separate series; their order is that of the file.
            self._check_alike(every)
            pages = sorted((page for series in every for page in series), key=lambda page: page.index)
            key = every[0].keyframe
            return [tifffile.TiffPageSeries(pages, (len(pages), *key.shape), key.dtype, f"I{key.axes}")]
        apart = tiff_axes.series_axis(self._tiff, every)
        if apart is None:
            return every
        if "position" in pick and apart.name == "series":  # which is what series mostly are
            apart = replace(apart, name="position")
        inner = tiff_axes.image_axes(self._tiff, every[0], _pages_in(every[0]))
        chosen = choose_among(self.path, apart, inner, pick)
        self.settled, self._ome_image = (apart.name,), chosen.start
        return every[chosen.start : chosen.stop]

    def _check_alike(self, every: list[Any]) -> None:
        first = every[0]
        for other in every[1:]:
            if (other.keyframe.shape, other.dtype) != (first.keyframe.shape, first.dtype):
                raise InputError(
                    f"{self.path} mixes images of {first.keyframe.shape} {first.dtype} and "
                    f"{other.keyframe.shape} {other.dtype}. Save images of one size and type."
                )

    def _lay_out(self, every: list[Any]) -> None:
        self._check_alike(every)
        self._series = every
        self._key = key = every[0].keyframe
        self.shape = key.imagelength, key.imagewidth
        self.dtype = grey_type(self.path, key.dtype)
        counts = list(map(_pages_in, every))
        self._ends = np.cumsum(counts)
        self._per_page = key.samplesperpixel if self._samples_are_images() else 1
        check_size(self.path, self.shape, int(self._ends[-1]) * self._per_page)
        self.axes = tiff_axes.image_axes(self._tiff, every[0], counts[0] * self._per_page)
        if len(every) > 1:
            inner = [axis for axis in self.axes[1:] if axis.size > 1]
            if self.axes and not self.axes[0].is_sequence:
                inner = list(self.axes)
            outer = int(self._ends[-1]) * self._per_page // math.prod(axis.size for axis in inner)
            self.axes = (Axis("time", outer), *inner)

    def _samples_are_images(self) -> bool:
        key = self._key
        if key.axes[0] == "S" and (self._series[0].kind == "shaped" or key.photometric < 2):
            # tifffile stores an array of three or four frames as the colour planes of one page.
            return bool(np.ptp(self._pixels(0)[:3], axis=0).any())
        has_alpha = any(key.extrasamples)
        return key.axes[-1] == "S" and key.samplesperpixel not in (3, 4) and not has_alpha

    def _check_whole(self) -> None:
        files, present = set(), []
        for series in self._series:
            if self._is_one_block(series):
                if series.dataoffset + series.nbytes > self._tiff.filehandle.size:
                    raise damaged(self.path, "its last images are cut off")
                present.append(np.ones(_pages_in(series), bool))
                continue
            taken = np.zeros(_pages_in(series), bool)
            for index, page in enumerate(series):
                if page is not None:
                    taken[index] = True
                    files.add(page.parent.filehandle.path)
                    check_page(page)
            present.append(taken)
        self.companions = frozenset(Path(name).resolve() for name in files) - {self.path.resolve()}
        if len(self._tiff.series) > len(self._series):
            self.companions |= tiff_metadata.ome_files(self._tiff, self.path) - {self.path.resolve()}
        if not all(taken.all() for taken in present):
            if not all(map(Path.exists, tiff_metadata.ome_files(self._tiff, self.path))):
                raise damaged(self.path, "images that it lists are missing, or a file of its set is")
            self.present = np.concatenate(present).repeat(self._per_page)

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
        with opened(series[index]) as page:
            return np.asarray(page.asarray(maxworkers=1))


def _pages_in(series: Any) -> int:
    return int(math.prod(series.shape) // series.keyframe.size)
