"""Follows the truth file that the simulated camera writes as it films."""

from collections import deque
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from rtgdpt.control.metrics import Meter
from rtgdpt.control.trigger_settings import TriggerSettings
from rtgdpt.simulation.truth import HEADER

_ROW = np.dtype([(name, np.float64) for name in HEADER.strip().split(",")])


@dataclass(frozen=True)
class Fact:
    """What was so in one frame."""

    t_s: float
    value: float | None
    drive: float


class TruthFollower:
    def __init__(self, path: Path, trigger: TriggerSettings) -> None:
        self._path = path
        self._meter = Meter(trigger)
        self._offset = len(HEADER)
        self._rows: deque[tuple[float, ...]] = deque()

    def up_to(self, frame: int) -> list[Fact]:
        """The frames not yet returned, also those that were dropped. Later ones may be half written."""
        with self._path.open("rb") as file:
            file.seek(self._offset)
            text = file.read()
        whole = text[: text.rfind(b"\n") + 1]
        self._offset += len(whole)
        self._rows.extend(tuple(map(float, line.split(b","))) for line in whole.splitlines())
        due = []
        while self._rows and self._rows[0][0] <= frame:
            due.append(self._rows.popleft())
        frames = (np.array(list(rows), _ROW) for _, rows in groupby(due, key=lambda row: row[0]))
        return [
            Fact(float(rows["t_s"][0]), self._meter.measure(rows, None), float(rows["drive"][0]))
            for rows in frames
        ]
