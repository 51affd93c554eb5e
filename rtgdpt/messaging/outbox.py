"""Hands bytes to a reader that may be slow, stopped or gone, without ever waiting for it."""

import queue
import threading
from collections.abc import Callable
from contextlib import suppress


class Outbox:
    """A thread does the waiting. What cannot be written is dropped."""

    def __init__(
        self, name: str, write: Callable[[bytes], object], end: Callable[[], object] = lambda: None
    ) -> None:
        """`write` writes all that it is given; `end` is called after the last."""
        self._queue: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._queued = self._written = 0
        self._thread = threading.Thread(target=self._run, args=(write, end), name=name, daemon=True)
        self._thread.start()

    @property
    def backlog_bytes(self) -> int:
        return self._queued - self._written

    def put(self, data: bytes) -> None:
        self._queued += len(data)
        self._queue.put(data)

    def close(self, wait_s: float = 0) -> None:
        """It ends after what has been put."""
        self._queue.put(None)
        self._thread.join(wait_s)

    def _run(self, write: Callable[[bytes], object], end: Callable[[], object]) -> None:
        while (data := self._queue.get()) is not None:
            with suppress(OSError):
                write(data)
            self._written += len(data)
        with suppress(OSError):
            end()
