"""The link through unmodified PyVISA-py on each transport, and on instruments that lack things."""

import os
import select
import socket
import threading
import time
from contextlib import closing, contextmanager, suppress

import pytest
import serial
from msgspec.structs import replace
from serial.urlhandler import protocol_socket

from ccd_instruments import InstrumentError
from ccd_instruments.drivers.scope import Trigger
from ccd_instruments.sim.elements import GND, Branch, resistor
from ccd_instruments.sim.netlist import probe_tip
from ccd_station.rack.rack import Rack
from support.fronts import Hislip, Prologix, Serial, Socket, Vxi11
from support.instruments import PATIENT_S, served_alone
from support.mishaps import posix_only

FRONTS = [Socket, Serial, Vxi11, Hislip, Prologix]
ON_DMM = (Branch("dmm.HI", "dmm.LO", 1.0, 1.25), resistor("dmm.LO", GND, 1.0))
BRIEF_S = 0.5


@contextmanager
def behind(kind, name="dmm", model="34461A", circuit=ON_DMM, variant="", trace=print, **keys):
    with (
        served_alone(name, model, circuit, variant) as served,
        kind(served.server.ports[name]) as front,
    ):
        entry = replace(served.config.instruments[name], **front.keys, **keys)
        with closing(Rack(replace(served.config, instruments={name: entry}), trace)) as rack:
            yield rack.devices[name], served, front


def reads_right(dmm):
    return dmm.measure_volts(10.0, 1e-3) == pytest.approx(1.25, abs=2e-3)


@pytest.mark.parametrize("kind", FRONTS)
def test_a_reading_survives_a_drop_a_lost_reply_and_silence(kind):
    with behind(kind) as (dmm, served, front):
        dmm.reset()
        assert reads_right(dmm)
        for fault in ("drop", "missing", "silence"):
            front.is_silent = fault == "silence"
            if not front.is_silent:
                served.control.call("inject", instrument="dmm", kind=fault, command="READ?")
            dmm.link.timeout_s = dmm.link._port._timeout_s = BRIEF_S
            with pytest.raises(InstrumentError, match=r"^dmm: "):
                dmm.measure_volts(10.0, 1e-3)
            dmm.link.timeout_s = dmm.link._port._timeout_s = PATIENT_S
            front.is_silent = False
            assert reads_right(dmm), fault


@pytest.mark.parametrize("kind", FRONTS)
def test_a_block_of_data_comes_whole(kind):
    # On this screen the trace is at code 10, which is a line feed.
    level = (Branch(probe_tip(1), GND, 1.0, 0.31),)
    with behind(kind, "scope", "MSOX3034T", level) as (scope, _, _front):
        scope.reset()
        scope.show({1: (0.0, 8.0)})
        scope.set_window(0.0, 1e-5)
        scope.arm(Trigger("CHAN1", 4.0, True))
        scope.force()
        assert scope.await_capture(2.0)
        block, _ = scope.query_block("WAV:DATA?", most_bytes=2000)
        wave = scope.read(1, 1000)
    assert len(block) == len(wave.volts) == 1000
    assert min(block) < 16
    assert wave.volts.mean() == pytest.approx(0.31, abs=wave.level_error_volts)


@pytest.mark.parametrize("end", ["\r", "\r\n"])
def test_other_terminators_are_set_in_station_toml(end):
    class Other(Socket):
        line_end = end.encode()

    with behind(Other, read_termination=end, write_termination=end) as (dmm, _, _front):
        assert reads_right(dmm)


def test_a_wrong_terminator_is_not_blamed_on_the_cable():
    class Other(Socket):
        line_end = b"\r"

    told = pytest.raises(InstrumentError, match="check its `read_termination`")
    with behind(Other, timeout_s=BRIEF_S) as (dmm, _, _front), told:
        dmm.connect()


def lacking(feature):
    class Lacking(Socket):
        def translate(self, message):
            marks = {"*ESE?": b"*ESE", "compound": b";"}
            return b"NO:SUCH" if marks.get(feature, feature.encode()) in message else message

    return Lacking


@pytest.mark.parametrize("feature", ["*ESE?", "*ESR?", "SYST:ERR?", "compound"])
def test_what_an_instrument_lacks_is_named_and_it_then_gives_no_stale_reply(feature):
    with behind(lacking(feature), timeout_s=BRIEF_S) as (dmm, _, _front):
        with pytest.raises(InstrumentError, match=r"gives its identity.* to `lacks`") as caught:
            dmm.connect()
        assert f'"{feature}"' in str(caught.value)
    with behind(lacking(feature), lacks=(feature,)) as (dmm, served, _):
        assert reads_right(dmm)
        served.control.call("inject", instrument="dmm", kind="doubled", command="READ?")
        assert reads_right(dmm)
        assert dmm.exchange("VOLT:RANG?") == ["+1.00000000E+01"]
        dmm.link.timeout_s = BRIEF_S
        with pytest.raises(InstrumentError, match=r"rejected .*NO:SUCH"):
            dmm.exchange("NO:SUCH 1")


def test_a_pause_follows_each_message_and_a_leading_colon_is_not_doubled(monkeypatch):
    sent, pauses = [], []
    monkeypatch.setattr("ccd_instruments.drivers.link.time.sleep", pauses.append)

    def trace(_, direction, text):
        sent.extend([text] * (direction == ">"))

    with behind(Socket, trace=trace, pause_s=0.25) as (dmm, _, _front):
        dmm.exchange("*CLS", ":SENS:VOLT:NPLC 1")
    assert sent[-1].startswith("*CLS;:SENS:VOLT:NPLC 1;")
    assert pauses.count(0.25) == len(sent)


def test_a_stall_just_after_a_serial_write_is_no_timeout(monkeypatch):
    with behind(Serial, timeout_s=BRIEF_S) as (dmm, _, _front):
        dmm.connect()
        write = protocol_socket.Serial.write

        def stalling(port, data):
            write(port, data)
            time.sleep(2 * BRIEF_S)
            raise serial.SerialTimeoutException

        monkeypatch.setattr(protocol_socket.Serial, "write", stalling)
        assert dmm.exchange("*OPC?") == ["1"]


@posix_only
def test_a_34401a_on_a_real_serial_port_gets_its_settings_and_its_remote_command():
    import termios

    def carry(master, link):
        with suppress(OSError, ValueError):
            while ready := select.select([master, link], [], [])[0]:
                if master in ready:
                    link.sendall(os.read(master, 4096))
                elif not os.write(master, link.recv(4096)):
                    return

    master, port = os.openpty()
    with (
        served_alone("dmm", "34401A", ON_DMM, "on_rs232") as served,
        socket.create_connection(("127.0.0.1", served.server.ports["dmm"])) as link,
    ):
        threading.Thread(target=carry, args=(master, link), daemon=True).start()
        keys = {"baud_rate": 4800, "flow_control": "xon_xoff", "serial": "LAB-7"}
        entry = replace(
            served.config.instruments["dmm"], address=f"ASRL{os.ttyname(port)}::INSTR", **keys
        )
        with closing(Rack(replace(served.config, instruments={"dmm": entry}))) as rack:
            assert rack.connect("dmm").serial == "LAB-7"
            rack.reset()
            assert reads_right(rack.devices["dmm"])
            inputs, _, controls, _, speed, *_ = termios.tcgetattr(port)
    assert (speed, controls & termios.CSTOPB, inputs & termios.IXON) == (
        (termios.B4800, termios.CSTOPB, termios.IXON)
    )
    os.close(port)
    os.close(master)
