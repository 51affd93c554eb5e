"""`rtgdpt ctl`."""

import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtgdpt.cli.listen import json_line
from rtgdpt.errors import InputError, RunError

if TYPE_CHECKING:
    from rtgdpt.messaging.control_client import ControlClient

ctl = typer.Typer(help="Ask or command a running service.", no_args_is_help=True)

PUBLISH = "tcp://127.0.0.1:5556"
Endpoint = Annotated[
    str, typer.Option("--endpoint", "-e", help="Where the service on this computer publishes.")
]
Control = Annotated[str | None, typer.Option(help="Its control.endpoint, for a service elsewhere.")]
Keys = Annotated[Path | None, typer.Option(help="A client folder from `rtgdpt ctl keys`.")]
Timeout = Annotated[
    float, typer.Option(min=0.01, max=3600, metavar="S", help="Seconds to wait for an answer.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the status as one JSON line.")]


class Switch(StrEnum):
    start = "start"
    stop = "stop"


class Action(StrEnum):
    learn = "learn"
    hold = "hold"
    clear = "clear"


def _connect(endpoint: str, control: str | None, keys: Path | None, timeout_s: float) -> "ControlClient":
    from rtgdpt.messaging.control_client import ControlClient, find_control

    if not timeout_s > 0:
        raise InputError("--timeout must be a number of seconds")
    if control:
        return ControlClient(control, keys, timeout_s)
    return ControlClient(find_control(endpoint, keys, timeout_s), None, timeout_s)


def _ask(
    command: str, endpoint: str, control: str | None, keys: Path | None, timeout_s: float, **arguments: object
) -> dict[str, Any]:
    return _connect(endpoint, control, keys, timeout_s).request(command, **arguments)


def _switch(client: "ControlClient", armed: bool, timeout_s: float) -> None:
    """Arm or disarm, and claim success only once every device has confirmed it."""
    from rtgdpt.messaging.confirming import await_devices, unconfirmed

    try:
        answer = await_devices(client, client.request("arm" if armed else "disarm"), timeout_s)
    except InputError as refusal:
        answer = client.request("status")
        print(*_actuators(answer), sep="\n", end="\n" if answer["actuators"] else "")
        raise (RunError(str(refusal)) if answer.get("blind") else refusal) from None
    doubtful = ", ".join(unconfirmed(answer))
    if answer["armed"] == armed and not doubtful:
        print("armed" if armed else "disarmed")
    for line in _actuators(answer):
        print(line)
    if answer["armed"] != armed:
        raise RunError(f"the command was undone at once, by {answer['fault'] or 'another command'}")
    if doubtful and armed:
        raise RunError(f"not confirmed to follow its trigger: {doubtful}; remove the cause, and arm again")
    if doubtful:
        raise RunError(f"may NOT be in its safe state: {doubtful}; check the device by hand")


@ctl.command()
def status(
    endpoint: Endpoint = PUBLISH,
    control: Control = None,
    keys: Keys = None,
    timeout: Timeout = 5,
    json: Json = False,
) -> None:
    """Show the state, the frame counts, the triggers and the actuators."""
    answer = _ask("status", endpoint, control, keys, timeout)
    print(json_line(answer) if json else "\n".join(_describe(answer)))


@ctl.command()
def arm(
    endpoint: Endpoint = PUBLISH, control: Control = None, keys: Keys = None, timeout: Timeout = 5
) -> None:
    """Let the actuators follow their triggers, and clear their faults. Exits 1 unless each confirms."""
    _switch(_connect(endpoint, control, keys, timeout), True, timeout)


@ctl.command()
def disarm(
    endpoint: Endpoint = PUBLISH, control: Control = None, keys: Keys = None, timeout: Timeout = 5
) -> None:
    """Send every actuator to its safe state. Tracking goes on. Exits 1 unless each confirms."""
    _switch(_connect(endpoint, control, keys, timeout), False, timeout)


@ctl.command()
def reset(
    name: Annotated[str | None, typer.Argument(help="The trigger; all latched ones if left out.")] = None,
    endpoint: Endpoint = PUBLISH,
    control: Control = None,
    keys: Keys = None,
    timeout: Timeout = 5,
) -> None:
    """Release a latched trigger, so that it can fire again."""
    triggers = _ask("reset", endpoint, control, keys, timeout, name=name)["triggers"]
    for each in [name] if name else triggers:
        print(_trigger(each, triggers[each]))


@ctl.command()
def threshold(
    name: Annotated[str, typer.Argument(help="The trigger.")],
    at_least: Annotated[float | None, typer.Option(help="The new lower limit.")] = None,
    at_most: Annotated[float | None, typer.Option(help="The new upper limit.")] = None,
    endpoint: Endpoint = PUBLISH,
    control: Control = None,
    keys: Keys = None,
    timeout: Timeout = 5,
) -> None:
    """Change a trigger's threshold until the service stops. The file is left as it is."""
    answer = _ask(
        "threshold", endpoint, control, keys, timeout, name=name, at_least=at_least, at_most=at_most
    )
    print(_trigger(name, answer["triggers"][name]))


@ctl.command()
def record(
    switch: Annotated[Switch, typer.Argument()],
    endpoint: Endpoint = PUBLISH,
    control: Control = None,
    keys: Keys = None,
    timeout: Timeout = 5,
) -> None:
    """Start or stop a recording, and wait until that is done."""
    answer = _ask("record", endpoint, control, keys, timeout, on=switch is Switch.start)
    while answer["recording"]["state"] in ("starting", "stopping"):
        time.sleep(0.1)
        answer = _ask("status", endpoint, control, keys, timeout)
    if answer["recording"]["error"]:
        raise RunError(f"the recording failed: {answer['recording']['error']}")
    print(_recording(answer))


@ctl.command()
def background(
    action: Annotated[Action, typer.Argument()],
    endpoint: Endpoint = PUBLISH,
    control: Control = None,
    keys: Keys = None,
    timeout: Timeout = 5,
) -> None:
    """Learn and follow what stays still, hold it as it is, or clear it. Waits until it is ready."""
    client = _connect(endpoint, control, keys, timeout)
    answer, deadline_s = client.request("background", action=action.value), time.monotonic() + timeout
    while answer["background"] == "learning" and time.monotonic() < deadline_s:
        time.sleep(0.05)
        answer = client.request("status")
    print(f"background {answer['background']}")
    if answer["background"] == "learning":
        cause = answer["health"] if answer["blind"] else "too few frames have come"
        raise RunError(
            f"the background is not ready after {timeout:g} s: {cause}. "
            "The service goes on learning, and no trigger fires until it has"
        )


@ctl.command()
def keys(
    folder: Annotated[Path, typer.Argument(help="The service's key folder; made if it is not there.")],
    client: Annotated[str, typer.Option(help="A name for the client.")] = "client",
) -> None:
    """Make CURVE keys that admit one more client."""
    from rtgdpt.messaging.keys import make_keys

    try:
        made = make_keys(folder, client)
    except OSError as error:
        raise InputError(f"cannot write keys to {folder}: {error.strerror}; choose another folder") from None
    print(f"Set keys = '{folder.resolve()}' under [control] or [publish], and start the service again.")
    print(f"Move the folder {made} to the client's computer, and give it there as --keys.")


def _number(value: float | None, unit: str = "") -> str:
    return "none" if value is None else f"{value:.4g}{unit}"


def _trigger(name: str, trigger: dict[str, Any]) -> str:
    limits = [f"{key} {trigger[key]:g}" for key in ("at_least", "at_most") if trigger[key] is not None]
    state = "active" if trigger["active"] else "inactive"
    return f"trigger    {name}: {state}, value {_number(trigger['value'])}, {', '.join(limits)}"


def _actuators(answer: dict[str, Any]) -> list[str]:
    lines = []
    for name, report in answer["actuators"].items():
        holds = f"holds {report['holds']}" if report.get("holds") else "the device's state is UNKNOWN"
        if report.get("holds") and report.get("state") != "fault" and report.get("confirmed") is False:
            holds = f"NOT CONFIRMED, last held {report['holds']}"
        details = ["does not report" if report.get("silent") else report["state"], holds, report.get("fault")]
        lines.append(f"actuator   {name}: {', '.join(str(detail) for detail in details if detail)}")
    return lines


def _recording(answer: dict[str, Any]) -> str:
    recording = answer.get("recording") or {}
    return "recording  " + ", ".join(
        f"{key} {value}" for key, value in recording.items() if value is not None
    )


def _describe(answer: dict[str, Any]) -> list[str]:
    lines = [f"state      {answer['state']}, {'armed' if answer['armed'] else 'disarmed'}"]
    if answer["fault"]:
        lines.append(f"fault      {answer['fault']}")
    if answer.get("waiting_for"):
        lines.append(f"waits for  {answer['waiting_for']}")
    if answer.get("health"):
        lines.append(f"health     {answer['health']}")
    if answer.get("background"):
        lines.append(f"background {answer['background']}")
    lost = [f"{count} {cause}" for cause, count in answer["camera_losses"].items() if count]
    lines += [
        f"camera     {answer['camera'] or 'opening'}" + (f"; frames lost: {', '.join(lost)}" if lost else ""),
        "frames     {frames_acquired} acquired, {frames_processed} processed, {frames_dropped} dropped, "
        "{processed_fps:.1f} a second".format_map(answer),
        f"latency    median {_number(answer['latency_p50_ms'], ' ms')}, "
        f"p99 {_number(answer['latency_p99_ms'], ' ms')}",
        "restarts   worker {worker_restarts}, grabber {grabber_restarts}".format_map(answer),
    ]
    lines += [_trigger(name, trigger) for name, trigger in answer["triggers"].items()]
    lines += _actuators(answer)
    lines.append(_recording(answer))
    if answer["view_url"]:
        lines.append(f"view       {answer['view_url']}")
    return lines
