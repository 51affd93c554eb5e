"""A sample under a microscope: frames, each with its true positions."""

from collections.abc import Iterator

import numpy as np

from rtgdpt.simulation.renderer import Renderer
from rtgdpt.simulation.sample import Sample, Truth
from rtgdpt.simulation.sensor import Counts
from rtgdpt.simulation.settings import Scenario


class Experiment:
    """Iterating gives the scenario's frames, each with the particles whose centres it holds."""

    def __init__(self, scenario: Scenario) -> None:
        self.renderer = Renderer(scenario)
        self.scenario = self.renderer.scenario
        self.sample = Sample(self.scenario, margin_px=self.renderer.images.reach_px)

    def frame(self, index: int) -> tuple[Counts, Truth]:
        """Indices must grow, and may leave gaps."""
        self.sample.advance(index / self.scenario.fps)
        nearby = self.sample.nearby()
        positions = np.column_stack([nearby["x_px"], nearby["y_px"], nearby["z_um"]])
        return self.renderer.render(positions, nearby["brightness"]), self.sample.in_view()

    def __iter__(self) -> Iterator[tuple[Counts, Truth]]:
        return map(self.frame, range(self.scenario.frames))
