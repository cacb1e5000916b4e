"""`ccd-station show`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccd_reports.database import is_database_url
from ccd_station.cli import options
from ccd_station.errors import RefusedError

if TYPE_CHECKING:
    from ccd_reports.store import Sealed


def show(
    serial: Annotated[str, typer.Argument(help="The chip's serial.")],
    source: Annotated[
        str | None, typer.Argument(help="A results folder or a database URL. Default: results.")
    ] = None,
    station: options.Station = None,
    results: Annotated[str | None, typer.Option(help="The same as SOURCE.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """List every attempt at one chip, oldest first, with its reports."""
    from ccd_station.cli.progress import NO_VERDICT_STYLE, VERDICT_STYLES, console
    from ccd_station.wording import headline, summary

    screen = console()
    for sealed, has_files in _history(
        serial, source or results or str((station or Path()) / "results")
    ):
        record = sealed.record
        if as_json:
            paths = {} if has_files else dict.fromkeys(("html", "csv", "record"))
            print(json.dumps(summary(sealed) | paths))
            continue
        facts = {
            "stage": record.stage,
            "lot": record.lot,
            "station": record.station,
            "by": record.operator,
        }
        screen.print(headline(record), style=VERDICT_STYLES.get(record.verdict, NO_VERDICT_STYLE))
        where = ", ".join(f"{name} {value}" for name, value in facts.items() if value)
        screen.print(f"  {record.started:%Y-%m-%d %H:%M:%S} UTC, {where}\n  {record.reason}")
        screen.print(f"  {sealed.html}\n  {sealed.csv}" if has_files else f"  {record.attempt_id}")


def _history(serial: str, source: str) -> list[tuple["Sealed", bool]]:
    """Each attempt, and whether its files are at hand."""
    from ccd_reports.store import Sealed, Store

    if is_database_url(source):
        from ccd_reports.database import connection, history

        with connection.connect(source) as database:
            found = [(Sealed(r, Path()), False) for r in history.records_of(database, serial)]
        source = connection.shown(source)
    elif "://" in source:
        raise RefusedError("That is no results folder; a database URL begins with postgresql://")
    else:
        found = [(sealed, True) for sealed in Store(Path(source)).history(serial)]
    if not found:
        raise RefusedError(f"{source} has no attempt at {serial!r}; check the serial and --results")
    return found


def register(app: typer.Typer) -> None:
    app.command()(show)
