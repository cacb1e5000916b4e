"""Exatron handlers on RS-232, after the 3000B manual, pages 3-17 to 3-22.

The basic, HP and Super dialects use different words, so the handler's own messages choose one.
"""

import time
from collections import deque
from collections.abc import Mapping

from ccd_instruments.drivers.link import VisaLink
from ccd_instruments.errors import InstrumentError
from ccd_instruments.handler import (
    HANDLER,
    WENT_ON,
    Alarm,
    Handler,
    Loaded,
    News,
    OutOfChips,
    Released,
)

_RESENDS, _LOOK_S = 3, 0.01


class ExatronHandler(Handler):
    abort_bins = (5,)

    def __init__(self, link: VisaLink) -> None:
        """`link` ends its reads at a carriage return, and adds nothing to its writes."""
        super().__init__(link.address)
        self._link = link
        self._begin()

    def _begin(self) -> None:
        self._news: deque[News] = deque()
        self._holds_chip = self._owes_ready = self._same_chip = False
        # True at first, as the chip's H may have been answered by an earlier run.
        self._start_due = True
        self._is_super = self._asked_for_sort = False
        self._last_sort, self._resends = "", 0

    def open(self) -> None:
        self._link.open()
        self._begin()

    def close(self) -> None:
        self._link.close()

    def poll(self, ready: bool) -> News | None:
        self._read()
        if ready and self._owes_ready and not self._news:
            self._owes_ready = False
            self._link.write("R")
        return self._news.popleft() if self._news else None

    def sort(self, bins: Mapping[int, int]) -> None:
        deadline = time.monotonic() + self._link.timeout_s
        while True:
            late = time.monotonic() > deadline
            self._require_same_chip()
            if not self._is_super or self._asked_for_sort:
                break
            if late:
                raise InstrumentError(
                    HANDLER, "did not ask for the sort with END TEST; raise its `timeout_s`"
                )
            time.sleep(_LOOK_S)
        self._holds_chip = False
        self._last_sort, self._resends = f"{bins[1]}\r" if self._is_super else f"{bins[1]}", 0
        self._link.write(self._last_sort)

    def plunge_again(self) -> bool:
        if self._is_super:
            return False
        self._require_same_chip()
        self._holds_chip, self._start_due, self._same_chip = False, True, True
        self._link.write("0")
        return True

    def _require_same_chip(self) -> None:
        self._read()
        if not self._holds_chip or any(isinstance(news, Loaded) for news in self._news):
            raise InstrumentError(HANDLER, WENT_ON)

    def _read(self) -> None:
        while (line := self._link.waiting_line()) is not None:
            if line and (news := self._take(line)):
                self._news.append(news)

    def _take(self, line: str) -> News | None:
        match line:
            case "H":
                self._owes_ready, self._start_due, self._same_chip = True, True, False
                return self._release()
            case "S" if self._start_due:  # Any other S is a repeat: each new chip has its H.
                self._holds_chip, self._start_due, self._is_super = True, False, False
                return Loaded({1: ""}, self._same_chip)
            case "S" if not self._holds_chip:
                return Alarm("S came with no H before it, and was ignored")
            case "TEST" | "RETEST":
                self._holds_chip, self._is_super, self._asked_for_sort = True, True, False
                self._last_sort = ""
                return Loaded({1: ""}, line == "RETEST")
            case "END TEST" | "END RETEST":
                self._asked_for_sort = True
            case "ERROR":
                self._resend()
            case _ if line.startswith("$"):
                return self._take_status(line[1:2], line[2:].strip())
            case _ if line != "S":  # It may have been an H, so the socket's chip is not known.
                raise InstrumentError(
                    HANDLER, f"sent {line[:60]!r}; check its cable and its serial settings"
                )
        return None

    def _take_status(self, letter: str, text: str) -> News | None:
        if letter == "L":
            self._news.append(Alarm("a part was dropped"))
            return self._release()
        if letter in ("R", "Y"):
            return Alarm(text[:200] or "an error")
        if letter == "E":
            return OutOfChips()
        return Alarm("") if letter == "G" else None

    def _release(self) -> Released | None:
        held, self._holds_chip = self._holds_chip, False
        return Released() if held else None

    def _resend(self) -> None:
        self._resends += 1
        if not self._last_sort or self._resends > _RESENDS:
            raise InstrumentError(HANDLER, "did not understand its sort; check its serial settings")
        self._link.write(self._last_sort)
