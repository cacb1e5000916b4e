"""`ccd-station verify`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ccd_station.cli import options
from ccd_station.errors import RefusedError


def verify(
    folder: Annotated[
        Path | None, typer.Argument(help="A results folder. Default: results.")
    ] = None,
    rebuild: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Write the reports again from the records, into this folder."
        ),
    ] = None,
    database: Annotated[
        str | None, typer.Option(metavar="URL", help="Also compare with the database's copies.")
    ] = None,
    station: options.Station = None,
    results: options.Results = None,
    as_json: options.AsJson = False,
) -> None:
    """Find records and reports that were changed, damaged or removed.

    The exit status is 1 if there are any.
    """
    from ccd_reports import verification
    from ccd_reports.store import Store

    store = Store(folder or results or (station or Path()) / "results")
    if rebuild is not None and rebuild.resolve().is_relative_to(store.root.resolve()):
        raise RefusedError(f"--rebuild {rebuild} is inside {store.root}; name a folder outside it")
    verifier, sound = verification.Verifier(store), 0
    for sealed in verifier.sound_records():
        sound += 1
        if rebuild is not None:
            verification.rebuild(sealed.record, rebuild)
    if not verifier.attempts and not verifier.problems:
        raise RefusedError(f"{store.root} holds no attempt; name a results folder")
    if database is not None:
        from ccd_reports.database.connection import connect
        from ccd_reports.database.sending import stored_digests

        with connect(database) as connection:
            for attempt_id, theirs in stored_digests(connection, verifier.digests).items():
                ours, file = verifier.digests[attempt_id]
                if ours != theirs:
                    verifier.problems[file] = "differs from the database's copy; restore that one"
    if as_json:
        problems = [
            {"file": str(file), "problem": text} for file, text in verifier.problems.items()
        ]
        print(json.dumps({"attempts": verifier.attempts, "problems": problems}))
    else:
        for file, text in verifier.problems.items():
            print(f"{file}: {text}")
        print(f"Attempts checked: {verifier.attempts}. Problems: {len(verifier.problems)}.")
        if rebuild is not None:
            print(f"Reports drawn from {sound} sound records are in {rebuild.absolute()}.")
    raise typer.Exit(1 if verifier.problems else 0)


def register(app: typer.Typer) -> None:
    app.command()(verify)
