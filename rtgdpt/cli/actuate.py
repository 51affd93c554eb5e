"""`rtgdpt actuate`."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from rtgdpt.cli.signals import catch_stop_signals

STATES = {
    "connecting": "connecting to the device",
    "disarmed": "safe until a service is running and armed",
    "waiting": "armed; safe until fresh data arrives",
    "armed": "armed",
    "fault": "FAULT; once its cause is gone, run `rtgdpt ctl arm`",
    "stopped": "stopped",
}


def actuate(
    file: Annotated[
        Path, typer.Argument(help="A TOML file that describes the actuator.", show_default=False)
    ],
    name: Annotated[str | None, typer.Argument(help="Which one, if the file holds several.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Only check the file; move no hardware.")] = False,
) -> None:
    """Run one actuator on its own, following a service on this computer or another."""
    from rtgdpt.control.drivers import check_actuator
    from rtgdpt.control.standalone import load_actuator, run_standalone

    source, settings = load_actuator(file, name)
    if check:
        check_actuator(settings)
        print(f"{file}: actuator {settings.name!r} is valid; its device was not contacted")
        return

    shown: dict[str, str] = {}

    def show(report: dict[str, Any]) -> None:
        if report.get("repeat"):
            return
        if "command" in report:
            kind, line = "command", report["error"] or f"sent {report['command']!r} ({report['purpose']})"
        else:
            kind, line = "state", STATES[report["state"]]
        if shown.get(kind) == line:
            return
        shown[kind] = line
        with suppress(OSError):  # a closed terminal is no reason to leave the device alone
            print(f"{time.strftime('%H:%M:%S')} {settings.name}: {line}", flush=True)

    run_standalone(source, settings, catch_stop_signals(), show)
