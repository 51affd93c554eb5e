"""Two devices that log each command with its time: one on a serial line, one behind a lab's own driver."""

import ctypes
import os
import select
import threading
import time
import tty
from abc import ABC, abstractmethod
from pathlib import Path

SAFE, ON = "SAFE", "ON"
FREEZE_S = 4


class Device(ABC):
    """It starts switched on, as an earlier crash might leave it."""

    @abstractmethod
    def history(self) -> list[tuple[float, str]]: ...

    @property
    def safe(self) -> bool:
        return [command for _, command in self.history()[-1:]] == [SAFE]

    def safe_since_s(self) -> float | None:
        """When it last went safe; None while it is on."""
        since_s = None
        for t_s, command in reversed(self.history()):
            if command != SAFE:
                break
            since_s = t_s
        return since_s


class SerialDevice(Device):
    """The far end of a pseudo-terminal. It answers OK unless it is `mute`, and then hears nothing either."""

    def __init__(self, link: Path) -> None:
        self.link = link
        self.mute = False
        self._history: list[tuple[float, str]] = []
        self._thread: threading.Thread | None = None
        self._plugged = False

    def history(self) -> list[tuple[float, str]]:
        return self._history[:]

    def plug(self) -> None:
        master, terminal = os.openpty()
        tty.setraw(terminal)
        self.link.symlink_to(os.ttyname(terminal))
        self._plugged = True
        self._thread = threading.Thread(target=self._serve, args=(master, terminal))
        self._thread.start()

    def unplug(self) -> None:
        self._plugged = False
        if self._thread:
            self._thread.join()

    def _serve(self, master: int, terminal: int) -> None:
        unread = b""
        while self._plugged:
            if select.select([master], [], [], 0.01)[0]:
                *lines, unread = (unread + os.read(master, 4096)).split(b"\n")
                for line in () if self.mute else lines:
                    self._history.append((time.monotonic(), line.decode()))
                    os.write(master, b"OK")
        self.link.unlink()
        os.close(master)
        os.close(terminal)


class FileDevice(Device):
    def __init__(self, path: Path) -> None:
        self.path = path
        path.touch()

    def history(self) -> list[tuple[float, str]]:
        lines = self.path.read_text().split("\n")[:-1]
        return [(float(t_s), command) for t_s, command in map(str.split, lines)]

    def freeze_driver(self) -> bool:
        """False if no driver is there to be frozen."""
        flag = self.path.with_suffix(".freeze")
        flag.touch()
        deadline_s = time.monotonic() + 0.5
        while flag.exists() and time.monotonic() < deadline_s:
            time.sleep(0.002)
        try:
            flag.unlink()
        except FileNotFoundError:
            return True
        return False


class FileDriver:
    """As chatty as a vendor's library, which must not matter while the terminal is blocked."""

    def __init__(self, path: str) -> None:
        self._path = Path(path)

    def open(self) -> None:
        pass

    def send(self, command: str) -> None:
        print("the driver sends", command, flush=True)
        os.write(2, b"and says so past Python too\n")
        with self._path.open("a") as file:
            file.write(f"{time.monotonic()} {command}\n")

    def check(self) -> None:
        try:
            self._path.with_suffix(".freeze").unlink()
        except FileNotFoundError:
            return
        ctypes.PyDLL(None).sleep(FREEZE_S)  # with Python's global lock held, so every thread stands

    def close(self) -> None:
        pass
