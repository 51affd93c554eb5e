import io
import os
import subprocess
import sys

from rtgdpt.cli.terminal import readable_streams


def test_a_pipe_gets_utf_8_whatever_the_code_page():
    child = "print('\\u03c3z in \\u00b5m')"
    program = (
        "import subprocess, sys; from rtgdpt.cli.terminal import readable_streams; readable_streams(); "
        f"{child}; sys.stdout.flush(); subprocess.run([sys.executable, '-c', {child!r}])"
    )
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    printed = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True).stdout
    assert printed.decode().splitlines() == ["σz in µm"] * 2


def test_an_old_terminal_gets_letters(monkeypatch):
    class Terminal(io.TextIOWrapper):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stdout", Terminal(io.BytesIO(), "ascii", write_through=True))
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    readable_streams()
    print("σz 2 µm, 5 × 5, 実", end="")
    assert sys.stdout.buffer.getvalue() == rb"sigma_z 2 um, 5 x 5, \u5b9f"
