"""The [record] table."""

from pathlib import Path

from pydantic import Field

from rtgdpt.io.settings import FilePath, Settings


class RecordSettings(Settings):
    folder: FilePath = Field(
        Path("recordings"), validate_default=True, description="Each recording is a new folder in here."
    )
    at_start: bool = Field(False, description="Record from the first frame, without being asked.")
    frames: bool = Field(True, description="False keeps positions and events only, which cannot be replayed.")
    min_free_mb: float = Field(500, ge=0, description="Stop recording when the disk has less room than this.")
    buffer_mb: float = Field(256, gt=0, le=65536, description="Memory for images that wait for the disk.")
