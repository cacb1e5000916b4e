"""The generator's driver against literal traffic, and its simulation as a plain socket sees it."""

import re
import socket
from contextlib import contextmanager

import numpy as np
import pytest

from ccd_instruments.sim.video import Wave
from ccd_station.config.folder import StationFolder
from ccd_station.config.station import InstrumentConfig, StationConfig
from ccd_station.simulation.serve import STANDARD_BENCH
from support.stations import Served, powered


@contextmanager
def generator():
    """A function that sends a message and gives its first error, and the video's real volts."""
    with Served(StationFolder.starter(), "tda9962") as served:
        port = served.server.ports["generator"]
        with socket.create_connection(("127.0.0.1", port), 30) as link:
            replies = link.makefile(encoding="ascii")

            def error_after(message):
                link.sendall(f"{message}\nSYST:ERR?\n".encode())
                return int(replies.readline().partition(",")[0])

            def volts():
                served.control.sleep(0.01)
                return served.server.bench.world.volts("generator.video")

            yield error_after, volts


def test_load_and_limits_go_before_the_level_and_the_output_goes_on_last():
    sent = []

    def trace(name, direction, text):
        if (name, direction) == ("generator", ">"):
            sent.append(re.sub(r";\*ESR\?.*", "", text))

    with powered("tda9962", trace=trace) as (dut, _, _):
        with dut.pixels(0.4):
            pass
        assert sent[-2:] == [":SOUR1:VOLT:OFFS 0.4;:OUTP1:LOAD?", ":OUTP1 1"]
        (reset,) = (text for text in sent if text.startswith("*RST"))
        assert re.match(r"\*RST;:OUTP1:LOAD INF;.*LIM:LOW -0.101;.*HIGH 1.001;.*LIM:STAT 1", reset)
        assert sum("OUTP1 1" in text for text in sent) == 1


def test_left_at_50_ohms_an_open_load_gets_twice_the_level():
    with generator() as (error_after, volts):
        assert error_after("FUNC DC;:VOLT:OFFS 0.4") == 0
        assert volts() == pytest.approx(0, abs=1e-6)
        assert error_after("OUTP ON") == 0
        assert volts() == pytest.approx(0.8, abs=0.01)
        assert error_after("OUTP:LOAD INF;:VOLT:OFFS 0.4") == 0
        assert 1e-5 < abs(volts() - 0.4) < 0.006


def test_limits_clamp_the_level_and_lock_the_load():
    with generator() as (error_after, volts):
        assert error_after("OUTP:LOAD INF;:FUNC DC;:VOLT:LIM:HIGH 1;LOW -0.1;STAT ON;:OUTP 1") == 0
        assert error_after("VOLT:OFFS 3") == -221
        assert volts() == pytest.approx(1, abs=0.012)
        assert error_after("OUTP:LOAD 50") == -221
        assert error_after("SOUR3:VOLT 1") == -114


def test_the_filter_smooths_the_steps_of_the_dac():
    seconds = np.linspace(0.1, 0.4, 50_001) / 1e3
    ramp = Wave("RAMP", 0.0, 1.0, 1e3, dac_bits=8)
    rough, smooth = (np.ptp(ramp.filtered(seconds, s) - 2e3 * seconds) for s in (1e-12, 5e-6))
    assert rough == pytest.approx(1 / 256, rel=0.02)
    assert smooth < rough / 10


def test_the_33522b_gives_the_same_picture():
    models = {**STANDARD_BENCH, "generator": "33522B"}
    config = StationConfig(instruments={n: InstrumentConfig(m, "") for n, m in models.items()})
    with powered("tda9962", config=config, settings={"full_scale": 0.8}) as (dut, _, _):
        dut.program(clamp_code=64)
        with dut.pixels(0.4, hz=18e6) as stream:
            assert stream.capture().signal == pytest.approx(4095 / 2, rel=0.015)
