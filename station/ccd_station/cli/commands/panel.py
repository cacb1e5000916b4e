"""`ccd-station panel`."""

from typing import Annotated

import typer
from msgspec.structs import replace

from ccd_station.cli import options
from ccd_station.config.setup import DEFAULT_STAGE, Chips, Setup, Unit, parse_pairs


def panel(
    part: Annotated[
        str | None, typer.Option(help="The part. Default: the last one chosen.")
    ] = None,
    lot: Annotated[str | None, typer.Option(help="The lot. Default: the last one started.")] = None,
    operator: Annotated[str | None, typer.Option(help="Who is testing.")] = None,
    stage: options.Stage = DEFAULT_STAGE,
    tag: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="A note to keep in each record. May repeat."),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The page's port, or 0 for any free one.")
    ] = 8470,
    host: Annotated[
        str, typer.Option(help="The address to listen on. Any but this needs CCD_STATION_TOKEN.")
    ] = "127.0.0.1",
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
    """Serve the operator's page, and print its address."""
    from ccd_station.panel.server import listen, serve, token_for
    from ccd_station.production.choices import ChoicesFile
    from ccd_station.production.site_runs import lot_runs

    token = token_for(host)
    setup = Setup.resolve(
        part,  # The lot run puts the chosen part in its place.
        station=station,
        config=config,
        limits=limits,
        results=results,
        stage=stage,
        site=site,
        site_count=sites,
        sim=sim,
        sim_realtime=sim_realtime,
    )
    simulated = parse_pairs("--sim-handler", sim_handler or [])
    # A trial table must not sort chips, so with one they are loaded by hand.
    setup = replace(setup, by_handler=bool(simulated or setup.load_config().handler) and not limits)
    named = {"part": part, "lot": lot, "operator": operator}
    given = {name: text for name, text in named.items() if text is not None}
    tags = parse_pairs("--tag", tag or [])
    chips = Chips.parse(sim_set or [], sim_fault or [], sim_defects)
    with listen(host, port) as listener:
        memory, blank = ChoicesFile(setup), Unit("", tags=tags, chips=chips)
        serve(lot_runs(setup, memory.recall(given), blank, memory), listener, token, simulated)


def register(app: typer.Typer) -> None:
    app.command()(panel)
