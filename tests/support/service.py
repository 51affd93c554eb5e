"""`rtgdpt run` as a real process, with a subscriber that keeps all it hears."""

import contextlib
import ctypes
import os
import re
import signal
import subprocess
import sys
import threading
import time
from itertools import islice
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import tomli_w

from rtgdpt import Subscriber
from rtgdpt.clock import now_ns
from rtgdpt.messaging.control_client import ControlClient
from rtgdpt.simulation.renderer import Renderer
from tests.support import synthetic
from tests.support.actuators import until

PATIENCE_S = 180  # The first start on a machine compiles the kernels.
SHAPE = (192, 192)
PICTURES = 8
KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # On Windows, SIGTERM cannot be caught either.

_made = []
_WINDOWS = sys.platform == "win32"
_PRESS_CTRL_C = """
import ctypes, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
sys.exit(not (kernel.AttachConsole(int(sys.argv[1])) and kernel.GenerateConsoleCtrlEvent(0, 0)))
"""


def render(positions):
    """One picture for each list of x_px, y_px, z_um."""
    renderer = Renderer(synthetic.scenario(SHAPE))
    return np.stack([renderer.render(rows) for rows in positions])


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    """A calibration, and pictures of two particles that move 2 px a frame along x, at z = 30 and 60 µm."""
    if not _made:  # each module that imports this fixture gets its own copy of it
        folder = tmp_path_factory.mktemp("sample")
        positions = [[(50 + 2 * step, 50, 30), (120 + 2 * step, 140, 60)] for step in range(PICTURES)]
        pictures = render(positions)
        synthetic.calibration().save(folder / "model.npz")
        synthetic.save_stack(folder / "frames.tif", pictures)
        _made.append(
            SimpleNamespace(
                model=str(folder / "model.npz"), frames=str(folder / "frames.tif"), pictures=pictures
            )
        )
    return _made[0]


def write_config(folder, sample, **tables):
    """A looping replay with the trigger `seen`, which is always active. Tables are laid over that."""
    config = {
        "camera": {"kind": "replay", "path": sample.frames, "fps": 50, "loop": True},
        "tracking": {"calibration": sample.model},
        "publish": {"endpoint": "tcp://127.0.0.1:*", "wait_for_subscribers": 1},
        "view": {"enabled": False},
        "trigger": [{"name": "seen", "metric": "count", "at_least": 1}],
    }
    for name, table in tables.items():
        laid_over = isinstance(table, dict) and "kind" not in table
        config[name] = config.get(name, {}) | table if laid_over else table
    folder.mkdir(exist_ok=True)
    (folder / "service.toml").write_text(tomli_w.dumps(config), encoding="utf-8")
    return folder / "service.toml"


def rtgdpt(*arguments, **options):
    command = [sys.executable, "-m", "rtgdpt", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=PATIENCE_S, **options)


def apart():
    """Options that give a process a session, or a console, of its own, so that only it gets `interrupt`."""
    if not _WINDOWS:
        return {"start_new_session": True}
    ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # A runner that ignores Ctrl-C hands that down.
    return {"creationflags": subprocess.CREATE_NO_WINDOW}


def interrupt(process):
    """As Ctrl-C in its terminal does."""
    if _WINDOWS:
        subprocess.run([sys.executable, "-c", _PRESS_CTRL_C, str(process.pid)])
    else:
        os.killpg(process.pid, signal.SIGINT)


class Service:
    def __init__(self, config, listen=True, keys=None):
        self._log = config.with_suffix(".log")
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "rtgdpt", "run", str(config)], stderr=log, **apart()
            )
        self.messages = []
        self._keys = keys
        self._listen_at_once = listen
        self._done = threading.Event()
        self._collector = None
        self._memory = set()
        self._kin = {self.process.pid}

    def __enter__(self):
        try:
            self.endpoint = self.until(lambda: re.search(r"publishing on (\S+)\n", self.log))[1]
        except BaseException:
            self.__exit__()
            raise
        if self._listen_at_once:
            self.listen()
        return self

    def listen(self):
        self._collector = threading.Thread(target=self._collect)
        self._collector.start()

    def _collect(self):
        with Subscriber(self.endpoint, keys=self._keys) as subscriber:
            subscriber._socket.rcvhwm = 0  # An unpaced replay can outrun this thread.
            while (message := subscriber.receive(0.1)) or not self._done.is_set():
                self.messages += [message] if message else []

    @property
    def log(self):
        return self._log.read_text(encoding="utf-8")

    def heard(self, topic):
        return [message for message in self.messages[:] if message["topic"] == topic]

    @property
    def status(self):
        return self.until(lambda: next(self._newest_first("status"), None))

    def _newest_first(self, topic):
        return (message for message in reversed(self.messages) if message["topic"] == topic)

    def ask(self, command, **arguments):
        return ControlClient(self.status["control_endpoint"], timeout_s=30).request(command, **arguments)

    def until(self, condition):
        """Like `until`, but it fails with the log as soon as the service has ended."""
        deadline = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            if self.process.poll() is not None:
                deadline = min(deadline, time.monotonic() + 2)
            assert time.monotonic() < deadline, f"the condition never came true:\n{self.log}"
            time.sleep(0.005)
        return result

    def pass_frames(self, count=10):
        """Wait for that many frames that are captured from now on, and return the last."""
        begun_ns = now_ns()

        def fresh():
            last = list(islice(self._newest_first("particles"), count))
            return len(last) == count and last[-1]["t_capture_ns"] > begun_ns and last[0]

        last = self.until(fresh)
        with contextlib.suppress(OSError):
            self._memory |= set(
                re.findall(r"/dev/shm/\S+", Path(f"/proc/{self.process.pid}/maps").read_text())
            )
        return last

    def family(self):
        """Every living process that the service started, even if its parent has died."""
        if _WINDOWS:  # where a process keeps its parent's id, and a venv's python.exe starts the real one
            self._kin |= {
                each.pid for each in psutil.process_iter(["ppid"]) if each.info["ppid"] in self._kin
            }
            return [each for each in psutil.process_iter() if each.pid in self._kin]
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(OSError, psutil.Error):
                if os.getsid(process.pid) == self.process.pid and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def wait(self):
        """The exit code, once it is certain that no process and no shared memory is left."""
        code = self.process.wait(PATIENCE_S)
        until(lambda: not self.family())
        assert not [path for path in self._memory if Path(path).exists()]
        self._stop_listening()
        assert "Traceback" not in self.log, self.log
        return code

    def interrupt(self):
        interrupt(self.process)

    def _ask_to_end(self):
        self.interrupt() if _WINDOWS else self.process.terminate()

    def stop(self):
        self._ask_to_end()
        assert self.wait() == 0, self.log

    def _stop_listening(self):
        self._done.set()
        if self._collector:
            self._collector.join()

    def __exit__(self, *_):
        if self.process.poll() is None:
            self._ask_to_end()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(15)
        for process in self.family():
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.process.wait()
        self._stop_listening()


def assert_sound(service, ended=True):
    """Every frame is accounted for, no message is missing, and no frame was torn."""
    frames, statuses = service.heard("particles"), service.heard("status")
    assert [each["seq"] for each in frames] == list(range(len(frames)))
    assert len({each["run_id"] for each in service.messages}) == 1
    assert (np.diff([each["frame"] for each in frames]) > 0).all()
    for status in statuses:
        assert status["frames_acquired"] == status["frames_processed"] + status["frames_dropped"]
    if ended:
        assert statuses[-1]["frames_processed"] == len(frames)
    # Both particles must be where one and the same picture has them.
    for each in frames:
        assert len(each["x_px"]) == 2, each
        first, second = sorted(each["x_px"])
        step = round((first - 50) / 2)
        assert max(abs(first - 50 - 2 * step), abs(second - 120 - 2 * step)) < 0.7, each
