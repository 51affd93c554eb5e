"""What a user can choose about linking particles into tracks."""

from pydantic import Field

from rtgdpt.io.settings import Settings


class LinkSettings(Settings):
    search_px: float = Field(10, gt=0, le=1000, description="Reach around a track's predicted x and y.")
    search_z_um: float | None = Field(None, gt=0, description="The same in z. Default: a fifth of the depth.")
    max_gap_frames: int = Field(2, ge=0, le=100, description="Processed frames that a track may go unseen.")
    smoothing_frames: float = Field(3, ge=1, le=1000, description="Steps that a velocity is averaged over.")
