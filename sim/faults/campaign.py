"""Causes faults alone and in pairs, and times each device's way to its safe state."""

import random
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rtgdpt.simulation.calibrating import simulated_calibration
from rtgdpt.simulation.renderer import Renderer
from rtgdpt.simulation.settings import Scenario
from sim.faults.kinds import CTRL_C, DISARM, FAULTS, GROUP_KILLED, Fault, Undo
from sim.faults.lab import DEVICE_TIMEOUT_S, Lab, wait_for
from sim.gentl.rig import Rig, build

PAIRS = 0.45
START_UPS = 0.4
"""The share of runs whose first fault comes before the service is ready."""
NOTICE_S = 1.5 + DEVICE_TIMEOUT_S
START_S = 5.0
OVERTIME_S = 20.0


@dataclass(frozen=True)
class Episode:
    faults: tuple[Fault, ...]
    gap_s: float = 0.0
    """Between the two of a pair."""
    delay_s: float = 0.0
    start_up: bool = False


@dataclass
class Outcome:
    episode: Episode
    caused: list[Fault] = field(default_factory=list)
    safe_s: float | None = None
    """From the last fault until the last device was safe."""
    late_s: float = 0.0
    excused: bool = False
    """A device was left to a hardware watchdog."""
    complaints: list[str] = field(default_factory=list)


@dataclass
class _Caused:
    fault: Fault
    undo: Undo | None
    t_s: float

    def end(self) -> None:
        if self.undo:
            self.undo()
        self.undo = None


def draw_episodes(seed: int, faults: int) -> Iterator[Episode]:
    """Every kind comes equally often."""
    chance = random.Random(seed)
    deck: list[Fault] = []
    fresh = True
    while faults > 0:
        if len(deck) < 2:
            deck = chance.sample(FAULTS, len(FAULTS)) + deck
        chosen = tuple(dict.fromkeys(deck.pop() for _ in range(1 + (chance.random() < PAIRS))))
        start_up = fresh and chance.random() < START_UPS
        yield Episode(
            chosen, 0.4 * chance.random() ** 3, chance.uniform(0, 2.5 if start_up else 0.3), start_up
        )
        fresh, faults = any(fault.ends for fault in chosen), faults - len(chosen)


def make_sample(folder: Path) -> tuple[np.ndarray, Path, Path]:
    """Pictures of two particles, their calibration, and the test camera's library."""
    scenario = Scenario.model_validate({"sensor": {"height_px": 192, "width_px": 192}, "scan": {"beads": 1}})
    renderer = Renderer(scenario)
    simulated_calibration(scenario).save(folder / "model.npz")
    rows = (np.array([(50 + 2 * step, 50, 30), (120 + 2 * step, 140, 60)]) for step in range(23))
    return np.stack([renderer.render(each) for each in rows]), folder / "model.npz", build(folder)


def run(episodes: Sequence[Episode], pictures: np.ndarray, model: Path, library: Path) -> Iterator[Outcome]:
    """One service takes episodes until one of them ends it."""
    waiting = list(episodes)
    while waiting:
        with (
            tempfile.TemporaryDirectory() as name,
            Lab(Path(name), Rig(Path(name, "camera"), library, pictures), model) as lab,
        ):
            while waiting and not lab.ended:
                episode = waiting.pop(0)
                outcome = _play(lab, episode)
                over = lab.ended or any(fault.ends for fault in episode.faults) or outcome.complaints
                if over or not waiting:
                    CTRL_C.cause(lab)
                    outcome.complaints += lab.complaints()
                if outcome.complaints:
                    outcome.complaints.append(lab.output.decode(errors="replace")[-3000:])
                yield outcome
                if over:
                    break


def _play(lab: Lab, episode: Episode) -> Outcome:
    outcome = Outcome(episode)
    if not episode.start_up and not lab.switch_on():
        outcome.complaints.append("it did not come back from the last faults")
        return outcome
    began_s = time.monotonic()
    time.sleep(episode.delay_s)
    caused = []
    for number, fault in enumerate(episode.faults):
        time.sleep(episode.gap_s if number else 0)
        caused += _cause(lab, fault)
    outcome.caused = [each.fault for each in caused]
    if all(each.fault.limit_s is None for each in caused):
        time.sleep(0.2)
        caused += _cause(lab, DISARM)
        if DISARM not in (each.fault for each in caused):
            outcome.complaints.append("the disarm command got no answer")
    _lift_blocks(lab, caused, outcome)

    faults = [each.fault for each in caused]
    for name, device in lab.devices.items():
        concerned = [each for each in caused if each.fault.limit_s and each.fault.only in (None, name)]
        deadlines_s = [each.t_s + (each.fault.limit_s or 0) for each in concerned]
        if episode.start_up:  # The device was left on, and nothing can be sent before its actuator runs.
            deadlines_s.append(began_s + START_S)
        if not deadlines_s:
            continue
        # An actuator that is only just starting has not left the group yet.
        unborn = episode.start_up and GROUP_KILLED in faults and not device.history()
        excused = unborn or _is_beyond_software(faults, name)
        wait_for(device.safe_since_s, max(deadlines_s) - time.monotonic() + (0 if excused else OVERTIME_S))
        safe_s = device.safe_since_s()
        if excused:
            outcome.excused |= safe_s is None
        elif safe_s is None:
            outcome.complaints.append(f"the {name} device was left on")
        else:
            outcome.late_s = max(outcome.late_s, safe_s - max(deadlines_s))
            last_s = max((each.t_s for each in concerned), default=began_s)
            outcome.safe_s = max(outcome.safe_s or 0.0, safe_s - last_s)

    were_safe = {name: since_s for name, device in lab.devices.items() if (since_s := device.safe_since_s())}
    for each in caused:
        each.end()
    time.sleep(0.3)
    for name, since_s in were_safe.items():
        if lab.devices[name].safe_since_s() != since_s:
            outcome.complaints.append(f"the {name} device came on again without an arm command")
    return outcome


def _cause(lab: Lab, fault: Fault) -> list[_Caused]:
    t_s = time.monotonic()
    undo = fault.cause(lab)
    # Finding the view, or waiting for a driver to freeze, is not the service's time.
    slow = fault.only == "file" or fault.limit_s is None
    return [_Caused(fault, undo, time.monotonic() if slow else t_s)] if undo else []


def _lift_blocks(lab: Lab, caused: list[_Caused], outcome: Outcome) -> None:
    """End the faults that keep software from acting. The time of what they held up starts afresh."""
    for each in caused:
        if each.fault.stops_supervisor and any(other.fault.only for other in caused):
            time.sleep(1.2)
            each.end()
            for other in caused:
                other.t_s = time.monotonic()
    for each in caused:
        if each.fault.cuts_off:

            def noticed() -> bool:
                return lab.ended or lab.status["actuators"]["serial"]["state"] in ("fault", "stopped")

            if not wait_for(noticed, OVERTIME_S):
                outcome.complaints.append("the lost device was not noticed")
            elif len(caused) == 1 and not outcome.episode.start_up:
                outcome.late_s = max(outcome.late_s, time.monotonic() - each.t_s - NOTICE_S)
            each.end()
            each.t_s = time.monotonic()


def _is_beyond_software(faults: list[Fault], device: str) -> bool:
    """As in docs/safety.md: a device that is cut off at the end, or an actuator lost with its supervisor."""
    own = [fault for fault in faults if fault.only == device]
    cut_off = any(fault.cuts_off for fault in own) and any(fault.ends for fault in faults)
    orphaned = any(fault.needs_supervisor for fault in own) and any(
        fault.kills_supervisor for fault in faults
    )
    return cut_off or orphaned
