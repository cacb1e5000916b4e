"""`ccd-station sync`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from ccd_reports import Verdict
from ccd_station.cli import options
from ccd_station.config.station import load_station_config
from ccd_station.errors import RefusedError


def sync(
    url: Annotated[
        str | None, typer.Argument(help="postgresql://user@host/database. Default: station.toml's.")
    ] = None,
    station: options.Station = None,
    config: options.Config = None,
    results: options.Results = None,
    as_json: options.AsJson = False,
) -> None:
    """Send the line's database the records that it lacks.

    The exit status is 1 if a record is damaged, and 3 if the database cannot be reached.
    """
    from rich.progress import Progress

    from ccd_reports.database.connection import UnreachableError, connect, shown
    from ccd_reports.database.sending import send_folders
    from ccd_reports.store import Store
    from ccd_station.cli.progress import console

    home = station or Path()
    if url is None:
        file = config or home / "station.toml"
        if (database := load_station_config(file).database) is None:
            raise RefusedError(f"{file} has no [database] url; add one, or give the URL")
        url = database.url
    store = Store(results or home / "results")
    if not store.root.is_dir():
        raise RefusedError(f"{store.root} does not exist; name the results folder with --results")
    folders, screen = list(store.attempt_folders()), console(stderr=True)
    try:
        with (
            connect(url, create=True) as connection,
            Progress(console=screen, transient=True, disable=not screen.is_terminal) as bar,
        ):
            task = bar.add_task("Sending", total=len(folders))
            sent = send_folders(
                connection, folders, lambda so_far: bar.update(task, completed=len(so_far.there))
            )
    except UnreachableError as error:
        print(f"{error}. Nothing is lost: run this again.", file=sys.stderr)
        raise typer.Exit(Verdict.ERROR.exit_status) from None
    problems, before = list(sent.problems.values()), len(sent.there) - sent.new
    if as_json:
        print(json.dumps({"sent": sent.new, "already_there": before, "problems": problems}))
    else:
        print(
            *problems,
            f"{shown(url)}: {sent.new} sent, {before} already there, {len(problems)} not sent.",
            sep="\n",
        )
    raise typer.Exit(1 if problems else 0)


def register(app: typer.Typer) -> None:
    app.command()(sync)
