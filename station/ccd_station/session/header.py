"""The first line of an attempt's journal: who the unit is, and what is due of it."""

import platform
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace

import ccd_station
from ccd_reports.journal import Preamble
from ccd_reports.record import Event, Header
from ccd_station.guard.messages import Start
from ccd_station.session.drift import GOLDEN_INSTRUCTION
from ccd_station.session.plan import Plan


def make_preamble(plan: Plan, start: Start) -> tuple[Preamble, list[Event]]:
    unit, placement, events, bins = start.unit, start.placement, list(start.unit.events), plan.bins
    if unit.golden:
        bins = tuple(replace(each, instruction=str(GOLDEN_INSTRUCTION)) for each in bins)
    started = datetime.now(UTC)
    if placement.last_started and started <= placement.last_started:
        events.append(
            Event(
                "warning",
                f"The clock read {started:%Y-%m-%d %H:%M:%S} UTC, which is "
                "before this serial's last attempt; the start was moved after that one.",
            )
        )
        started = placement.last_started + timedelta(milliseconds=1)
    table = plan.table
    header = Header(
        attempt_id=start.attempt_id,
        serial=unit.serial,
        part=plan.setup.part,
        part_title=plan.part.title,
        stage=placement.stage,
        lot=unit.lot,
        lot_position=placement.lot_position,
        attempt=placement.attempt,
        sequence=placement.sequence,
        station=start.config.name,
        operator=unit.operator,
        run_type=placement.run_type,
        site=start.config.site or 1,
        started=started,
        tags=unit.tags,
        limits_file=table.path.name,
        limits_revision=table.revision,
        limits_sha256=table.sha256,
        plan_sha256=plan.sha256,
        fixture_id=plan.fixture.id,
        software=f"ccd-station {ccd_station.__version__}, Python {platform.python_version()}",
    )
    due, excused = plan.demands(placement.lot_position)
    events += [Event("note", f"Waiver for {n}: {why}") for n, why in start.config.waivers.items()]
    events += [Event("warning", note) for note in start.config.simulation_notes]
    return Preamble(header=header, due=due, excused=excused, bins=bins), events
