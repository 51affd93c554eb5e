"""A reader for each format of image file. All are an `ImageFile`."""

import re
from importlib import import_module
from pathlib import Path

from rtgdpt.errors import InputError
from rtgdpt.io.axes import Pick
from rtgdpt.io.images import ImageFile, decoding

KNOWN = "TIFF, PNG, BMP, JPEG, .npy, video, cine, mraw, ND2, CZI or HDF5"

# By content, since names lie. Each reader is imported when it is needed.
_BY_START = {
    rb"II[*+]\0|MM\0[*+]": "tiff.open_tiff",
    rb"\x89PNG": "bitmaps.PngFile",
    rb"BM": "bitmaps.BmpFile",
    rb"\xff\xd8\xff": "bitmaps.JpegFile",
    rb"\x93NUMPY": "bitmaps.NpyFile",
    rb"RIFF....AVI |....(ftyp|moov|mdat|wide|free)|\x1aE\xdf\xa3": "video.VideoFile",
    rb"CI,\0": "cine.CineFile",
    rb"\xda\xce\xbe\x0a": "nd2.Nd2File",
    rb"ZISRAWFILE": "czi.CziFile",
    rb"\x89HDF": "hdf5.Hdf5File",
}
# Bare pixels may start with anything.
_BY_SUFFIX = dict.fromkeys((".mraw", ".cih", ".cihx"), "mraw.MrawFile")
# These may start otherwise, and their readers then know more about them.
_LAST_RESORT = {".nd2": "nd2.Nd2File"} | dict.fromkeys((".h5", ".hdf5"), "hdf5.Hdf5File")


def open_file(path: Path, pick: Pick) -> ImageFile:
    with decoding(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a device or pipe. Save the images to a file first.")
        with path.open("rb") as file:
            head = file.read(16)
        if not head:
            raise InputError(f"{path} is empty. Copy or save it again.")
        suffix = path.suffix.lower()
        by_start = (name for start, name in _BY_START.items() if re.match(start, head, re.DOTALL))
        reader = _BY_SUFFIX.get(suffix) or next(by_start, _LAST_RESORT.get(suffix))
        if reader is None:
            raise InputError(f"{path} is not a {KNOWN} file. Save it in one of these formats.")
        module, name = reader.split(".")
        opened: ImageFile = getattr(import_module(f"{__name__}.{module}"), name)(path, pick)
        return opened
