import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from rtgdpt.messaging.publisher import Publisher
from tests.support.actuators import particles_message, until

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def c_flags():
    for msgpack in ("msgpack", "msgpack-c") if shutil.which("cc") and shutil.which("pkg-config") else ():
        query = ["pkg-config", "--cflags", "--libs", "libzmq", msgpack]
        if (found := subprocess.run(query, capture_output=True, text=True)).returncode == 0:
            return found.stdout.split()
    (pytest.fail if os.environ.get("CI") else pytest.skip)("needs cc, pkg-config, libzmq and msgpack-c")


@pytest.fixture(scope="module", params=["python", "c"])
def program(request, tmp_path_factory):
    if request.param == "python":
        return [sys.executable, EXAMPLES / "subscriber.py"]
    binary = tmp_path_factory.mktemp("c") / "subscriber"
    strict = ["-std=c99", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(["cc", *strict, EXAMPLES / "subscriber.c", "-o", binary, *c_flags()], check=True)
    return [binary]


@pytest.mark.parametrize(("state", "code"), [("stopped", 0), ("failed", 1)])
def test_it_prints_each_frame_and_ends_with_the_service(program, state, code):
    with (
        Publisher("tcp://127.0.0.1:*", "run") as publisher,
        subprocess.Popen([*program, publisher.endpoint], stdout=subprocess.PIPE, text=True) as process,
    ):
        try:
            until(lambda: publisher.admit() and publisher.subscribers)
            publisher.publish("particles", particles_message(value=None))
            publisher.publish("status", {"state": "running"})
            publisher.publish("trigger", {"name": "focused", "active": True})
            publisher.publish("particles", particles_message(True, frame=2**40, z_um=[10.0, 20.5] * 600))
            publisher.publish("status", {"state": state})
            output = process.communicate(timeout=30)[0]
        finally:
            process.kill()
    assert output.splitlines() == [
        "frame 0: 0 particles, focused inactive",
        f"frame {2**40}: 1200 particles, mean depth 15.2 um, focused active",
    ]
    assert process.returncode == code
