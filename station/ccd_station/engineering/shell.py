"""A Python prompt as the only test of a unit, so that it has the same guard, gate and record."""

import code
import io
import sys
from contextlib import suppress

import pytest

from ccd_reports.record import Event
from ccd_station.bench.bench import Bench
from ccd_station.bench.dut import Dut
from ccd_station.errors import PlanError
from ccd_station.session.attempt import Attempt
from ccd_station.session.discovery import SHELL, UNIT_RUN
from ccd_station.session.unit_run import UnitRun

_BANNER = """\
{title} is powered. This is an engineering run, and its record keeps what you type.
`dut` and `bench` are here: try help(dut). Ctrl-D, Ctrl-C or exit() powers down and leaves."""


class Prompt(code.InteractiveConsole):
    """A refusal sends nothing, so the prompt goes on. Any other trouble ends the unit."""

    def __init__(self, attempt: Attempt, dut: Dut, bench: Bench) -> None:
        super().__init__({"dut": dut, "bench": bench})
        self._attempt = attempt

    def raw_input(self, prompt: object = "") -> str:
        if self._attempt.over:
            raise EOFError
        line = input(prompt) if sys.stdin.isatty() else _piped_line()
        if line.strip():
            self._attempt.add(Event("note", f"Typed: {line}"))
        return line

    def showtraceback(self) -> None:
        trouble = sys.exception()
        if trouble is not None and not isinstance(trouble, Exception):
            raise trouble
        if isinstance(trouble, PlanError):
            self._attempt.add(Event("note", str(trouble)))
            self.write(f"{trouble}\n")
        elif not self._attempt.over:
            super().showtraceback()


def _piped_line() -> str:
    # Unbuffered, so that the answers to a fixture's questions stay in the pipe.
    with io.FileIO(0, closefd=False) as pipe:
        if not (line := pipe.readline()):
            raise EOFError
    return line.decode("utf-8-sig", errors="replace").rstrip("\r\n")


class ShellPlugin:
    __name__ = SHELL

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(
        self, session: pytest.Session, items: list[pytest.Item]
    ) -> None:
        run = session.config.pluginmanager.get_plugin(UNIT_RUN)
        assert isinstance(run, UnitRun)

        def shell(dut: Dut, bench: Bench) -> None:
            attempt = run.under_test
            attempt.site.forgive_refusals()
            if sys.stdin.isatty():
                with suppress(ImportError):  # Windows has its own line editing.
                    import readline  # noqa: F401
            with suppress(SystemExit):
                Prompt(attempt, dut, bench).interact(
                    _BANNER.format(title=attempt.plan.part.title), ""
                )

        items[:] = [pytest.Function.from_parent(session, name="shell", callobj=shell)]

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self, report: pytest.TestReport) -> tuple[str, str, str]:
        """No dot or letter of progress."""
        return report.outcome if report.when == "call" else "", "", ""
