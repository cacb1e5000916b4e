"""The state as the HTTP API gives it."""

from collections.abc import Sequence
from dataclasses import asdict, replace

from ccd_station.production.lot_run import LotRun
from ccd_station.production.state import LotState


def status(lots: Sequence[LotRun], states: Sequence[LotState]) -> dict[str, object]:
    """The fields of a socket are those of the first site. `sites` has them for each."""
    sites = [_of_site(lot, state) for lot, state in zip(lots, states, strict=True)]
    state, choices = states[0], states[0].choices
    return {
        **sites[0],
        "may_be_live": any(each.socket.may_be_live for each in states),
        "sites": sites,
        "halt": halt_of(states) or None,
        "station": state.config.name,
        "run_type": lots[0].setup.run_type_on(state.config),
        "part": choices.part,
        "lot": choices.lot,
        "operator": choices.operator,
        "handler": state.handler
        and {
            "feeding": state.handler.feeding,
            "out_of_chips": state.handler.out_of_chips,
            "message": state.handler.message,
        },
        "counts": asdict(state.counts),
        "notices": notices_of(states),
    }


def halt_of(states: Sequence[LotState]) -> str:
    return next((state.halt for state in states if state.halt), "")


def notices_of(states: Sequence[LotState]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(notice for state in states for notice in state.notices))


def _of_site(lot: LotRun, state: LotState) -> dict[str, object]:
    before_restart = state.socket.result if state.socket.before_restart else None
    if before_restart:  # No start of this process gave it, so to a program the station is ready.
        state = replace(state, socket=replace(state.socket, serial="", result=None))
    socket = state.socket
    progress = {
        "step": socket.step,
        "fraction": lot.pace.fraction(),
        "seconds_left": lot.pace.seconds_left(),
    }
    return {
        "site": lot.site,
        "state": state.phase,
        "run": socket.run,
        "serial": socket.serial,
        "progress": progress if socket.running else None,
        "question": socket.ask and {"number": socket.ask.number, "text": socket.ask.question},
        "result": socket.result and socket.result.as_json(),
        "before_restart": before_restart and before_restart.as_json(),
        "may_be_live": socket.may_be_live,
        "needs_approval": [{"kind": b.kind, "message": b.message} for b in state.blocks],
    }
