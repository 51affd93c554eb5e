"""The [camera] table."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from rtgdpt.cameras.simulated_settings import SimulatedSettings
from rtgdpt.io.settings import FilePath, Settings

FeatureValue = bool | int | float | str


class ReplaySettings(Settings):
    kind: Literal["replay"] = "replay"
    path: FilePath = Field(description="An image file, a movie, a folder, a glob or a recording.")
    pick: dict[str, StrictInt | str] = Field(
        {}, description="One channel, position, plane or colour of a file that has several."
    )
    fps: float | None = Field(
        None,
        ge=0.001,
        le=1e6,
        description="Rate at which the frames were taken. Default: the files' own times.",
    )
    loop: bool = Field(False, description="Start again after the last frame.")
    paced: bool = Field(True, description="False gives each frame as soon as the last one has been taken.")
    preload: bool = Field(False, description="Read all frames into memory first.")
    as_recorded: bool = Field(
        False, description="Also repeat a recording's starting state and the operator's actions."
    )

    @model_validator(mode="after")
    def _check_loop(self) -> Self:
        if self.loop and self.as_recorded:
            raise ValueError("as_recorded repeats a recording once; remove it or loop")
        return self


class GenicamSettings(Settings):
    kind: Literal["genicam"] = "genicam"
    cti: FilePath | None = Field(None, description="GenTL producer. Default: all on GENICAM_GENTL64_PATH.")
    serial: str | None = Field(None, description="Serial number; needed when there are several cameras.")
    features: list[dict[str, FeatureValue]] = Field([], description="Written in the order given.")
    buffers: int = Field(16, ge=3, le=1024, description="Frames that the producer can hold.")
    silence_s: float | None = Field(
        None, gt=0, description="Time without a whole frame after which the camera counts as lost."
    )

    @field_validator("serial", mode="before")
    @classmethod
    def _digits_are_text(cls, serial: object) -> object:
        return str(serial) if type(serial) is int else serial

    @field_validator("features", mode="before")
    @classmethod
    def _one_table_or_several(cls, features: object) -> object:
        return [features] if isinstance(features, dict) else features


CameraSettings = Annotated[ReplaySettings | GenicamSettings | SimulatedSettings, Field(discriminator="kind")]
