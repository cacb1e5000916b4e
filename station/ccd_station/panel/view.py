"""The state as the page shows it: HTML for each region, so that the script only swaps them in."""

from collections.abc import Sequence
from dataclasses import replace
from urllib.parse import quote

from ccd_reports.index import Indexed
from ccd_station.language.templates import environment, render
from ccd_station.language.translator import languages
from ccd_station.panel.status import halt_of, notices_of
from ccd_station.production import unit_result
from ccd_station.production.lot_run import LotRun
from ccd_station.production.lot_summary import saved_summaries
from ccd_station.production.state import LotState, SocketState


def report_url(attempt: Indexed) -> str:
    return f"/page/report?serial={quote(attempt.serial, safe='')}&attempt={attempt.attempt_id}"


class View:
    def __init__(self, lot: LotRun) -> None:
        self._lot, config = lot, lot.state.config
        self.has_tiles = bool(lot.sites[1:])
        # A site that is switched off keeps its tile, so that the row matches the bench.
        self._tiles = sorted(map(int, config.sites)) if self.has_tiles else []
        self._parts = lot.setup.folder.parts_for(lot.state.config)
        self._drawn: tuple[int, dict[str, str]] = (-1, {})

    def page(self) -> str:
        lot = self._lot
        self._parts = lot.setup.folder.parts_for(lot.state.config)
        offered = languages(lot.setup.station)
        tiles = {site: any(each.site == site for each in lot.sites) for site in self._tiles}
        return render("page.html", lot.tr, parts=self._parts, languages=offered, tiles=tiles)

    def attempts(self, serial: str) -> str:
        index = self._lot.store.index
        found = [each for spelling in index.spellings(serial) for each in index.attempts(spelling)]
        found.sort(key=lambda attempt: attempt.started, reverse=True)
        words = unit_result.WORDS
        return render("found.html", self._lot.tr, found=found, words=words, url=report_url)

    def summaries(self) -> str:
        saved = saved_summaries(self._lot.store, self._lot.setup.stage)
        return render("summaries.html", self._lot.tr, saved=saved)

    def now(self, states: Sequence[LotState]) -> dict[str, object]:
        """`states` has that of each site."""
        lot, drawn, version = self._lot, self._drawn, sum(each.version for each in states)
        state = _as_a_whole(states) if self.has_tiles else states[0]
        if drawn[0] != version:
            self._drawn = drawn = version, self._regions(state, states)
        shown = {
            **self._of_socket(lot, state),
            "boot": lot.shared.boot,
            "version": version,
            "language": lot.tr.code,
            "feeding": state.is_feeding,
            "hasHandler": state.handler is not None,
            "numbered": state.config.policy.number_units or state.handler is not None,
            "scanPrefix": state.config.policy.scan_prefix,
            "needsPin": bool(state.config.policy.lead_pin_hash),
            "regions": drawn[1],
        }
        if self.has_tiles:
            pairs = zip(lot.sites, states, strict=True)
            shown["sites"] = {each.site: self._of_socket(each, its) for each, its in pairs}
            is_between_lots = state.ended_lot and not state.socket.running
            shown["look"] = "ready" if is_between_lots or not state.choices.part else "sites"
        return shown

    def _of_socket(self, lot: LotRun, state: LotState) -> dict[str, object]:
        socket = state.socket
        seconds_left = None if socket.ask or socket.stopping else lot.pace.seconds_left()
        return {
            "run": socket.run,
            "presses": socket.presses,
            "look": socket.result.verdict
            if state.phase == "done" and socket.result
            else state.phase,
            "running": socket.running,
            "fraction": lot.pace.fraction() if socket.running else 0,
            "left": lot.tr(unit_result.time_left_phrase(seconds_left)) if socket.running else "",
        }

    def _regions(self, state: LotState, states: Sequence[LotState]) -> dict[str, str]:
        live = [each.config.site for each in states if each.socket.may_be_live and self.has_tiles]
        regions = self._blocks("regions.html", state, live_sites=live, halt=halt_of(states))
        if self.has_tiles:
            # A handler moves every site at once, and a shared source may reach any of them.
            is_handled = state.handler and (state.is_feeding or state.socket.running)
            keep_shut = bool(is_handled or (live and halt_of(states)))
            for each in states:
                tile = self._blocks("tile.html", each, keep_shut=keep_shut)["tile"]
                regions[f"site-{each.config.site}"] = tile
        return regions

    def _blocks(self, name: str, state: LotState, **more: object) -> dict[str, str]:
        lot, socket = self._lot, state.socket
        # A record knows better than the set-up: of a golden unit, or one simulated instrument.
        sealed = socket.result and socket.result.sealed
        run_type = sealed.record.run_type if sealed else lot.setup.run_type_on(state.config)
        template = environment().get_template(name)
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
                "is_own_trial": run_type != lot.setup.run_type_on(state.config),
                "attempt": unit_result.attempt_phrase(socket.admitted),
                "live_warning": unit_result.LIVE_WARNING,
                "words": unit_result.WORDS,
                "url": report_url,
                "has_tiles": self.has_tiles,
                **more,
            }
        )
        return {name: "".join(block(context)) for name, block in template.blocks.items()}


def _as_a_whole(states: Sequence[LotState]) -> LotState:
    """What is shown around the tiles: it is running if any site is."""
    socket = SocketState(states[0].socket.run, any(each.socket.running for each in states))
    return replace(states[0], socket=socket, blocks=(), notices=notices_of(states))
