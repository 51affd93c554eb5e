"""Set-up steps that `run` and `check` share."""

import hashlib
from typing import TYPE_CHECKING

from rtgdpt.errors import InputError
from rtgdpt.service.config import ServiceConfig, TrackingSettings
from rtgdpt.tracking.calibration import Calibration
from rtgdpt.tracking.settings import LocatorSettings

if TYPE_CHECKING:
    from rtgdpt.tracking.locator import Locator


def load_calibration(config: ServiceConfig) -> Calibration:
    if config.tracking.calibration is None:
        from rtgdpt.simulation.calibrating import simulated_calibration

        assert config.camera.kind == "simulated"
        return simulated_calibration(config.camera.load_scenario())
    try:
        return Calibration.load(config.tracking.calibration)
    except InputError as error:
        raise InputError(f"tracking.calibration: {error}") from None


def calibration_digest(config: ServiceConfig) -> str:
    """Shows whether the file has been replaced."""
    if config.tracking.calibration is None:
        return ""
    with config.tracking.calibration.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def make_locator(calibration: Calibration, shape: tuple[int, int], tracking: TrackingSettings) -> "Locator":
    from rtgdpt.tracking.locator import Locator

    return Locator(calibration, shape, **tracking.model_dump(include=set(LocatorSettings.model_fields)))
