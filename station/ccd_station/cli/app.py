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

_PANELS = ("Getting started", "Testing", "Results", "Engineering")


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
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    app.registered_commands.sort(key=lambda command: _PANELS.index(str(command.rich_help_panel)))
    return app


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
        # Typer and Rich exit with 1 when a pipe closes, and a driver may call sys.exit(0).
        if end.code != REFUSED and not isinstance(end.__context__, typer.Exit):
            raise RuntimeError(f"Something ended the command, with {end.code!r}.") from end
        raise
    except (RefusedError, ReportError, InstrumentError) as error:
        print(error, file=sys.stderr)
        sys.exit(Verdict.ERROR.exit_status if isinstance(error, InstrumentError) else REFUSED)
