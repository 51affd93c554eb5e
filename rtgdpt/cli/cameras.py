"""`rtgdpt cameras`."""

from pathlib import Path
from typing import Annotated

import typer


def cameras(
    cti: Annotated[
        Path | None, typer.Option(help="A GenTL producer.", show_default="all on GENICAM_GENTL64_PATH")
    ] = None,
    features: Annotated[bool, typer.Option("--features", help="List one camera's features instead.")] = False,
    serial: Annotated[str | None, typer.Option(help="List the features of this camera.")] = None,
) -> None:
    """List GenICam producers and their cameras, or a camera's features. Changes nothing."""
    from rtgdpt.cameras.genicam.listing import describe_devices, describe_features

    print(describe_features(cti, serial) if features or serial is not None else describe_devices(cti))
