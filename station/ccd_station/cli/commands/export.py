"""`ccd-station export`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from ccd_station.cli import options, sources


def export(
    source: sources.Sources,
    form: Annotated[
        Literal["stdf", "parquet", "csv"],
        typer.Option("--format", case_sensitive=False, help="What to write."),
    ],
    out: Annotated[
        Path,
        typer.Option(
            help="The file. A name with no suffix is a folder: of STDF files by lot, "
            "or of Parquet files by part and day."
        ),
    ],
    as_json: options.AsJson = False,
    serials_per_lot: sources.SerialsPerLot = None,
    part: sources.Parts = None,
    stage: sources.Stage = None,
    lot: sources.Lots = None,
    since: sources.Since = None,
    until: sources.Until = None,
    run_type: sources.OfRunType = None,
) -> None:
    """Export results as STDF, Parquet or CSV."""
    from ccd_reports import exporting
    from ccd_reports.sources.selection import Selection
    from ccd_reports.yield_report.wording import counted

    selection = Selection.of(part or None, stage, lot or None, since, until)
    per_lot = sources.serials_restart(source, serials_per_lot)
    with sources.noted() as notes:
        done = exporting.export(
            [*source], form, out, selection, notes, serials_per_lot=per_lot, run_type=run_type
        )
    if as_json:
        problems = list(notes.problems.values())
        sources.print_json({"out": out.absolute(), **done._asdict(), "problems": problems})
    else:
        print(f"Wrote {counted(done.attempts, 'attempt')} to {out}", *done.remarks, sep="\n")


def register(app: typer.Typer) -> None:
    app.command()(export)
