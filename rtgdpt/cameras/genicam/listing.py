"""The text that `rtgdpt cameras` prints."""

import json
from itertools import groupby
from pathlib import Path

from rtgdpt.cameras.genicam.errors import DRIVER_ERRORS, cause_of
from rtgdpt.cameras.genicam.features import list_features
from rtgdpt.cameras.genicam.producers import find_producers
from rtgdpt.cameras.genicam.transport import Transport
from rtgdpt.cameras.protocol import CameraLost


def describe_devices(cti: Path | None) -> str:
    producers = find_producers(cti)
    lines = []
    with Transport(producers) as transport:
        for producer in producers:
            found = [
                f"  {device}, {device.link}" + (", in use or out of reach" if device.busy else "")
                for device in transport.devices
                if device.producer == producer
            ]
            lines += [str(producer), *(found or [f"  {transport.failures.get(producer, 'no camera')}"])]
    return "\n".join(lines)


def describe_features(cti: Path | None, serial: str | None) -> str:
    """Each feature as a line of TOML, ready to be copied into [camera.features]."""
    with Transport(find_producers(cti)) as transport:
        device = transport.choose(serial)
        try:
            features = list_features(transport.open(device).nodes)
        except DRIVER_ERRORS as error:
            raise CameraLost(f"{device} does not answer ({cause_of(error)})") from None
    lines = [f"# {device}"]
    for category, group in groupby(features, key=lambda feature: feature.category):
        lines += ["", f"# {category}"]
        for feature in group:
            setting = (
                feature.name if feature.value is None else f"{feature.name} = {json.dumps(feature.value)}"
            )
            if feature.value is None or not feature.allowed:
                setting = f"# {setting}"
            lines.append(f"{setting:<44} # {feature.allowed or 'cannot be written now'}")
    return "\n".join(lines)
