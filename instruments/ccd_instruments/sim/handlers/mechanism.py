"""What every simulated handler does with its chips, whichever protocol it speaks."""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from io import BufferedIOBase
from socket import socket
from threading import Lock

ABORT_TRAY = 5


@dataclass(frozen=True)
class Script:
    """A lot of chips, and the mishaps that befall some of them. Chips are numbered from 1."""

    chips: int = 10
    index_s: float = 1.0
    jam_s: float = 3.0
    # How far into a chip's test its double start or its abort comes.
    mishap_s: float = 0.3
    # The chip sticks on its way in.
    jam: Collection[int] = ()
    # The socket closes on nothing, once, before this chip comes.
    empty: Collection[int] = ()
    double_start: Collection[int] = ()
    # The handler gives up on the chip, drops it in its abort tray and loads the next.
    abort: Collection[int] = ()
    # The chip's bin is damaged on its way, once; or never arrives.
    garble: Collection[int] = ()
    lose: Collection[int] = ()


class Mechanism(ABC):
    """It runs on the wall clock, from the moment that a tester first speaks to it."""

    def __init__(self, script: Script) -> None:
        self.script, self.lock = script, Lock()
        self.trays: defaultdict[int, list[int]] = defaultdict(list)
        # What the tester did that a real handler would have mis-sorted or stopped on.
        self.complaints: list[str] = []
        # The chip that is in the socket and waits for its bin.
        self.chip: int | None = None
        self._loaded, self._due, self._coming = 0, 0.0, False
        self._struck: set[tuple[str, int]] = set()

    @abstractmethod
    def converse(self, link: socket, stream: BufferedIOBase) -> None:
        """Serve one connection until it closes, holding `lock` for each step."""

    @abstractmethod
    def signal_start(self) -> None: ...

    def signal(self, what: str) -> None:  # noqa: B027
        """Tell of a `jam`, an `empty` socket or the `end`, if the protocol has words for it."""

    def bring_chip(self) -> None:
        self.plunge()

    def plunge(self) -> None:
        self.chip, self._coming = self._loaded, False
        self._due = time.monotonic() + self.script.mishap_s
        self.signal_start()

    def advance(self) -> None:
        if self._coming or time.monotonic() < self._due:
            return
        if self.chip is not None:
            if self.strikes("double_start", self.chip):
                self.signal_start()
            elif self.strikes("abort", self.chip):
                self.drop(ABORT_TRAY)
        elif self._loaded == self.script.chips:
            self._coming = True
            self.signal("end")
        elif self.strikes("jam", self._loaded + 1):
            self.wait(self.script.jam_s)
            self.signal("jam")
        elif self.strikes("empty", self._loaded + 1):
            self.wait(self.script.index_s)
            self.signal("empty")
        else:
            self._loaded, self._coming = self._loaded + 1, True
            self.bring_chip()

    def drop(self, tray: int) -> None:
        if self.chip is None:
            self.complaints.append(f"bin {tray} came with no chip in the socket")
            return
        self.trays[tray].append(self.chip)
        self.chip = None
        self.wait(self.script.index_s)

    def account(self) -> list[str]:
        """Where each chip really went."""
        trays = sorted(self.trays.items())
        return [
            *(
                f"Handler's tray {tray}: chips {', '.join(map(str, chips))}"
                for tray, chips in trays
            ),
            *(f"Handler's complaint: {complaint}" for complaint in self.complaints),
        ]

    def wait(self, seconds: float) -> None:
        self._due = time.monotonic() + seconds

    def strikes(self, mishap: str, chip: int | None) -> bool:
        """True once for each mishap that the script has for this chip."""
        if chip is None or chip not in getattr(self.script, mishap):
            return False
        is_new = (mishap, chip) not in self._struck
        self._struck.add((mishap, chip))
        return is_new
