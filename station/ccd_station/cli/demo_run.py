"""The demo: a few chips in full, then a lot and its yield report, all on the simulated bench."""

import itertools
from pathlib import Path

import typer
from msgspec.structs import replace
from rich.text import Text

from ccd_reports import Verdict, durable
from ccd_reports.store import Store
from ccd_station.cli.demo_script import DemoLot, DemoUnit, read_script
from ccd_station.cli.progress import VERDICT_STYLES, console, show_outcome
from ccd_station.cli.testing import Terminal
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Setup, Unit
from ccd_station.guard.last_lots import remember_lot
from ccd_station.production.outcome import Outcome
from ccd_station.production.tester import Tester
from ccd_station.simulation.models import load_model


class _Narrator(Terminal):
    """Names each report, or for a lot gives a line a chip, in place of the operator's banner."""

    def __init__(self, runner: Tester, brief: bool) -> None:
        super().__init__(runner, as_json=brief)
        self._brief, self._story = brief, ""

    def test_each(self, units: list[DemoUnit], lot: str) -> None:
        for each in units:
            self._story = each.story
            if not self._brief:
                print(f"\n{each.serial}: {each.story}", flush=True)
            self.test(Unit(each.serial, lot, chips=each.chips), more=each is not units[-1])
            if self.interrupted:
                raise typer.Exit(Verdict.ABORTED.exit_status)

    def tell(self, outcome: Outcome) -> Outcome:
        sealed = outcome.sealed
        if sealed is None or not sealed.record.verdict.judged:
            self._as_json = False
            super().tell(outcome)
            raise typer.Exit(self.status)
        if self._brief:
            verdict = (outcome.verdict, VERDICT_STYLES[outcome.verdict])
            reason = f"  {outcome.reason}" if sealed.record.failures else ""
            story = (f"  ({self._story})" if self._story else "", "dim")
            console().print(Text.assemble(f"  {outcome.serial}  ", verdict, reason, story))
        else:
            show_outcome(console(), sealed)
        return outcome

    def say(self, text: str, end: str = "\n") -> None:
        if not self._brief:
            super().say(text, end)


def run_demo(results: Path) -> None:
    starter = StationFolder.starter()
    script = read_script(starter.plans / "demo.toml")
    setup = Setup.resolve(script.part, station=starter.root, results=_unused(results), sim=True)
    remember_lot(setup.results, None)  # Deleting an earlier demo loses nothing.
    with Tester(setup) as runner:
        _Narrator(runner, brief=False).test_each(list(script.units), "DEMO")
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
    with Tester(replace(whole, stage=lot.stage, limits_file=table)) as runner:
        _Narrator(runner, brief=True).test_each(units, lot.name)


def _report(results: Path, lot: DemoLot) -> None:
    from ccd_station.cli.commands.yield_report import yield_report

    print()
    yield_report([str(results)], results / "yield.html", stage=lot.stage, lot=[lot.name])
