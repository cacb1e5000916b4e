"""The scope's literal traffic, binary blocks over a real socket, and the simulated scope."""

import math
import re
import socket
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from ccd_instruments import InstrumentError
from ccd_instruments.clock import WallClock
from ccd_instruments.drivers.link import VisaLink
from ccd_instruments.drivers.scope import KeysightMSOX3034T
from ccd_instruments.sim.circuit import Circuit
from ccd_instruments.sim.elements import GND, Branch, Capacitor, diode
from ccd_station import Edge
from support.stations import powered

NO_ERROR = b'+0,"No error"'


@contextmanager
def scope_that_sends(block):
    """A driver on a loopback peer that answers each query in turn, and WAV:DATA? with `block`."""
    answers = {
        b"*IDN?": b"KEYSIGHT TECHNOLOGIES,MSO-X 3034T,1,1",
        b":SYST:ERR?": NO_ERROR,
        b"*ESR?": b"+0",
        b":WAV:DATA?": block,
        b":AER?": b"+1",
    }

    def serve(listener):
        with suppress(OSError), listener.accept()[0] as peer, peer.makefile("rb") as lines:
            listener.close()
            for line in lines:
                token = re.search(rb"\*ESE (\d+)|$", line)[1]
                queries = [command for command in line.strip().split(b";") if b"?" in command]
                peer.sendall(b";".join(answers.get(query, token) for query in queries) + b"\n")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve, args=(listener,), daemon=True)
        thread.start()
        address = f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        link = VisaLink("scope", address, lambda *_: None, timeout_s=3.0)
        try:
            yield KeysightMSOX3034T(link, WallClock())
        finally:
            link.close()


@pytest.mark.parametrize("data", [b"\n" * 100_000, bytes(range(256)), b';+0,"No error";1\n', b""])
def test_a_block_is_read_by_its_length_and_the_next_reply_is_in_step(data):
    with scope_that_sends(b"#8%08d" % len(data) + data) as scope:
        assert scope.query_block("WAV:DATA?", "AER?", most_bytes=100_000) == (data, ["+1"])
        assert scope.exchange("AER?") == ["+1"]


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        (b"#0abc", "header"),
        (b"#x12", "header"),
        (b"#2x3abc", "header"),
        (b"#9999999999", "header"),
        (b"+1.0E+00", "where a block of data was due"),
        (b"#13abcd", "does not answer what was asked"),
        (b"#3100abcd", "a block with no end"),
    ],
)
def test_a_block_that_is_not_as_its_header_says_closes_the_link(block, cause):
    with scope_that_sends(block) as scope:
        with pytest.raises(InstrumentError, match=cause):
            scope.query_block("WAV:DATA?", most_bytes=1000)
        assert not scope.link.is_open


def clock_edge(dut, bench, seconds=90e-9):
    dut.drive(CLK=False)
    return bench.scope.capture(
        {"CLK": (0.0, 3.0)}, seconds, trigger=Edge("CLK", 1.5), stimulus=lambda: dut.drive(CLK=True)
    )["CLK"]


def test_a_shot_is_armed_before_its_stimulus_and_a_second_sends_no_setting_again():
    sent = []

    def trace(name, direction, text):
        if direction == ">" and name == "scope":
            sent.append(text.partition(";*ESR?")[0])

    with powered("tda9962", trace=trace) as (dut, bench, _):
        sent.clear()
        clock_edge(dut, bench)
        assert sent[0] == (
            ":CHAN1:DISP 1;:CHAN2:DISP 0;:CHAN3:DISP 0;:CHAN4:DISP 0;:CHAN1:SCAL 0.525;"
            ":CHAN1:OFFS 1.5;:TIM:SCAL 1e-08;:TIM:POS 4e-08;:TRIG:EDGE:SOUR CHAN1;"
            ":TRIG:EDGE:LEV 1.5;:TRIG:EDGE:SLOP POS;:TRIG:SWE NORM;:STOP;:AER?;:SING"
        )
        sent.clear()
        clock_edge(dut, bench)
        assert sent[:5] == [":STOP;:AER?;:SING", ":AER?", ":OPER:COND?", ":WAV:PRE?", ":WAV:DATA?"]


def test_a_trace_has_the_scope_s_rate_steps_noise_errors_and_time():
    with powered("tda9962") as (dut, bench, served):
        built = served.server.bench.board.netlist.capacitors
        strays = sum(each.farads for each in built if each.a == "CLK")
        began = bench.now()
        wave = clock_edge(dut, bench)
        assert 0.05 < bench.now() - began < 0.08
        rail = bench.measure_volts("VCCD.feed")
    top = wave.volts[wave.times > 40e-9]
    assert wave.interval_s == pytest.approx(0.2e-9)
    assert np.diff(np.unique(top)).min() == pytest.approx(4.2 / 256)
    assert 0.005 < top.std() < 0.02
    assert 0.002 < abs(top.mean() - rail) < wave.level_error_volts
    # The level shifter gives 8 mA, into 11 pF of probe and the board's strays, and about 3 pF more.
    ramp = abs(wave.times) < 2e-9
    slope = np.polyfit(wave.times[ramp], wave.volts[ramp], 1)[0]
    assert slope == pytest.approx(8e-3 / (14e-12 + strays), rel=0.05)


def test_a_probe_loads_its_pin_with_ten_megohms_for_as_long_as_it_is_on():
    with powered("tda9962", settings={"output_leakage": 0.0}) as (dut, bench, _):
        dut.drive(OE=True)
        with bench.scope.probing("D0"):
            assert bench.force_volts("D0", 2.0, limit_amps=1e-6) == pytest.approx(0.2e-6, rel=0.03)
        assert abs(bench.force_volts("D0", 2.0, limit_amps=1e-6)) < 5e-9


def test_a_sweep_equals_its_steps_through_a_current_limit_and_a_clamp():
    def circuit():
        made = Circuit()
        made.set_capacitors([Capacitor("a", GND, 1e-9), Capacitor("a", "b", 1e-9)])
        source = Branch("a", GND, 100.0, 5.0, -0.02, 0.02)
        made.set_branches([[source, Branch("b", GND, 300.0), diode("a", GND, 4.0, 10.0)]])
        return made

    stepped, path = circuit(), []
    for _ in range(128):
        stepped.step(1e-6 / 128)
        path.append(stepped.volts)
    assert circuit().sweep(1e-6, 128) == pytest.approx(np.array(path), abs=1e-6)
    assert math.isclose(path[-1][1], 4.09, abs_tol=0.03)
