"""Shows a unit's progress and verdict in the terminal."""

import time

from rich.console import Console
from rich.padding import Padding
from rich.progress import BarColumn, Progress, ProgressColumn, SpinnerColumn, Task, TextColumn
from rich.text import Text

from ccd_reports.record import Measurement
from ccd_reports.store import Sealed
from ccd_reports.verdict import shown_value
from ccd_station.guard.messages import AnyMessage, StepBegan, StepEnded
from ccd_station.language.translator import Translator
from ccd_station.production.pace import Pace
from ccd_station.production.unit_result import (
    LIVE_WARNING,
    NOT_PRODUCTION,
    UnitResult,
    attempt_phrase,
    time_left_phrase,
)
from ccd_station.wording import verdict_lines

VERDICT_STYLES = {"PASS": "bold white on green", "FAIL": "bold white on red"}
NO_VERDICT_STYLE = "bold black on yellow"
_MARKS = {"passed": ("ok  ", "green"), "failed": ("FAIL", "bold red")}
_SIGNS = {"PASS": ("●", 1), "FAIL": ("×", 2), "ERROR": ("▲", 3)}
_MOST_VALUES, _MOST_DETAILS = 3, 5
_BELL_GAP_S = 0.15


def console(*, stderr: bool = False) -> Console:
    """Users' text is never taken for markup, and paths are never broken across lines."""
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=stderr)


class _TimeLeft(ProgressColumn):
    def __init__(self, pace: Pace, tr: Translator) -> None:
        super().__init__()
        self._pace, self._tr = pace, tr

    def render(self, task: Task) -> Text:
        return Text(self._tr(time_left_phrase(self._pace.seconds_left())), "dim")


class UnitDisplay:
    def __init__(self, screen: Console, pace: Pace, tr: Translator) -> None:
        self._screen, self._tr = screen, tr
        columns = (
            SpinnerColumn("line"),
            BarColumn(),
            TextColumn("{task.description}", markup=False),
            _TimeLeft(pace, tr),
        )
        self._bar = Progress(
            *columns, console=screen, transient=True, disable=screen.quiet or not screen.is_terminal
        )
        self._task = self._bar.add_task(tr("Starting"), total=None)
        self._title = ""
        self._bar.start()

    def pause(self) -> None:
        """Take the bar away until the next step, as it would draw over a question."""
        if not self._bar.disable:
            self._bar.stop()

    def __call__(self, message: AnyMessage) -> None:
        if isinstance(message, StepBegan):
            self._title = self._tr(message.phrase)
            self._bar.start()
            self._bar.update(
                self._task,
                description=self._title,
                completed=message.index,
                total=message.count + 1,
            )
        elif isinstance(message, StepEnded):
            mark = _MARKS.get(message.step.outcome, ("--  ", "yellow"))
            self._screen.print(
                Text.assemble("  ", mark, f" {self._title}  ", (_summary(message), "dim"))
            )


def show_verdict(screen: Console, sealed: Sealed, by_hand: bool = True) -> None:
    first, *rest = verdict_lines(sealed, by_hand)
    screen.print(first, style=VERDICT_STYLES.get(sealed.record.verdict, NO_VERDICT_STYLE))
    screen.print("\n".join(rest))


def show_banner(screen: Console, result: UnitResult, tr: Translator, by_hand: bool = True) -> None:
    """The result for an operator at a terminal: a band of colour, with a shape and bells."""
    shape, bells = _SIGNS.get(result.verdict, ("■", 2))
    tray = tr("Tray {number}", number=result.bin.hard_bin) if result.bin else ""
    first = (f"{shape * 3}  {tr(result.word)}", result.serial, tray)
    band = "     ".join(filter(None, (*first, tr(attempt_phrase(result.admitted)))))
    style = VERDICT_STYLES.get(result.verdict, NO_VERDICT_STYLE)
    screen.print(Padding(band, (1, 3), style=style), soft_wrap=False)
    lines = [LIVE_WARNING if result.may_be_live else "", result.culprit]
    if result.sealed and (trial := NOT_PRODUCTION.get(result.sealed.record.run_type)):
        lines.append(f"{tr('NOT PRODUCTION')} · {tr(trial)}")
    if result.bin:
        lines.append(f"{tr('Bin {number}', number=result.bin.number)} · {tr(result.bin.name)}")
    details = result.details
    if more := len(details[_MOST_DETAILS:]):
        details[_MOST_DETAILS:] = [tr("and {count} more", count=more)]
    lines += [*details, *result.warnings, result.advice if by_hand else ""]
    if result.safe_to_remove and by_hand:
        lines.append(f"{tr('Power is off')} · {tr('Safe to remove')}")
    if result.sealed:
        lines.append(f"{tr('Report')}: {result.sealed.html}")
    screen.print("\n".join(f"   {tr(line)}" for line in lines if line))
    for ring in range(bells * by_hand):
        time.sleep(_BELL_GAP_S if ring else 0)
        screen.bell()


def _summary(ended: StepEnded) -> str:
    if ended.step.outcome not in _MARKS:
        return ended.step.outcome
    if ended.step.outcome == "passed" and ended.checks > _MOST_VALUES:
        return f"{ended.checks} checks"
    more = ", ..." if ended.sample[_MOST_VALUES:] else ""
    return ", ".join(map(_value, ended.sample[:_MOST_VALUES])) + more


def _value(m: Measurement) -> str:
    return f"{m.label} {shown_value(m)}"
