"""`ccd-station golden`."""

from typing import Annotated

import typer

from ccd_station.cli import options
from ccd_station.config.setup import DEFAULT_STAGE, Chips, Setup, Unit
from ccd_station.errors import RefusedError


def golden(
    part: options.PartName,
    learn: Annotated[
        bool, typer.Option("--learn", help="Store the values that later checks compare with.")
    ] = False,
    lot: Annotated[str, typer.Option(help="The lot that is about to be tested.")] = "",
    operator: Annotated[str, typer.Option(help="Who is testing.")] = "",
    stage: options.Stage = DEFAULT_STAGE,
    as_json: options.AsJson = False,
    station: options.Station = None,
    config: options.Config = None,
    results: options.Results = None,
    sim: options.Sim = False,
    sim_set: options.SimSet = None,
) -> None:
    """Test the golden chip, to show that the station has not drifted. Scanning it does the same."""
    from ccd_reports.durable import write_atomically
    from ccd_station.cli.testing import Terminal
    from ccd_station.line.golden import reference_file
    from ccd_station.production.tester import Tester

    setup = Setup.resolve(
        part, station=station, config=config, results=results, stage=stage, sim=sim
    )
    known = setup.load_config().golden.get(setup.part)
    if known is None:
        raise RefusedError(f'{setup.config_path}: add [golden.{setup.part}] with serial = "..."')
    chips = Chips.parse(sim_set or [], [], 0.0)
    with Tester(setup) as runner:
        terminal = Terminal(runner, as_json)
        unit = Unit(known.serial, lot, operator, chips=chips, golden="learn" if learn else "check")
        sealed = terminal.test(unit, more=False).sealed
        if learn and sealed is not None and sealed.record.verdict == "PASS":
            file = reference_file(setup, runner.guard.config)
            try:
                write_atomically(file, sealed.json.read_bytes())
            except OSError as error:
                raise RefusedError(
                    f"{file}: not written ({error.strerror}); check the folder"
                ) from None
            typer.echo(f"Stored its values in {file}", err=as_json)
    raise typer.Exit(terminal.status)


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Testing")(golden)
