"""Nikon ND2 files, through the package nd2."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from rtgdpt.errors import InputError
from rtgdpt.io.axes import Axis, Pick
from rtgdpt.io.formats.units import amount, scaled
from rtgdpt.io.images import Image, ImageFile, Values, check_size, damaged, grey_type, require

_NAMES = {"T": "time", "Z": "z", "P": "position"}
_END_MARK = b"ND2 CHUNK MAP SIGNATURE 0000001!"
_REMAP_BYTES = 16 << 20


class Nd2File(ImageFile):
    def __init__(self, path: Path, pick: Pick) -> None:
        self.path = path
        nd2 = require("nd2", path, "a Nikon ND2 file")
        with path.open("rb") as file:
            if file.read(4) != b"\xda\xce\xbe\x0a":
                raise InputError(
                    f"{path} is damaged, or an early ND2 file with JPEG 2000. Save it again in NIS-Elements."
                )
            file.seek(max(path.stat().st_size - 40, 0))
            if not file.read().startswith(_END_MARK):
                raise damaged(path, "its list of images, at the end, is missing")
        self._file: Any = nd2.ND2File(path)
        self._mapped = 0
        try:
            self._describe()
        except BaseException:
            self.close()
            raise

    def read(self, index: int) -> Image:
        frame, channel = divmod(index, self.axes[-1].size)
        if self._mapped > _REMAP_BYTES:  # The file is mapped, and what has been read would stay in memory.
            self._file.close()
            self._file.open()
            self._mapped = 0
        pixels = self._file.read_frame(frame).reshape(self.axes[-1].size, *self.shape, -1)
        self._mapped += pixels.nbytes
        return np.array(pixels[channel, ..., ::-1])  # from blue, green, red

    def times_s(self) -> Values | None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the other things that it records for each frame
            stamps = self._file.events(orient="list").get("Time [s]", ())
        times_s = np.full(self.count // self.axes[-1].size, np.nan)
        times_s[: len(stamps)] = stamps[: len(times_s)]
        return times_s.repeat(self.axes[-1].size)

    def close(self) -> None:
        self._file.close()

    def _describe(self) -> None:
        file = self._file
        about = file.attributes
        self.shape, self.dtype = (about.heightPx, about.widthPx), grey_type(self.path, file.dtype)
        loops = {loop.type: loop.parameters for loop in file.experiment}
        places = tuple(point.name or "" for point in getattr(loops.get("XYPosLoop"), "points", ()))
        channels = file.metadata.channels or ()
        self.axes = (
            *(
                Axis(_NAMES.get(code, "series"), size, places if code == "P" else ())
                for code, size in file.sizes.items()
                if code not in "CYXS"
            ),
            Axis("channel", about.channelCount or 1, tuple(each.channel.name for each in channels)),
        )
        check_size(self.path, self.shape, self.count)
        if (taken := about.sequenceCount * self.axes[-1].size) < self.count:
            self.present = np.arange(self.count) < taken  # nd2 would make up black ones
        if about.compressionType == "lossy":
            raise InputError(f"{self.path} has lossy compression, which cannot be read. Save it without.")
        frame_bytes = about.heightPx * about.widthPx * about.componentCount * self.dtype.itemsize
        if (
            about.compressionType != "lossless"
            and about.sequenceCount * frame_bytes > self.path.stat().st_size
        ):
            raise damaged(self.path, f"it is too short for its {about.sequenceCount} frames")
        width = height = z_step = None
        if channels and channels[0].volume.axesCalibrated[0]:
            width, height = map(amount, channels[0].volume.axesCalibration[:2])
        if stack := loops.get("ZStackLoop"):
            z_step = amount(abs(stack.stepUm), 1 if stack.bottomToTop else -1)
        interval = amount(getattr(loops.get("TimeLoop"), "periodMs", None), 1e-3)
        self.metadata = scaled("ND2", width, height, z_step, interval)
