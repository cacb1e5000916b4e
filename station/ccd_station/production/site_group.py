"""What the sites of one lot share, and what keeps them in step when the lot changes."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from ccd_reports.store import Store
from ccd_station.config.setup import Setup
from ccd_station.language.translator import Translator
from ccd_station.production.approvals import Approvals
from ccd_station.production.choices import Choices
from ccd_station.production.lot_book import LotBook
from ccd_station.production.lot_summary import LotSummary

if TYPE_CHECKING:
    from ccd_station.production.lot_run import LotRun


class SiteGroup:
    def __init__(self, setup: Setup, language: str) -> None:
        self.book, self.approvals = LotBook(setup), Approvals(Store(setup.results))
        self.tr = Translator(setup.station, language)
        self.runs: list[LotRun] = []
        self._at_work: dict[LotRun, threading.Lock] = {}
        # Those that have yet to prepare for a lot that another site began.
        self._behind: set[LotRun] = set()

    def join(self, run: "LotRun") -> None:
        self.runs.append(run)
        self._at_work[run] = threading.Lock()

    @contextmanager
    def turn_of(self, run: "LotRun", changes_lot: bool) -> Iterator[bool]:
        """Hold it for each request. It yields whether the site must first prepare for a new lot.

        A change of the lot waits until no site is at work.
        """
        with ExitStack() as held:
            for each in self.runs if changes_lot else [run]:
                held.enter_context(self._at_work[each])
            is_behind = run in self._behind
            self._behind.discard(run)
            yield is_behind

    def begin_lot(self, leader: "LotRun", choices: Choices, ended: LotSummary | None) -> None:
        with leader.shared.lock:
            ended = ended or leader.state.ended_lot
            for run in self.runs:
                run.shared.change_socket(to_retest="")
                run.shared.change(choices=choices, ended_lot=ended)
                if run is not leader:
                    self._behind.add(run)
                    run.shared.change(preparing=bool(choices.part))
