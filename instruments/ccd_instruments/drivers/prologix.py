"""GPIB through a Prologix adapter, over its socket or its serial port.

PyVISA-py has sessions for these adapters, but they give an instrument only 50 ms to answer, and
spin for ever once the adapter has closed its socket.
"""

import re
from weakref import WeakValueDictionary

from ccd_instruments.drivers.port import LOOK_S, Port, PortError

_GPIB = re.compile(r"GPIB\d*::(\d+)(?:::(\d+))?(?:::INSTR)?", re.IGNORECASE)
_LONGEST_READ_S = 3
_SETUP = ("mode 1", "auto 0", "eos 3", "eoi 1", "eot_enable 0", "read_tmo_ms 3000")
_FIRST_SECONDARY = 96
# An adapter takes one connection, which all the instruments behind it share.
_adapters: WeakValueDictionary[str, Port] = WeakValueDictionary()


class PrologixPort:
    is_stream = True

    def __init__(self, address: str, adapter: Port) -> None:
        self._address = address
        self._adapter = _adapters.setdefault(adapter.address.upper(), adapter)
        self.is_open = False
        # How long the adapter has listened since it was told to, or None if it has not been.
        self._listened_s: float | None = None

    def open(self) -> None:
        self._select()
        self._command("clr")  # A reply that an earlier run left unread must not answer us.
        self.is_open = True

    def close(self, abruptly: bool = False) -> None:
        if self.is_open:
            self._adapter.close()
        self.is_open = False

    def write(self, data: bytes) -> None:
        self._select()
        self._adapter.write(re.sub(rb"([\r\n\x1b+])", b"\x1b\\1", data) + b"\n")
        self._listened_s = None

    def read(self, count: int, seconds: float, binary: bool) -> tuple[bytes, bool]:
        if self._listened_s is None or self._listened_s > _LONGEST_READ_S + 2 * LOOK_S:
            self._command("read eoi")
            self._listened_s = 0.0
        data, _ = self._adapter.read(count, seconds, binary)
        self._listened_s = 0.0 if data else self._listened_s + LOOK_S
        return data, False

    def status_byte(self) -> int:
        self._select()
        self._command("spoll")
        reply = b""
        for _ in range(round(_LONGEST_READ_S / LOOK_S) + 8):
            reply += self._adapter.read(8, LOOK_S, binary=False)[0]
            if reply.endswith(b"\n"):
                break
        if not re.fullmatch(rb"\d{1,3}\r?\n", reply):
            raise PortError("did not answer a serial poll")
        return int(reply)

    def _select(self) -> None:
        if not (found := _GPIB.fullmatch(self._address)):
            raise PortError("is no GPIB address, as one behind a Prologix adapter must be")
        if not self._adapter.is_open:
            self._adapter.open()
            self._command(*_SETUP)
        secondary = f" {_FIRST_SECONDARY + int(found[2])}" if found[2] else ""
        self._command(f"addr {found[1]}{secondary}")

    def _command(self, *commands: str) -> None:
        try:
            self._adapter.write("".join(f"++{command}\n" for command in commands).encode())
        except PortError:
            self._adapter.close()
            raise
