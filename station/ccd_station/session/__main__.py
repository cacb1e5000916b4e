"""The session that the runner starts for a unit. It collects, then waits for the button."""

import gc
import os
import queue
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

import ccd_station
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
from ccd_station.session.guard_link import GuardLink
from ccd_station.session.unit_run import UnitRun, describe_hook_error
from ccd_station.site.stop import StopSwitch

# No terminal watches this session, and each of these would cost every test some time.
_UNUSED_PLUGINS = (
    *("cacheprovider", "terminal", "faulthandler", "junitxml", "doctest", "warnings"),
    *("threadexception", "unraisableexception", "setuponly", "setupplan", "debugging", "logging"),
)


class RunnerLink:
    def __init__(self, pipe: Pipe, setup: Setup) -> None:
        self._pipe, self._guard = pipe, GuardLink(pipe, setup, "runner")
        self.tell = self._guard.tell
        self._answers: queue.Queue[Answer] = queue.Queue()

    def await_unit(self, ready: Ready, stop: StopSwitch) -> Start | None:
        # What is loaded stays, so the collector need never look at it while a unit waits.
        gc.freeze()
        gc.set_threshold(100_000)
        gc.enable()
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

    def finish(self, outcome: Sealed | Refused | Broken | None) -> None:
        self._guard.let_go(Done() if isinstance(outcome, Sealed) else outcome)
        time.sleep(0.01)  # The runner may be waiting for this core, with the verdict to tell.

    def _hear(self, message: AnyMessage) -> None:
        if isinstance(message, Answer):
            self._answers.put(message)


def pytest_arguments(setup: Setup) -> list[str]:
    # Our own ini file, so that no addopts can change what production runs.
    ini = Path(ccd_station.__file__).parent / "templates" / "pytest.ini"
    return [
        str(setup.folder.plans / setup.part),
        *(f"--config-file={ini}", f"--rootdir={setup.station}", f"--confcutdir={setup.station}"),
        *("-p", "pytest_metadata.plugin", "-p", "pytest_html.plugin"),
        *(f"-pno:{plugin}" for plugin in _UNUSED_PLUGINS),
        "--capture=sys",
    ]


def main() -> None:
    gc.disable()
    pipe = pipe_to_parent()
    prepare = pipe.receive()
    if not isinstance(prepare, Prepare):
        return
    setup = prepare.setup
    arguments = pytest_arguments(setup)
    try:
        status = pytest.main(arguments, plugins=[UnitRun(setup, RunnerLink(pipe, setup))])
    except Exception as error:
        pipe.send(Broken(describe_hook_error(error)))
        raise
    sys.stdout.flush()
    # The record is sealed. Neither a plan's stray thread nor tidying up may delay the next unit.
    os._exit(status)


if __name__ == "__main__":
    main()
