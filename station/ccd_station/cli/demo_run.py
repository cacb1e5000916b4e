"""The demo: a few chips in full, then a lot and its yield report, all on the simulated bench."""

import itertools
from collections import deque
from collections.abc import Sequence
from pathlib import Path

import typer
from msgspec.structs import replace
from rich.text import Text

from ccd_reports import Verdict, durable
from ccd_reports.store import Store
from ccd_station.cli.demo_script import DemoLot, DemoUnit, read_script
from ccd_station.cli.progress import VERDICT_STYLES, console, show_verdict
from ccd_station.cli.terminal import Terminal
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Setup, Unit
from ccd_station.guard.last_lots import remember_lot
from ccd_station.production.choices import Choices
from ccd_station.production.lot_run import LotRun
from ccd_station.production.requests import Request, StartUnit
from ccd_station.production.unit_result import UnitResult
from ccd_station.simulation.models import load_model


class _Narrator(Terminal):
    """Names each report, or for a lot gives a line a chip, in place of the operator's banner."""

    def __init__(self, setup: Setup, lot: str, units: Sequence[DemoUnit], brief: bool) -> None:
        starts = [StartUnit(u.serial, chips=u.chips, more=u is not units[-1]) for u in units]
        super().__init__(LotRun(setup, Choices(setup.part, lot), Unit("")), starts, as_json=brief)
        self._brief, self._stories = brief, deque(unit.story for unit in units)

    def narrate(self) -> None:
        self.work()
        if self.lot.closing:
            raise typer.Exit(Verdict.ABORTED.exit_status)

    def next_request(self, wait_s: float) -> Request | None:
        request = super().next_request(wait_s)
        if isinstance(request, StartUnit) and request.serial and not self._brief:
            print(f"\n{request.serial}: {self._stories[0]}", flush=True)
        return request

    def tell(self, result: UnitResult) -> None:
        sealed, story = result.sealed, self._stories.popleft()
        if sealed is None or not sealed.record.verdict.judged:
            self.as_json = False
            super().tell(result)
            raise typer.Exit(self.status)
        if self._brief:
            verdict = (result.verdict, VERDICT_STYLES[result.verdict])
            reason = f"  {result.reason}" if sealed.record.failures else ""
            aside = (f"  ({story})" if story else "", "dim")
            console().print(Text.assemble(f"  {result.serial}  ", verdict, reason, aside))
        else:
            show_verdict(console(), sealed)

    def say(self, text: str, end: str = "\n") -> None:
        if not self._brief:
            super().say(text, end)


def run_demo(results: Path) -> None:
    starter = StationFolder.starter()
    script = read_script(starter.plans / "demo.toml")
    setup = Setup.resolve(script.part, station=starter.root, results=_unused(results), sim=True)
    remember_lot(setup.results, None)  # Deleting an earlier demo loses nothing.
    _Narrator(setup, "DEMO", script.units, brief=False).narrate()
    _screen(setup, script.lot)
    _report(setup.results, script.lot)


def _unused(results: Path) -> Path:
    """A second demo gets a folder of its own, or its chips would be the first one's retests."""
    again = (results / f"demo-{number}" for number in itertools.count(2))
    taken = next(Store(results).attempt_folders(), None)
    return next(folder for folder in again if not folder.exists()) if taken else results


def _screen(whole: Setup, lot: DemoLot) -> None:
    table = whole.results / "_demo" / f"{whole.part}.{lot.stage}.csv"
    durable.write_atomically(table, lot.short_table(whole.folder.limits / f"{whole.part}.csv"))
    units = list(lot.units(load_model(whole.folder, whole.part).PARAMETERS))
    print(f"\n{lot.name}: {lot.size} chips, screened with a short table", flush=True)
    short = replace(whole, stage=lot.stage, limits_file=table)
    _Narrator(short, lot.name, units, brief=True).narrate()


def _report(results: Path, lot: DemoLot) -> None:
    from ccd_station.cli.commands.yield_report import yield_report

    print()
    yield_report([str(results)], results / "yield.html", stage=lot.stage, lot=[lot.name])
