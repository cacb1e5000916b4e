"""The commands as one Typer app. Each module of `commands` adds its own, with `register(app)`."""

import importlib
import io
import os
import pkgutil
import sys
from typing import Annotated

import typer

import ccd_station
from ccd_instruments import InstrumentError
from ccd_reports import ReportError, Verdict
from ccd_station.cli import commands
from ccd_station.errors import REFUSED, RefusedError

# `--help` lists the commands under these headings, in this order.
_COMMANDS_BY_USER = {
    "Getting started": ("demo", "init"),
    "For operators": ("panel", "run", "safe"),
    "For line leads": ("golden", "show", "pin", "translate", "sync", "verify"),
    "For test engineers": ("new-part", "shell", "sim", "coverage", "upgrade", "limits"),
    "For bench builders": ("wiring", "doctor", "calibrate", "replay"),
    "For yield engineers": ("yield", "grr", "certificate", "export"),
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ccd-station {ccd_station.__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A production test station for CCD camera chips. Start with `ccd-station demo`."""


def build_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",  # It wraps paragraphs, and leaves [tables] of TOML alone.
    )
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    _group_by_user(app)
    return app


def _group_by_user(app: typer.Typer) -> None:
    headings = {name: heading for heading, names in _COMMANDS_BY_USER.items() for name in names}
    for group in app.registered_groups:
        group.rich_help_panel = headings[str(group.name)]
    for command in app.registered_commands:
        assert command.callback is not None
        command.name = command.name or command.callback.__name__.replace("_", "-")
        command.rich_help_panel = headings[command.name]
    app.registered_commands.sort(key=lambda command: list(headings).index(str(command.name)))


def run_app() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # Windows would give a pipe or a file its code page, which may lack Ω.
            chosen = stream.isatty() or "PYTHONIOENCODING" in os.environ
            stream.reconfigure(encoding=stream.encoding if chosen else "utf-8", errors="replace")
    try:
        build_app()(prog_name="ccd-station")
    except SystemExit as end:
        if isinstance(end.__context__, typer.Abort):
            sys.exit(Verdict.ABORTED.exit_status)
        # Typer and Rich exit with 1, which is FAIL, when a reader such as `head` closes the pipe.
        if isinstance(end.__context__, BrokenPipeError):
            sys.exit(Verdict.ERROR.exit_status)
        # A driver may call sys.exit(0).
        if end.code != REFUSED and not isinstance(end.__context__, typer.Exit):
            raise RuntimeError(f"Something ended the command, with {end.code!r}.") from end
        raise
    except (RefusedError, ReportError, InstrumentError) as error:
        print(error, file=sys.stderr)
        sys.exit(Verdict.ERROR.exit_status if isinstance(error, InstrumentError) else REFUSED)
