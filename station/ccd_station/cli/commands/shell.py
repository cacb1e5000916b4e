"""`ccd-station shell`."""

import os
from typing import Annotated

import typer

from ccd_reports import Verdict
from ccd_station.cli import options
from ccd_station.config.setup import Setup
from ccd_station.session.arguments import pytest_arguments


def shell(
    part: options.PartName,
    serial: Annotated[str, typer.Option(help="The serial that the record carries.")] = "SHELL",
    wire_trace: options.WireTrace = False,
    station: options.Station = None,
    config: options.Config = None,
    results: options.Results = None,
    site: options.Site = None,
    sim: options.Sim = False,
    sim_set: options.SimSet = None,
    sim_fault: options.SimFault = None,
) -> None:
    """Power a chip, and try it out at a Python prompt.

    The prompt has `dut` and `bench`, as a plan does. Anything that would exceed the chip's ratings
    is refused.
    """
    setup = Setup.resolve(part, station=station, config=config, results=results, sim=sim)
    arguments = [
        *pytest_arguments(setup),
        *("-p", "ccd_station.plugin", "--capture=no"),
        *(f"--serial={serial}", f"--results={setup.results}"),
        *[f"--config={setup.config_file}"] * bool(config),
        *[f"--site={site}"] * bool(site),
        *["--sim"] * sim,
        *["--wire-trace"] * wire_trace,
        *(f"--sim-set={setting}" for setting in sim_set or ()),
        *(f"--sim-fault={fault}" for fault in sim_fault or ()),
    ]
    os.environ["PYTEST_ADDOPTS"] = ""

    import pytest

    from ccd_station.engineering.shell import ShellPlugin

    status = int(pytest.main(arguments, plugins=[ShellPlugin()]))
    # A shell never runs the plan, so its record is INCOMPLETE when all went well.
    raise typer.Exit(0 if status == Verdict.INCOMPLETE.exit_status else status)


def register(app: typer.Typer) -> None:
    app.command()(shell)
