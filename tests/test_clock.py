import itertools
import time

from rtgdpt.clock import Interpolated, now_ns

TICK_NS = 15_625_000


class Windows:
    """Two clocks with different origins; each reading takes 10 µs."""

    true_ns, slept_ns = 10**12 + 123_456, 0

    def coarse_ns(self):
        self.true_ns += 10_000
        return self.true_ns // TICK_NS * TICK_NS

    def fine_ns(self):
        return self.true_ns - 7 * 10**11 - self.slept_ns


def test_a_coarse_clock_is_filled_in_and_followed_through_a_suspension():
    host = Windows()
    clock = Interpolated(host.coarse_ns, host.fine_ns, TICK_NS)
    for _ in range(100):
        host.true_ns += 1_234_567
        assert abs(clock() - host.true_ns) < 30_000
    host.slept_ns = 3600 * 10**9
    host.true_ns += host.slept_ns
    assert 0 <= host.true_ns - clock() < TICK_NS


def test_this_hosts_clock_is_fine_and_comparable_with_the_monotonic_one():
    stamps = [now_ns() for _ in range(20_000)]
    steps = [later - earlier for earlier, later in itertools.pairwise(stamps)]
    assert min(steps) >= 0
    assert min(step for step in steps if step) < 100_000
    before_ns, stamp_ns, after_ns = time.monotonic_ns(), now_ns(), time.monotonic_ns()
    assert before_ns <= stamp_ns <= after_ns + 2 * TICK_NS
