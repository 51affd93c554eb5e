"""The three modes, as sequences of kernel calls on one frame or one band of it."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtgdpt.tracking.conditioning import Conditioner, Recipe
from rtgdpt.tracking.detection import Detector
from rtgdpt.tracking.kernels import blanking, pairs, pursuit, summary
from rtgdpt.tracking.kernels.arrays import Doubles, aligned
from rtgdpt.tracking.kernels.state import (
    ANCHORS,
    CELL,
    NO_RESTARTS,
    RIVALS,
    ROWS,
    TICK,
    Effort,
    Fit,
    Model,
    Scene,
)
from rtgdpt.tracking.lighting import Lighting
from rtgdpt.tracking.model import build_scratch
from rtgdpt.tracking.settings import LocatorSettings
from rtgdpt.tracking.subset import Subset

CM_THRESHOLD = 0.5
ITERATIONS = {"fast": 2, "refine": 2, "fit": 10}

# The least Cm is a share of the threshold here. It is below 1 while neighbours are still in the frame.
QUICK = Effort(steps=5, tolerance=0.02, good=0.005, poor=0.02, least_cm=0.8, restarts=RIVALS)
QUICK_AGAIN = QUICK._replace(restarts=NO_RESTARTS)
QUICK_PAIRS = Effort(steps=9, tolerance=0.008, least_cm=0.8, poor=0.02, splits=4)
STRICT = QUICK._replace(least_cm=1.0)
EXPECTED = QUICK_AGAIN._replace(least_cm=1.4)
CAREFUL = Effort(steps=8, tolerance=1e-3, least_cm=0.6)
THOROUGH = Effort(
    steps=12,
    tolerance=3e-4,
    least_cm=0.6,
    poor=0.003,
    restarts=ANCHORS,
    splits=10,
)
FINAL = CAREFUL._replace(least_cm=1.0)

SUSPECT = 4
"""A fit is poor only if it leaves this many times what the frame's good fits leave."""

SEARCHED = 0.15
"""Later searches skip peaks below this share of the usual amplitude. The first has found the clear ones."""

FEW = 0.05
"""Once a search adds less than this share to the particles, the fits are reviewed."""

PIXELS_PER_PARTICLE = 32
"""Sets the most particles that a frame can hold, far beyond what can be told apart."""

CHUNK = 8
"""With a time budget, the clock is read after this many particles."""

ALWAYS, NEVER = -1, 1 << 62
"""Ticks before and after every change."""


class _OutOfTimeError(Exception):
    pass


class Engine:
    """Owns every buffer that one thread needs."""

    def __init__(
        self, model: Model, subset: Subset, recipe: Recipe, shape: tuple[int, int], settings: LocatorSettings
    ) -> None:
        self._model, self._scratch, self._recipe, self._mode = (
            model,
            build_scratch(model),
            recipe,
            settings.mode,
        )
        # A stricter threshold only thins the result: what it rejects must still be taken out of the frame.
        self._reported_cm = settings.cm_threshold or CM_THRESHOLD
        self._threshold = min(self._reported_cm, CM_THRESHOLD)
        self._iterations = settings.iterations or ITERATIONS[settings.mode]
        self._conditioner = Conditioner(recipe, shape)
        height, width = self._conditioner.shape
        self._detector = Detector(subset, (height, width))
        self._lighting = Lighting((height, width), 2 * int(model.windows.max()) + 1)
        rows, grid = height * width // PIXELS_PER_PARTICLE + 8, (height // CELL + 2, width // CELL + 2)
        self._scene = Scene(
            residual=self._conditioner.image,
            usable=self._conditioner.usable,
            width=width,
            saturated=False,
            noise=0.0,
            variance=0.0,
            fits=np.zeros((rows, len(Fit._fields))),
            fitted_at=np.zeros(rows, np.int64),
            undivided=np.zeros(rows),
            changed_at=np.zeros(grid, np.int64),
            brightest=aligned(*grid),
            counters=np.zeros(2, np.int64),
        )
        self._values, self._report = np.zeros((2, rows + 2)), np.zeros((rows, 6))
        self._usual = (0.0, 0.0)
        self._deadline = math.inf
        self.complete = True

    def run(self, frame: NDArray[Any], expected: Doubles | None, deadline: float) -> None:
        """`expected` holds candidates to try before any search."""
        self._load(frame)
        self._deadline, self.complete = deadline, True
        if self._mode == "fast":
            self._fast()
        elif self._mode == "refine":
            self._refine()
        else:
            try:
                self._fit(expected)
            except _OutOfTimeError:
                self.complete = False

    def report(self, bounds: tuple[float, float, float, float]) -> Doubles:
        """See `summary.report`."""
        return self._report[: summary.report(self._scene, self._reported_cm, bounds, self._report)]

    def _load(self, frame: NDArray[Any]) -> None:
        noise, saturated = self._conditioner.load(frame)
        variance = noise**2 * self._recipe.pixel_variance
        scene = self._scene._replace(
            saturated=saturated, noise=noise / self._recipe.binning, variance=variance
        )
        self._uneven = self._lighting.flatten(scene.residual, scene.noise)
        for array in (scene.changed_at, scene.brightest, scene.counters):
            array.fill(0)
        self._scene, self._state, self._usual = scene, (self._model, self._scratch, scene), (0.0, 0.0)

    def _fast(self) -> None:
        searched = ALWAYS
        for iteration in range(self._iterations):
            if iteration:
                pursuit.refit(*self._state, 0, self._rows, NEVER, self._scaled(QUICK_AGAIN))
            candidates, tick = self._detect(1.0), self._tick
            if not pursuit.pursue(*self._state, candidates, searched, self._scaled(QUICK)):
                break
            searched = tick
            self._take_stock()
        pursuit.refit(*self._state, 0, self._rows, NEVER, self._scaled(QUICK))
        self._take_stock()
        pairs.untangle(*self._state, 0, self._rows, self._scaled(QUICK_PAIRS))
        pursuit.refit(*self._state, 0, self._rows, NEVER, self._scaled(QUICK_AGAIN))

    def _refine(self) -> None:
        for _ in range(self._iterations):
            found = blanking.refine(*self._state, self._detect(1.0), self._scaled(STRICT))
            self._take_stock()
            if not found:
                break

    def _fit(self, expected: Doubles | None) -> None:
        if expected is not None:
            pursuit.pursue(*self._state, expected, ALWAYS, self._scaled(EXPECTED))
        # The first pass always runs to its end: half a frame would bias every trigger.
        pursuit.pursue(*self._state, self._detect(1.0), ALWAYS, self._scaled(STRICT))
        searched = reviewed = ALWAYS
        for iteration in range(self._iterations):
            self._relax(CAREFUL, 2)
            self._lighting.flatten(self._scene.residual, self._scene.noise, self._uneven)
            tick = self._tick
            changes = self._search(searched)
            searched = tick
            self._relax(CAREFUL, 2)
            # Reviews are costly, and wasted while many particles are still missing.
            if changes <= FEW * self._rows or iteration >= self._iterations - 2:
                tick = self._tick
                changes += self._review(reviewed)
                reviewed = tick
            if not changes:
                break
        self._relax(FINAL, 3)

    def _search(self, since: int) -> int:
        self._check_time()
        candidates, effort = self._detect(CAREFUL.least_cm), self._scaled(CAREFUL._replace(restarts=RIVALS))
        return self._chunked(
            len(candidates), lambda a, b: pursuit.pursue(*self._state, candidates[a:b], since, effort)
        )

    def _relax(self, effort: Effort, sweeps: int) -> None:
        self._take_stock()
        scaled = self._scaled(effort)
        for _ in range(sweeps):
            if not self._chunked(self._rows, lambda a, b: pursuit.refit(*self._state, a, b, NEVER, scaled)):
                break

    def _review(self, since: int) -> int:
        self._take_stock()
        effort = self._scaled(THOROUGH)
        moved = self._chunked(self._rows, lambda a, b: pursuit.refit(*self._state, a, b, since, effort))
        return moved + self._chunked(self._rows, lambda a, b: pairs.untangle(*self._state, a, b, effort))

    def _detect(self, share: float) -> Doubles:
        faintest = SEARCHED * self._usual[0]
        return self._detector.detect(
            self._scene.residual, self._scene.noise, share * self._threshold, faintest
        )

    def _take_stock(self) -> None:
        self._usual = summary.usual(self._scene, self._values)

    def _scaled(self, effort: Effort) -> Effort:
        amplitude, unexplained = self._usual
        return effort._replace(
            least_cm=effort.least_cm * self._threshold,
            amplitude=amplitude,
            poor=max(effort.poor, SUSPECT * unexplained),
        )

    @property
    def _rows(self) -> int:
        return int(self._scene.counters[ROWS])

    @property
    def _tick(self) -> int:
        return int(self._scene.counters[TICK])

    def _chunked(self, count: int, work: Callable[[int, int], int]) -> int:
        """Share out `count` items between looks at the clock. Even none make a call, which compiles."""
        step = CHUNK if self._deadline < math.inf else max(count, 1)
        done = 0
        for first in range(0, max(count, 1), step):
            self._check_time()
            done += work(first, min(first + step, count))
        return done

    def _check_time(self) -> None:
        if time.perf_counter() > self._deadline:
            raise _OutOfTimeError
