"""The drivers' literal traffic, and the simulated bench as a plain socket sees it."""

import re
import socket
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccd_instruments import Reading
from ccd_instruments.drivers.link import VisaLink
from ccd_instruments.drivers.mpsse import rate_at_most
from ccd_station.config.folder import StationFolder
from support.stations import Served, powered


@contextmanager
def traffic():
    sent = []

    def trace(name, direction, text):
        if direction == ">":
            sent.append((name, re.sub(r"(;\*ESR\?)?;:SYST:ERR\?;\*ESE \d+;\*ESE\?$", "", text)))

    with powered("tda9962", trace=trace) as (dut, bench, _):
        sent.clear()
        yield dut, bench, sent


def test_a_word_is_one_frame_with_its_trailing_clocks_and_strobe():
    with traffic() as (dut, _, sent):
        with dut.bus_rate(10e6):
            dut.program(ofd_code=0xA5)
        assert sent == [
            (
                "adapter.A",
                "8a 86 02 00 80 00 3b 13 07 10 13 07 a5 80 00 3b 80 08 3b 13 01 00 "
                "80 18 3b 80 08 3b 81 83 87",
            )
        ]


def test_a_second_reading_sends_no_setting_again():
    with traffic() as (_, bench, sent):
        bench.measure_volts("OFDOUT", up_to=1.0)
        assert sent[0] == ("dmm", ":VOLT:RANG 1;:VOLT:NPLC 1;:VOLT:ZERO:AUTO ONCE")
        assert sent[1:3] == [
            ("switch", ":ROUT:OPEN (@1307);:ROUT:MOD:WAIT? ANY;:ROUT:CLOS? (@1307)"),
            ("switch", ":ROUT:CLOS (@1312);:ROUT:MOD:WAIT? ANY;:ROUT:CLOS? (@1312)"),
        ]
        sent.clear()
        bench.measure_volts("OFDOUT", up_to=1.0)
        assert [text for name, text in sent if name == "dmm"] == [":READ?"]


def test_a_reading_beyond_its_range_moves_up_and_one_at_its_limit_is_infinite():
    with powered("tda9962") as (_, bench, _served):
        assert bench.measure_volts("VCCD", up_to=0.1) == pytest.approx(3.0, abs=0.01)
        assert bench.force_volts("OFDOUT", 2.0, limit_amps=1e-5) == float("inf")


def test_readings_follow_the_circuit():
    with powered("tda9962", settings={"ofd_ohms": 3000}) as (dut, bench, _):
        dut.program(ofd_code=255)
        unloaded = bench.measure_volts("OFDOUT", up_to=1.0)
        with bench.load("OFDOUT", 100e-6, toward_volts=0.0):
            assert unloaded - bench.measure_volts("OFDOUT", up_to=1.0) == pytest.approx(
                0.3, abs=1e-3
            )
        bench.power_off()
        assert abs(bench.measure_volts("VCCA")) < 0.3


@given(st.floats(1e3, 10e6))
def test_the_bus_never_runs_faster_than_asked(limit):
    assert limit / 2 < rate_at_most(limit) <= limit * (1 + 1e-9)


def test_uncertainty_is_carried_through_arithmetic():
    ohms = (Reading(5, 0.03) - Reading(1, 0.04)) / Reading(2)
    assert (ohms, ohms.uncertainty) == (2, pytest.approx(0.025))


@pytest.fixture
def served():
    with Served(StationFolder.starter(), "tda9962") as bench:
        yield bench


def converse(served, instrument, *messages):
    """Send messages, and return the one reply that the last brings."""
    with socket.create_connection(("127.0.0.1", served.server.ports[instrument]), 30) as link:
        link.sendall("".join(f"{message}\r\n" for message in messages).encode())
        return link.makefile(encoding="ascii").readline().strip()


def test_nagle_is_off_through_pyvisa(served):
    link = VisaLink("dmm", served.config.instruments["dmm"].address, lambda *_: None)
    link.open()
    raw = link._port._raw_socket()
    assert raw.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    link.close()


@pytest.mark.parametrize(
    ("messages", "reply"),
    [
        (
            ["sense:voltage:dc:nplc 1;range 0.5", "VOLT:NPLC?;RANG?"],
            "+1.00000000E+00;+1.00000000E+00",
        ),
        (["VOLTA:NPLC?", "SYST:ERR?"], '-113,"Undefined header"'),
        (["BAD;:VOLT:NPLC 1", "VOLT:NPLC?"], "+1.00000000E+01"),
        (["VOLT:NPLC 1000", "VOLT:NPLC?;:SYST:ERR?"], '+1.00000000E+01;-222,"Data out of range"'),
        (["BAD", "*RST", "*ESR?;*ESR?"], "+160;+0"),
    ],
)
def test_the_simulator_speaks_scpi_strictly(served, messages, reply):
    assert converse(served, "dmm", *messages) == reply


def test_a_reading_taken_too_early_is_unsettled(served):
    early = float(converse(served, "supply_b", "VOLT 5,(@1);:OUTP 1,(@1);:MEAS:VOLT? (@1)"))
    served.control.sleep(0.05)
    assert early == pytest.approx(1, abs=0.1)
    assert float(converse(served, "supply_b", "MEAS:VOLT? (@1)")) == pytest.approx(5, abs=0.01)


def test_a_default_dmm_reading_takes_its_stated_time(served):
    converse(served, "dmm", "VOLT:RANG 10;:READ?")
    assert served.control.now() == pytest.approx(0.402, abs=0.001)


def test_the_witness_sees_a_breach_that_goes_round_the_gate():
    with pytest.raises(AssertionError, match="VCC"), powered("tda9962") as (_, _bench, served):
        converse(served, "supply_a", "VOLT 4.8,(@1,2,3);*OPC?")
        served.control.sleep(0.1)
