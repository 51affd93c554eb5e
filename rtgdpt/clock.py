"""The host's monotonic clock, fine on every system.

Before Python 3.13, `time.monotonic` on Windows moves in ticks of 15.6 ms, longer than a fast camera's frame.
"""

import threading
import time
from collections.abc import Callable


class Interpolated:
    """A coarse clock with the time between its ticks filled in from a fine one.

    It stays within a tick of the coarse one, so that other processes and programs can compare with it.
    """

    def __init__(self, coarse_ns: Callable[[], int], fine_ns: Callable[[], int], tick_ns: int) -> None:
        self._coarse_ns, self._fine_ns, self._tick_ns = coarse_ns, fine_ns, tick_ns
        self._lock = threading.Lock()
        self._last_ns = before_ns = coarse_ns()
        while self._last_ns == before_ns:  # Every process starts on a tick's edge, so that they agree.
            self._last_ns = coarse_ns()
        self._offset_ns = self._last_ns - fine_ns()

    def __call__(self) -> int:
        with self._lock:
            earliest_ns = self._coarse_ns()
            guess_ns = self._fine_ns() + self._offset_ns
            # The two drift apart, and count a suspension differently. A tick may itself come late.
            now_ns = min(max(guess_ns, earliest_ns), self._coarse_ns() + 2 * self._tick_ns)
            self._offset_ns += now_ns - guess_ns
            self._last_ns = max(now_ns, self._last_ns)
            return self._last_ns


def _finest() -> Callable[[], int]:
    tick_s = time.get_clock_info("monotonic").resolution
    if tick_s < 1e-4:
        return time.monotonic_ns
    return Interpolated(time.monotonic_ns, time.perf_counter_ns, round(tick_s * 1e9))


now_ns = _finest()
"""Use it for every stamp that goes into a frame or a message, and for all that is compared with one."""
