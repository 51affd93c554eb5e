"""When the images of a stack were taken, by what their files say."""

from dataclasses import dataclass

import numpy as np

from rtgdpt.io.images import Values
from rtgdpt.io.stack import Stack


@dataclass(frozen=True)
class Timing:
    times_s: Values | None = None
    """Each image's own time, rising from 0."""
    interval_s: float | None = None
    """The typical step of those times, or else the nominal one."""
    note: str = ""
    warnings: tuple[str, ...] = ()


def stored_timing(stack: Stack) -> Timing:
    """Each image's own time goes before a nominal rate, which a camera may not have kept."""
    source, nominal_s = stack.metadata.source or "file's", stack.metadata.frame_interval_s
    aside = " That may be a rate for playing; if so, give the camera's." if source == "video" else ""
    note = f"{1 / nominal_s:.6g} fps, from the {source} metadata.{aside}" if nominal_s else ""
    times_s = stack.times_s() if len(stack) > 1 else None
    if times_s is None or len(np.unique(times_s[np.isfinite(times_s)])) < 2:
        return Timing(None, nominal_s, note)
    warnings = []
    if unknown := int((~np.isfinite(times_s)).sum()):
        times_s = _filled_in(times_s)
        warnings.append(f"{unknown} of the frames of {stack.source} have no time, and are spaced evenly.")
    steps_s = np.diff(times_s)
    restarts = np.intersect1d(np.flatnonzero(steps_s <= 0), stack.starts - 1)
    rising = steps_s > 0
    if len(wrong := np.setdiff1d(np.flatnonzero(~rising), restarts)) or len(restarts) > rising.sum() / 2:
        at = (wrong if len(wrong) else restarts)[0]
        doubt = (
            f"The times in {stack.source} are not used, as frame {at + 1} is not later than frame {at} by "
            "them. Check the order of the frames, and their rate."
        )
        return Timing(None, nominal_s, note, (doubt,))
    interval_s = float(np.median(steps_s[rising]))
    if len(restarts):
        steps_s[restarts] = interval_s
        warnings.append(
            f"The files of {stack.source} each count time anew, so they are taken to follow one another "
            "without a pause. If they are separate runs, give one at a time."
        )
    note = f"Each frame's time is from the {source} metadata: about {1 / interval_s:.6g} fps.{aside}"
    if nominal_s and abs(interval_s / nominal_s - 1) > 0.05:
        note += f" Its nominal {1 / nominal_s:.6g} fps is not used."
    return Timing(np.concatenate([[0], steps_s.cumsum()]), interval_s, note, tuple(warnings))


def _filled_in(times_s: Values) -> Values:
    known, every = np.flatnonzero(np.isfinite(times_s)), np.arange(len(times_s))
    step_s = (times_s[known[-1]] - times_s[known[0]]) / (known[-1] - known[0])
    beyond = every - every.clip(known[0], known[-1])
    return np.asarray(np.interp(every, known, times_s[known]) + step_s * beyond, np.float64)


def rate_doubt(stack: Stack, fps: float) -> list[str]:
    """A warning if the user's rate is not the files'. A video's is too often one for playing to say so."""
    interval_s = None if stack.metadata.source == "video" else stored_timing(stack).interval_s
    if not interval_s or abs(fps * interval_s - 1) <= 0.05:
        return []
    return [f"Using your rate of {fps:g} fps; the metadata of {stack.source} says {1 / interval_s:.6g} fps."]
