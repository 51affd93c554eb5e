"""The requests that the control socket takes."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from rtgdpt.errors import InputError
from rtgdpt.messaging.schema import Message


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    v: int = Field(exclude=True)


class Plain(_Request):
    command: Literal["status", "arm", "disarm"]


class Reset(_Request):
    command: Literal["reset"]
    name: str | None = None


class Threshold(_Request):
    command: Literal["threshold"]
    name: str
    at_least: float | None = None
    at_most: float | None = None


class Record(_Request):
    command: Literal["record"]
    on: bool


class Background(_Request):
    command: Literal["background"]
    action: Literal["learn", "hold", "clear"]


class Report(_Request):
    command: Literal["report"]
    topic: Literal["actuator"]
    fields: dict[str, Any]


Request = Plain | Reset | Threshold | Record | Background | Report
_REQUESTS: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="command")])


def parse_request(message: Message) -> Request:
    try:
        request = _REQUESTS.validate_python(message)
    except ValidationError as error:
        first = error.errors()[0]
        if not first["loc"]:
            raise InputError(
                "command must be status, arm, disarm, reset, threshold, record or background"
            ) from None
        raise InputError(f"{first['loc'][0]}: {first['loc'][-1]!s:.64}: {first['msg']}") from None
    if isinstance(request, Threshold) and request.at_least is None and request.at_most is None:
        raise InputError("threshold: give at_least, at_most or both")
    return request
