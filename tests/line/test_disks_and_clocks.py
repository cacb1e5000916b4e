"""A station whose results folder goes, whose clock was wrong, or whose calibration is old."""

import shutil
from datetime import UTC, date, datetime, timedelta

import msgspec
import pytest

from ccd_reports import ReportError
from ccd_reports.store import Store
from ccd_station.config.calibration import Calibration
from ccd_station.config.line import CalibrationConfig
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.guard.guard import Guard
from ccd_station.guard.locks import claim_bench, state_folder
from ccd_station.line.golden import require_check
from ccd_station.production.numbering import next_serial
from ccd_station.runner.in_process import run_guarded_unit
from ccd_station.session import header
from ccd_station.session.due_dates import check_fixture_date


def guard_of(station):
    return Guard(Setup.resolve("tda9962", station=station.root, sim=True))


@pytest.mark.parametrize("leaves_a_mount_point", [False, True])
def test_a_results_folder_that_goes_is_not_made_anew(quick, leaves_a_mount_point):
    with guard_of(quick) as guard:
        run_guarded_unit(guard, Unit("A", "L1"))
        away = quick.results.rename(quick.root / "away")
        if leaves_a_mount_point:
            quick.results.mkdir()
        for step in (
            lambda: guard.prepare(Unit("B", "L1")),
            lambda: next_serial(Store(quick.results), "bench-1", "L1"),
        ):
            with pytest.raises((RefusedError, ReportError), match="has gone since testing began"):
                step()
        assert not list(quick.results.glob("*")) and quick.results.exists() == leaves_a_mount_point
        shutil.rmtree(quick.results, ignore_errors=True)
        away.rename(quick.results)
        assert run_guarded_unit(guard, Unit("B", "L1")).record.lot_position == 2


def test_a_lot_that_went_between_two_runs_brings_a_warning(quick):
    run = ("run", "--sim", "--part", "tda9962", "--lot", "L1", "--serial", "A")
    assert "has gone" not in quick.cli(*run).output
    shutil.rmtree(quick.results)
    assert "held this lot's earlier attempts, and has gone" in quick.cli(*run).output


def test_two_stations_on_one_folder_test_at_different_positions(quick):
    with guard_of(quick) as one, guard_of(quick) as other:
        waiting = one.prepare(Unit("A", "L1")).placement.lot_position
        tested = [run_guarded_unit(other, Unit(s, "L1")).record.lot_position for s in "BC"]
        assert (waiting, tested) == (1, [2, 3])
        assert run_guarded_unit(one, Unit("A", "L1")).record.lot_position == 1


def test_the_last_golden_run_counts_whatever_the_clock_said_before(quick, monkeypatch):
    class NextYear:
        @staticmethod
        def now(zone):
            return datetime.now(zone) + timedelta(days=365)

    quick.write("station.toml", "[golden.tda9962]\nserial = 'GOLD'\nevery_hours = 8\n")
    with guard_of(quick) as guard:
        with monkeypatch.context() as clock:
            clock.setattr(header, "datetime", NextYear)
            run_guarded_unit(guard, Unit("GOLD", "L1", golden="learn"))
        with pytest.raises(RefusedError, match="golden chip GOLD first"):
            require_check(guard.setup, guard.config, "L1")
        again = run_guarded_unit(guard, Unit("GOLD", "L1", golden="learn")).record
        shutil.rmtree(quick.results / ".index")
        assert again.attempt_id in require_check(guard.setup, guard.config, "L1").message


@pytest.mark.parametrize(
    ("age_days", "config", "warning", "refused"),
    [
        (334, None, None, False),
        (365, None, "runs out on 2026-06-01", False),
        (366, None, "ran out on 2026-05-31", True),
        (40, CalibrationConfig(fixture_days=30), "ran out", True),
        (-365, None, "in the future", True),
    ],
)
def test_a_fixtures_calibration_runs_out(age_days, config, warning, refused):
    measured = datetime(2026, 6, 1, tzinfo=UTC) - timedelta(age_days)
    calibration, today = Calibration(1, "F", "", measured, {}, {}), date(2026, 6, 1)
    event = check_fixture_date(calibration, config, False, today)
    assert event is None if warning is None else warning in event.message
    if refused:
        with pytest.raises(RefusedError, match="`ccd-station calibrate` again"):
            check_fixture_date(calibration, config, True, today)
    else:
        assert check_fixture_date(calibration, config, True, today) == event


def test_a_bench_leaves_no_lock_files_and_removes_those_of_dead_runs():
    def bench(port):
        return msgspec.convert({"adapter": {"serial": str(port)}}, StationConfig)

    for suffix in (".guard", ".session", ".holder"):
        (state_folder() / f"dead{suffix}").touch()
    with claim_bench(bench(1)):
        with claim_bench(bench(2)):
            pass
        with pytest.raises(RefusedError, match="in use by process"), claim_bench(bench(1)):
            pass
    assert {file.name for file in state_folder().iterdir()} <= {"claims.lock"}
