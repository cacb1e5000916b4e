import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import ccd_reports

RUN = ("run", "--part", "TDA9962")
NO_HARDWARE = "def test_it(check):\n    check('ofd_full', 1.0, 'V')\n"


def test_serials_stay_text_and_a_retest_overwrites_nothing(station):
    station.short_plan(NO_HARDWARE)
    serials = ["007", "7", "1E5", "NA", "007"]
    done = station.cli(*RUN, "--sim", "--json", "--lot", "01", stdin="\r\n".join(serials))
    assert (done.status, [line["serial"] for line in done.lines]) == (0, serials)
    files = [Path(line[kind]) for line in done.lines for kind in ("html", "csv", "record")]
    assert len(set(files)) == 15 and all(file.is_absolute() and file.is_file() for file in files)
    rows = ccd_reports.load(station.results)
    assert list(zip(rows.serial, rows.lot, rows.attempt, strict=True)) == [
        *((serial, "01", 1) for serial in serials[:4]),
        ("007", "01", 2),
    ]
    shown = station.cli("show", "007", "--json").lines
    assert [line["html"] for line in shown] == [done.lines[0]["html"], done.lines[4]["html"]]


def test_bad_serials_are_refused_and_the_rest_are_tested(station):
    station.short_plan(NO_HARDWARE)
    serials = ["", "a b", "../x", "x" * 65, "A\x07", "GOOD"]
    done = station.cli(*RUN, "--sim", *(f"--serial={serial}" for serial in serials))
    assert (done.status, done.record.serial) == (2, "GOOD")
    assert len(done.stderr.splitlines()) == 5


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("limits/tda9962.csv", "name,low,high,unit\nofd_ful,2,1,V\n", "did you mean ofd_full?"),
        ("limits/tda9962.csv", "name,low,high,unit\nofd_full,1,2,mA\n", "row 2, column unit"),
        ("station.toml", "name = station 1\n", "line 1"),
        ("station.toml", "[policy]\nstop_on_fail = true\n", "unknown key `stop_on_fail`"),
        ("station.toml", "[policy]\nmost_atempts = 2\n", "did you mean most_attempts?"),
        ("station.toml", "leakage = 'SMU'\n", "unknown value 'SMU'; did you mean smu?"),
        ("station.toml", "[golden.x]\nserial='1'\neach_lots=true\n", "did you mean each_lot?"),
        (
            "station.toml",
            "[instruments.meter]\nmodel='x'\naddress=''\n",
            "must begin with its role",
        ),
        ("testplans/tda9962/test_short.py", "def test_it(:\n", "SyntaxError"),
    ],
    ids=range(9),
)
def test_a_broken_file_is_refused_by_name(station, file, text, message):
    station.short_plan()
    station.write(file, text)
    done = station.cli(*RUN, "--sim", "--serial", "A")
    assert (done.status, done.folders) == (2, [])
    assert Path(file).name in done.stderr and message in done.stderr


def test_an_unknown_part_lists_the_known_ones(station):
    done = station.cli("run", "--sim", "--part", "tda996", "--serial", "A")
    assert done.status == 2 and "tda9962" in done.stderr


def test_a_new_station_has_no_address_and_is_never_overwritten(station):
    assert "has no address" in station.cli(*RUN, "--serial", "A").stderr
    assert station.cli("init", ".").status == 2


def test_an_absent_instrument_is_named_and_nothing_is_powered(station):
    station.short_plan()
    served = station.serve()
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        station.replace(
            "station.toml", f"::{served.server.ports['smu']}::", f"::{closed.getsockname()[1]}::"
        )
        done = station.cli(*RUN, "--serial", "A")
    assert (done.status, done.record.measurements) == (3, ())
    assert "smu: TCPIP::127.0.0.1" in done.record.reason
    assert "OUTP 1" not in (done.folders[0] / "trace.log").read_text(encoding="utf-8")


def test_a_bench_served_alone_is_reached_through_the_file_that_it_writes(station):
    station.short_plan()
    command = [
        sys.executable,
        "-m",
        "ccd_station",
        "sim",
        "--part",
        "tda9962",
        "--config-out",
        "sim.toml",
    ]
    with subprocess.Popen(
        [*command, "--sim-set", "ofd_span=0.8"], cwd=station.root, stdout=subprocess.PIPE
    ) as sim:
        try:
            assert b"Simulating" in sim.stdout.readline()
            done = station.pytest("testplans/tda9962", "--serial=A", "--config=sim.toml")
        finally:
            sim.send_signal(signal.SIGTERM)
    assert (done.status, done.record.run_type) == (1, "simulated")
    assert done.record.failures[0].value == pytest.approx(0.804, abs=0.005)


def test_a_misspelt_defect_is_refused(station):
    done = station.cli(*RUN, "--sim", "--serial", "A", "--sim-fault", "opne:D1")
    assert done.status == 2 and "did you mean open?" in done.stderr
    assert "open:PIN" in station.cli("sim", "--part", "tda9962", "--list").stdout
