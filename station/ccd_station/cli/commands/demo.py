"""`ccd-station demo`."""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    results: Annotated[Path, typer.Option(help="Where the reports go.")] = Path("demo-results"),
) -> None:
    """Test good and bad simulated chips, and write their reports.

    It needs no hardware and no station folder. It ends with a small lot and its yield page.
    """
    from ccd_station.cli.demo_run import run_demo

    run_demo(results)


def register(app: typer.Typer) -> None:
    app.command()(demo)
