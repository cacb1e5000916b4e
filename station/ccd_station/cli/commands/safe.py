"""`ccd-station safe`."""

import json
import sys
from typing import Annotated

import typer

from ccd_reports import Verdict
from ccd_reports.verdict import MAY_BE_LIVE
from ccd_station.cli import options
from ccd_station.config.setup import Setup


def safe(
    part: Annotated[
        str | None,
        typer.Option(help="The part in the socket, for when the station cannot tell."),
    ] = None,
    forget: Annotated[
        bool,
        typer.Option(
            "--forget",
            help="Give up on instruments that have gone. Switch them off by hand first.",
        ),
    ] = False,
    as_json: options.AsJson = False,
    station: options.Station = None,
    config: options.Config = None,
    results: options.Results = None,
    sim: options.Sim = False,
    sites: options.Sites = None,
) -> None:
    """Switch the bench off safely, after a crash or a power cut.

    It lowers the rails in the part's order, measures that everything is off, and writes the record
    of any test that was interrupted.

    The exit status is 0 if the bench is off, 3 if the fixture may be live, and 2 if a run is using
    the bench.
    """
    setup = Setup.resolve(
        part, station=station, config=config, results=results, sim=sim, site_count=sites
    )

    from ccd_station.guard.safe_command import make_bench_safe
    from ccd_station.wording import headline

    found = make_bench_safe(setup, part_is_named=part is not None, forget=forget)
    if as_json:
        summary = {
            "bench_state": "safe" if found.safe else "live",
            "problems": found.problems,
            "records": [str(sealed.json) for sealed in found.sealed],
        }
        print(json.dumps(summary))
    else:
        for line in found.notes:
            print(line)
        for sealed in found.sealed:
            print(f"Recovered an interrupted test: {headline(sealed.record)}  {sealed.html}")
    for line in (*([] if found.safe else [MAY_BE_LIVE]), *found.problems):
        print(line, file=sys.stderr)
    if not found.safe:
        raise typer.Exit(Verdict.ERROR.exit_status)
    if not as_json:
        print("Every output is measured as off: safe to remove.")


def register(app: typer.Typer) -> None:
    app.command()(safe)
