"""The worker's side of the still background: when it learns, and which image is in use."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rtgdpt.io.images import Image
from rtgdpt.messaging.records import BackgroundState
from rtgdpt.service.frames.ring import RingFrame, RingWriter
from rtgdpt.service.processes.records import UseBackground

if TYPE_CHECKING:
    from rtgdpt.tracking.background import Learner
    from rtgdpt.tracking.locator import Locator

READY_S = 1.5
FIRST_SAMPLE_S = 0.15
SAMPLE_S = 0.35
FEWEST_SAMPLES = 2


class StillBackground:
    """`shelf` holds the newest image for the view and the next worker, numbered by the clears before it."""

    def __init__(self, learner: "Learner", locator: "Locator", shelf: RingWriter) -> None:
        self._learner, self._locator, self._shelf = learner, locator, shelf
        self.order = UseBackground("off", 0)
        self.image: Image | None = None
        self._steps: Iterator[None] = iter(())
        self._last_s: float | None = None
        self._watched_s = self._due_s = 0.0

    @property
    def state(self) -> BackgroundState:
        return self.order.state(ready=self.image is not None)

    def resume(self, order: UseBackground) -> None:
        """Go on with what the last worker, or a file, has left on the shelf."""
        self.order = order
        if (left := self._shelf.newest()) and left.frame == order.clears:
            self._learner.start_from(left.image)
            self.use(left.image)

    def obey(self, order: UseBackground) -> None:
        while self.step():
            pass
        if order.clears != self.order.clears:
            self._learner.forget()
            self._last_s, self._watched_s, self._due_s = None, 0.0, 0.0
            self.use(None)
        self.order = order

    def use(self, image: Image | None) -> None:
        self._locator.background = self.image = image
        if image is not None:
            self._shelf.write(image, self.order.clears, 0, 0)

    def watch(self, frame: RingFrame, blind: bool) -> None:
        """Call once the frame's result has gone out. It leaves the most work to `step`."""
        t_s, last_s = frame.t_source_ns / 1e9, self._last_s
        learns = not blind and self.state in (BackgroundState.LEARNING, BackgroundState.FOLLOWING)
        self._last_s = t_s if learns else None
        if not learns:
            return
        step_s = 0.0 if last_s is None else max(t_s - last_s, 0.0)
        self._watched_s += step_s
        ripe = self.image is not None or self._watched_s + step_s >= READY_S  # by the next frame
        if self._watched_s >= self._due_s or (ripe and self.image is None):
            while self.step():
                pass
            self._due_s = self._watched_s + (SAMPLE_S if self.image is not None else FIRST_SAMPLE_S)
            self._steps = self._learn(frame.image, ripe)
            self.step()  # the one that reads the frame
            while ripe and self.image is None and self.step():
                pass

    def step(self) -> bool:
        """Do a little of the work that is left. Return whether there may be more."""
        return next(self._steps, False) is None

    def _learn(self, frame: Image, ripe: bool) -> Iterator[None]:
        yield from self._learner.steps(frame)
        if ripe and (self.image is not None or self._learner.samples >= FEWEST_SAMPLES):
            yield
            image = self._learner.image()
            yield
            self.use(image)
