"""`ccd-station coverage`."""

import json
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from threading import Event
from typing import Annotated

import typer

from ccd_reports import Verdict
from ccd_station.cli import options
from ccd_station.config.setup import DEFAULT_STAGE, Setup
from ccd_station.errors import RefusedError


def coverage(
    part: options.PartName,
    chips: Annotated[int, typer.Option(min=1, help="How many bad chips to test.")] = 300,
    seed: Annotated[int, typer.Option(help="Chooses the defects, the chip and the bench.")] = 1,
    jobs: Annotated[int, typer.Option(min=1, max=60, help="How many to test at once.")] = 1,
    only: Annotated[
        str, typer.Option(metavar="PATTERN", help="Draw only such defects, as in 'output_*'.")
    ] = "*",
    defect: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Test this defect, bad or not. May be repeated."),
    ] = None,
    list_: Annotated[bool, typer.Option("--list", help="Name the defects, and exit.")] = False,
    stage: options.Stage = DEFAULT_STAGE,
    station: options.Station = None,
    config: options.Config = None,
    limits: options.Limits = None,
    as_json: options.AsJson = False,
) -> None:
    """Generate bad chips from a part's model, and count those that its plan catches.

    It uses only the simulator. It exits 1 if a bad chip did not fail, or a rating was breached.
    """
    from ccd_station.engineering.coverage import catalogue, summary
    from ccd_station.engineering.coverage.campaign import Campaign, Trial

    setup = Setup.resolve(
        part, station=station, config=config, limits=limits, stage=stage, sim=True
    )
    campaign = Campaign(setup, seed)
    defects = [each for each in campaign.defects if fnmatchcase(each.name, only)]
    if not defects:
        raise RefusedError(f"--only {only[:80]}: no defect matches; --list names them all")
    if list_:
        names = [each.name for each in defects]
        print(json.dumps(names) if as_json else "\n".join(names))
        return
    named = [campaign.defect_named(name) for name in defect or ()]
    campaign.require_twin_passes()
    work = (
        (campaign.trial(each, even_if_good=True) for each in named)
        if named
        else campaign.trials(catalogue.drawn(defects, seed), jobs)
    )
    trials: list[Trial] = []
    bad = 0
    with _interruption() as interrupted:
        for trial in work:
            trials.append(trial)
            bad += trial.is_bad
            print(f"{bad:4} {summary.one_line(trial)}", file=sys.stderr, flush=True)
            if interrupted.is_set() or (bad == chips and not named):
                break
    found = summary.summarise(setup.part, seed, len(defects), trials)
    print(json.dumps(found) if as_json else "\n".join(summary.as_text(found)))
    if interrupted.is_set():
        print("Stopped early, so these are only the chips tested so far.", file=sys.stderr)
        raise typer.Exit(Verdict.ABORTED.exit_status)
    raise typer.Exit(1 if found["escapes"] or found["errors"] or found["breaches"] else 0)


@contextmanager
def _interruption() -> Iterator[Event]:
    """Ctrl-C lets the chip in hand finish, or it would count as one that was not caught."""
    interrupted = Event()
    before = {
        number: signal.signal(number, lambda *_: interrupted.set())
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield interrupted
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def register(app: typer.Typer) -> None:
    app.command()(coverage)
