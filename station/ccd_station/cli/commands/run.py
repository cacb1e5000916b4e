"""`ccd-station run`."""

from typing import Annotated

import typer
from msgspec.structs import replace

from ccd_station.cli import options
from ccd_station.config.setup import DEFAULT_STAGE, Chips, Setup, Unit, parse_pairs
from ccd_station.errors import RefusedError


def run(
    part: options.PartName,
    serial: Annotated[
        list[str] | None,
        typer.Option(help="A chip's serial. Repeat it for more chips."),
    ] = None,
    lot: Annotated[str, typer.Option(help="The chips' lot.")] = "",
    operator: Annotated[str, typer.Option(help="Who is testing.")] = "",
    stage: options.Stage = DEFAULT_STAGE,
    tag: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="A note to keep in each record. May repeat."),
    ] = None,
    reason: Annotated[
        str, typer.Option(help="Your reason for going on past a hold or a cap. It serves once.")
    ] = "",
    repeat: Annotated[
        int | None,
        typer.Option(
            min=1, max=10_000, help="Test each chip this many times, as an engineering run."
        ),
    ] = None,
    handler: Annotated[
        bool, typer.Option("--handler", help="Take chips from the handler, and send it their bins.")
    ] = False,
    wire_trace: options.WireTrace = False,
    as_json: options.AsJson = False,
    station: options.Station = None,
    config: options.Config = None,
    limits: options.Limits = None,
    results: options.Results = None,
    site: options.Site = None,
    sim: options.Sim = False,
    sites: options.Sites = None,
    sim_set: options.SimSet = None,
    sim_fault: options.SimFault = None,
    sim_defects: options.SimDefects = 0.0,
    sim_handler: options.SimHandler = None,
    sim_realtime: options.SimRealtime = False,
) -> None:
    """Test chips from the terminal.

    Name each chip with --serial, or leave that out and scan them one by one.

    The exit status is 0 for PASS, 1 for FAIL, 2 if the unit was refused, 3 for ERROR, 4 for ABORTED
    and 5 for INCOMPLETE. With several units it is the highest of these.
    """
    if repeat and not serial:
        raise RefusedError("--repeat tests the chip in the socket; name it with --serial.")
    if handler and (serial or limits):
        raise RefusedError("--handler sorts chips for production; leave out --serial and --limits.")
    if sim_handler and not handler:
        raise RefusedError("--sim-handler needs --handler.")
    setup = Setup.resolve(
        part,
        station=station,
        config=config,
        limits=limits,
        results=results,
        stage=stage,
        run_type="engineering" if repeat or wire_trace else "production",
        wire_trace=wire_trace,
        repeats=bool(repeat),
        site=site,
        site_count=sites,
        sim=sim,
        sim_realtime=sim_realtime,
    )
    setup = replace(setup, by_handler=handler)
    tags = parse_pairs("--tag", tag or [])
    chips = Chips.parse(sim_set or [], sim_fault or [], sim_defects)

    from ccd_station.cli.handler_terminal import HandlerTerminal
    from ccd_station.cli.scanner import Scanner
    from ccd_station.cli.site_scanner import SiteScanners
    from ccd_station.cli.site_terminals import SiteHandlerTerminal, serial_terminals, work_together
    from ccd_station.production.choices import Choices
    from ccd_station.production.site_runs import lot_runs

    lots = lot_runs(setup, Choices(setup.part, lot, operator), Unit("", tags=tags, chips=chips))
    if handler:
        from ccd_station.production.handler_setup import with_handler

        kind = SiteHandlerTerminal if lots[1:] else HandlerTerminal
        terminals = [kind(each, as_json, reason) for each in lots]
        simulated = parse_pairs("--sim-handler", sim_handler or [])
        with with_handler(lots, terminals, simulated) as sources:
            status = work_together(terminals, sources)
            raise typer.Exit(terminals[0].close_lot(status, any(each.last for each in terminals)))
    if serial:
        raise typer.Exit(
            work_together(serial_terminals(lots, serial, repeat or 1, as_json, reason))
        )
    if setup.site_numbers() and not site:
        raise typer.Exit(SiteScanners(lots, as_json, reason).work())
    raise typer.Exit(Scanner(lots[0], as_json, reason).work())


def register(app: typer.Typer) -> None:
    app.command()(run)
