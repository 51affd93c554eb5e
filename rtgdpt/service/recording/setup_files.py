"""The files that say how a recording was made, and how to repeat it."""

import tempfile
from pathlib import Path

import tomli_w

from rtgdpt.io.recording import BACKGROUND_FOLDER
from rtgdpt.service.config import ServiceConfig
from rtgdpt.service.preflight import load_calibration

CALIBRATION = "calibration.npz"


def setup_files(config: ServiceConfig, calibration: bytes | None) -> dict[str, bytes]:
    """Defaults are written out, so that a later release with other defaults replays alike."""
    used = config.model_dump(mode="json", exclude_none=True)
    tracking = used["tracking"] | {"calibration": CALIBRATION}
    tracking.pop("budget_ms", None)  # The frames that it cut short are in the recording.
    if isinstance(config.tracking.background, Path):
        tracking["background"] = f"{BACKGROUND_FOLDER}/000000.tif"
    replay = {
        "camera": {"kind": "replay", "path": ".", "as_recorded": True},
        "tracking": tracking,
        # An `rtgdpt actuate` may still be listening.
        "control": {"start_armed": False, "on_blind": "fault" if config.blindness_is_fault else "warn"},
        "trigger": used["trigger"],
    }
    if config.linking:
        replay["link"] = config.linking.model_dump(mode="json", exclude_none=True)
    files = {"config.toml": tomli_w.dumps(used).encode(), CALIBRATION: calibration or _simulated(config)}
    if config.record.frames:
        files["replay.toml"] = tomli_w.dumps(replay).encode()
    return files


def _simulated(config: ServiceConfig) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        load_calibration(config).save(Path(folder, CALIBRATION))
        return Path(folder, CALIBRATION).read_bytes()
