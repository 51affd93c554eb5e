"""One `rtgdpt run` in a terminal, with a GenICam camera and two logging devices."""

import os
import re
import select
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import urlsplit

import psutil
import tomli_w

from rtgdpt import InputError, RunError, Subscriber
from rtgdpt.messaging.control_client import ControlClient
from rtgdpt.messaging.schema import Message
from sim.faults.devices import ON, SAFE, Device, FileDevice, SerialDevice
from sim.gentl.rig import Rig

TIMEOUT_S = 1.0
DEVICE_TIMEOUT_S = 0.5
PATIENCE_S = 180  # The first start on a machine compiles the kernels.

T = TypeVar("T")


def wait_for(condition: Callable[[], T], timeout_s: float) -> T:
    """The condition's last value."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()) and time.monotonic() < deadline_s:
        time.sleep(0.005)
    return value


class Lab:
    def __init__(self, folder: Path, rig: Rig, model: Path) -> None:
        self.rig = rig
        self.serial, self.file = SerialDevice(folder / "tty"), FileDevice(folder / "commands.log")
        self.devices: dict[str, Device] = {"serial": self.serial, "file": self.file}
        self.status: Message = {}
        self.output = b""
        self._last_frame: Message | None = None
        self._miscounts = 0
        self._memory: set[str] = set()
        self._folder, self._model = folder, model
        self._done, self._hung_up = threading.Event(), threading.Event()

    def _config(self) -> dict[str, Any]:
        common = {"trigger": "seen", "safe": SAFE, "active": ON, "inactive": "FULL", "timeout_s": TIMEOUT_S}
        serial = {"kind": "serial", "port": str(self.serial.link), "reply": "OK"}
        driver = {"kind": "python", "driver": "sim.faults.devices:FileDriver"}
        return {
            "camera": {"kind": "genicam", "cti": str(self.rig.cti), "silence_s": 2},
            "tracking": {"calibration": str(self._model)},
            "publish": {"endpoint": "tcp://127.0.0.1:*"},
            "control": {"start_armed": False},
            "service": {"stall_s": 2, "max_restarts": 1000},
            "trigger": [{"name": "seen", "metric": "count", "at_least": 1}],
            "actuator": [
                {"name": "serial", "device_timeout_s": DEVICE_TIMEOUT_S, **serial, **common},
                {"name": "file", "options": {"path": str(self.file.path)}, **driver, **common},
            ],
        }

    def __enter__(self) -> Self:
        config, pid_file = self._folder / "service.toml", self._folder / "pid"
        config.write_text(tomli_w.dumps(self._config()))
        with ExitStack() as cleanup:
            self.serial.plug()
            cleanup.callback(self.serial.unplug)
            self._master, terminal = os.openpty()
            shell = [sys.executable, "-m", "sim.faults.shell", str(pid_file)]
            self._shell = subprocess.Popen(
                [*shell, sys.executable, "-m", "rtgdpt", "run", str(config)],
                stdin=terminal,
                stdout=terminal,
                stderr=terminal,
                cwd=Path(__file__).parents[2],
                start_new_session=True,
            )
            os.close(terminal)
            self._spawn(self._read_terminal, cleanup)
            cleanup.callback(self._kill_all)
            found = wait_for(lambda: re.search(rb"publishing on (\S+)\s", self.output), PATIENCE_S)
            assert found, self.output
            self.endpoint, self.pid = found[1].decode(), int(pid_file.read_text())
            self._spawn(self._listen, cleanup)
            assert wait_for(lambda: self.status, PATIENCE_S), self.output
            self._ports = [urlsplit(url).port for url in (self.endpoint, self.status["view_url"])]
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def _spawn(self, job: Callable[[], None], cleanup: ExitStack) -> None:
        thread = threading.Thread(target=job)
        thread.start()
        cleanup.callback(thread.join)
        cleanup.callback(self._done.set)

    def _read_terminal(self) -> None:
        while not (self._done.is_set() or self._hung_up.is_set()):
            if select.select([self._master], [], [], 0.01)[0]:
                try:
                    self.output += os.read(self._master, 65536)
                except OSError:
                    time.sleep(0.01)
        os.close(self._master)

    def _listen(self) -> None:
        with Subscriber(self.endpoint, ["particles", "status"]) as messages:
            while not self._done.is_set():
                message = messages.receive(0.05)
                if message and message["topic"] == "particles":
                    self._last_frame = message
                elif message:
                    fates = message["frames_processed"] + message["frames_dropped"]
                    published = (
                        self._last_frame["seq"] + 1 if self._last_frame else message["frames_processed"]
                    )
                    self._miscounts += (fates, published) != (
                        message["frames_acquired"],
                        message["frames_processed"],
                    )
                    self.status = message
                    with suppress(OSError):
                        maps = Path(f"/proc/{self.pid}/maps").read_text()
                        self._memory.update(re.findall(r"/dev/shm/\S+", maps))

    def press(self, key: str) -> None:
        """With Ctrl."""
        if not self._hung_up.is_set():
            with suppress(OSError):
                os.write(self._master, bytes([ord(key) & 0x1F]))

    def hang_up(self) -> None:
        self._hung_up.set()

    def ask(self, command: str, timeout_s: float = 5) -> Message | None:
        with suppress(InputError, RunError):
            return ControlClient(self.status["control_endpoint"], timeout_s=timeout_s).request(command)
        return None

    def family(self) -> list[psutil.Process]:
        found = []
        for process in psutil.process_iter():
            with suppress(OSError, psutil.Error):
                if os.getsid(process.pid) == self._shell.pid and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def pid_of(self, part: str) -> int | None:
        if part == "supervisor":
            return self.pid
        if part == "view":
            return next((process.pid for process in self.family() if self._serves_page(process)), None)
        pid: int | None = (
            self.status["actuators"][part].get("pid") if part in self.devices else self.status[f"{part}_pid"]
        )
        return pid

    def _serves_page(self, process: psutil.Process) -> bool:
        with suppress(psutil.Error):
            return process.pid != self.pid and any(
                each.laddr.port == self._ports[1] for each in process.net_connections()
            )
        return False

    def signal(self, pid: int | None, number: int) -> bool:
        """False if that process is gone."""
        with suppress(OSError):
            if pid and os.getsid(pid) == self._shell.pid:
                os.kill(pid, number)
                return True
        return False

    @property
    def ended(self) -> bool:
        return self._shell.poll() is not None

    def switch_on(self) -> bool:
        """Arm, again if need be, until both devices are on."""

        def on() -> bool:
            reports = self.status["actuators"].values()
            driven = all(report["holds"] == "active" and report["confirmed"] for report in reports)
            return driven and not any(device.safe for device in self.devices.values())

        deadline_s = time.monotonic() + PATIENCE_S
        while not self.ended and time.monotonic() < deadline_s:
            if not self.ask("arm"):
                time.sleep(0.05)
            elif wait_for(on, 0.5):
                return True
        return False

    def complaints(self) -> list[str]:
        """Call once it has been told to end: what is left behind, or was wrong on the way."""
        if not wait_for(lambda: self.ended and not self.family(), 20):
            return [f"processes are left: {[process.pid for process in self.family()]}"]
        found = [f"{path} is left" for path in self._memory if Path(path).exists()]
        for port in self._ports:
            try:
                socket.create_server(("127.0.0.1", port)).close()
            except OSError:
                found.append(f"port {port} is still taken")
        if self._shell.returncode == 0 and not all(device.safe for device in self.devices.values()):
            found.append("exit code 0 with a device on")
        if b"Traceback" in self.output:
            found.append("a traceback")
        if self._miscounts:
            found.append(f"{self._miscounts} statuses miscount the frames")
        return found

    def _kill_all(self) -> None:
        for process in self.family():
            with suppress(psutil.Error):
                process.kill()
        self._shell.wait()
