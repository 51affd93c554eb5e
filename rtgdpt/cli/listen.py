"""`rtgdpt listen`."""

import json
import math
import os
import sys
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from rtgdpt.errors import RunError


def listen(
    endpoint: Annotated[str, typer.Argument(help="Where the service publishes.")] = "tcp://127.0.0.1:5556",
    topic: Annotated[list[str] | None, typer.Option(help="Only this topic; may be repeated.")] = None,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many messages.")] = None,
    timeout: Annotated[
        float | None, typer.Option(min=0, metavar="S", help="Fail after this many seconds without a message.")
    ] = None,
    latest: Annotated[bool, typer.Option("--latest", help="Skip to the newest frame when behind.")] = False,
    keys: Annotated[Path | None, typer.Option(help="A client folder from `rtgdpt ctl keys`.")] = None,
) -> None:
    """Print a service's messages as JSON lines, until it stops."""
    from rtgdpt.messaging.subscriber import Subscriber

    with Subscriber(endpoint, topic, latest=latest, timeout_s=timeout, keys=keys) as messages:
        try:
            for message in islice(messages, count):
                print(json_line({"topic": message["topic"], **message}), flush=True)
        except TimeoutError as error:
            raise RunError(f"{error}; check that the service runs, and its endpoint and keys") from None
        except BrokenPipeError:  # `| head` has seen enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except KeyboardInterrupt:
            pass
    if messages.malformed:
        print(f"skipped {messages.malformed} malformed messages", file=sys.stderr)


def json_line(value: object) -> str:
    return json.dumps(_finite(value), default=repr)


def _finite(value: object) -> object:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {str(key): _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
