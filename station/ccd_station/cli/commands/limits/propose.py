"""`ccd-station limits propose`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ccd_station.cli import options
from ccd_station.cli.commands.limits.inputs import Lot, PartOfTable, Source, judged_rows
from ccd_station.config.folder import StationFolder
from ccd_station.errors import RefusedError


def propose(
    source: Source,
    part: PartOfTable = None,
    lot: Lot = None,
    stage: options.Stage = "final",
    sigmas: Annotated[
        float,
        typer.Option(
            min=1, max=100, help="How far each limit is from the median, in robust sigmas."
        ),
    ] = 6.0,
    out: Annotated[
        Path | None, typer.Option(help="Write the table here, not to the screen.")
    ] = None,
    station: options.Station = None,
    limits: Annotated[Path | None, typer.Option(help="Start from this table.")] = None,
) -> None:
    """Suggest house limits from tested units, as a table to review."""
    from ccd_station.limits import propose as proposing
    from ccd_station.limits.reader import read_table, table_path

    rows = judged_rows(source, part, lot, stage, None)
    folder = StationFolder.locate(station, or_starter=True)
    base = limits or table_path(folder.limits, str(rows["part"].iloc[0]), stage)
    table_rows = read_table(base).rows if limits or base.exists() else ()
    if not any(row.name in set(rows["name"]) for row in table_rows):
        table_rows = tuple(proposing.rows_as_stored(rows))
    proposals = list(proposing.propose(table_rows, rows, sigmas))
    if out is None:
        sys.stdout.buffer.write(proposing.as_csv(proposals).encode())
    else:
        try:
            with out.open("x", encoding="utf-8-sig", newline="") as file:
                file.write(proposing.as_csv(proposals))
        except OSError as error:
            raise RefusedError(f"{out}: not written ({error.strerror}); name a new file") from None
    changed = sum((p.row.low, p.row.high) != (p.was_low, p.was_high) for p in proposals)
    units = max(proposal.units for proposal in proposals)
    print(
        f"{changed} house windows from {units} units (a row needs {proposing.FEWEST_UNITS}). "
        "Read the review column, then name the revision.",
        file=sys.stderr,
    )
