"""The pace of a source of frames, by which triggers and tracks tell an outage from a slow camera."""

import math
from dataclasses import dataclass

_WEIGHT = 0.2  # of the newest step in the usual interval
_MAX_CHANGE = 2.0  # A new rate is learnt in steps, or one outage would hide the next.
_FASTER = 10  # A step this many times shorter shows that the usual interval was itself an outage.


@dataclass(slots=True)
class FrameClock:
    """Its two fields are its whole state."""

    last_s: float | None = None
    interval_s: float | None = None
    """The usual time between frames. None before the second frame, and 0 while all had the same time."""

    def is_outage(self, t_s: float, intervals: float) -> bool:
        """Whether a frame at `t_s` comes after more than so many usual intervals, or follows none."""
        if self.last_s is None or t_s < self.last_s:
            return True
        return self.interval_s is not None and t_s - self.last_s > intervals * self.interval_s

    def pause_s(self, t_s: float) -> float:
        return math.inf if self.last_s is None or t_s < self.last_s else t_s - self.last_s

    def tick(self, t_s: float) -> None:
        step_s, usual_s, self.last_s = self.pause_s(t_s), self.interval_s, t_s
        if step_s == math.inf:
            self.interval_s = None
        elif not usual_s:
            self.interval_s = step_s
        elif 0 < _FASTER * step_s < usual_s:
            self.interval_s = usual_s / _MAX_CHANGE
        elif step_s > 0:
            self.interval_s = min((1 - _WEIGHT) * usual_s + _WEIGHT * step_s, _MAX_CHANGE * usual_s)
