"""The state as the page shows it: HTML for each region, so that the script only swaps them in."""

from urllib.parse import quote

from ccd_reports.index import Indexed
from ccd_station.language.templates import environment, render
from ccd_station.language.translator import languages
from ccd_station.production import unit_result
from ccd_station.production.lot_run import LotRun
from ccd_station.production.lot_summary import saved_summaries
from ccd_station.production.state import LotState


def report_url(attempt: Indexed) -> str:
    return f"/page/report?serial={quote(attempt.serial, safe='')}&attempt={attempt.attempt_id}"


class View:
    def __init__(self, lot: LotRun) -> None:
        self._lot = lot
        self._parts = lot.setup.folder.parts_for(lot.state.config)
        self._drawn: tuple[int, dict[str, str]] = (-1, {})

    def page(self) -> str:
        lot = self._lot
        self._parts = lot.setup.folder.parts_for(lot.state.config)
        offered = languages(lot.setup.station)
        return render("page.html", lot.tr, parts=self._parts, languages=offered)

    def attempts(self, serial: str) -> str:
        index = self._lot.store.index
        found = [each for spelling in index.spellings(serial) for each in index.attempts(spelling)]
        found.sort(key=lambda attempt: attempt.started, reverse=True)
        words = unit_result.WORDS
        return render("found.html", self._lot.tr, found=found, words=words, url=report_url)

    def summaries(self) -> str:
        saved = saved_summaries(self._lot.store, self._lot.setup.stage)
        return render("summaries.html", self._lot.tr, saved=saved)

    def now(self, state: LotState) -> dict[str, object]:
        lot, socket, drawn = self._lot, state.socket, self._drawn
        if drawn[0] != state.version:
            self._drawn = drawn = state.version, self._regions(state)
        seconds_left = None if socket.ask or socket.stopping else lot.pace.seconds_left()
        return {
            "boot": lot.shared.boot,
            "version": state.version,
            "run": socket.run,
            "presses": socket.presses,
            "language": lot.tr.code,
            "look": socket.result.verdict
            if state.phase == "done" and socket.result
            else state.phase,
            "running": socket.running,
            "feeding": state.is_feeding,
            "numbered": state.config.policy.number_units or state.handler is not None,
            "scanPrefix": state.config.policy.scan_prefix,
            "needsPin": bool(state.config.policy.lead_pin_hash),
            "fraction": lot.pace.fraction() if socket.running else 0,
            "left": lot.tr(unit_result.time_left_phrase(seconds_left)) if socket.running else "",
            "regions": drawn[1],
        }

    def _regions(self, state: LotState) -> dict[str, str]:
        lot, socket = self._lot, state.socket
        # A record knows better than the set-up: of a golden unit, or one simulated instrument.
        sealed = socket.result and socket.result.sealed
        run_type = sealed.record.run_type if sealed else lot.setup.run_type_on(state.config)
        template = environment().get_template("regions.html")
        context = template.new_context(
            {
                "tr": lot.tr,
                "state": state,
                "socket": socket,
                "result": socket.result,
                "stage": lot.setup.stage,
                "parts": self._parts,
                "planted": lot.blank.chips.describe(),
                "trial": unit_result.NOT_PRODUCTION.get(run_type),
                "attempt": unit_result.attempt_phrase(socket.admitted),
                "live_warning": unit_result.LIVE_WARNING,
                "words": unit_result.WORDS,
                "url": report_url,
            }
        )
        return {name: "".join(block(context)) for name, block in template.blocks.items()}
