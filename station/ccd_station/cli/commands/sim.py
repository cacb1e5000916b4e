"""`ccd-station sim`."""

import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from ccd_station.cli import options
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Chips, parse_pairs
from ccd_station.config.sites import load_bench, site_numbers, with_site_count
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError

_BANNER = "# Written by `ccd-station sim`. It holds for as long as that runs.\n"


def sim(
    part: options.PartName,
    config_out: Annotated[
        Path | None, typer.Option(help="Write a station.toml for this bench here.")
    ] = None,
    list_: Annotated[
        bool, typer.Option("--list", help="List the chip's parameters and defects, and exit.")
    ] = False,
    station: options.Station = None,
    config: Annotated[
        Path | None, typer.Option(help="Simulate the instruments that this station.toml names.")
    ] = None,
    sites: options.Sites = None,
    sim_set: options.SimSet = None,
    sim_fault: options.SimFault = None,
    sim_defects: options.SimDefects = 0.0,
    sim_handler: options.SimHandler = None,
    sim_realtime: options.SimRealtime = False,
) -> None:
    """Serve a simulated bench for other commands to use.

    It listens on this computer only, until you press Ctrl-C. For a single run, give that run --sim
    instead.
    """
    folder = StationFolder.locate(station, or_starter=True)
    part = folder.part_named(part)
    if list_:
        _list(folder, part)
        return
    import tomli_w
    from msgspec import structs, to_builtins

    from ccd_reports.durable import write_atomically
    from ccd_station.simulation.handler import serve_handler
    from ccd_station.simulation.serve import serve

    before = config_out.read_bytes() if config_out and config_out.is_file() else b""
    if before and not before.startswith(_BANNER.encode()):
        raise RefusedError(f"{config_out} exists and is not the simulator's; name another file")
    base = load_bench(config) if config else StationConfig("simulator")
    base = with_site_count(base, sites or 0, is_simulated=True)
    chips = Chips.parse(sim_set or [], sim_fault or [], sim_defects)
    handler = None
    if base.handler or sim_handler:
        handler, entry = serve_handler(
            base.handler,
            parse_pairs("--sim-handler", sim_handler or []),
            site_numbers(base) or (1,),
        )
        base = structs.replace(base, handler=entry)
    server, served = serve(folder, part, base, chips, sim_realtime)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        text = _BANNER + tomli_w.dumps(to_builtins(served))
        if config_out is None:
            print(text)
        else:
            write_atomically(config_out.absolute(), text.encode())
        for note in served.simulation_notes:
            print(note)
        print(f"Simulating a bench for {part}. Ctrl-C stops it.", flush=True)
        with suppress(KeyboardInterrupt):
            while True:
                time.sleep(3600)
    except OSError as error:
        raise RefusedError(
            f"{config_out}: cannot be written ({error.strerror}); name another"
        ) from None
    finally:
        server.close()
    for breach in (breach for bench in server.benches for breach in bench.breaches):
        print(f"Rating breached: {breach}")
    if handler is not None:
        handler.close()
        print(*handler.mechanism.account(), sep="\n")


def _list(folder: StationFolder, part: str) -> None:
    from ccd_instruments.sim.bench import COMMON_SETTINGS, SOCKET_FAULTS
    from ccd_instruments.sim.chip import COMMON_FAULTS
    from ccd_instruments.sim.defects import defects_of
    from ccd_reports.units import engineering
    from ccd_station.simulation.models import load_model

    model = load_model(folder, part)
    print(
        "Parameters, for --sim-set NAME=VALUE in base units, or NAME.ONE=VALUE for one of several:"
    )
    for name, p in model.PARAMETERS.items():
        each = f" [{' '.join(p.each)}]" if p.each else ""
        print(f"  {name:28} {engineering(p.typical, p.unit):>10}  {p.description}{each}")
    for name, description in COMMON_SETTINGS.items():
        print(f"  {name:28} {'':>10}  {description}")
    faults = {**model.FAULTS, **COMMON_FAULTS, **SOCKET_FAULTS, **defects_of(model)}
    print("Defects, for --sim-fault NAME:")
    for name, description in faults.items():
        print(f"  {name:28} {description}")
    print(f"Pins: {' '.join(model.PINS)}")


def register(app: typer.Typer) -> None:
    app.command()(sim)
