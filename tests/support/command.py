"""The `rtgdpt` command, run in this process: a new one would spend its time loading kernels."""

import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest import mock

from rtgdpt.cli.main import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def invoke(*words):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    code = 0
    with (
        mock.patch.object(sys, "argv", ["rtgdpt", *map(str, words)]),
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code or 0
    return Outcome(code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


def succeed(*words):
    outcome = invoke(*words)
    assert outcome.code == 0, outcome.err
    return outcome


def refuse(*words):
    """The message of a command that must end as bad input."""
    outcome = invoke(*words)
    assert outcome.code == 2, outcome
    return outcome.err
