"""`rtgdpt actuate`."""

import time
from pathlib import Path
from typing import Annotated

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
    from rtgdpt.messaging.records import CommandReport, StateReport
    from rtgdpt.service.processes.output import decouple, log_to_stderr

    source, settings = load_actuator(file, name)
    if check:
        check_actuator(settings)
        print(f"{file}: actuator {settings.name!r} is valid; its device was not contacted")
        return

    stopping = catch_stop_signals()
    decouple(capture=True)
    log_to_stderr()
    shown: dict[type, str] = {}
    failing = False

    def show(report: StateReport | CommandReport) -> None:
        nonlocal failing
        if isinstance(report, StateReport):
            line = STATES[report.state]
        elif report.repeat or (report.error and failing):  # The log has an outage's first error.
            return
        else:
            failing = bool(report.error)
            line = report.error or f"sent {report.command!r} ({report.purpose})"
        if shown.get(type(report)) != line:
            shown[type(report)] = line
            print(f"{time.strftime('%H:%M:%S')} {settings.name}: {line}", flush=True)

    run_standalone(source, settings, stopping, show)
