"""A ring of frames in shared memory, with one writer that never waits and any number of readers.

Frames are numbered from 0 as they enter. A slot's stamp holds the number of the frame in it, and -1 while
it is written. A reader checks the stamp before and after copying, so it never returns a torn frame, and
there is no lock that a killed process could keep.

That argument needs a processor that keeps loads and stores in order, as x86 does. Python has no memory fence
for the others, so there each slot also has a checksum of all that it holds, which a reader's copy must match.
"""

import errno
import platform
import struct
import zlib
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rtgdpt.errors import RunError
from rtgdpt.service.processes.memory import Memory, free_bytes

KEEPS_ORDER = platform.machine().lower() in ("x86_64", "amd64", "i386", "i686", "x86")

_COUNT, _SLOTS, _HEIGHT, _WIDTH, _DTYPE, _CHECKED, _TAKEN = range(7)
_STAMP, _FRAME, _T_CAPTURE, _T_SOURCE, _CHECKSUM = range(5)
_ROW = 8  # 64-bit words in the header and in each slot's record: one cache line


@dataclass(frozen=True, slots=True)
class RingFrame:
    number: int
    """Counts the frames that entered the ring."""
    frame: int
    """The index at the source."""
    t_capture_ns: int
    t_source_ns: int
    """The source's own clock, which gives the time steps."""
    image: NDArray[Any]


class _Mapping:
    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._header = np.ndarray(_ROW, np.int64, memory.buffer)
        self.name = memory.name
        self.slots = int(self._header[_SLOTS])
        self.shape = int(self._header[_HEIGHT]), int(self._header[_WIDTH])
        self.dtype = np.dtype(chr(self._header[_DTYPE]))
        self._checked = bool(self._header[_CHECKED])
        self._records = np.ndarray((self.slots, _ROW), np.int64, memory.buffer, 8 * _ROW)
        self._images = np.ndarray((self.slots, *self.shape), self.dtype, memory.buffer, _offset(self.slots))

    @property
    def count(self) -> int:
        """Frames written so far."""
        return int(self._header[_COUNT])

    @property
    def taken(self) -> int:
        """Frames that the worker has begun. A source that can wait stays at most one ahead of it."""
        return int(self._header[_TAKEN])

    @taken.setter
    def taken(self, count: int) -> None:
        self._header[_TAKEN] = count

    def read(self, number: int, out: NDArray[Any] | None = None) -> RingFrame | None:
        """A copy of that frame, or None if it has been overwritten or is yet to come."""
        record = self._records[number % self.slots]
        if number < 0 or record[_STAMP] != number:
            return None
        image = np.empty(self.shape, self.dtype) if out is None else out
        image[...] = self._images[number % self.slots]
        found = self._describe(number, image)
        return found if record[_STAMP] == number else None

    def borrow(self, number: int) -> RingFrame:
        """That frame without a copy. Only for a reader that the writer waits for."""
        while not (found := self._describe(number, self._images[number % self.slots])):
            pass  # The count has come before the pixels.
        return found

    def _describe(self, number: int, image: NDArray[Any]) -> RingFrame | None:
        frame, t_capture_ns, t_source_ns, checksum = self._records[
            number % self.slots, _FRAME : _CHECKSUM + 1
        ].tolist()
        if self._checked and checksum != _checksum(image, number, frame, t_capture_ns, t_source_ns):
            return None
        return RingFrame(number, frame, t_capture_ns, t_source_ns, image)

    def newest(self, out: NDArray[Any] | None = None) -> RingFrame | None:
        """A copy of the newest frame, or None before the first."""
        while count := self.count:
            if frame := self.read(count - 1, out):
                return frame
        return None

    def find(self, frame: int) -> RingFrame | None:
        """A copy of the frame that a `particles` message names, or None if it has been overwritten."""
        for number in self._records[self._records[:, _FRAME] == frame, _STAMP].tolist():
            if (found := self.read(number)) and found.frame == frame:
                return found
        return None

    def close(self) -> None:
        del self._header, self._records, self._images  # They would point at unmapped memory.
        self._memory.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Ring(_Mapping):
    """The owner: makes the memory, and removes it on closing."""

    def __init__(
        self, shape: tuple[int, int], dtype: DTypeLike, slots: int, key: str = "service.ring_frames"
    ) -> None:
        size = _offset(slots) + slots * shape[0] * shape[1] * np.dtype(dtype).itemsize
        if size > (free := free_bytes()):
            raise RunError(
                f"the ring needs {size / 1e6:.0f} MB and /dev/shm has {free / 1e6:.0f} MB free; "
                f"lower {key}, or enlarge /dev/shm (in a container, with --shm-size)"
            )
        try:
            memory = Memory(size=size)
        except OSError as error:
            raise RunError(
                f"the ring's {size / 1e6:.0f} MB of shared memory are refused ({error.strerror}); "
                f"lower {key}, or raise this process's limits (see ulimit -a)"
            ) from None
        header = 0, slots, *shape, ord(np.dtype(dtype).char), not KEEPS_ORDER
        np.ndarray(len(header), np.int64, memory.buffer)[:] = header
        super().__init__(memory)
        self._records[:, _STAMP] = -1


class RingReader(_Mapping):
    """For processes that the owner started."""

    def __init__(self, name: str) -> None:
        try:
            memory = Memory(name)
        except OSError as error:
            if error.errno != errno.ENOMEM:
                raise
            raise RunError(
                f"the ring does not fit into this process ({error.strerror}); "
                "lower service.ring_frames, or raise the limit of ulimit -v"
            ) from None
        super().__init__(memory)


class RingWriter(RingReader):
    def write(self, image: NDArray[Any], frame: int, t_capture_ns: int, t_source_ns: int) -> None:
        number = self.count
        record = self._records[number % self.slots]
        record[_STAMP] = -1
        self._images[number % self.slots] = image
        record[_FRAME], record[_T_CAPTURE], record[_T_SOURCE] = frame, t_capture_ns, t_source_ns
        if self._checked:
            stored = self._images[number % self.slots]
            record[_CHECKSUM] = _checksum(stored, number, frame, t_capture_ns, t_source_ns)
        record[_STAMP] = number
        self._header[_COUNT] = number + 1


def _checksum(image: NDArray[Any], *words: int) -> int:
    return zlib.crc32(image.data, zlib.crc32(struct.pack("4q", *words)))


def _offset(slots: int) -> int:
    return 8 * _ROW * (1 + slots)
