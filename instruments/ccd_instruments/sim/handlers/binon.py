"""A GPIB handler that speaks FULLSITES? and BINON, behind a LAN gateway."""

import math
import re
from collections import deque
from collections.abc import Sequence
from io import BufferedIOBase
from socket import socket

from ccd_instruments.sim.handlers import vxi11
from ccd_instruments.sim.handlers.mechanism import Mechanism, Script

# No source gives the status byte of a lot's end, so that one is our choice.
_START, _END = 0x41, 0x48
_BINON = re.compile(r"BINON:((?:[0-9A-F]{8},){3}[0-9A-F]{8});\r\n")


class SimulatedBinon(Mechanism):
    def __init__(self, script: Script, sites: Sequence[int] = (1,)) -> None:
        super().__init__(script, sites)
        self._requests: deque[int] = deque()
        self._reply = self._echoed = ""
        self._has_ended = self._socket_is_empty = False

    def converse(self, link: socket, stream: BufferedIOBase) -> None:
        vxi11.serve(link, stream, self, self.lock)

    def signal_start(self) -> None:
        self._requests.append(_START)

    def signal(self, what: str) -> None:
        if what == "empty":
            self._socket_is_empty = True
            self.wait(math.inf)
            self.signal_start()
        elif what == "end":
            self._has_ended = True
            self._requests.append(_END)

    def serial_poll(self) -> int:
        self.advance()
        return self._requests.popleft() if self._requests else 0

    def talk(self) -> str:
        reply, self._reply = self._reply, ""
        return reply and f"{reply}\r\n"

    def listen(self, message: str) -> None:
        if found := _BINON.fullmatch(message):
            awaits_bins = self.chips or self._socket_is_empty
            if awaits_bins and not self.strikes("lose"):
                garbled = self.strikes("garble")
                self._echoed = found[1][:-1] + "21"[found[1][-1] != "1"] if garbled else found[1]
                self._reply = f"ECHO:{self._echoed};"
        elif message == "FULLSITES?\r\n":
            self._reply = f"Fullsites {sum(1 << site - 1 for site in self.chips):08X}"
        elif message == "QRC?\r\n":
            chips = (self.chips.get(site) for site in range(1, max(self.sites) + 1))
            self._reply = "QRC:" + "".join(f"SIM{chip:04}," if chip else "," for chip in chips)
        elif message == "SRQKIND?\r\n":
            self._reply = f"SRQKIND {8 * self._has_ended}"
        elif message == "ECHOOK\r\n" and self._echoed:
            self._sort(int(self._echoed.replace(",", ""), 16))
        elif message == "ECHONG\r\n":
            self._echoed = ""
        else:
            self.complaints.append(f"{message!r} is not understood")

    def _sort(self, bins: int) -> None:
        self._echoed = ""
        trays = {site: tray for site in range(1, 33) if (tray := bins >> 4 * (site - 1) & 15)}
        if self._socket_is_empty and not bins:
            self._socket_is_empty = False
            self.wait(self.script.index_s)
        elif trays and trays.keys() == self.chips.keys():
            self.drop_each(trays)
        else:
            self.complaints.append(f"the bins {bins:032X} do not fit the sites that are loaded")
