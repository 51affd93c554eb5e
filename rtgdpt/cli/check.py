"""`rtgdpt check`."""

from pathlib import Path
from typing import Annotated

import typer

from rtgdpt.errors import InputError


def check(
    config: Annotated[Path, typer.Argument(help="The service's TOML file.")],
    camera: Annotated[
        bool, typer.Option(help="Open the camera, set its features and try a few seconds of frames.")
    ] = True,
) -> None:
    """Validate a configuration and all that it names. No actuator is opened."""
    from rtgdpt.io.settings import load_settings
    from rtgdpt.service.checks import IMAGES, check_service
    from rtgdpt.service.config import ServiceConfig

    problems, doubted = [], False
    for finding in check_service(load_settings(config, ServiceConfig), camera=camera):
        print(f"{finding.verdict:8} {finding.subject:12} {finding.text}", flush=True)
        doubted |= (finding.verdict, finding.subject) == ("warning", IMAGES)
        if finding.verdict == "problem":
            problems.append(finding.text)
    if problems:
        raise InputError("\n  ".join([f"{config} cannot run:", *problems]))
    if doubted:
        print(f"warning: {config} would run, but its results are in doubt; see what is said of the images.")
        return
    print(f"{config} is ready to run." if camera else f"{config} is in order, but for the untried camera.")
