"""A unit under plain `pytest`: options become a set-up, and a watcher stands in for the runner."""

import os
from contextlib import suppress
from pathlib import Path

import pytest

from ccd_reports.store import Sealed
from ccd_station.config.setup import Chips, Setup, Unit, parse_pairs
from ccd_station.errors import RefusedError
from ccd_station.guard.messages import (
    AnyMessage,
    Ask,
    Broken,
    Done,
    Ready,
    Refused,
    Start,
    Traffic,
    Watch,
)
from ccd_station.guard.processes import spawn
from ccd_station.guard.windows import console_processes
from ccd_station.keyboard import Keyboard, yes_or_no
from ccd_station.session.discovery import SHELL, plan_folders
from ccd_station.session.guard_link import GuardLink
from ccd_station.site.stop import StopSwitch
from ccd_station.wording import verdict_lines

SIMULATED_SERIAL = "SIM0001"


class WatcherLink:
    def __init__(self, config: pytest.Config) -> None:
        self._config = config
        self.setup, self._unit = _from_options(config)
        # Started now, so that it loads while pytest collects. It does nothing until it is told.
        self._process, self._pipe = spawn("ccd_station.guard.watcher", None)
        self._guard = GuardLink(self._pipe, self.setup, "watcher")
        # Opened while pytest is not capturing, so that it stays the terminal.
        self._errors = os.dup(2)
        self._console = console_processes() if os.isatty(self._errors) else ()
        config.add_cleanup(self._dismiss)

    def await_unit(self, ready: Ready, stop: StopSwitch) -> Start | Refused | Broken:
        debugging = self._config.getoption("usepdb") or self._config.getoption("trace")
        debugging = debugging or self._config.pluginmanager.has_plugin(SHELL)
        stop.catch_signals()
        self._pipe.send(Watch(self.setup, self._unit, os.getpid(), not debugging, self._console))
        reply = self._pipe.receive()
        if isinstance(reply, Start):
            self._guard.listen(stop)
        if isinstance(reply, Start | Refused | Broken):
            return reply
        return Broken("The watcher that guards the bench did not start; reinstall ccd-station.")

    def tell(self, message: AnyMessage) -> None:
        if not isinstance(message, Traffic):
            self._guard.tell(message)
            return
        with suppress(OSError):  # A closed pipe must not interrupt a power-down.
            os.write(self._errors, f"{message.line}\n".encode(errors="backslashreplace"))

    def ask(self, ask: Ask) -> bool | None:
        capture = self._config.pluginmanager.get_plugin("capturemanager")
        if capture is not None:
            capture.suspend(in_=True)
        try:
            keyboard, yes = Keyboard(), None
            keyboard.discard_typed()
            print(f"\nPicture: {ask.picture}" if ask.picture else "")
            while yes is None:
                print(f"{ask.question} [y/n] ", end="", flush=True)
                if (line := keyboard.wait()) is None:
                    return None
                yes = yes_or_no(line)
            return yes
        finally:
            if capture is not None:
                capture.resume()

    def finish(self, conclusion: Sealed | Refused | Broken | None) -> None:
        self._guard.let_go(Done() if isinstance(conclusion, Sealed) else conclusion)
        terminal = self._config.pluginmanager.get_plugin("terminalreporter")
        if terminal is not None and conclusion is not None:
            lines = (
                verdict_lines(conclusion)
                if isinstance(conclusion, Sealed)
                else [conclusion.message]
            )
            passed = isinstance(conclusion, Sealed) and conclusion.record.verdict == "PASS"
            terminal.write_line(lines[0], bold=True, green=passed, red=not passed)
            for line in lines[1:]:
                terminal.write_line(line)

    def _dismiss(self) -> None:
        self._pipe.hang_up()
        self._process.wait()
        os.close(self._errors)


def _from_options(config: pytest.Config) -> tuple[Setup, Unit]:
    option = config.option
    if config.getoption("numprocesses", None) or config.getoption("dist", "no") != "no":
        raise RefusedError("pytest-xdist would share one bench between processes; leave out -n")
    if config.getoption("forked", None):
        raise RefusedError("A forked test would power the chip unguarded; leave out --forked")
    if config.getoption("reruns", None):
        raise RefusedError("A rerun plugin would hide failures; leave out --reruns")
    homes = plan_folders(config.args, config.invocation_params.dir)
    if len(homes) != 1:
        raise RefusedError("One session tests one part; name its plan: pytest testplans/PART --sim")

    def path(text: str | None) -> Path | None:
        return None if text is None else Path(text)

    setup = Setup.resolve(
        homes[0].name,
        station=path(option.ccd_station) or homes[0].parents[1],
        config=path(option.ccd_config),
        limits=path(option.ccd_limits),
        results=path(option.ccd_results),
        stage=option.ccd_stage,
        run_type="engineering",
        site=option.ccd_site,
        sim=option.ccd_sim,
        sim_realtime=option.ccd_sim_realtime,
        wire_trace=option.ccd_wire_trace,
    )
    return setup, Unit(
        SIMULATED_SERIAL if option.ccd_serial is None else option.ccd_serial,
        option.ccd_lot,
        option.ccd_operator,
        parse_pairs("--tag", option.ccd_tag),
        chips=Chips.parse(option.ccd_sim_set, option.ccd_sim_fault, option.ccd_sim_defects),
    )
