"""What a source of chips can ask of a lot run, and what a scan or a press asks for."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from ccd_station.config.setup import Chips
from ccd_station.errors import RefusedError
from ccd_station.language.phrase import Phrase
from ccd_station.production.scans import read_scan
from ccd_station.production.state import LotState


@dataclass(frozen=True)
class StartUnit:
    """Test the chip in the socket. With None for a serial, the station numbers it."""

    serial: str | None = None
    golden: Literal["", "check", "learn"] = ""
    # What a simulated socket holds, in place of the run's own chips.
    chips: Chips | None = None
    # False for a last unit, after which no session need be loaded.
    more: bool = True


@dataclass(frozen=True)
class Choose:
    """Set any of part, lot, operator and language."""

    changes: dict[str, str]


@dataclass(frozen=True)
class Approve:
    reason: str
    pin: str = field(default="", repr=False)
    # False for a program's, which has not touched the socket since its chip was stopped.
    by_person: bool = True


class EndLot:
    """Save the count for each tray, and go on without a lot."""


class Dismiss:
    """Take the last result, or the chip that waits for approval, off the screen."""


class Prepare:
    """Take the bench for the chosen part, or try that again."""


class Finish:
    """The source has no more chips."""


Request = StartUnit | Choose | Approve | EndLot | Dismiss | Prepare | Finish


def start_pressed(state: LotState) -> StartUnit:
    return StartUnit(state.socket.to_retest if state.start_retests else None)


def label_scanned(scanned: str, state: LotState) -> Choose | None:
    """None unless it is a label such as LOT:L1."""
    scan = read_scan(scanned, state.config.policy)
    return None if scan.kind == "serial" else Choose({scan.kind: scan.text})


def code_scanned(scanned: str, state: LotState, parts: Iterable[str]) -> StartUnit | Choose:
    """What a person means by a scan. Raises RefusedError for a plain label that is read again."""
    if label := label_scanned(scanned, state):
        return label
    code, choices = read_scan(scanned, state.config.policy).text, state.choices
    if not code:
        return start_pressed(state)
    if code.casefold() in map(str.casefold, parts):
        return Choose({"part": code})
    if code.casefold() in map(str.casefold, (choices.lot, choices.operator)):
        raise LabelReadAgain(
            Phrase("{code} is the lot or the operator, so no chip was tested.", code=code)
        )
    return StartUnit(code)


class LabelReadAgain(RefusedError):
    """A code that has no prefix, and is known as a name. It was not taken for a serial."""
