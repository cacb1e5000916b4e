"""What a chip's earlier attempts mean for its next one."""

from ccd_reports.index import Index, Indexed
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.station import StationConfig
from ccd_station.guard.messages import Placement


def judged_before(index: Index, setup: Setup, config: StationConfig, unit: Unit) -> list[Indexed]:
    """The PASS and FAIL attempts at this very chip, oldest first."""
    same = (setup.part, setup.stage, setup.run_type_on(config))
    known = {each.attempt_id: each for each in (*unit.elsewhere, *index.attempts(unit.serial))}
    return [
        attempt
        for attempt in sorted(known.values(), key=lambda each: each.started)
        if attempt.verdict.judged and (attempt.part, attempt.stage, attempt.run_type) == same
        if attempt.lot == unit.lot or not config.policy.serials_restart_each_lot
    ]


def place_unit(index: Index, setup: Setup, config: StationConfig, unit: Unit) -> Placement:
    """Give a unit its attempt number and its position in the lot."""
    run_type, judged = setup.run_type_on(config), judged_before(index, setup, config, unit)
    last_started = max((each.started for each in index.attempts(unit.serial)), default=None)
    if unit.golden:
        run_type = "golden" if run_type == "production" else run_type
        return Placement(run_type, setup.golden_stage, len(judged) + 1, 1, last_started)
    if judged:  # A retest keeps its position, or retesting would be a way round a sampled row.
        position = judged[-1].lot_position
    else:
        position = index.units_judged(setup.part, setup.stage, unit.lot, run_type) + 1
    return Placement(run_type, setup.stage, len(judged) + 1, position, last_started)
