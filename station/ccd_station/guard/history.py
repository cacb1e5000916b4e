"""What a chip's earlier attempts mean for its next one."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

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


def place_unit(
    index: Index, setup: Setup, config: StationConfig, unit: Unit, until_sealed: ExitStack
) -> Placement:
    """Give a unit its attempt number, and a position in the lot that no other station will give."""
    run_type, judged = setup.run_type_on(config), judged_before(index, setup, config, unit)
    earlier = index.attempts(unit.serial)
    sequence = max((each.sequence for each in earlier), default=0) + 1
    if unit.golden:  # It is in no yield, and its start must be true, so that is never moved.
        run_type = "golden" if run_type == "production" else run_type
        return Placement(run_type, setup.golden_stage, len(judged) + 1, 1, None, sequence)
    if judged:  # A retest keeps its position, or retesting would be a way round a sampled row.
        position = judged[-1].lot_position
    else:
        reserved = index.reserved_position(setup.part, setup.stage, unit.lot, run_type)
        position = until_sealed.enter_context(reserved)
    last_started = max((each.started for each in earlier), default=None)
    others = _at_other_stages(earlier, setup, config, unit)
    return Placement(
        run_type, setup.stage, len(judged) + 1, position, last_started, sequence, others
    )


def _at_other_stages(
    attempts: Iterable[Indexed], setup: Setup, config: StationConfig, unit: Unit
) -> tuple[Path, ...]:
    # An engineer may judge against what production measured, but never the other way round.
    run_types = {setup.run_type_on(config)}
    run_types |= {"production"} if "engineering" in run_types else set()
    latest = {
        each.stage: setup.results / each.folder
        for each in sorted(attempts, key=lambda each: (each.sequence, each.started))
        if each.verdict.judged and each.part == setup.part and each.run_type in run_types
        if each.stage != setup.stage
        if each.lot == unit.lot or not config.policy.serials_restart_each_lot
    }
    return tuple(latest.values())
