"""Handlers on GPIB that answer FULLSITES? and take BINON.

No maker's manual was found. The cycle is the one on which three public tester programs agree.
"""

import re
from collections.abc import Mapping

from ccd_instruments.drivers.link import VisaLink
from ccd_instruments.errors import InstrumentError, NoReplyError
from ccd_instruments.handler import HANDLER, WENT_ON, Alarm, Handler, Loaded, News, OutOfChips

_SERVICE_REQUEST, _START = 0x40, 0x41
_SITES, _TRIES = 32, 3


def bin_places(bins: Mapping[int, int]) -> str:
    """A hex digit for each site in groups of eight, with site 1 last and 0 for an empty one."""
    digits = "".join(f"{bins.get(site, 0):X}" for site in range(_SITES, 0, -1))
    return ",".join(digits[start : start + 8] for start in range(0, _SITES, 8))


class BinonHandler(Handler):
    highest_bin = 15

    def __init__(self, link: VisaLink, reads_codes: bool = False) -> None:
        super().__init__(link.address)
        self._link, self._reads_codes = link, reads_codes
        # A request that was seen in the middle of a sort. A serial poll shows each only once.
        self._unheeded = 0

    def open(self) -> None:
        self._unheeded = 0
        self._link.open()

    def close(self) -> None:
        self._link.close()

    def poll(self, ready: bool) -> News | None:
        status, self._unheeded = self._unheeded or self._link.status_byte(), 0
        if status == _START:
            return self._loaded()
        return self._other_request(status) if status & _SERVICE_REQUEST else None

    def sort(self, bins: Mapping[int, int]) -> None:
        places = bin_places(bins)
        for _ in range(_TRIES):
            # Silence raises: the handler may have gone on, so the bins must not be sent again.
            echo = self._ask(f"BINON:{places};")
            if (status := self._link.status_byte()) == _START:
                self._link.write("ECHONG")  # These bins may be for chips that have gone.
                raise InstrumentError(HANDLER, WENT_ON)
            self._unheeded = status if status & _SERVICE_REQUEST else self._unheeded
            is_right = echo.upper().removesuffix(";") == f"ECHO:{places}"
            self._link.write("ECHOOK" if is_right else "ECHONG")
            if is_right:
                return
        raise InstrumentError(HANDLER, f"echoed {echo[:60]!r} for {places}; check its cable")

    def _loaded(self) -> Loaded:
        mask = int(self._ask_until("FULLSITES?", r"Fullsites +([0-9A-F]{8})"), 16)
        sites = [site for site in range(1, _SITES + 1) if mask >> site - 1 & 1]
        listed = self._ask_until("QRC?", r"QRC:(.*?);?") if sites and self._reads_codes else ""
        codes = dict(enumerate(listed.split(","), start=1))
        return Loaded({site: codes.get(site, "").strip() for site in sites})

    def _other_request(self, status: int) -> News:
        try:
            kind = self._ask("SRQKIND?")
        except NoReplyError:  # Not every handler knows the question.
            self._link.open()
            kind = ""
        if kind.upper().split() == ["SRQKIND", "8"]:
            return OutOfChips()
        return Alarm(f"0x{status:02X} {kind[:60]}".strip())

    def _ask_until(self, query: str, pattern: str) -> str:
        for _ in range(_TRIES):
            if found := re.fullmatch(pattern, reply := self._ask(query), re.IGNORECASE):
                return found[1]
        raise InstrumentError(HANDLER, f"answered {reply[:60]!r} to {query}; check its cable")

    def _ask(self, query: str) -> str:
        self._link.write(query)
        return self._link.read_line()
