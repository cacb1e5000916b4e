"""Numato Lab's USB relay boards, wired as a router for the DMM.

Relay 2n joins the DMM's HI to column n + 1, and relay 2n + 1 its LO. The board speaks no SCPI: it
echoes each command, which is the proof that a reply is fresh, and ends the reply with a prompt.
"""

import re
from collections.abc import Collection
from typing import ClassVar

from ccd_instruments.drivers.replies import Identity
from ccd_instruments.drivers.switch import DMM_ROWS, Crosspoint, Switch
from ccd_instruments.errors import InstrumentError

_MOST_STRAY_REPLIES = 4
_SETTLING_S = 0.02


class Numato32(Switch):
    models = ("NUMATO32",)
    speaks_scpi = False
    link_options: ClassVar = {"read_termination": ">", "write_termination": "\r"}
    columns, rows = 16, DMM_ROWS
    most_volts, most_amps, rated_operations = 30.0, 2.0, 100e3

    def connect(self) -> Identity:
        self.link.open()
        self._command("")  # It ends whatever a run that died had half sent.
        firmware, serial = (" ".join(self._command(query)) for query in ("ver", "id get"))
        self._read_relays()
        self.identity = Identity("Numato Lab", self.models[0], serial, firmware)
        return self.identity

    def name_of(self, relay: Crosspoint) -> str:
        return str(_number(relay))

    def move(self, relays: Collection[Crosspoint], closed: bool) -> None:
        moving, before = sum(1 << _number(relay) for relay in relays), self._read_relays()
        wanted = before | moving if closed else before & ~moving
        self._command(f"relay writeall {wanted:0{self._digits}x}")
        self.clock.sleep(_SETTLING_S)
        if self._read_relays() != wanted:
            raise InstrumentError(self.name, "a relay did not move; check the board's supply")

    def post_check(self) -> None:
        """A board that has restarted has dropped its relays, and keeps no other trace of it."""
        if self._closed and self._read_relays() != sum(1 << _number(r) for r in self._closed):
            raise InstrumentError(self.name, "its relays moved by themselves; check its supply")

    @property
    def _digits(self) -> int:
        return 2 * self.columns // 4

    def _read_relays(self) -> int:
        found = "".join(self._command("relay readall"))
        with self.parsing():
            if not re.fullmatch(r"[0-9A-Fa-f]+", found):
                raise ValueError(f"{found[:40]!r} is no state of relays")
        if len(found) != self._digits:
            problem = f"has {4 * len(found)} relays, not {4 * self._digits}"
            raise InstrumentError(self.name, f"{problem}; correct its model in station.toml")
        return int(found, 16)

    def _command(self, command: str) -> list[str]:
        """The words that follow the command's echo."""
        if not self.link.is_open:
            self.connect()
        self.link.write(command)
        echo = command.split()
        with self.parsing():
            for _ in range(_MOST_STRAY_REPLIES):
                words = self.link.read_line().split()
                if words[: len(echo)] == echo:
                    return words[len(echo) :]
            raise ValueError(f"{command!r} is not echoed")


class Numato64(Numato32):
    models = ("NUMATO64",)
    columns = 32


def _number(relay: Crosspoint) -> int:
    return 2 * (relay.column - 1) + DMM_ROWS.index(relay.row)
