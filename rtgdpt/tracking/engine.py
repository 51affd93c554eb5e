"""The three modes, as sequences of kernel calls on one frame or one band of it."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.tracking.detection import Detector
from rtgdpt.tracking.kernels import blanking, pairs, pixels, pursuit
from rtgdpt.tracking.kernels.arrays import Doubles, aligned, padded
from rtgdpt.tracking.kernels.pursuit import Effort
from rtgdpt.tracking.kernels.state import CELL, ROWS, TICK, Fit, Model, Scene
from rtgdpt.tracking.model import build_scratch
from rtgdpt.tracking.settings import LocatorSettings
from rtgdpt.tracking.subset import Subset

FIT = np.dtype([(name, np.float64) for name in Fit._fields])
CM_THRESHOLD = 0.5
ITERATIONS = {"fast": 1, "refine": 2, "fit": 10}
PIXELS_PER_PARTICLE = 64
"""Sets the most particles that a frame can hold, far beyond what can be told apart."""

FAINTEST = 0.3
"""Below this share of the usual amplitude, only a clear match counts as a particle."""

CHUNK = 16
"""With a time budget, the clock is read after this many particles."""

import os

P = {k: float(v) for k, v in (i.split("=") for i in os.environ.get("P", "").split())}.get


class _OutOfTimeError(Exception):
    pass


class Engine:
    """Owns every buffer that one thread needs."""

    def __init__(
        self,
        model: Model,
        subset: Subset,
        shape: tuple[int, int],
        settings: LocatorSettings,
        sharpness: float,
    ) -> None:
        height, width = shape
        self._model, self._scratch, self._detector = model, build_scratch(model), Detector(subset, shape)
        self._mode, self._sharpness = settings.mode, sharpness
        self._threshold = settings.cm_threshold or CM_THRESHOLD
        self._iterations = settings.iterations or ITERATIONS[settings.mode]
        self._lines, self._tops, self._samples = (
            aligned(3, padded(width + 32)),
            aligned(height),
            aligned(1024),
        )
        rows, grid = height * width // PIXELS_PER_PARTICLE + 8, (height // CELL + 2, width // CELL + 2)
        self._scene = Scene(
            residual=aligned(height, padded(width)),
            usable=aligned(height, padded(width)),
            width=width,
            saturated=False,
            noise=0.0,
            fits=np.zeros((rows, len(FIT))),
            fitted_at=np.zeros(rows, np.int64),
            changed_at=np.zeros(grid, np.int64),
            brightest=aligned(*grid),
            counters=np.zeros(2, np.int64),
        )
        self._deadline = math.inf
        self.complete = True

    @property
    def noise(self) -> float:
        return self._scene.noise

    def run(
        self, frame: NDArray[Any], polarity: int, start: Doubles | None, deadline: float
    ) -> NDArray[np.void]:
        """The particles of a frame as `FIT` records. `start` holds candidates to try before any search."""
        self._load(frame, polarity)
        self._deadline, self.complete = deadline, True
        if self._mode == "fast":
            self._fast()
        elif self._mode == "refine":
            self._refine()
        else:
            try:
                self._fit(start)
            except _OutOfTimeError:
                self.complete = False
        fits = self._alive()
        cm_squared = fits["gain"] / (fits["gain"] + fits["misfit"])
        return fits[cm_squared >= self._threshold**2]

    def compile(self) -> None:
        """Load the kernels that an empty frame does not reach."""
        if self._mode != "refine":
            effort = self._effort(self._threshold)
            pursuit.refit(self._model, self._scratch, self._scene, 0, 0, effort)
            pairs.untangle(self._model, self._scratch, self._scene, 0, 0, 0, 0, effort)

    def _load(self, frame: NDArray[Any], polarity: int) -> None:
        scene = self._scene
        pixels.despeckle(frame, float(polarity), self._sharpness, self._lines, scene.residual, self._tops)
        # Even a noiseless frame is rounded, to whole counts or to float32.
        rounding = max(0.3 if frame.dtype.kind != "f" else 1e-20, 1e-5 * abs(float(self._tops.max())))
        self._scene = scene._replace(
            saturated=pixels.mark_saturated(scene.residual, scene.width, self._tops, scene.usable),
            noise=max(pixels.noise_level(scene.residual, scene.width, self._samples), rounding),
        )
        for array in (scene.changed_at, scene.brightest, scene.counters):
            array.fill(0)

    def _alive(self) -> NDArray[np.void]:
        fits = self._scene.fits[: self._scene.counters[ROWS]].view(FIT)[:, 0]
        return np.asarray(fits[fits["amplitude"] > 0])

    def _detect(self, least_cm: float) -> Doubles:
        return self._detector.detect(self._scene.residual, self._scene.noise, least_cm)

    def _effort(self, least_cm: float, *, thorough: bool = False) -> Effort:
        fits = self._scene.fits[: self._scene.counters[ROWS]].view(FIT)[:, 0]
        clear = np.sort(fits["amplitude"][fits["gain"] > fits["misfit"]])
        faintest = FAINTEST * float(clear[len(clear) // 2]) if len(clear) else 0.0
        if thorough:
            return Effort(8, 5e-4, least_cm, faintest, P("rs", 0.95))
        return Effort(5, P("tol", 0.01), least_cm, faintest, P("frs", 0.0))

    def _fast(self) -> None:
        state = self._model, self._scratch, self._scene
        for _ in range(self._iterations):
            # Neighbours that are still in the frame lower Cm, so the threshold proper comes after the refit.
            loose = self._threshold * P("loose", 0.7)
            found = pursuit.pursue(*state, self._detect(self._threshold * P("det", 1)), self._effort(loose))
            effort = self._effort(loose)
            for _ in range(int(P("sweeps", 1))):
                pursuit.refit(*state, 0, int(self._scene.counters[ROWS]), effort)
            if P("starts", 0):
                pairs.untangle(*state, 0, int(self._scene.counters[ROWS]), 0, int(P("starts")), effort)
            if not found:
                break

    def _refine(self) -> None:
        for _ in range(self._iterations):
            candidates = self._detect(self._threshold)
            if not blanking.refine(
                self._model, self._scratch, self._scene, candidates, self._effort(self._threshold)
            ):
                break

    def _fit(self, start: Doubles | None) -> None:
        state = self._model, self._scratch, self._scene
        loose = self._threshold * P("floose", 0.6)
        if start is not None:
            pursuit.pursue(*state, start, self._effort(max(self._threshold, 0.7)))
        # The first pass always runs to its end: half a frame would bias every trigger.
        pursuit.pursue(*state, self._detect(self._threshold), self._effort(self._threshold))
        since = 0
        for iteration in range(self._iterations):
            changes = 0
            if iteration:
                self._check_time()
                candidates, effort = self._detect(loose), self._effort(loose, thorough=iteration > 1)
                changes = self._chunked(
                    len(candidates), lambda a, b: pursuit.pursue(*state, candidates[a:b], effort)
                )
            effort = self._effort(loose, thorough=True)
            self._relax(effort._replace(restart_below_cm=0.0) if iteration < 2 else effort, 1)
            self._relax(effort._replace(restart_below_cm=0.0), 3)
            if iteration < P("un", 2) and iteration < self._iterations - 1:
                continue
            tick = int(self._scene.counters[TICK])
            changes += self._chunked(
                int(self._scene.counters[ROWS]),
                lambda a, b: pairs.untangle(*state, a, b, since, int(P("fstarts", 12)), effort),
            )
            since = tick
            self._relax(effort._replace(restart_below_cm=0.0), 3)
            if not changes:
                break
        self._relax(self._effort(self._threshold, thorough=True)._replace(restart_below_cm=0.0), 3)

    def _relax(self, effort: Effort, sweeps: int) -> None:
        state = self._model, self._scratch, self._scene
        for _ in range(sweeps):
            if not self._chunked(
                int(self._scene.counters[ROWS]), lambda a, b: pursuit.refit(*state, a, b, effort)
            ):
                break

    def _chunked(self, count: int, work: Callable[[int, int], int]) -> int:
        step = CHUNK if self._deadline < math.inf else max(count, 1)
        done = 0
        for first in range(0, count, step):
            self._check_time()
            done += work(first, min(first + step, count))
        return done

    def _check_time(self) -> None:
        if time.perf_counter() > self._deadline:
            raise _OutOfTimeError
