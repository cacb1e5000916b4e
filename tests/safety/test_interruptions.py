"""Signals, kills and hangs, in real processes."""

import signal
import subprocess
import sys

import pytest

from ccd_reports import read_record
from ccd_station.config.setup import Unit
from ccd_station.errors import RefusedError
from ccd_station.guard.locks import claim_bench
from support.mishaps import (
    KILL,
    RUN,
    STUBBORN,
    await_free_bench,
    await_records,
    one_unit,
    plan_with,
    posix_only,
    runner_for,
)

KILL_SESSION = f"os.kill(os.getpid(), {KILL})"
KILL_RUNNER = f"os.kill(os.getppid(), {KILL})"


def assert_stopped_after_one_check(record, served, verdict="ABORTED"):
    assert (record.verdict, record.bench_state) == (verdict, "safe")
    assert [m.name for m in record.measurements] == ["ofd_full"]
    served.assert_unharmed_and_off()


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_and_more_during_power_down_leave_a_record_and_end_the_run(station, number):
    served = station.serve()
    plan_with(station, f"os.kill(os.getppid(), {int(number)})\ntime.sleep(600)")
    command = [sys.executable, "-m", "ccd_station", *RUN, "--serial", "SN2"]
    with subprocess.Popen(command, cwd=station.root, stderr=subprocess.PIPE) as process:
        served.server.bench.faults.observer = lambda heard: (
            heard.power == "falling" and process.send_signal(number)
        )
        assert b"Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode == 4
    (folder,) = await_records(station)
    assert_stopped_after_one_check(read_record(folder), served)


@posix_only
def test_ctrl_c_during_the_power_down_of_bare_pytest_is_no_pass(station):
    served = station.serve()
    plan_with(station)
    command = [sys.executable, "-m", "pytest", "testplans/tda9962", "--serial=SN1"]
    with subprocess.Popen(command, cwd=station.root, stdout=subprocess.DEVNULL) as process:
        served.server.bench.faults.observer = lambda heard: (
            heard.power == "falling" and process.send_signal(signal.SIGINT)
        )
        assert process.wait(120) == 4
    record = read_record(await_records(station)[0])
    assert (record.verdict, len(record.measurements)) == ("ABORTED", 2)
    served.assert_unharmed_and_off()


def test_a_killed_session_is_off_within_two_seconds_and_its_failure_stands(station):
    served = station.serve()
    plan_with(
        station,
        f"open({str(station.root / 'at')!r}, 'w').write(str(bench.now()))\n{KILL_SESSION}",
        0,
    )
    assert_stopped_after_one_check(one_unit(station), served, "FAIL")
    killed_at = float((station.root / "at").read_text(encoding="ascii"))
    assert served.control.call("now") - killed_at < 2.0


@pytest.mark.parametrize("rest", ["time.sleep(600)", STUBBORN], ids=["willing", "stubborn"])
def test_a_session_outlives_its_runner_only_to_power_down(station, rest):
    served, held = station.serve(), []

    def try_the_lock(heard):
        if heard.power == "falling" and not held:
            with pytest.raises(RefusedError), claim_bench(served.config):
                held.append(False)
            held.append(True)

    served.server.bench.faults.observer = try_the_lock
    plan_with(station, f"with contextlib.suppress(BaseException): {KILL_RUNNER}\n{rest}")
    station.cli(*RUN)
    (folder,) = await_records(station)
    await_free_bench(served)
    assert_stopped_after_one_check(read_record(folder), served)
    assert held == [True]


@pytest.mark.parametrize("hang", ["time.sleep(600)", STUBBORN], ids=["willing", "stubborn"])
def test_a_plan_that_hangs_is_stopped(station, hang):
    served = station.serve()
    plan_with(station, f"open({str(station.root / 'hung')!r}, 'w').close()\n{hang}")

    def once_hung():
        return "Stopped by the operator." if (station.root / "hung").exists() else None

    with runner_for(station) as runner:
        record = runner.test(Unit("SN1"), stop_reason=once_hung, more=False).record
    assert_stopped_after_one_check(record, served)
    assert record.reason == "Stopped by the operator."


def test_the_watcher_enforces_the_deadline_and_tells_the_outcome(station):
    served = station.serve()
    with (station.root / "station.toml").open("a", encoding="utf-8") as file:
        file.write("[policy]\ndeadline_s = 4\n")
    plan_with(station, STUBBORN)
    run = station.pytest("testplans/tda9962", "--serial=SN1")
    assert (run.record.verdict, run.record.bench_state) == ("ABORTED", "safe")
    assert "overran policy.deadline_s, 4 s" in run.output
    served.assert_unharmed_and_off()


def test_the_watcher_finishes_for_a_killed_pytest(station):
    served = station.serve()
    plan_with(station, KILL_SESSION)
    run = station.pytest("testplans/tda9962", "--serial=SN1")
    assert_stopped_after_one_check(run.record, served)
    assert "ABORTED" in run.stderr and "safe to remove" in run.stderr


@posix_only
def test_after_everything_is_killed_the_next_start_uses_the_order_of_the_powered_part(station):
    served = station.serve()
    plan_with(station, f"os.kill(os.getppid(), signal.SIGSTOP)\n{KILL_RUNNER}\n{KILL_SESSION}")
    station.cli(*RUN)
    await_free_bench(served)
    assert len(served.control.call("state")["live"]) == 3
    # Another part, another results folder, and the powered part's own files gone.
    (station.root / "testplans/tda9962/part.toml").unlink()
    run = station.cli("run", "--part", "tda9991hl", "--serial", "SN2", "--results", "other")
    assert "Recovered an interrupted test" in run.output
    assert (run.status, "wrong fixture" in run.output) == (2, True)
    assert_stopped_after_one_check(run.record, served)


@posix_only
def test_a_run_killed_with_its_own_simulator_is_sealed_by_the_next(station):
    plan_with(station, f"os.kill(os.getppid(), signal.SIGSTOP)\n{KILL_RUNNER}\n{KILL_SESSION}")
    station.cli(*RUN, "--sim")
    station.replace("testplans/tda9962/test_short.py", "os.kill", "slice")
    run = station.cli(*RUN, "--sim")
    assert [record.verdict for record in run.records] == ["ABORTED", "PASS"]
    assert list((station.results / ".staging").iterdir()) == []


def test_a_stop_before_the_session_starts_touches_nothing_and_is_not_carried_over(station):
    served, traffic = station.serve(), []
    served.server.bench.faults.observer = traffic.append
    plan_with(station)
    with runner_for(station) as runner:
        record = runner.test(Unit("SN1"), stop_reason=lambda: "Stopped.").record
        assert (record.verdict, record.bench_state, traffic) == ("ABORTED", "untouched", [])
        assert runner.test(Unit("SN1"), more=False).record.verdict == "PASS"
