"""`ccd-station limits ...`."""

import typer

from ccd_station.cli.commands.limits import check, diff, propose, rejudge


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True)
    for command in (check.check, diff.diff, rejudge.rejudge, propose.propose):
        group.command()(command)
    app.add_typer(group, name="limits", help="Check, compare, try out and propose limit tables.")
