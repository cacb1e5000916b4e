"""What every simulated handler does with its chips, whichever protocol it speaks."""

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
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
    # A socket closes on nothing, once, where this chip should have come.
    empty: Collection[int] = ()
    double_start: Collection[int] = ()
    # The handler gives up on the chip, drops it in its abort tray and loads the next.
    abort: Collection[int] = ()
    # The chip's bin is damaged on its way, once; or never arrives.
    garble: Collection[int] = ()
    lose: Collection[int] = ()


class Mechanism(ABC):
    """It runs on the wall clock, from the moment that a tester first speaks to it."""

    def __init__(self, script: Script, sites: Sequence[int] = (1,)) -> None:
        self.script, self.sites, self.lock = script, sites, Lock()
        self.trays: defaultdict[int, list[int]] = defaultdict(list)
        # What the tester did that a real handler would have mis-sorted or stopped on.
        self.complaints: list[str] = []
        # The chips that are in the sockets and wait for their bins, by site; and those in hand.
        self.chips: dict[int, int] = {}
        self._picked: dict[int, int] = {}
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
        self.chips, self._coming = self._picked, False
        self._due = time.monotonic() + self.script.mishap_s
        self.signal_start()

    def advance(self) -> None:
        if self._coming or time.monotonic() < self._due:
            return
        following = range(self._loaded + 1, self.script.chips + 1)[: len(self.sites)]
        if self.chips:
            if self.strikes("double_start"):
                self.signal_start()
            elif self.strikes("abort"):
                self.drop(ABORT_TRAY)
        elif not following:
            self._coming = True
            self.signal("end")
        elif self.strikes("jam", following):
            self.wait(self.script.jam_s)
            self.signal("jam")
        elif self._pick():
            self._coming = True
            self.bring_chip()
        else:
            self.wait(self.script.index_s)
            self.signal("empty")

    def drop(self, tray: int) -> None:
        if not self.chips:
            self.complaints.append(f"bin {tray} came with no chip in the socket")
            return
        self.drop_each(dict.fromkeys(self.chips, tray))

    def drop_each(self, trays: Mapping[int, int]) -> None:
        for site, chip in self.chips.items():
            self.trays[trays[site]].append(chip)
        self.chips = {}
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

    def strikes(self, mishap: str, chips: Iterable[int] | None = None) -> bool:
        """True once for each such mishap of these chips, or else of those in the sockets."""
        fated = {(mishap, chip) for chip in getattr(self.script, mishap)} - self._struck
        due = fated & {(mishap, chip) for chip in (self.chips.values() if chips is None else chips)}
        self._struck |= due
        return bool(due)

    def _pick(self) -> bool:
        self._picked = {}
        for site in self.sites:
            if self._loaded < self.script.chips and not self.strikes("empty", [self._loaded + 1]):
                self._picked[site] = self._loaded = self._loaded + 1
        return bool(self._picked)
