"""TOML settings files, checked against pydantic models."""

import tomllib
from pathlib import Path
from typing import Annotated, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo

from rtgdpt.errors import InputError


class Settings(BaseModel):
    """Base of every table in a settings file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    return Path(info.context["folder"]) / path if info.context else path


FilePath = Annotated[Path, AfterValidator(_beside_file)]
"""A path that is taken relative to the settings file."""

S = TypeVar("S", bound=Settings)


def load_settings(path: Path, model: type[S]) -> S:
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        return model.model_validate(table, context={"folder": path.resolve().parent})
    except (OSError, tomllib.TOMLDecodeError, ValidationError) as error:
        raise InputError(f"{path}: {error}") from None
