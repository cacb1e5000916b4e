"""`ccd-station doctor`."""

import json
from typing import Annotated

import typer

from ccd_reports import Verdict
from ccd_station.cli import options
from ccd_station.config.setup import Setup


def doctor(
    part: Annotated[str | None, typer.Option(help="Check this part and its fixture alone.")] = None,
    socket_is_empty: Annotated[
        bool,
        typer.Option(
            "--socket-is-empty",
            help="You have taken the chip out, so try every command and relay too.",
        ),
    ] = False,
    replaced: Annotated[
        list[str] | None,
        typer.Option(help="Restart the wear count of a relay, or of all in `switch` or `fixture`."),
    ] = None,
    as_json: options.AsJson = False,
    station: options.Station = None,
    config: options.Config = None,
    results: options.Results = None,
    site: options.Site = None,
    sim: options.Sim = False,
    sites: options.Sites = None,
) -> None:
    """Check the files, the instruments, the adapter and the fixture.

    It says how to mend each fault that it finds, and never powers a chip. The exit status is 3 if
    there is a fault.
    """
    setup = Setup.resolve(
        part, station=station, config=config, results=results, sim=sim, site=site, site_count=sites
    )

    from ccd_station.engineering.doctor import examine_sites

    findings, width = [], 17 if setup.site_numbers() else 10
    for finding in examine_sites(setup, part is not None, socket_is_empty, replaced or ()):
        findings.append(finding)
        if not as_json:
            mark = "ok" if finding.ok else "FAULT"
            print(f"{mark:5}  {finding.subject:{width}}  {finding.text}", flush=True)
    faults = sum(not finding.ok for finding in findings)
    if as_json:
        print(json.dumps({"ok": not faults, "checks": [each._asdict() for each in findings]}))
    else:
        print(f"{faults} of {len(findings)} checks found a fault." if faults else "No fault found.")
    if faults:
        raise typer.Exit(Verdict.ERROR.exit_status)


def register(app: typer.Typer) -> None:
    app.command()(doctor)
