"""The shell, repeat runs, the live trace and pytest's own tools."""

import subprocess
import sys
import time

import pytest

from ccd_station.config.setup import Setup
from ccd_station.guard.locks import claim_bench

SHELL = ("shell", "--part", "tda9962")


@pytest.fixture
def served(station):
    station.short_plan()
    return station.serve()


def test_the_shell_measures_and_goes_on_after_a_refusal(station, served):
    typed = [
        "dut.set_rails(VCCA=9)",
        "for code in (0, 255):",
        "    dut.program(ofd_code=code)",
        "    print(round(bench.measure_volts('OFDOUT'), 1))",
        "",
        "dut.set_rails('low'); print(round(bench.measure_volts('VCCO'), 1))",
        "exit()",
        "print('too late')",
    ]
    run = station.cli(*SHELL, "--wire-trace", stdin="\n".join(typed))
    assert (run.status, run.stdout.split()[:3]) == (0, ["0.0", "1.0", "2.2"]), run.output
    assert "too late" not in run.stdout
    assert "Refused: VCCA would be 9 V" in run.stderr
    assert "dmm > " in run.stderr
    assert (run.record.verdict, run.record.bench_state) == ("INCOMPLETE", "safe")
    assert run.record.reason.startswith("This was a shell")
    assert f"Typed: {typed[0]}" in [event.message for event in run.record.events]
    served.assert_unharmed_and_off()


def test_an_instrument_fault_ends_the_shell_in_order(station, served):
    served.control.call("inject", instrument="dmm", kind="garbled", command="READ?")
    run = station.cli(*SHELL, stdin="bench.measure_volts('OFDOUT')\nprint('went on')\n")
    assert (run.status, run.record.verdict) == (3, "ERROR"), run.output
    assert "went on" not in run.stdout
    served.assert_unharmed_and_off()


@pytest.mark.parametrize("ending", ["terminate", "kill"])
def test_the_bench_goes_off_however_the_shell_ends(station, served, ending):
    command = [sys.executable, "-m", "ccd_station", *SHELL]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "stdout": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=station.root, **pipes) as shell:
        assert b"is powered" in shell.stderr.readline()
        assert served.control.call("state")["live"]
        getattr(shell, ending)()
        shell.stderr.read()  # The watcher holds it open until it has done.
    for _ in range(600):
        if list(station.results.glob("tda9962/*/*_ABORTED_*")):
            break
        time.sleep(0.1)
    else:
        pytest.fail("no record was sealed")
    served.assert_unharmed_and_off()


def test_the_shell_waits_its_turn_for_the_bench(station, served):
    with claim_bench(served.config):
        run = station.cli(*SHELL)
    assert (run.status, run.folders) == (2, [])
    assert "in use" in run.output


def test_repeats_leave_a_record_each_and_pass_the_cap_on_attempts(station, served):
    station.replace("station.toml", "[simulator]", "[policy]\nmost_attempts = 1\n[simulator]")
    run = station.cli(
        "run", "--part=tda9962", "--serial=SN1", "--repeat=3", "--wire-trace", "--json"
    )
    assert [line["verdict"] for line in run.lines] == ["PASS"] * 3, run.output
    assert len({record.measurements[0].value for record in run.records}) == 3
    trace = (run.folders[0] / "trace.log").read_text(encoding="utf-8")
    assert all(line.rstrip() in run.stderr for line in trace.splitlines())


@pytest.mark.parametrize("option", ["--repeat=2", "--wire-trace"])
def test_those_runs_are_engineering_runs(station, monkeypatch, option):
    from typer.testing import CliRunner

    from ccd_station.cli.app import build_app

    def runner(setup: Setup, *_):
        raise SystemExit(setup.run_type)

    monkeypatch.setattr("ccd_station.production.site_runs.LotRun", runner)
    arguments = [
        "run",
        "--part=tda9962",
        "--serial=1",
        "--sim",
        f"--station={station.root}",
        option,
    ]
    assert CliRunner().invoke(build_app(), arguments).output.strip() == "engineering"


def test_pdb_stops_at_a_failure_with_the_chip_still_powered(station):
    station.short_plan(table="name,low,high,unit\nofd_full,2,3,V\n")
    served = station.serve()
    typed = "p round(bench.measure_volts('OFDOUT'), 1)\ncontinue\n"
    run = station.pytest("testplans/tda9962", "--serial=1", "--pdb", "--wire-trace", stdin=typed)
    assert "(Pdb) 1.0" in run.stdout, run.stdout
    assert "dmm > " in run.stderr
    assert run.record.verdict == "FAIL"
    served.assert_unharmed_and_off()


def test_k_runs_one_test_after_the_protective_ones_and_cannot_pass(station):
    run = station.pytest("testplans/tda9962", "--sim", "-k", "ofd_dac")
    steps = list(dict.fromkeys(measurement.step for measurement in run.record.measurements))
    assert steps == ["test_contact_and_shorts", "test_ofd_dac"]
    assert (run.status, run.record.verdict) == (5, "INCOMPLETE")
