"""What the results folder says of the lot that a lot run is on."""

from contextlib import suppress
from datetime import datetime

from ccd_reports import Record, ReportError, Verdict, read_record
from ccd_reports.store import Sealed, Store
from ccd_station.config.setup import Setup, Unit
from ccd_station.language.translator import Translator
from ccd_station.production.admission import Admitted
from ccd_station.production.choices import Choices
from ccd_station.production.lot_summary import LotSummary, save_summary, saved_summaries
from ccd_station.production.state import LotState
from ccd_station.production.tally import Lot, Tally
from ccd_station.production.unit_result import UnitResult


class LotBook:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._store = setup, Store(setup.results)
        self._tallies: dict[tuple[Lot, datetime], Tally] = {}

    def tally(self, state: LotState) -> Tally:
        """The counts, up to date. Only the present lot's are kept."""
        key = self.lot(state), state.choices.since
        if key in self._tallies:
            self._tallies[key].catch_up()
        else:
            self._tallies = {key: Tally(self._store.index, *key)}
        return self._tallies[key]

    def save_summary(self, state: LotState, tr: Translator) -> LotSummary:
        self._tallies.clear()  # Counted afresh, since another station may share the lot.
        return save_summary(self._setup, self.tally(state), state.config.name, tr)

    def last_pass(self, state: LotState) -> Record | None:
        with suppress(ReportError):
            if passed := self.tally(state).last_pass:
                return read_record(self._store.root / passed.folder)
        return None

    def last_unless_passed(self, state: LotState) -> UnitResult | None:
        """This station's last result in the lot. An old PASS might be taken for a new chip's."""
        lot = self.lot(state)
        attempts = self._store.index.latest_in_lot(*lot)
        here = state.config.name, state.config.site or 1
        last = next((each for each in attempts if (each.station, each.site) == here), None)
        if last is None or last.verdict == Verdict.PASS:
            return None
        # Whoever has ended a lot of this part since then has emptied the socket.
        saved = saved_summaries(self._store, lot.stage)
        if any(each.part == lot.part and each.ended > last.started for each in saved):
            return None
        with suppress(ReportError):
            folder = self._store.root / last.folder
            admitted = Admitted(Unit(last.serial), last.attempt, state.config.policy)
            return UnitResult.of(Sealed(read_record(folder), folder), admitted)
        return None

    def usual_spelling(self, choices: Choices, present_lot: str) -> str:
        """Lots whose names differ only in letter case are one lot."""
        saved = saved_summaries(self._store, self._setup.stage)
        known = [present_lot, *(each.lot for each in saved if each.part == choices.part)]
        same = [name for name in known if name.casefold() == choices.lot.casefold()]
        return choices.lot if choices.lot in same or not same else same[0]

    def lot(self, state: LotState) -> Lot:
        run_type = self._setup.run_type_on(state.config)
        return Lot(state.choices.part, self._setup.stage, state.choices.lot, run_type)
