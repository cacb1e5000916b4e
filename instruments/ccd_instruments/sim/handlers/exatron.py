"""An Exatron handler in the basic dialect with HP's status lines, behind a serial device server."""

import select
from io import BufferedIOBase
from socket import socket

from ccd_instruments.sim.handlers.mechanism import ABORT_TRAY, Mechanism, Script

_LOOK_S = 0.01
_STATUS_LINES = {"jam": "$R JAM AT TEST SITE", "empty": "$L", "end": "$E"}


class SimulatedExatron(Mechanism):
    def __init__(self, script: Script) -> None:
        super().__init__(script)
        self._unsent = ""
        self._awaits_ready = self._has_alarm = False

    def converse(self, link: socket, stream: BufferedIOBase) -> None:
        with self.lock:  # As its operator would, by pressing Enter.
            self._unsent = "H\r" * self._awaits_ready
        while True:
            with self.lock:
                self.advance()
                unsent, self._unsent = self._unsent, ""
            link.sendall(unsent.encode())
            if select.select([link], [], [], _LOOK_S)[0]:
                if not (data := link.recv(256)):
                    return
                with self.lock:
                    for character in data.decode("latin-1"):
                        self._take(character)

    def bring_chip(self) -> None:
        self._unsent += "$G\r" * self._has_alarm + "H\r"
        self._awaits_ready, self._has_alarm = True, False

    def signal_start(self) -> None:
        self._unsent += "S\r"

    def signal(self, what: str) -> None:
        self._unsent += f"{_STATUS_LINES[what]}\r"
        self._has_alarm = True

    def _take(self, character: str) -> None:
        if character == "R" and self._awaits_ready:
            self._awaits_ready = False
            self.plunge()
        elif character == "0" and self.chips:
            self.plunge()
        elif character not in "12345678*":
            self.complaints.append(f"{character!r} is not understood")
        elif not (self.strikes("lose") or self.strikes("garble")):
            self.drop(ABORT_TRAY if character == "*" else int(character))
