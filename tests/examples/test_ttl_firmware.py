"""The example firmware, compiled for this computer against a stand-in for the Arduino library."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

SKETCH = Path(__file__).parents[2] / "docs/examples/ttl_line/ttl_line.ino"

# Reads its serial input from stdin, where "." lets 200 ms pass and "@" prints the pin.
BOARD = r"""
#include <cstdio>
enum { LOW, HIGH, OUTPUT };
int pin = -1, pending = -1;
unsigned long now_ms = 0;
unsigned long millis() { return now_ms; }
void pinMode(int, int) {}
void digitalWrite(int, int level) { pin = level; }
struct {
  void begin(long) {}
  int read() { int byte = pending; pending = -1; return byte; }
  void println(const char *text) { printf("%s ", text); }
} Serial;
#include SKETCH
int main() {
  setup();
  for (int byte; (byte = getchar()) != EOF; loop()) {
    if (byte == '.') now_ms += 200; else if (byte == '@') printf("%d ", pin); else pending = byte;
  }
}
"""


def test_the_line_follows_commands_and_falls_on_noise_or_silence(tmp_path):
    if not shutil.which("c++"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs a C++ compiler")
    build = ["c++", "-xc++", "-", f'-DSKETCH="{SKETCH}"', "-o", tmp_path / "board"]
    subprocess.run(build, input=BOARD, text=True, check=True)
    script = "@H\n@L\n@H\r\n..@H\n..@.@H\nHH\n@"
    output = subprocess.check_output([tmp_path / "board"], input=script, text=True)
    assert output == "0 OK 1 OK 0 OK 1 OK 1 0 OK ERROR 0 "
