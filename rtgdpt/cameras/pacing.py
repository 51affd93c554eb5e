"""The clock of the cameras that make their own frames."""

import time

from rtgdpt.clock import now_ns


def sleep_until(due_ns: int, timeout_s: float) -> bool:
    """Sleep until `due_ns` on the monotonic clock, but no longer than the timeout. True if it has come."""
    wait_s = (due_ns - now_ns()) / 1e9
    if wait_s > 0:
        time.sleep(max(min(wait_s, timeout_s), 0))
    return wait_s <= max(timeout_s, 0)
