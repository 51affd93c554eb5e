"""A ring of frames in shared memory, with one writer that never waits and any number of readers.

Frames are numbered from 0 as they enter. A slot's stamp holds the number of the frame in it, and -1 while
it is written. A reader checks the stamp before and after copying, so it never returns a torn frame, and
there is no lock that a killed process could keep.
"""

import secrets
import shutil
import sys
from dataclasses import dataclass
from multiprocessing.shared_memory import SharedMemory
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rtgdpt.errors import RunError

_COUNT, _SLOTS, _HEIGHT, _WIDTH, _DTYPE, _TAKEN = range(6)
_STAMP, _FRAME, _T_CAPTURE, _T_SOURCE = range(4)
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
    def __init__(self, memory: SharedMemory) -> None:
        self._memory = memory
        self._header = np.ndarray(_ROW, np.int64, memory.buf)
        self.name = memory.name
        self.slots = int(self._header[_SLOTS])
        self.shape = int(self._header[_HEIGHT]), int(self._header[_WIDTH])
        self.dtype = np.dtype(chr(self._header[_DTYPE]))
        self._records = np.ndarray((self.slots, _ROW), np.int64, memory.buf, 8 * _ROW)
        self._images = np.ndarray((self.slots, *self.shape), self.dtype, memory.buf, _offset(self.slots))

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
        frame, t_capture_ns, t_source_ns = record[_FRAME : _T_SOURCE + 1].tolist()
        if record[_STAMP] != number:
            return None
        return RingFrame(number, frame, t_capture_ns, t_source_ns, image)

    def borrow(self, number: int) -> RingFrame:
        """That frame without a copy. Only for a reader that the writer waits for."""
        slot = number % self.slots
        frame, t_capture_ns, t_source_ns = self._records[slot, _FRAME : _T_SOURCE + 1].tolist()
        return RingFrame(number, frame, t_capture_ns, t_source_ns, self._images[slot])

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

    def __init__(self, shape: tuple[int, int], dtype: DTypeLike, slots: int) -> None:
        size = _offset(slots) + slots * shape[0] * shape[1] * np.dtype(dtype).itemsize
        # Linux grants more than there is, and kills the writer later.
        if sys.platform == "linux" and size > (free := shutil.disk_usage("/dev/shm").free):
            raise RunError(
                f"the ring needs {size / 1e6:.0f} MB and /dev/shm has {free / 1e6:.0f} MB free; "
                "lower service.ring_frames, or enlarge /dev/shm (in a container, with --shm-size)"
            )
        memory = SharedMemory(f"rtgdpt_{secrets.token_hex(8)}", create=True, size=size)
        np.ndarray(5, np.int64, memory.buf)[:] = 0, slots, *shape, ord(np.dtype(dtype).char)
        super().__init__(memory)
        self._records[:, _STAMP] = -1

    def close(self) -> None:
        super().close()
        self._memory.unlink()


class RingReader(_Mapping):
    """For processes that the owner started: any other would remove the memory when it exits."""

    def __init__(self, name: str) -> None:
        super().__init__(SharedMemory(name))


class RingWriter(RingReader):
    def write(self, image: NDArray[Any], frame: int, t_capture_ns: int, t_source_ns: int) -> None:
        number = self.count
        record = self._records[number % self.slots]
        record[_STAMP] = -1
        self._images[number % self.slots] = image
        record[_FRAME], record[_T_CAPTURE], record[_T_SOURCE] = frame, t_capture_ns, t_source_ns
        record[_STAMP] = number
        self._header[_COUNT] = number + 1


def _offset(slots: int) -> int:
    return 8 * _ROW * (1 + slots)
