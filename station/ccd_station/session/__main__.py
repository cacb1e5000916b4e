"""The session that the runner starts for a unit. It collects, then waits for the button."""

import gc
import os
import queue
import sys
from contextlib import suppress

import pytest

from ccd_reports.html_report import load_templates
from ccd_reports.store import Sealed
from ccd_station.config.setup import Setup
from ccd_station.guard.messages import (
    Answer,
    AnyMessage,
    Ask,
    Broken,
    Done,
    Pipe,
    Prepare,
    Ready,
    Refused,
    Start,
    Stop,
)
from ccd_station.guard.processes import pipe_to_parent
from ccd_station.session.arguments import pytest_arguments
from ccd_station.session.guard_link import GuardLink
from ccd_station.session.unit_run import UnitRun, describe_hook_error
from ccd_station.site.stop import StopSwitch


class RunnerLink:
    def __init__(self, pipe: Pipe, setup: Setup) -> None:
        self._pipe, self._guard = pipe, GuardLink(pipe, setup, "runner")
        self.tell = self._guard.tell
        self._answers: queue.Queue[Answer] = queue.Queue()

    def await_unit(self, ready: Ready, stop: StopSwitch) -> Start | None:
        load_templates()
        # Or each collection during the unit would search all that pytest and the plan have loaded.
        gc.freeze()
        self._pipe.send(ready)
        start = self._pipe.receive()
        if isinstance(start, Stop):
            stop.reason, start = start.reason, self._pipe.receive()
        if not isinstance(start, Start):
            return None
        stop.catch_signals()
        self._guard.listen(stop, self._hear)
        return start

    def ask(self, ask: Ask) -> bool | None:
        self._pipe.send(ask)
        while True:
            with suppress(queue.Empty):  # On Windows only a wait that ends can be stopped.
                answer = self._answers.get(timeout=0.1)
                if answer.number == ask.number:
                    return answer.yes

    def finish(self, conclusion: Sealed | Refused | Broken | None) -> None:
        self._guard.let_go(Done() if isinstance(conclusion, Sealed) else conclusion)

    def _hear(self, message: AnyMessage) -> None:
        if isinstance(message, Answer):
            self._answers.put(message)


def main() -> None:
    pipe = pipe_to_parent()
    prepare = pipe.receive()
    if not isinstance(prepare, Prepare):
        return
    setup = prepare.setup
    arguments = [*pytest_arguments(setup), "--capture=sys"]
    try:
        status = pytest.main(arguments, plugins=[UnitRun(setup, RunnerLink(pipe, setup))])
    except Exception as error:
        pipe.send(Broken(describe_hook_error(error)))
        raise
    sys.stdout.flush()
    # The record is sealed. A thread that a plan left running must not keep the process alive.
    os._exit(status)


if __name__ == "__main__":
    main()
