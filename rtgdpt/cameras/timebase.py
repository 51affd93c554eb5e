"""The time of each frame: the camera's clock where it is sound, on the scale of the host's.

A frame's arrival jitters by milliseconds, which at 200 fps is a large part of a step. A camera's stamps do
not, but they wrap, restart, stand still or count in another unit than stated. So stamps give the steps, and
arrivals check them.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

JITTER_NS = 10_000_000
"""How much sooner than the promptest of the last frames a frame may plausibly come."""
DELAY_NS = 300_000_000
"""And how much later. The cameras pass over a frame that has waited longer."""

_FOLLOW_NS = 10_000_000_000  # The offset to the host's clock is worked off over this time,
_MOST_SLEW = 0.003  # and never changes a step by more than this.
_LEAST_SAMPLES = 8
_MOST_DOUBT = 2.0  # A wrap counts 1, and a restart through zero 2. Each sound step takes off an eighth.
_PATIENCE_FRAMES = 100


class Timebase:
    def __init__(self, tick_ns: float | None, warn: Callable[[str], None]) -> None:
        """`tick_ns` is the length of the camera's tick, if it states one."""
        self._rate = _TickRate(tick_ns, warn)
        self._warn = warn
        self._last: tuple[int, int, int | None] | None = None
        self._t_ns = 0
        self._period_ns: float | None = None
        self._lateness_ns: deque[int] = deque([0], 64)
        self._doubt = 0.0
        self._by_arrival = 0

    def time_ns(self, index: int, arrival_ns: int, stamp: int | None) -> int:
        """For each frame in turn. The result always rises."""
        last, self._last = self._last, (index, arrival_ns, stamp)
        if last is None:
            self._t_ns = arrival_ns
            self._rate.add(stamp, arrival_ns)
            return arrival_ns
        frames, waited_ns = max(index - last[0], 1), arrival_ns - last[1]
        ticks = stamp - last[2] if stamp is not None and last[2] is not None else 0
        step_ns = self._by_stamp(ticks, frames, arrival_ns)
        self._rate.add(stamp, arrival_ns, anew=ticks <= 0 or (step_ns is None and self._rate.proved))
        self._doubt = (
            min(self._doubt + 1, 2 * _MOST_DOUBT) if step_ns is None else max(self._doubt - 0.125, 0)
        )
        if self._doubt > _MOST_DOUBT:
            step_ns = None
        elif step_ns is None:
            step_ns = self._by_period(frames, arrival_ns)
        else:
            self._period_ns = step_ns / frames
        self._advance(step_ns, waited_ns)
        self._lateness_ns.append(arrival_ns - self._t_ns)
        return self._t_ns

    def _by_stamp(self, ticks: int, frames: int, arrival_ns: int) -> float | None:
        if ticks <= 0 or self._rate.tick_ns is None:
            return None
        step_ns = ticks * self._rate.tick_ns
        late_ns = arrival_ns - self._t_ns - step_ns - min(self._lateness_ns)
        steady = self._period_ns and abs(step_ns / frames / self._period_ns - 1) < 0.01
        # Until its rate is proved, a late frame may as well be a slow clock. A steady step is no jump.
        latest_ns = DELAY_NS if self._rate.proved else JITTER_NS
        earliest_ns = -DELAY_NS if self._rate.proved and steady else -JITTER_NS
        return step_ns if earliest_ns <= late_ns <= latest_ns else None

    def _by_period(self, frames: int, arrival_ns: int) -> float | None:
        """Across a wrap or a restart the camera keeps its pace, if the arrival bears that out."""
        if self._period_ns is None:
            return None
        step_ns = frames * self._period_ns
        low, high = min(self._lateness_ns), max(self._lateness_ns)
        margin_ns = high - low + self._period_ns / 2
        return step_ns if low - margin_ns <= arrival_ns - self._t_ns - step_ns <= high + margin_ns else None

    def _advance(self, step_ns: float | None, waited_ns: int) -> None:
        self._by_arrival = self._by_arrival + 1 if step_ns is None else 0
        if step_ns is None:
            self._t_ns += max(waited_ns, 1)
        else:
            slew = min(max(min(self._lateness_ns) / max(_FOLLOW_NS, step_ns), -_MOST_SLEW), _MOST_SLEW)
            self._t_ns += max(round(step_ns * (1 + slew)), 1)
        if self._by_arrival == _PATIENCE_FRAMES:
            self._warn(
                "its time stamps are absent or unsound, so velocities and hold times follow the frames' "
                "arrival, with its jitter"
            )


class _TickRate:
    """The length of a tick: as stated, unless the arrivals clearly show another."""

    def __init__(self, stated_ns: float | None, warn: Callable[[str], None]) -> None:
        self.tick_ns = self._stated_ns = stated_ns
        self.proved = False
        self._warn = warn
        self._warned = False
        self._samples: deque[tuple[int, int]] = deque(maxlen=256)
        self._added = 0

    def add(self, stamp: int | None, arrival_ns: int, anew: bool = False) -> None:
        if anew:
            self._samples.clear()
        young = len(self._samples) < 32
        if stamp is None or not (young or arrival_ns - self._samples[-1][1] >= 2 * JITTER_NS):
            return
        self._samples.append((stamp, arrival_ns))
        self._added += 1
        if len(self._samples) >= _LEAST_SAMPLES and (not self.proved or self._added % 16 == 0):
            self._fit()

    def _fit(self) -> None:
        stamp, arrival_ns = self._samples[0]
        ticks, times_ns = np.array([(a - stamp, b - arrival_ns) for a, b in self._samples], float).T
        span = ticks[-1]
        ticks, times_ns = ticks - ticks.mean(), times_ns - times_ns.mean()
        slope = float(ticks @ times_ns / (ticks @ ticks))
        scatter_ns = float(np.std(times_ns - slope * ticks))
        precise = scatter_ns < 0.002 * slope * np.sqrt(ticks @ ticks)
        if self._stated_ns:
            apart_ns = abs(slope - self._stated_ns) * span
            if apart_ns <= max(3 * scatter_ns, JITTER_NS / 2) and apart_ns < 0.1 * slope * span:
                self.tick_ns, self.proved = self._stated_ns, True
                return
            # A delay that changes once also tilts the line, but it scatters about it.
            if apart_ns <= max(20 * scatter_ns, JITTER_NS / 2):
                return
            if not self.proved:
                self.tick_ns = None
        if precise:
            self.tick_ns, self.proved = slope, True
            if self._stated_ns and not self._warned and abs(slope / self._stated_ns - 1) > 0.05:
                self._warned = True
                self._warn(
                    f"its clock runs at {self._stated_ns / slope:.3g} times the rate that it states; "
                    "the measured rate is used"
                )
