"""What is settled before an attempt opens: its fixture's calibration, and its first warnings."""

from collections.abc import Iterator
from datetime import date

from ccd_reports.record import Event
from ccd_station.config.calibration import Calibration, calibration_path, read_calibration
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.rack.playback import Playback
from ccd_station.session import climate
from ccd_station.session.due_dates import check_fixture_date
from ccd_station.session.plan import Plan

_IDEAL_WIRING = (
    "The fixture states no parasitics, so its wiring is taken as ideal; add [parasitics] to "
    "fixture.toml."
)


def fixture_calibration(
    plan: Plan, config: StationConfig, playback: Playback | None
) -> Calibration | None:
    """Refuses a plan that would use the LCR meter with no reading of the empty fixture."""
    file = calibration_path(plan.setup.station, plan.fixture, bool(config.simulator), config.site)
    calibration = playback.calibration if playback else read_calibration(file, plan.fixture)
    on_lcr = [test for test in plan.tests if "lcr" in test.needs and plan.is_due(test, 1)]
    if on_lcr and config.has("lcr") and not (calibration and calibration.open_farads):
        raise RefusedError(
            f"{on_lcr[0].item.name} needs fixture {plan.fixture.id} to have been measured empty; "
            "list its pins under [lcr] in fixture.toml, and run `ccd-station calibrate`."
        )
    return calibration


def opening_events(
    plan: Plan, config: StationConfig, calibration: Calibration | None
) -> Iterator[Event]:
    """Notes and warnings on the fixture and the stage. Production refuses an old calibration."""
    if calibration is not None:
        when = f"{calibration.measured:%Y-%m-%d %H:%M} UTC"
        yield Event("note", f"Leakage is corrected by the calibration of {when}.")
        in_production = plan.setup.run_type == "production"
        if due := check_fixture_date(calibration, config.calibration, in_production, date.today()):
            yield due
    if plan.fixture.parasitics is None:
        # An operator can do nothing about it, so on a real bench only the record says so.
        yield Event("warning" if config.simulator else "note", _IDEAL_WIRING)
    if plan.stage_warning:
        yield Event("warning", plan.stage_warning)
    yield from climate.touch_warnings(config.stage(plan.setup.stage))
