"""A device on a serial port. Each character of a command is one byte, so binary protocols work too."""

import time
from contextlib import suppress

import serial

from rtgdpt.control.actuator_settings import SerialActuator

ENCODING = "latin-1"
MAX_REPLY_BYTES = 4096


class SerialLine:
    def __init__(self, settings: SerialActuator) -> None:
        self._settings = settings
        bits, parity, stop_bits = list(settings.framing)
        self._port = serial.Serial(
            baudrate=settings.baud,
            bytesize=int(bits),
            parity=parity,
            stopbits=int(stop_bits),
            timeout=settings.device_timeout_s,
            write_timeout=settings.device_timeout_s,
            exclusive=True,
        )
        self._port.port = settings.port  # given to the constructor, it would be opened

    def open(self) -> None:
        self._port.open()
        time.sleep(self._settings.settle_s)

    def send(self, command: str) -> None:
        self._port.reset_input_buffer()  # an old answer must not vouch for this command
        try:
            self._port.write((command + self._settings.line_end).encode(ENCODING))
            self._drain()
        except OSError:
            with suppress(Exception):
                self._port.reset_output_buffer()  # or the device would get the command when it wakes
            raise
        if self._settings.reply is not None:
            self._expect(self._settings.reply.encode(ENCODING))

    def check(self) -> None:
        self._port.read(self._port.in_waiting)

    def close(self) -> None:
        self._port.close()

    def _drain(self) -> None:
        # pyserial's own flush has no timeout.
        deadline = time.monotonic() + self._settings.device_timeout_s
        while self._port.out_waiting:
            if time.monotonic() > deadline:
                raise TimeoutError("the port does not send")
            time.sleep(0.001)

    def _expect(self, reply: bytes) -> None:
        answer = self._port.read_until(reply, MAX_REPLY_BYTES)
        if not answer.endswith(reply):
            got = repr(answer[:80].decode(ENCODING)) if answer else "nothing"
            raise OSError(f"expected the reply {self._settings.reply!r}, got {got}")
