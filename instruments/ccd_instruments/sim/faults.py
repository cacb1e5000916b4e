"""Faults of the bench itself, each set to strike at a chosen command and power state."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

from ccd_instruments.sim.board import Board
from ccd_instruments.sim.instruments.base import SimulatedInstrument
from ccd_instruments.sim.scpi_syntax import ScpiError, split_outside_quotes

ADAPTER = "adapter"
POWER_STATES = ("off", "rising", "on", "falling")
INSTRUMENT_FAULTS = {
    "late": "the reply comes only when the next message does",
    "missing": "the message runs, and its reply is lost",
    "lost": "the message never arrives",
    "empty": "the reply is an empty line",
    "garbled": "a byte of the reply becomes one that is not ASCII",
    "padded": "the reply has a blank line before it, and spaces and NULs around it",
    "doubled": "the reply comes twice",
    "cut_short": "the reply's second half is lost, all but its line feed",
    "endless": "the reply goes on for 2 MB with no line feed",
    "drop": "the message runs, and the link closes",
    "restart": "the instrument restarts, and the link closes",
    "quiet_restart": "the instrument restarts under a link that stays open, as on GPIB",
    "error": "the instrument queues an error",
    "lid": "the fixture's lid opens",
    "greeting": "until mended, each new link begins with a greeting",
    "wrong_model": "until mended, *IDN? names another model",
    "unreachable": "until mended, each link closes",
    "ignores_off": "until mended, commands to switch an output off do nothing",
}
ADAPTER_FAULTS = {
    "missing": "the frame runs, and its reply is lost",
    "unplug": "the adapter is unplugged halfway through the frame, and plugged in again",
    "unreachable": "the adapter is unplugged halfway through the frame, until mended",
    "lid": INSTRUMENT_FAULTS["lid"],
}
_LASTING = ("greeting", "wrong_model", "unreachable", "ignores_off")
_GREETING = b"Welcome to the instrument's SCPI port\r\n\r\n"
_OUTPUT_OFF = re.compile(r":?OUTP(UT)?\d?(:STATE?)?\s+(CH\d,\s*)?(0|OFF)\b.*", re.IGNORECASE)
_SPOILT_REPLIES: dict[str, Callable[[bytes], bytes]] = {
    "missing": lambda _: b"",
    "empty": lambda _: b"\n",
    "garbled": lambda reply: reply[:1] + b"\xb5" + reply[2:],
    "padded": lambda reply: b"\r\n  " + reply.removesuffix(b"\n") + b" \0\0\r\n",
    "doubled": lambda reply: reply * 2,
    "cut_short": lambda reply: reply[: len(reply) // 2] + b"\n",
    "endless": lambda _: b"1" * 2_000_000,
    "wrong_model": lambda reply: re.sub(
        rb"^([A-Z][^,]*),[^,]*(,.*SIMULATED)", rb"\1,OTHER\2", reply
    ),
}


class Wire(Protocol):
    """One client's link to an instrument."""

    def send(self, data: bytes) -> None: ...

    def drop(self) -> None: ...


class Heard(NamedTuple):
    """A message as it arrives. `commands` are its headers, as they were spelt."""

    instrument: str
    commands: tuple[str, ...]
    power: str


@dataclass
class Fault:
    """It strikes at the first message that fits, once `skip` of those have gone by."""

    instrument: str
    kind: str
    command: str = ""
    power: str = ""
    skip: int = 0
    struck: bool = False

    def strikes(self, heard: Heard) -> bool:
        if heard.instrument != self.instrument:
            return False
        if self.struck:
            return self.kind in _LASTING
        if self.command.upper() in ("", *heard.commands) and self.power in ("", heard.power):
            self.struck, self.skip = self.skip <= 0, self.skip - 1
        return self.struck


class Faults:
    def __init__(self, instruments: Mapping[str, SimulatedInstrument], board: Board) -> None:
        self._instruments, self._board = instruments, board
        self.planted: list[Fault] = []
        # Hears of each message before it runs, on the simulator's thread.
        self.observer: Callable[[Heard], None] = lambda _: None
        self._late: dict[str, bytes] = {}
        # Instruments that still serve a connection that was cut.
        self._held: set[str] = set()
        self._was_on = False

    def plant(self, fault: Fault) -> None:
        instrument = self._instruments.get(fault.instrument)
        variants = instrument.variants if instrument else {}
        kinds = ADAPTER_FAULTS if fault.instrument == ADAPTER else INSTRUMENT_FAULTS | variants
        for what, given, known in (
            ("instrument", fault.instrument, [*self._instruments, ADAPTER]),
            ("fault", fault.kind, kinds),
            ("power state", fault.power or "off", POWER_STATES),
        ):
            if given not in known:
                raise ValueError(f"there is no {what} {given!r}; choose from {', '.join(known)}")
        self.planted.append(fault)
        if instrument and fault.kind in variants:
            instrument.behaves.add(fault.kind)

    def mend(self) -> None:
        self.planted.clear()
        self._late.clear()
        self._held.clear()
        for instrument in self._instruments.values():
            instrument.behaves.clear()

    def release_socket(self, name: str) -> None:
        self._held.discard(name)

    def greeting(self, name: str) -> bytes:
        greeters = [f for f in self.planted if (f.instrument, f.kind) == (name, "greeting")]
        for fault in greeters:
            fault.struck = True
        return _GREETING * bool(greeters)

    def deliver(self, instrument: SimulatedInstrument, message: str, wire: Wire) -> None:
        """Hand a message to its instrument, with whatever is to go wrong on the way."""
        commands = split_outside_quotes(message, ";")
        headers = tuple(c.split()[0].upper().removeprefix(":") for c in commands if c)
        kinds = self.striking(instrument.name, headers)
        if instrument.name in self._held:
            return
        if "drop" in kinds and "keeps_dead_socket" in instrument.behaves:
            self._held.add(instrument.name)
        if late := self._late.pop(instrument.name, b""):
            wire.send(late)
        if kinds & {"restart", "quiet_restart"}:
            instrument.restart()
        if "error" in kinds:
            instrument.queue_error(ScpiError(-310, "System error"))
        if "ignores_off" in kinds:
            message = ";".join(c for c in commands if not _OUTPUT_OFF.fullmatch(c))
        if kinds & {"drop", "restart", "unreachable"}:
            wire.drop()
        if not kinds & {"lost", "restart", "unreachable"}:
            instrument.submit(message, partial(self._respond, instrument.name, kinds, wire))

    def striking(self, instrument: str, commands: tuple[str, ...]) -> set[str]:
        """The kinds of fault that a message meets."""
        heard = Heard(instrument, commands, self._power())
        self.observer(heard)
        kinds = {fault.kind for fault in self.planted if fault.strikes(heard)}
        if "lid" in kinds:
            self._board.move_lid(closed=False)
        return kinds

    def _respond(self, name: str, kinds: set[str], wire: Wire, reply: bytes) -> None:
        for kind, spoil in _SPOILT_REPLIES.items():
            reply = spoil(reply) if kind in kinds else reply
        if "late" in kinds:
            self._late[name] = reply
        else:
            wire.send(reply)

    def _power(self) -> str:
        chip = self._board.chip
        on = self._board.powered and chip is not None and chip.powered
        self._was_on = self._board.powered and (on or self._was_on)
        if not self._board.powered:
            return "off"
        return "on" if on else "falling" if self._was_on else "rising"


def frame_command(port: int, frame: bytes) -> str:
    """What an adapter's frame is for, as a fault's `command` names it."""
    if frame[:1] == b"\x81":
        return "READ"
    if len(frame) <= 9:
        return "LINES"
    return "CHAIN" if port else "WORD"
