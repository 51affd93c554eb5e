"""AVI, MP4, MOV and Matroska, through PyAV."""

import struct
from array import array
from collections.abc import Iterator
from itertools import chain, dropwhile
from pathlib import Path
from typing import Any

import numpy as np

from rtgdpt.errors import InputError
from rtgdpt.io.axes import Axis, Pick, choose_among
from rtgdpt.io.colour import GREY, PRIMARIES, picked_colour
from rtgdpt.io.images import Image, ImageFile, Metadata, Values, check_size, damaged, require

_COVER_PICTURE = 0x400  # a stream's disposition


class VideoFile(ImageFile):
    """Opening lists the packets and decodes none. Reading in order decodes each frame once."""

    colour = GREY

    def __init__(self, path: Path, pick: Pick) -> None:
        self.path = path
        self._av = require("av", path, "a video")
        self._kind, length = _container(path)
        if length > path.stat().st_size:
            raise damaged(path, f"it has {path.stat().st_size:,} of its {length:,} bytes")
        self._as_rgb = picked_colour(pick) in PRIMARIES
        self._file = self._open()
        try:
            self._describe(pick)
            self._index()
        except BaseException:
            self.close()
            raise
        self._frames: Iterator[Any] = iter(())
        self._next = self.count

    def read(self, index: int) -> Image:
        key = int(self._keys[np.searchsorted(self._keys, index, "right") - 1])
        if not key <= self._next <= index:
            self._frames, self._next = self._decode_from(key), key
        wanted, self._next = self._next, self.count  # so that a failure leaves no half-used decoder behind
        for number, frame in enumerate(self._frames, wanted):
            if frame.is_corrupt or (self._stamped and frame.pts != self._ticks[number]):
                break
            if number == index:
                self._next = index + 1
                return self._pixels(frame)
        raise damaged(self.path, f"frame {index} cannot be decoded")

    def times_s(self) -> Values | None:
        ticks = self._ticks.astype(np.float64)
        even = np.linspace(ticks[0], ticks[-1], self.count)
        # A steady rate that the container's ticks cannot express shows as a jitter of one tick.
        if np.ptp(ticks - even) <= 1.01 and np.ptp(ticks) > 2 * self.count:
            nominal = np.arange(self.count) * (self.metadata.frame_interval_s or 0) / self._tick_s
            ticks = nominal if abs(nominal[-1] - np.ptp(ticks)) <= 1 else even
        return np.asarray(ticks * self._tick_s, np.float64)

    def close(self) -> None:
        self._frames = iter(())
        self._file.close()

    def _open(self) -> Any:
        # Given the format and a full path, FFmpeg takes no file for a playlist and no name for a protocol.
        return self._av.open(str(self.path.absolute()), format=self._kind, metadata_errors="replace")

    def _describe(self, pick: Pick) -> None:
        streams = [each for each in self._file.streams.video if not each.disposition.value & _COVER_PICTURE]
        if not streams:
            raise InputError(f"{self.path} holds no video. Save it again.")
        self._number = streams[choose_among(self.path, Axis("stream", len(streams)), (), pick)[0]].index
        self.settled = ("stream",)
        stream = self._file.streams[self._number]
        decoder = stream.codec_context
        if decoder is None:
            raise InputError(f"{self.path} has a compression that FFmpeg cannot decode. Save it without.")
        self.shape = decoder.height, decoder.width
        check_size(self.path, self.shape, max(stream.frames, 1))
        if decoder.format is None:
            raise damaged(self.path, "its first frame cannot be decoded")
        deep = decoder.format.components[0].bits > 8
        self.dtype = np.dtype(np.uint16 if deep else np.uint8)
        self._tick_s = float(stream.time_base)
        rate = stream.guessed_rate or stream.average_rate
        self.metadata = Metadata("video", frame_interval_s=float(1 / rate) if rate else None)
        if decoder.codec.lossy:
            self.lossy = decoder.name + (
                ", unless it was saved as lossless" if decoder.codec.lossless else ""
            )
        # AVI notes only the order of decoding, so where that differs frames can only be counted.
        self._stamped = not (self._kind == "avi" and decoder.has_b_frames)

    def _index(self) -> None:
        ticks, keys = array("q"), array("q")
        for packet in self._file.demux(self._file.streams[self._number]):
            if not packet.size or packet.is_discard:
                continue
            if packet.is_corrupt:
                raise damaged(self.path, f"frame {len(ticks)} is cut off")
            ticks.append(packet.dts if packet.pts is None or not self._stamped else packet.pts)
            if packet.is_keyframe and self._stamped:
                keys.append(ticks[-1])
        check_size(self.path, self.shape, len(ticks))
        self._ticks = np.sort(ticks)
        self._keys = np.union1d([0], np.searchsorted(self._ticks, keys))
        self.axes = (Axis("time", len(ticks)),)

    def _decode_from(self, key: int) -> Iterator[Any]:
        self._frames = iter(())
        if key:
            self._file.seek(int(self._ticks[key]), stream=self._file.streams[self._number])
            frames = self._from_tick(key)
            first = next(frames, None)
            if first is not None and first.pts == self._ticks[key]:
                return chain([first], frames)
        # Not every file's index can be trusted; its start can.
        self._file.close()
        self._file = self._open()
        return self._from_tick(key)

    def _from_tick(self, key: int) -> Iterator[Any]:
        frames = self._file.decode(self._file.streams[self._number])
        return dropwhile(lambda frame: key and frame.pts < self._ticks[key], frames)

    def _pixels(self, frame: Any) -> Image:
        form, deep = frame.format, self.dtype == np.uint16
        if form.name.startswith("gray") and not form.name.startswith("grayf"):
            # As stored: a conversion would stretch 10 or 12 bits to 16.
            stored = self.dtype.newbyteorder(">" if form.is_big_endian else "<")
            plane = frame.planes[0]
            if plane.line_size > 0:
                strides = plane.line_size, stored.itemsize
                return np.ndarray((frame.height, frame.width), stored, plane, 0, strides).copy()
        if form.is_rgb or form.has_palette or self._as_rgb:
            return np.array(frame.to_ndarray(format="rgb48le" if deep else "rgb24"))
        return np.array(frame.to_ndarray(format="gray16le" if deep else "gray"))


def _container(path: Path) -> tuple[str, int]:
    """FFmpeg's name for it, and the length that it states. FFmpeg would read a cut file as a shorter one."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(256)
        if head.startswith(b"\x1aE\xdf\xa3"):
            return "matroska", _matroska_length(head)
        avi, at = head.startswith(b"RIFF"), 0
        while at + 8 <= size:
            file.seek(at)
            box = file.read(16).ljust(16, b"\0")
            if avi:
                length = 8 + struct.unpack_from("<I", box, 4)[0] if box.startswith(b"RIFF") else 0
            else:
                length, name, long = struct.unpack(">I4sQ", box)
                length = (long if length == 1 else length) if name.isalnum() else 0
            if length < 8:  # to the end of the file, or padding
                break
            at += length
    return "avi" if avi else "mov", at


def _matroska_length(head: bytes) -> int:
    """0 where it was written as a stream, which states none."""
    at = head.index(b"\x18S\x80g") + 4
    width = 9 - head[at].bit_length()
    unknown = (1 << 7 * width) - 1
    length = int.from_bytes(head[at : at + width]) & unknown
    return 0 if length == unknown else at + width + length
