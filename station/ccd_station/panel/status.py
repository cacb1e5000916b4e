"""The state as the HTTP API gives it."""

from dataclasses import asdict

from ccd_station.panel.state import State
from ccd_station.panel.worker import Worker


def status(worker: Worker, state: State) -> dict[str, object]:
    choices, ask = state.choices, state.ask
    progress = {
        "step": state.step,
        "fraction": worker.pace.fraction(),
        "seconds_left": worker.pace.seconds_left(),
    }
    return {
        "state": state.phase,
        "run": state.run,
        "serial": state.serial,
        "station": state.config.name,
        "run_type": worker.setup.run_type_on(state.config),
        "part": choices.part,
        "lot": choices.lot,
        "operator": choices.operator,
        "progress": progress if state.running else None,
        "question": ask and {"number": ask.number, "text": ask.question},
        "result": state.outcome and state.outcome.as_json(),
        "may_be_live": state.may_be_live,
        "needs_approval": [{"kind": b.kind, "message": b.message} for b in state.blocks],
        "counts": asdict(state.counts),
        "notices": state.notices,
    }
