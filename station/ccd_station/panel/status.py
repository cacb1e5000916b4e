"""The state as the HTTP API gives it."""

from dataclasses import asdict, replace

from ccd_station.production.lot_run import LotRun
from ccd_station.production.state import LotState


def status(lot: LotRun, state: LotState) -> dict[str, object]:
    before_restart = state.socket.result if state.socket.before_restart else None
    if before_restart:  # No start of this process gave it, so to a program the station is ready.
        state = replace(state, socket=replace(state.socket, serial="", result=None))
    choices, socket = state.choices, state.socket
    progress = {
        "step": socket.step,
        "fraction": lot.pace.fraction(),
        "seconds_left": lot.pace.seconds_left(),
    }
    return {
        "state": state.phase,
        "run": socket.run,
        "serial": socket.serial,
        "station": state.config.name,
        "run_type": lot.setup.run_type_on(state.config),
        "part": choices.part,
        "lot": choices.lot,
        "operator": choices.operator,
        "progress": progress if socket.running else None,
        "question": socket.ask and {"number": socket.ask.number, "text": socket.ask.question},
        "result": socket.result and socket.result.as_json(),
        "before_restart": before_restart and before_restart.as_json(),
        "may_be_live": socket.may_be_live,
        "needs_approval": [{"kind": b.kind, "message": b.message} for b in state.blocks],
        "handler": state.handler
        and {
            "feeding": state.handler.feeding,
            "out_of_chips": state.handler.out_of_chips,
            "message": state.handler.message,
        },
        "counts": asdict(state.counts),
        "notices": state.notices,
    }
