"""The state as the page shows it: HTML for each region, so that the script only swaps them in."""

from urllib.parse import quote

from ccd_reports.index import Indexed
from ccd_reports.record import Record
from ccd_station.language.templates import environment, render
from ccd_station.language.translator import languages
from ccd_station.panel.state import State
from ccd_station.panel.worker import Worker
from ccd_station.production import outcome


def report_url(attempt: Indexed | Record) -> str:
    return f"/page/report?serial={quote(attempt.serial, safe='')}&attempt={attempt.attempt_id}"


class View:
    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._parts = worker.setup.folder.parts_for(worker.shared.state.config)
        self._drawn: tuple[int, dict[str, str]] = (-1, {})

    def page(self) -> str:
        worker = self._worker
        self._parts = worker.setup.folder.parts_for(worker.shared.state.config)
        offered = languages(worker.setup.station)
        return render("page.html", worker.tr, parts=self._parts, languages=offered)

    def attempts(self, serial: str) -> str:
        found = reversed(self._worker.store.index.attempts(serial))
        words = outcome.WORDS
        return render("found.html", self._worker.tr, found=found, words=words, url=report_url)

    def now(self, state: State) -> dict[str, object]:
        worker, drawn = self._worker, self._drawn
        if drawn[0] != state.version:
            self._drawn = drawn = state.version, self._regions(state)
        seconds_left = None if state.ask or state.stopping else worker.pace.seconds_left()
        return {
            "boot": worker.shared.boot,
            "version": state.version,
            "run": state.run,
            "presses": state.presses,
            "language": worker.tr.code,
            "look": state.outcome.verdict
            if state.phase == "done" and state.outcome
            else state.phase,
            "running": state.running,
            "numbered": state.config.policy.number_units,
            "needsPin": bool(state.config.policy.lead_pin_hash),
            "fraction": worker.pace.fraction() if state.running else 0,
            "left": worker.tr(outcome.time_left_phrase(seconds_left)) if state.running else "",
            "regions": drawn[1],
        }

    def _regions(self, state: State) -> dict[str, str]:
        # A record knows better than the set-up: of a golden unit, or one simulated instrument.
        sealed = state.outcome and state.outcome.sealed
        run_type = (
            sealed.record.run_type if sealed else self._worker.setup.run_type_on(state.config)
        )
        template = environment().get_template("regions.html")
        context = template.new_context(
            {
                "tr": self._worker.tr,
                "state": state,
                "stage": self._worker.setup.stage,
                "parts": self._parts,
                "trial": outcome.NOT_PRODUCTION.get(run_type),
                "attempt": outcome.attempt_phrase(state.admitted),
                "live_warning": outcome.LIVE_WARNING,
                "words": outcome.WORDS,
                "url": report_url,
            }
        )
        return {name: "".join(block(context)) for name, block in template.blocks.items()}
