"""A link to one instrument, which carries lines and blocks of data."""

import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol, Self

from pyvisa.constants import ControlFlow, Parity, StopBits

from ccd_instruments.drivers.port import LOOK_S, BackendError, Port, PortError
from ccd_instruments.drivers.prologix import PrologixPort
from ccd_instruments.errors import InstrumentError, NoReplyError

LONGEST_REPLY_BYTES = 1_000_000
# PyVISA-py's timeout restarts while bytes trickle in, so read little and watch the time.
_CHUNK_BYTES, _BLOCK_CHUNK_BYTES = 128, 1024
_PADDING, _LONGEST_FRAMING_BYTES = b" \t\r\n\0", 64
_CHECK_CABLE = "check its power, its cable and its address in station.toml"

Trace = Callable[[str, str, str], None]
"""Takes an instrument's name, a direction (+ opened, > out, < in, ! trouble) and the text."""


class WithData(str):
    """A text for the trace that stands for bytes: a block, or what came instead of a reply."""

    data: bytes

    def __new__(cls, text: str, data: bytes) -> Self:
        made = super().__new__(cls, text)
        made.data = data
        return made


class Link(Protocol):
    name: str
    address: str

    @property
    def is_open(self) -> bool: ...

    def open(self) -> None: ...

    def close(self) -> None: ...

    def write(self, message: str) -> None: ...

    def read_line(self, extra_seconds: float = 0.0) -> str: ...

    def read_block(
        self, most_bytes: int, extra_seconds: float = 0.0, end: bytes = b""
    ) -> bytes: ...


class _Deadline:
    """The time left for a reply. It counts time spent listening, and not that of a stall."""

    def __init__(self, seconds: float) -> None:
        self.allowed = self.left = seconds
        self._longest_overrun = 0.0

    def spend(self, seconds: float, heard: bool) -> None:
        # A long look that brought bytes is a stall or a trickle, so only the longest is forgiven.
        overrun = max(seconds - LOOK_S, 0.0)
        self.left -= seconds - overrun
        if heard:
            self.left -= min(overrun, self._longest_overrun)
            self._longest_overrun = max(overrun, self._longest_overrun)


class VisaLink:
    """Closes itself on any trouble, since a late reply would answer the next query."""

    def __init__(
        self,
        name: str,
        address: str,
        trace: Trace,
        *,
        backend: str = "@py",
        timeout_s: float = 2.0,
        read_termination: str = "\n",
        write_termination: str = "\n",
        pause_s: float = 0.0,
        baud_rate: int | None = None,
        data_bits: int | None = None,
        stop_bits: float | None = None,
        parity: str | None = None,
        flow_control: str | None = None,
        prologix: str = "",
        release_port: int | None = None,
    ) -> None:
        """The options are the keys of station.toml."""
        self.name, self.address, self.timeout_s = name, address, timeout_s
        self._trace, self._backend, self._pause_s = trace, backend, pause_s
        self.read_termination = read_termination.encode()
        self._write_end = write_termination.encode()
        self._release_port = release_port
        serial = {
            "baud_rate": baud_rate,
            "data_bits": data_bits,
            "stop_bits": stop_bits and StopBits(round(10 * stop_bits)),
            "parity": parity and Parity[parity],
            "flow_control": flow_control and ControlFlow[flow_control],
        }
        given = {key: value for key, value in serial.items() if value is not None and not prologix}
        port = Port(prologix or address, backend, timeout_s, self.read_termination[-1], given)
        self._port = PrologixPort(address, port) if prologix else port
        # Whether other instruments answer on the same wire, so that no reply may wait on it.
        self.is_shared = bool(prologix)
        self._unread, self._message_ended = bytearray(), False
        # All that has come since the last whole reply.
        self._heard = bytearray()
        self._last_line, self._last_block = "", b""

    @property
    def is_open(self) -> bool:
        return self._port.is_open

    def use_port(self, port: Port) -> None:
        """Take bytes from elsewhere, such as a recording. The link must not be open."""
        self._port, self._pause_s = port, 0.0

    def open(self) -> None:
        self._trace(self.name, "+", self.address)
        self._unread.clear()
        self._heard.clear()
        self._last_line, self._last_block = "", b""
        with self._io():
            self._port.open()

    def close(self) -> None:
        self._port.close()

    def write(self, message: str) -> None:
        self._trace(self.name, ">", message)
        self._message_ended = False
        with self._io():
            self._port.write(message.encode("ascii") + self._write_end)
        if self._pause_s:
            time.sleep(self._pause_s)

    def read_line(self, extra_seconds: float = 0.0) -> str:
        deadline = _Deadline(self.timeout_s + extra_seconds)
        with self._io():
            # What follows a block may be its line feed, or the whole block again.
            block, self._last_block = self._last_block, b""
            repeated = block and self._next_byte(deadline) == b"#"
            if repeated and self._take_block(deadline, len(block)) != block:
                raise self._garbled("a block of data where a line was due")
            return self._take_line(deadline)

    def read_block(self, most_bytes: int, extra_seconds: float = 0.0, end: bytes = b"") -> bytes:
        """Read a definite-length block by its length. Unless given, no `end` need follow it."""
        deadline = _Deadline(self.timeout_s + extra_seconds)
        with self._io():
            while self._next_byte(deadline, most_bytes) != b"#":
                repeated = self._last_line
                if (line := self._take_line(deadline)) != repeated:
                    raise self._garbled(f"{line[:80]!r} where a block of data was due")
            self._last_block = block = self._take_block(deadline, most_bytes)
            if self._take(len(end), deadline) != end:
                raise self._garbled("a block of another length than its header said")
        self._note_reply(WithData(f"a block of {len(block)} bytes", block))
        return block

    def waiting_line(self) -> str | None:
        """The next line that a stream has sent unasked, or None at once if it is not yet whole."""
        with self._io():
            while self.read_termination[-1] not in self._unread:
                if len(self._unread) > LONGEST_REPLY_BYTES:
                    raise self._garbled("a line with no end")
                if not (data := self._port.read(_CHUNK_BYTES, 0.0, binary=False)[0]):
                    return None
                self._unread += data
            return self._take_line(_Deadline(0.0))

    def status_byte(self) -> int:
        with self._io():
            status = self._port.status_byte()
        if status:
            self._trace(self.name, "<", f"the status byte 0x{status:02X}")
        return status

    def release_socket(self, usual_port: int) -> bool:
        """Have the instrument drop a connection that was cut off. False if it has no such port."""
        found = re.fullmatch(r"(.*::)(\d+)(::SOCKET)", self.address, re.IGNORECASE)
        port = self._release_port or (usual_port if found and found[2] == "5025" else None)
        if not (found and port and isinstance(self._port, Port)):
            return False
        self._trace(self.name, "!", f"a connection to port {port} is to release its socket")
        self._port.knock(f"{found[1]}{port}{found[3]}")
        return True

    def _note_reply(self, text: str) -> None:
        self._heard = self._unread.copy()
        self._trace(self.name, "<", text)

    def _take_line(self, deadline: _Deadline) -> str:
        searched = 0
        while (end := self._unread.find(self.read_termination[-1], searched)) < 0:
            if self._unread and self._message_ended:
                end = len(self._unread)
                break
            if (searched := len(self._unread)) > LONGEST_REPLY_BYTES:
                raise self._garbled("a reply with no end")
            self._receive(_CHUNK_BYTES, deadline, binary=False)
        data = self._unread[:end].strip(_PADDING)
        del self._unread[: end + 1]
        self._last_line = data.decode("ascii", errors="backslashreplace") or self._last_line
        self._note_reply(self._last_line if data else "")
        return self._last_line if data else ""

    def _take_block(self, deadline: _Deadline, most_bytes: int) -> bytes:
        header = self._take(2, deadline)
        length = self._take(int(header[1:]), deadline) if header[1:].isdigit() else b""
        if not length.isdigit() or int(length) > most_bytes:
            raise self._garbled(f"a block with the header {header + length!r}")
        return self._take(int(length), deadline)

    def _next_byte(self, deadline: _Deadline, most_bytes: int = 0) -> bytes:
        """The first byte that is not padding. It stays unread."""
        while not (unread := self._unread.lstrip(_PADDING)):
            self._unread.clear()
            # A message is read whole: a real instrument reports an error if any is left.
            whole = 1 if self._port.is_stream else most_bytes + _LONGEST_FRAMING_BYTES
            self._receive(whole, deadline, binary=bool(most_bytes))
        self._unread = unread
        return bytes(unread[:1])

    def _take(self, count: int, deadline: _Deadline) -> bytes:
        while (missing := count - len(self._unread)) > 0:
            self._receive(min(missing, _BLOCK_CHUNK_BYTES), deadline, binary=True)
        data = bytes(self._unread[:count])
        del self._unread[:count]
        return data

    def _receive(self, count: int, deadline: _Deadline, binary: bool) -> None:
        while deadline.left > 0:
            began = time.monotonic()
            data, self._message_ended = self._port.read(count, deadline.left, binary)
            deadline.spend(time.monotonic() - began, heard=bool(data))
            self._unread += data
            self._heard += data
            if data:
                return
            if self._message_ended:
                break
        if self._unread.strip(_PADDING) and not binary:
            text = self._unread[:60].decode("ascii", errors="backslashreplace")
            remedy = "check its `read_termination` and serial settings in station.toml"
            raise self._lost(f"sent {text!r}, a reply with no end", remedy)
        if self._unread and binary:
            raise self._garbled("a block with no end")
        raise self._lost(
            f"did not answer within {deadline.allowed:.3g} s",
            f"{_CHECK_CABLE}, or raise its `timeout_s`",
            NoReplyError,
        )

    @contextmanager
    def _io(self) -> Iterator[None]:
        try:
            yield
        except BackendError as error:
            raise InstrumentError(
                self.name,
                f"the VISA backend {self._backend!r} cannot be loaded ({error}); install it, or "
                "remove `backend` from station.toml",
            ) from None
        except PortError as error:
            self._port.close(abruptly=True)
            self._trace(self.name, "!", str(error))
            raise InstrumentError(self.name, f"{self.address} {error}; {_CHECK_CABLE}") from None
        except BaseException:
            self._port.close(abruptly=True)
            raise

    def _garbled(self, what: str) -> InstrumentError:
        return self._lost(f"sent {what}", "check its cable, and that nothing else is talking to it")

    def _lost(
        self, what: str, remedy: str, kind: type[InstrumentError] = InstrumentError
    ) -> InstrumentError:
        self._port.close(abruptly=True)
        self._trace(self.name, "!", WithData(what, bytes(self._heard)))
        return kind(self.name, f"{self.address} {what}; {remedy}")
