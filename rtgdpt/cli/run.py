"""`rtgdpt run`."""

import logging
import os
import signal
from pathlib import Path
from typing import Annotated

import typer

STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


def run(config: Annotated[Path, typer.Argument(help="The service's TOML file.")]) -> None:
    """Run the service: track particles, publish them and drive the actuators."""
    received: list[int] = []
    for name in STOP_SIGNALS:
        number = getattr(signal, name, None)
        # nohup has SIGHUP ignored, and it should stay so.
        if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
            signal.signal(number, lambda number, _: received.append(number))
    # Idle BLAS threads spin, on cores that the other processes need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

    from rtgdpt.io.settings import load_settings
    from rtgdpt.service.config import ServiceConfig
    from rtgdpt.service.parent import log_to_stderr
    from rtgdpt.service.supervisor import Supervisor

    log_to_stderr()
    log = logging.getLogger(__name__)
    with Supervisor(load_settings(config, ServiceConfig)) as service:
        log.info("publishing on %s", service.endpoint)
        if service.view_url:
            log.info("live view at %s", service.view_url)
        status = service.run(lambda: bool(received))
    log.info(
        "stopped, %(frames_acquired)d frames: %(frames_processed)d processed, %(frames_dropped)d dropped",
        status,
    )
