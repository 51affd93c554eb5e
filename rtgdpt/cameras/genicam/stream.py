"""A producer's queue of buffers, which gives the oldest first, turned into a source of the newest."""

import time
from typing import Any

from rtgdpt.cameras.genicam.buffers import optional
from rtgdpt.cameras.genicam.frame_ids import frames_between
from rtgdpt.cameras.genicam.transport import on_incomplete_buffer
from rtgdpt.cameras.protocol import Losses
from rtgdpt.errors import InputError

# The producer wakes us as soon as a frame comes; this only bounds how long other threads wait for the GIL.
LONGEST_WAIT_MS = 20
# A buffer that may have lain in the queue for longer than this is not a picture of the present.
STALE_S = 0.25


class Stream:
    def __init__(self, acquirer: Any, buffers: int, losses: Losses) -> None:
        if len(acquirer.data_streams) != 1:
            raise InputError(
                f"the camera has {len(acquirer.data_streams)} data streams; exactly one is needed"
            )
        self.index = -1
        """Of the last buffer taken, counting every frame that the camera made."""
        self._acquirer = acquirer
        self._queue = acquirer.data_streams[0].module
        self._losses = losses
        self._buffers = acquirer.num_buffers = max(buffers, acquirer.min_num_buffers)
        self._last_id: int | None = None
        self._broken_since_last = 0
        self._empty_s = 0.0
        on_incomplete_buffer(acquirer, self._count_incomplete)

    def start(self) -> None:
        self._acquirer.start()
        self._empty_s = time.monotonic()

    def newest(self, timeout_s: float) -> Any:
        """A buffer to `give_back`, or None. May return None before the timeout, and never long after it."""
        newest, taken = None, 0
        wait_ms = max(min(int(timeout_s * 1000), LONGEST_WAIT_MS), 1 if timeout_s > 0 else 0)
        while taken < self._buffers:
            broken = self._losses.incomplete
            buffer = self._fetch(0 if taken else wait_ms)
            if buffer is None and self._losses.incomplete == broken:
                break
            taken += 1
            if buffer is not None:
                self._count(buffer)
                self._pass_over(newest)
                newest = buffer
            if optional(self._queue, "num_awaiting_delivery") == 0:
                break
        now_s = time.monotonic()
        # A full queue turns new frames away, so even its last one is old.
        if taken == self._buffers or now_s - self._empty_s > STALE_S:
            self._pass_over(newest)
            newest = None
        self._empty_s = now_s
        return newest

    def give_back(self, buffer: Any) -> None:
        self._queue.queue_buffer(buffer)

    def _fetch(self, wait_ms: int) -> Any:
        """Wait once in the producer. harvesters repeats that until its own timeout, where 0 means never."""
        self._acquirer.timeout_period_on_update_event_data_call = wait_ms
        return self._acquirer.try_fetch(timeout=max(wait_ms / 2000, 1e-4), is_raw=True)

    def _pass_over(self, buffer: Any) -> None:
        if buffer is not None:
            self._losses.stale += 1
            self.give_back(buffer)

    def _count(self, buffer: Any) -> None:
        frame_id = optional(buffer, "frame_id")
        missing = max(frames_between(self._last_id, frame_id) - self._broken_since_last, 0)
        self._losses.missing += missing
        self.index += missing + self._broken_since_last + 1
        self._last_id, self._broken_since_last = frame_id, 0

    def _count_incomplete(self) -> None:
        self._losses.incomplete += 1
        self._broken_since_last += 1
