"""Closing the terminal window while the rails are on."""

import threading
import time

import pytest

from ccd_reports import read_record
from ccd_station.config.setup import Chips
from ccd_station.guard.locks import state_folder
from support.consoles import Window
from support.mishaps import RUN, await_free_bench, await_records, plan_with


def close_while_powered(station, served, arguments, ready=lambda: True):
    powered, closed = threading.Event(), threading.Event()

    def hold_the_bench(_):
        live = any(each.live_outputs() for each in served.server.bench.instruments.values())
        if live and ready() and not powered.is_set():
            powered.set()
            closed.wait(60)

    served.server.bench.faults.observer = hold_the_bench
    window = Window(arguments, station.root)
    try:
        while not powered.wait(0.1):
            assert window.process.poll() is None
        window.close()
    finally:
        closed.set()
    window.process.wait(120)


@pytest.mark.parametrize(
    "arguments",
    [("-m", "ccd_station", *RUN), ("-m", "pytest", "testplans/tda9962", "--serial=SN1")],
    ids=["run", "pytest"],
)
def test_a_unit_is_powered_down_and_recorded(station, arguments):
    served, begun = station.serve(), station.root / "begun"
    plan_with(
        station, f"open({str(begun)!r}, 'w').close()\nwhile True: bench.measure_volts('VCCA')"
    )
    close_while_powered(station, served, arguments, begun.exists)
    record = read_record(await_records(station)[0])
    await_free_bench(served)
    assert (record.verdict, record.bench_state) == ("ABORTED", "safe")
    served.assert_unharmed_and_off()


def test_a_calibration_is_powered_down(station):
    served = station.serve(chips=Chips(faults=("empty_socket",)))
    close_while_powered(station, served, ("-m", "ccd_station", "calibrate", "--part=tda9962"))
    for _ in range(1200):
        if not list(state_folder().glob("markers/*")):
            break
        time.sleep(0.05)
    await_free_bench(served)
    served.assert_unharmed_and_off()
