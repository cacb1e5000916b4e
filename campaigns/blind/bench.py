"""Tests one bad chip as a routine unit, on a simulated bench of its own."""

from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from campaigns.blind.chips import BadChip
from ccd_instruments.sim.client import SimulatorClient
from ccd_reports import Record
from ccd_station.config.policy import Policy
from ccd_station.config.setup import Chips, Setup
from ccd_station.config.station import StationConfig
from ccd_station.runner.in_process import run_unit
from ccd_station.simulation.serve import serve

STATION = Path(__file__).parents[2]
# No sampled row is due on a lot's second unit.
_ROUTINE_POSITION = 2


class Outcome(NamedTuple):
    record: Record
    breaches: list[str]


def try_chip(chip: BadChip) -> Outcome:
    setup = Setup(station=STATION, part=chip.part, results=STATION / "results", sim=True)
    station = StationConfig(policy=Policy(stop_at_first_failure=True))
    chips = Chips(faults=chip.faults)
    server, config = serve(setup.folder, chip.part, station, chips, model=chip.model)
    assert config.simulator is not None
    with closing(server), closing(SimulatorClient(config.simulator.address)) as simulator:
        simulator.call("insert", serial=chip.name)
        record = run_unit(setup, config, chip.name, lot_position=_ROUTINE_POSITION)
        return Outcome(record, simulator.call("state")["breaches"])
