"""An SCPI instrument, through PyVISA."""

import re

import pyvisa
from pyvisa import rname
from pyvisa.resources import MessageBasedResource

from rtgdpt.control.actuator_settings import ScpiActuator
from rtgdpt.errors import InputError

ERROR_QUERY = "SYST:ERR?"
NO_ERROR = re.compile(r"\s*[+-]?0+\s*(,|$)")
QUOTED = re.compile(r"\"[^\"]*\"|'[^']*'")


class ScpiInstrument:
    def __init__(self, settings: ScpiActuator) -> None:
        self._settings = settings
        self._instrument: MessageBasedResource | None = None
        if "::" in settings.resource:  # anything else is an alias, which only the VISA library knows
            try:
                rname.parse_resource_name(settings.resource)
            except ValueError as error:
                raise InputError(f"resource: {error}; write it like TCPIP::HOST::5025::SOCKET") from None
        try:
            self._manager = pyvisa.ResourceManager(settings.library)
        except Exception as error:
            cause = str(error).strip().partition("\n")[0]
            raise InputError(
                f'cannot load the VISA library {settings.library!r}: {cause}; library = "@py" needs no other'
            ) from None

    def open(self) -> None:
        settings = self._settings
        timeout_ms = round(settings.device_timeout_s * 1000)
        resource = self._manager.open_resource(settings.resource, open_timeout=timeout_ms)
        if not isinstance(resource, MessageBasedResource):
            resource.close()
            raise OSError(f"{settings.resource} takes no text commands")
        self._instrument = resource
        resource.timeout = timeout_ms
        resource.write_termination = settings.line_end
        resource.read_termination = "\n"
        if settings.check_errors:
            resource.write("*CLS")  # errors from before are not ours

    def send(self, command: str) -> None:
        instrument, settings = self._connected(), self._settings
        is_query = "?" in QUOTED.sub("", command)
        if settings.check_errors and not is_query and settings.resource.upper().endswith("::SOCKET"):
            # As two writes, the second would wait some 40 ms for the first one's TCP acknowledgement.
            self._require_no_error(instrument.query(command + settings.line_end + ERROR_QUERY))
            return
        instrument.write(command)
        if is_query:
            instrument.read()  # left unread, it would pass for the answer to the next query
        self.check()

    def check(self) -> None:
        if self._settings.check_errors:
            self._require_no_error(self._connected().query(ERROR_QUERY))

    def close(self) -> None:
        instrument, self._instrument = self._instrument, None
        if instrument is not None:
            instrument.close()

    def _connected(self) -> MessageBasedResource:
        if self._instrument is None:
            raise OSError("the instrument is not open")
        return self._instrument

    @staticmethod
    def _require_no_error(answer: str) -> None:
        if not NO_ERROR.match(answer):
            raise OSError(f"the instrument reports {answer.strip()[:200]!r}")
