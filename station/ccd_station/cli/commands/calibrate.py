"""`ccd-station calibrate`."""

import json
from typing import Annotated

import msgspec
import typer

from ccd_station.cli import options
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Setup


def calibrate(
    part: options.PartName,
    socket_is_empty: Annotated[
        bool,
        typer.Option("--socket-is-empty", help="Confirm this yourself, on a bench with no SMU."),
    ] = False,
    as_json: options.AsJson = False,
    station: options.Station = None,
    config: options.Config = None,
    site: options.Site = None,
    sim: options.Sim = False,
    sites: options.Sites = None,
) -> None:
    """Measure an empty fixture, to correct later readings for it.

    Take the chip out and close the lid first. The result corrects leakage and capacitance, and is
    kept in the station folder.
    """
    # The result is kept in the station folder, so the built-in starter will not do.
    folder = StationFolder.locate(station, or_starter=False)
    setup = Setup.resolve(
        part, station=folder.root, config=config, sim=sim, site=site, site_count=sites
    )

    from ccd_station.engineering.calibrate import calibrate as measure_fixture

    path, found = measure_fixture(setup, said_to_be_empty=socket_is_empty)
    if as_json:
        print(json.dumps({"file": str(path), **msgspec.to_builtins(found)}))
        return
    print(f"Fixture {found.fixture_id}, empty. Leakage is in nA, at the low and the high level.")
    for pin, each in found.pins.items():
        load = f"{each.farads * 1e12:.1f} ± {each.uncertainty_farads * 1e12:.1f} pF"
        leaks = (
            f"{name} {empty.amps[0] * 1e9:6.1f} {empty.amps[1] * 1e9:6.1f}"
            for name, empty in each.empty.items()
        )
        print(f"  {pin:6} {load:>19}   {'   '.join(leaks)}")
    for pin, (farads, uncertainty) in found.open_farads.items():
        print(f"  {pin:6} {farads * 1e12:.2f} ± {uncertainty * 1e12:.2f} pF on the LCR meter")
    print(f"Power is off. Stored in {path}")


def register(app: typer.Typer) -> None:
    app.command()(calibrate)
