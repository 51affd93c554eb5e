"""Tell systemd how the service is doing (the sd_notify protocol). Without systemd nothing is sent."""

import contextlib
import os
import socket
import time


class Notifier:
    """One per supervisor. It never blocks and never raises, so that reporting cannot stop the service."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "") if hasattr(socket, "AF_UNIX") else ""
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period_us = os.environ.get("WATCHDOG_USEC", "")
        watched = period_us.isdecimal() and os.environ.get("WATCHDOG_PID", "") in ("", str(os.getpid()))
        # A quarter of the period, so that one late or lost ping is forgiven.
        self._ping_every_s = int(period_us) / 4e6 if watched else None
        self._next_ping_s = 0.0
        self._status = ""

    def ready(self) -> None:
        self._send("READY=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def status(self, text: str) -> None:
        """The line that `systemctl status` shows; sent when it changes."""
        line = " ".join(text.split())[:1000]
        if line != self._status and self._send(f"STATUS={line}"):
            self._status = line

    def alive(self) -> None:
        """Feed the watchdog. Call it on every turn of the loop that is to be watched."""
        now_s = time.monotonic()
        if self._ping_every_s and now_s >= self._next_ping_s and self._send("WATCHDOG=1"):
            self._next_ping_s = now_s + self._ping_every_s

    def _send(self, message: str) -> bool:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(message.encode(errors="replace"), self._address)
                return True
        return False
