"""`ccd-station golden`."""

from typing import Annotated

import typer

from ccd_station.cli import options
from ccd_station.config.setup import DEFAULT_STAGE, Chips, Setup, Unit
from ccd_station.errors import RefusedError


def golden(
    part: options.PartName,
    learn: Annotated[
        bool, typer.Option("--learn", help="Keep this run's values as the reference.")
    ] = False,
    lot: Annotated[str, typer.Option(help="The lot that is about to be tested.")] = "",
    operator: Annotated[str, typer.Option(help="Who is testing.")] = "",
    stage: options.Stage = DEFAULT_STAGE,
    as_json: options.AsJson = False,
    station: options.Station = None,
    config: options.Config = None,
    results: options.Results = None,
    site: options.Site = None,
    sim: options.Sim = False,
    sites: options.Sites = None,
    sim_set: options.SimSet = None,
) -> None:
    """Test the golden chip, to show that the station has not drifted.

    The golden chip is a known good one, named in station.toml. Scanning its serial does the same as
    this command.
    """
    from ccd_reports.durable import write_atomically
    from ccd_station.cli.terminal import Terminal
    from ccd_station.line.golden import reference_file
    from ccd_station.production.choices import Choices
    from ccd_station.production.lot_run import LotRun
    from ccd_station.production.requests import StartUnit

    setup = Setup.resolve(
        part,
        station=station,
        config=config,
        results=results,
        stage=stage,
        sim=sim,
        site=site,
        site_count=sites,
    )
    known = setup.load_config().golden.get(setup.part)
    if known is None:
        raise RefusedError(f'{setup.config_path}: add [golden.{setup.part}] with serial = "..."')
    chips = Chips.parse(sim_set or [], [], 0.0)
    lot_run = LotRun(setup, Choices(setup.part, lot, operator), Unit("", chips=chips))
    start = StartUnit(known.serial, "learn" if learn else "check", more=False)
    terminal = Terminal(lot_run, [start], as_json)
    status, sealed = terminal.work(), terminal.last and terminal.last.sealed
    if learn and sealed and sealed.record.verdict == "PASS":
        file = reference_file(setup, lot_run.state.config)
        try:
            write_atomically(file, sealed.json.read_bytes())
        except OSError as error:
            raise RefusedError(
                f"{file}: not written ({error.strerror}); check the folder"
            ) from None
        typer.echo(f"Stored its values in {file}", err=as_json)
    raise typer.Exit(status)


def register(app: typer.Typer) -> None:
    app.command()(golden)
