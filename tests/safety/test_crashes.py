"""A crash never exits with 0 or 1, which mean PASS and FAIL."""

import os
import subprocess
import sys

import pytest

from support.mishaps import posix_only

RUN = ("-m", "ccd_station", "run", "--sim", "--part", "tda9962", "--serial", "SN1")


@pytest.mark.parametrize("code", ["sys.exit(0)", "sys.exit('giving up')"])
def test_a_station_s_own_code_that_exits(station, code):
    station.write("testplans/tda9962/model.py", f"import sys\n{code}\n")
    run = station.python(*RUN)
    assert run.status == 3 and "crashed" in run.stderr


def test_a_broken_installation(station):
    station.write("typer.py", "raise ImportError('half installed')")
    run = station.python(*RUN)
    assert run.status == 3 and "half installed" in run.stderr


@posix_only
def test_a_reader_that_has_gone(station):
    station.short_plan()
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as closed:
        done = subprocess.run([sys.executable, *RUN, "--json"], cwd=station.root, stdout=closed)
    assert done.returncode not in (0, 1)
    assert len(list(station.results.glob("tda9962/*/*/record.json"))) == 1


@posix_only
def test_a_pipe_that_closes_early_gets_no_traceback():
    reading, writing = os.pipe()
    os.close(reading)
    with os.fdopen(writing, "wb") as closed:
        command = [sys.executable, "-m", "ccd_station", "--help"]
        done = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (3, b"")


@pytest.mark.parametrize(
    "conftest",
    ["import sys\nsys.exit(0)", "def pytest_unconfigure():\n    raise OSError('too late')"],
    ids=["before the session", "after it"],
)
def test_plain_pytest(station, conftest):
    station.short_plan()
    station.write("testplans/tda9962/conftest.py", conftest)
    assert station.pytest("testplans/tda9962", "--sim").status == 3
