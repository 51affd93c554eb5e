"""The faults, each with the time that docs/safety.md gives for it."""

import os
import signal
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from sim.faults.lab import TIMEOUT_S, Lab

PROMPT_S = 0.5
STALE_S = TIMEOUT_S + PROMPT_S
SUCCESSOR_S = 2.0
RETURN_S = 2.5

Undo = Callable[[], object]


@dataclass(frozen=True)
class Fault:
    name: str
    cause: Callable[[Lab], Undo | None]
    """Returns what ends the fault, or None if there was nothing to hit."""
    limit_s: float | None
    """None for a fault that must change nothing. A disarm command then follows, and must work."""
    only: str | None = None
    """The one device that it concerns."""
    ends: bool = False
    cuts_off: bool = False
    """No command can reach that device, so its time counts from the fault's end."""
    needs_supervisor: bool = False
    stops_supervisor: bool = False
    kills_supervisor: bool = False


def _nothing() -> None:
    pass


def _signal(part: str, number: int, lab: Lab) -> Undo | None:
    pid = lab.pid_of(part)
    if not lab.signal(pid, number):
        return None
    # Every other process that is stopped is the service's to deal with.
    wakes = number == signal.SIGSTOP and part == "supervisor"
    return partial(lab.signal, pid, signal.SIGCONT) if wakes else _nothing


def _signal_group(number: int, lab: Lab) -> Undo | None:
    with suppress(ProcessLookupError):
        os.killpg(lab.pid, number)
        return _nothing
    return None


def _key(key: str, lab: Lab) -> Undo:
    lab.press(key)
    return _nothing  # Ctrl-S stays in force until the service has ended.


def _hang_up(lab: Lab) -> Undo:
    lab.hang_up()
    return _nothing


def _camera(flag: str, lab: Lab) -> Undo:
    lab.rig.set(**{flag: 1})
    return partial(lab.rig.set, **{flag: 0})


def _unplug(lab: Lab) -> Undo:
    lab.serial.unplug()
    return lab.serial.plug


def _mute(lab: Lab) -> Undo:
    lab.serial.mute = True
    return partial(setattr, lab.serial, "mute", False)


DISARM = Fault("Disarm command", lambda lab: _nothing if lab.ask("disarm", 0.5) else None, PROMPT_S)
GROUP_KILLED = Fault(
    "Group killed", partial(_signal_group, signal.SIGKILL), PROMPT_S, ends=True, kills_supervisor=True
)
CTRL_C = Fault("Ctrl-C", partial(_key, "C"), PROMPT_S, ends=True)

FAULTS = (
    DISARM,
    CTRL_C,
    Fault("Ctrl-\\", partial(_key, "\\"), PROMPT_S, ends=True),
    Fault("Terminal closed", _hang_up, PROMPT_S, ends=True),
    Fault("SIGTERM to the group", partial(_signal_group, signal.SIGTERM), PROMPT_S, ends=True),
    Fault("SIGUSR1 to the group", partial(_signal_group, signal.SIGUSR1), PROMPT_S, ends=True),
    Fault("Ctrl-Z", partial(_key, "Z"), None),
    Fault("Ctrl-S", partial(_key, "S"), None),
    Fault("View killed", partial(_signal, "view", signal.SIGKILL), None),
    Fault("View stopped", partial(_signal, "view", signal.SIGSTOP), None),
    Fault("Black frames", partial(_camera, "black"), PROMPT_S),
    Fault("Saturated frames", partial(_camera, "saturated"), PROMPT_S),
    Fault("Frozen frames", partial(_camera, "frozen"), PROMPT_S),
    Fault("Lamp off", partial(_camera, "lamp_off"), PROMPT_S),
    Fault("Camera unplugged", partial(_camera, "unplugged"), STALE_S),
    Fault("Camera silent", partial(_camera, "stalled"), STALE_S),
    Fault("Worker killed", partial(_signal, "worker", signal.SIGKILL), PROMPT_S),
    Fault("Worker stopped", partial(_signal, "worker", signal.SIGSTOP), STALE_S),
    Fault("Grabber killed", partial(_signal, "grabber", signal.SIGKILL), PROMPT_S),
    Fault("Grabber stopped", partial(_signal, "grabber", signal.SIGSTOP), STALE_S),
    Fault(
        "Supervisor stopped", partial(_signal, "supervisor", signal.SIGSTOP), STALE_S, stops_supervisor=True
    ),
    Fault(
        "Supervisor killed",
        partial(_signal, "supervisor", signal.SIGKILL),
        PROMPT_S,
        ends=True,
        kills_supervisor=True,
    ),
    GROUP_KILLED,
    Fault(
        "Actuator killed",
        partial(_signal, "serial", signal.SIGKILL),
        SUCCESSOR_S,
        "serial",
        needs_supervisor=True,
    ),
    Fault(
        "Actuator stopped",
        partial(_signal, "serial", signal.SIGSTOP),
        SUCCESSOR_S,
        "serial",
        needs_supervisor=True,
    ),
    Fault(
        "Actuator frozen in its driver",
        lambda lab: _nothing if lab.file.freeze_driver() else None,
        SUCCESSOR_S,
        "file",
        needs_supervisor=True,
    ),
    Fault("Device unplugged", _unplug, RETURN_S, "serial", cuts_off=True),
    Fault("Device mute", _mute, RETURN_S, "serial", cuts_off=True),
)
