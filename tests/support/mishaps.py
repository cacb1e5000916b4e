"""Short plans that something goes wrong in, and ways to watch what follows."""

import sys
import time
from contextlib import suppress

import pytest

from ccd_station.config.setup import Setup, Unit
from ccd_station.errors import RefusedError
from ccd_station.guard.locks import claim_bench
from ccd_station.runner.runner import Runner

RUN = ("run", "--part", "tda9962", "--serial", "SN1")
TABLE = "name,low,high,unit\nofd_full,0.9,1.1,V\nsecond,1,2,V\n"
KILL = "getattr(signal, 'SIGKILL', signal.SIGTERM)"
STUBBORN = """
while True:
    with contextlib.suppress(BaseException):
        time.sleep(600)
"""
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")


def plan_with(station, mishap="", first_code=255):
    """One powered check, then `mishap`, then a second check. Code 0 makes the first one fail."""
    lines = [
        "import contextlib, os, signal, time, pytest",
        "def test_ofd(dut, bench, check):",
        f"    dut.program(ofd_code={first_code})",
        "    check('ofd_full', bench.measure_volts('OFDOUT'), 'V')",
        *(f"    {line}" for line in mishap.strip("\n").splitlines()),
        "    check('second', bench.measure_volts('OFDOUT') + 0.5, 'V')",
    ]
    station.short_plan("\n".join(lines) + "\n", TABLE)


def runner_for(station):
    return Runner(Setup.resolve("tda9962", station=station.root))


def one_unit(station, serial="SN1"):
    """A real session under a runner in this process, which spares a second Python."""
    with runner_for(station) as runner:
        return runner.test(Unit(serial), more=False).record


def await_free_bench(served):
    """Wait for the last process that holds the bench, which need not be our child."""
    for _ in range(1200):
        with suppress(RefusedError), claim_bench(served.config):
            return
        time.sleep(0.05)
    raise AssertionError("the bench stays locked")


def await_records(station):
    for _ in range(1200):
        if folders := sorted(station.results.glob("tda9962/*/*")):
            return folders
        time.sleep(0.05)
    raise AssertionError("no record was sealed")
