"""A handler's parallel port, wired through a buffer to a virtual FT232H."""

import json
import time
from io import BufferedIOBase
from socket import socket
from typing import Any

from ccd_instruments.sim.handlers.mechanism import Mechanism, Script
from ccd_instruments.sim.mpsse import MpsseEngine
from ccd_instruments.sim.world import World

ADAPTER_SERIAL = "SIMHANDLER"
_SORT, _WAITING, _END, _DISABLE = 0xFF, 1 << 8, 1 << 9, 1 << 10
# The Exatron 3000B's shortest sort pulse, and its shortest time from the sort to the end of test.
_SHORTEST_PULSE_S, _SHORTEST_SETUP_S = 2e-3, 1e-3


class SimulatedTtl(Mechanism):
    """With a line to each bin it latches the first edge, so that any glitch mis-sorts a chip."""

    def __init__(
        self,
        script: Script,
        waiting_high: bool = False,
        sort_high: bool = False,
        binary: bool = False,
    ) -> None:
        super().__init__(script)
        self._waiting_high, self._sort_high, self._binary = waiting_high, sort_high, binary
        self._active, self._sort_changed_at = 0, 0.0
        self._plug = 1
        self._engine = MpsseEngine(World(), self._set_lines, self._inputs)

    def converse(self, link: socket, stream: BufferedIOBase) -> None:
        for line in stream:
            with self.lock:
                reply = self._usb(*json.loads(line))
            link.sendall(json.dumps(reply).encode() + b"\n")

    def signal_start(self) -> None:
        """The start pulse is not wired: the tester reads the busy line, which follows `chips`."""

    def replug(self) -> None:
        self._plug += 1
        self._engine.release()

    def _usb(self, operation: str, given: dict[str, Any]) -> tuple[bool, object]:
        if operation == "usb_devices":
            return True, [(ADAPTER_SERIAL, self._plug, 1)]
        if given["plug"] != self._plug:
            return False, "the adapter was unplugged"
        if operation == "usb_read":
            return True, self._engine.read(given["count"]).hex()
        if operation == "usb_control":
            self._engine.control(given["request"], given["value"])
        else:
            self._engine.write(bytes.fromhex(given["data"]))
        return True, None

    def _inputs(self) -> int:
        if not self._active:
            self.advance()
        return 0xFFFF if bool(self.chips) == self._waiting_high else 0xFFFF & ~_WAITING

    def _set_lines(self, lines: int) -> None:
        # Active-low lines are wired straight. The buffer's resistors hold active-high ones low.
        active = (0 if lines & _DISABLE else lines) if self._sort_high else ~lines
        before, self._active, now = self._active, active & (_SORT | _END), time.monotonic()
        began, sort, held_s = self._active & ~before, active & _SORT, now - self._sort_changed_at
        if (before ^ self._active) & _SORT:
            self._sort_changed_at = now
            if before & _SORT and held_s < _SHORTEST_PULSE_S:
                self.complaints.append("a sort line had a glitch")
        if began & _END and (began & _SORT or held_s < _SHORTEST_SETUP_S):
            self.complaints.append("the end of test came before the sort was stable")
        if not began & (_END if self._binary else _SORT):
            return
        if not self._binary and sort.bit_count() > 1:
            self.complaints.append("several sort lines were active")
        if not (self.strikes("lose") or self.strikes("garble")):
            self.drop(sort if self._binary else (sort & -sort).bit_length())
