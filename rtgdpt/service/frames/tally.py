"""Accounts for every frame, and keeps the recent rates and latencies."""

from collections import Counter, deque
from collections.abc import Mapping
from typing import TypedDict

IN_FLIGHT = 2
"""Frames whose fate can be open: the one that the worker has, and the newest."""

LATENCY_FRAMES = 1000
RATE_WINDOW_S = 2.0


class Figures(TypedDict):
    """The tally's part of a status."""

    frames_acquired: int
    frames_processed: int
    frames_dropped: int
    frames_incomplete: int
    camera_losses: dict[str, int]
    acquired_fps: float
    processed_fps: float
    latency_p50_ms: float | None
    latency_p95_ms: float | None
    latency_p99_ms: float | None


class Tally:
    def __init__(self) -> None:
        self.settled = 0
        """Frames of the ring that are processed or passed over; the number of the next one."""
        self.processed = 0
        self.incomplete = 0
        self._dropped = 0
        self._latencies_ms: deque[float] = deque(maxlen=LATENCY_FRAMES)
        self._history: deque[tuple[float, int, int]] = deque()
        self._earlier_losses: Counter[str] = Counter()
        self.losses: Mapping[str, int] = {}
        """As the present grabber reports them."""

    def count(self, number: int, latency_ms: float, complete: bool) -> None:
        self.settled = number + 1
        self.processed += 1
        self.incomplete += not complete
        self._latencies_ms.append(latency_ms)

    def pass_over(self, count: int) -> None:
        """No frame among the ring's first `count` will be processed any more."""
        self.settled = max(self.settled, count)

    def bank_losses(self) -> None:
        self._earlier_losses.update(self.losses)
        self.losses = {}

    def summary(self, now_s: float) -> Figures:
        self._dropped = max(self._dropped, self.settled - self.processed)
        acquired = self.processed + self._dropped
        self._history.append((now_s, acquired, self.processed))
        while len(self._history) > 2 and now_s - self._history[1][0] >= RATE_WINDOW_S:
            self._history.popleft()
        then_s, acquired_then, processed_then = self._history[0]
        span_s = max(now_s - then_s, 0.1)
        ordered = sorted(self._latencies_ms)
        p50, p95, p99 = (
            ordered[(len(ordered) * rank - 1) // 100] if ordered else None for rank in (50, 95, 99)
        )
        losses = self._earlier_losses.copy()
        losses.update(self.losses)
        return {
            "frames_acquired": acquired,
            "frames_processed": self.processed,
            "frames_dropped": self._dropped,
            "frames_incomplete": self.incomplete,
            "camera_losses": dict(losses),
            "acquired_fps": (acquired - acquired_then) / span_s,
            "processed_fps": (self.processed - processed_then) / span_s,
            "latency_p50_ms": p50,
            "latency_p95_ms": p95,
            "latency_p99_ms": p99,
        }

    def observe(self, count: int) -> None:
        """The ring has held `count` frames, and every result that the worker had sent by then is counted."""
        self._dropped = max(self._dropped, count - self.processed - IN_FLIGHT)
