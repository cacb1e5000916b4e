"""A run of failures in one bin holds the part, until someone gives a reason."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, takewhile

import msgspec
from msgspec import Struct

from ccd_reports import durable
from ccd_reports.index import Indexed
from ccd_reports.names import digest
from ccd_reports.record import Verdict
from ccd_reports.store import Store
from ccd_station.config.setup import Setup
from ccd_station.config.station import StationConfig
from ccd_station.language.phrase import Phrase
from ccd_station.production.approvals import Approvals, Block
from ccd_station.production.numbering import OWN_FOLDER
from ccd_station.production.site_yield import shortfall

_COMPARED_ATTEMPTS = 200


class _Hold(Struct, frozen=True):
    # The attempt that completed the run.
    attempt_id: str
    lot: str
    chips: int
    bin: int
    # For a site whose yield is clear of the others': of how many chips those failed.
    out_of: int = 0


class Holds:
    """A lot's records show its hold. A file carries it on to whichever lot is started next."""

    def __init__(self, setup: Setup, config: StationConfig, approvals: Approvals) -> None:
        self._store, self._approvals = Store(setup.results), approvals
        self._part, self._stage, self._run_type = setup.part, setup.stage, setup.run_type_on(config)
        self._most = config.policy.hold_after_failures if setup.run_type == "production" else 0
        whose = f"{config.name} {self._part} {self._stage} {self._run_type}"
        self._site = config.site
        whose += f" site {config.site}" if config.site else ""
        self._file = self._store.root / OWN_FOLDER / f"hold-{digest(whose)[:16]}.json"

    def uncleared(self, lot: str) -> tuple[Block, ...]:
        """The holds that would stop any unit, which can be shown before one is scanned."""
        blocks = self.standing(lot)
        return tuple(b for b in blocks if self._approvals.find(b.kind, b.occasion) is None)

    def standing(self, lot: str) -> list[Block]:
        """The holds that the next unit of this lot meets, whether or not they are cleared."""
        if not self._most:
            return []
        carried, own = self._carried(), self._in_lot(lot) or self._beside_other_sites(lot)
        vacant = carried is None or self._is_cleared(carried)
        if vacant and own is not None and not self._is_cleared(own):
            with suppress(OSError):  # The lot's own records hold it all the same.
                durable.write_atomically(self._file, msgspec.json.encode(own))
        return [
            _block(hold, lot, self._site)
            for hold in dict.fromkeys((own, carried))
            if hold is not None
        ]

    def forget_cleared(self) -> None:
        """Call once a unit's record tells of the approval, so that no later one repeats it."""
        if (carried := self._carried()) is not None and self._is_cleared(carried):
            with suppress(OSError):
                self._file.unlink()

    def judged_in(self, lot: str) -> Iterator[Indexed]:
        """The lot's PASS and FAIL attempts, newest first."""
        attempts = self._store.index.latest_in_lot(self._part, self._stage, lot, self._run_type)
        return (each for each in attempts if each.verdict.judged)

    def _in_lot(self, lot: str) -> _Hold | None:
        """Retests of one chip count once, and a cleared hold starts the count again."""
        run: list[Indexed] = []
        for attempt in (each for each in self.judged_in(lot) if self._site in (0, each.site)):
            if attempt.verdict == Verdict.PASS or (run and attempt.bin != run[0].bin):
                break
            if run and self._approvals.find("hold", attempt.attempt_id):
                break
            run.append(attempt)
            if len({each.serial for each in run}) == self._most:
                return _Hold(run[0].attempt_id, lot, self._most, attempt.bin)
        return None

    def _beside_other_sites(self, lot: str) -> _Hold | None:
        """Only the attempts since this site's last cleared hold count."""
        if not self._site:
            return None

        def is_not_cleared(attempt: Indexed) -> bool:
            is_own_failure = attempt.site == self._site and attempt.verdict == Verdict.FAIL
            return not (is_own_failure and self._approvals.find("hold", attempt.attempt_id))

        recent = islice(takewhile(is_not_cleared, self.judged_in(lot)), _COMPARED_ATTEMPTS)
        if (found := shortfall(recent, self._site)) is None:
            return None
        last = found.latest_failure
        return _Hold(last.attempt_id, lot, found.failed, last.bin, found.tested)

    def _carried(self) -> _Hold | None:
        try:
            return msgspec.json.decode(self._file.read_bytes(), type=_Hold)
        except (OSError, ValueError):
            return None

    def _is_cleared(self, hold: _Hold) -> bool:
        return self._approvals.find("hold", hold.attempt_id) is not None


def _block(hold: _Hold, lot: str, site: int) -> Block:
    if hold.out_of:
        message = Phrase(
            "{count} of {tested} chips failed here, far more than in the other sites, so this site "
            "is on hold.",
            count=hold.chips,
            tested=hold.out_of,
        )
    elif site:
        message = Phrase(
            "{count} chips in a row failed here in bin {bin}, so this site is on hold.",
            count=hold.chips,
            bin=hold.bin,
        )
    elif hold.lot == lot:
        message = Phrase(
            "{count} chips in a row failed in bin {bin}, so the lot is on hold.",
            count=hold.chips,
            bin=hold.bin,
        )
    else:
        message = Phrase(
            "{count} chips in a row failed in bin {bin} in lot {lot}, so testing is on hold.",
            count=hold.chips,
            bin=hold.bin,
            lot=hold.lot or "–",
        )
    return Block("hold", hold.attempt_id, message)
