"""The worker's side of recording."""

import contextlib

from rtgdpt.io.images import Image
from rtgdpt.service.frames.ring import RingFrame, RingWriter
from rtgdpt.service.processes.records import Record


def background_key(frame: int) -> int:
    """Backgrounds share the buffer with the frames, under numbers that no frame has."""
    return -1 - frame


class Tap:
    def __init__(self) -> None:
        self._buffer: RingWriter | None = None
        self._beginning: int | None = None

    def obey(self, order: Record) -> None:
        """Begin the recording that the supervisor names, or end."""
        self.close()
        self._beginning = order.recording
        if order.buffer:
            with contextlib.suppress(FileNotFoundError):  # That recording is over already.
                self._buffer = RingWriter(order.buffer)

    def begins(self) -> int | None:
        """The number of the recording, once: for the first frame that this worker gives to it."""
        number, self._beginning = self._beginning, None
        return number

    def keep(self, frame: RingFrame) -> None:
        if self._buffer:
            self._buffer.write(frame.image, frame.frame, frame.t_capture_ns, frame.t_source_ns)

    def keep_background(self, image: Image, frame: int) -> None:
        """Call before `keep`, for the first frame that is measured on it."""
        if self._buffer:
            self._buffer.write(image, background_key(frame), 0, 0)

    def close(self) -> None:
        if self._buffer:
            self._buffer.close()
            self._buffer = None
