"""Tests one bad chip as a routine unit, on a simulated bench of its own."""

from pathlib import Path

from campaigns.blind.chips import KNOWN_ESCAPES, BadChip
from ccd_reports import Record
from ccd_station.config.policy import Policy
from ccd_station.config.setup import Chips, Setup
from ccd_station.config.station import StationConfig
from ccd_station.runner.in_process import ROUTINE_POSITION, Outcome, run_simulated

STATION = Path(__file__).parents[2]


def try_chip(chip: BadChip) -> Outcome:
    setup = Setup(station=STATION, part=chip.part, results=STATION / "results", sim=True)
    station = StationConfig(policy=Policy(stop_at_first_failure=True))
    chips = Chips(faults=chip.faults)
    return run_simulated(
        setup, station, chip.name, chips, lot_position=ROUTINE_POSITION, model=chip.model
    )


def excuse(chip: BadChip, record: Record) -> str:
    """Why a known escape passed, if its own record owns up to the statement. Otherwise empty."""
    listed = (row.note for row in record.untested if row.name == KNOWN_ESCAPES.get(chip.name))
    return next(listed, "") if record.verdict == "PASS" else ""
