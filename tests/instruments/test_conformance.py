"""Other people's drivers, unmodified, against our simulated instruments.

They were written against real instruments, so they check our reading of each command set.
"""

import shutil
import subprocess
from contextlib import ExitStack

import pytest
import serial
from numato_usb_relay.relay import Relay
from pymeasure.instruments import agilent, hp, keithley, keysight, rohdeschwarz
from qcodes.instrument_drivers import Keithley, Keysight
from qcodes.instrument_drivers.agilent import Agilent34401A
from qcodes.instrument_drivers.rigol import RigolDP832, RigolDS1074Z
from qcodes_contrib_drivers.drivers.Keysight.Keysight_E36313A import E36313A

from ccd_instruments.sim.elements import GND, Branch, Capacitor, resistor
from ccd_instruments.sim.netlist import probe_tip
from ccd_instruments.sim.world import Component
from ccd_station.config.folder import StationFolder
from ccd_station.config.station import InstrumentConfig, StationConfig
from support.instruments import served_alone
from support.stations import Served

ON_DMM = (Branch("dmm.HI", "dmm.LO", 1.0, 1.25), resistor("dmm.LO", GND, 1.0))
ON_SMU = (resistor("smu.HI", "smu.LO", 1000.0), resistor("smu.LO", GND, 1.0))
ON_SUPPLY = (resistor("supply_b.2", GND, 100.0),)


@pytest.fixture
def bench():
    """Serves one instrument with a known circuit on it, and opens it with a foreign driver."""

    def connect(driver, name, model, circuit=(), capacitors=(), **options):
        config = StationConfig(instruments={name: InstrumentConfig(model, "")})
        served = held.enter_context(Served(StationFolder.starter(), "tda9962", config=config))
        load = Component()
        load.fixed, load.capacitors = circuit, capacitors
        served.server.bench.world.add(load)
        address = served.config.instruments[name].address
        if driver.__module__.startswith("pymeasure"):
            lines = {"read_termination": "\n", "write_termination": "\n"}
            instrument = driver(address, visa_library="@py", **lines)
            instrument.adapter.connection.timeout = 20_000
            held.callback(instrument.adapter.connection.close)
        else:
            instrument = driver(name, address, visalib="@py", **options)
            instrument.timeout(20)
            held.callback(instrument.close)
        opened.append(instrument)
        return instrument

    opened = []
    with ExitStack() as held:
        yield connect
        for instrument in opened:
            assert int(instrument.ask("SYST:ERR?").split(",")[0]) == 0


def test_qcodes_reads_the_34461a(bench):
    dmm = bench(Keysight.Keysight34461A, "dmm", "34461A", ON_DMM)
    dmm.range(10)
    dmm.NPLC(0.2)
    dmm.autozero("OFF")
    assert (dmm.range(), dmm.NPLC(), dmm.autozero(), dmm.autorange()) == (10, 0.2, "OFF", "OFF")
    assert dmm.volt() == pytest.approx(1.25, abs=1e-3)
    dmm.range(0.1)
    assert dmm.volt() == float("inf")


def test_qcodes_reads_the_dmm6500(bench):
    dmm = bench(Keithley.Keithley6500, "dmm", "DMM6500", ON_DMM)
    dmm.mode("dc voltage")
    dmm.range(10)
    dmm.nplc(0.2)
    assert (dmm.mode(), dmm.range(), dmm.nplc()) == ("dc voltage", 10, 0.2)
    assert dmm.amplitude() == pytest.approx(1.25, abs=1e-3)


def test_pymeasure_reads_the_dmm6500(bench):
    dmm = bench(keithley.KeithleyDMM6500, "dmm", "DMM6500", ON_DMM)
    dmm.measure_voltage(10)
    dmm.voltage_nplc = 2
    dmm.trigger_single_autozero()
    assert (dmm.command_set, dmm.mode, dmm.voltage_range) == ("SCPI", "voltage", 10)
    assert dmm.voltage == pytest.approx(1.25, abs=1e-3)


def test_qcodes_sources_and_measures_with_the_2450(bench):
    smu = bench(Keithley.Keithley2450, "smu", "2450", ON_SMU)
    smu.source_function("voltage")
    smu.sense_function("current")
    smu.sense.range(1e-2)
    smu.source.limit(5e-3)
    smu.source.voltage(2.0)
    smu.output_enabled(True)
    assert smu.sense.current() == pytest.approx(2e-3, rel=2e-3)
    assert not smu.source.limit_tripped()
    smu.source.voltage(10.0)
    assert smu.sense.current() == pytest.approx(5e-3, rel=2e-3)
    assert smu.source.limit_tripped()


def test_pymeasure_sources_and_measures_with_the_2450(bench):
    smu = bench(keithley.Keithley2450, "smu", "2450", ON_SMU)
    smu.reset()
    smu.apply_current(compliance_voltage=5)
    smu.measure_voltage(nplc=0.1)
    smu.current_output_off_state = "HIMP"
    smu.source_current = 1e-3
    smu.enable_source()
    assert smu.voltage == pytest.approx(1.0, rel=2e-3)
    smu.disable_source()
    assert (smu.source_enabled, smu.current_output_off_state) == (False, "HIMP")


def test_qcodes_drives_the_e36312a(bench):
    output = bench(E36313A, "supply_b", "E36312A", ON_SUPPLY).ch2
    output.source_voltage(12.0)
    output.source_current(0.05)
    output.enable("on")
    readings = [(output.voltage(), output.current()) for _ in range(10)]
    assert readings[-1] == pytest.approx((5.0, 0.05), abs=0.01)


def test_pymeasure_drives_the_e36312a(bench):
    output = bench(keysight.KeysightE36312A, "supply_b", "E36312A", ON_SUPPLY).ch_2
    output.voltage_setpoint, output.current_limit, output.output_enabled = 12.0, 0.5, True
    assert (output.voltage_setpoint, output.current_limit, output.output_enabled) == (12, 0.5, True)
    readings = [(output.voltage, output.current) for _ in range(10)]
    assert readings[-1] == pytest.approx((12.0, 0.12), abs=0.01)


def test_qcodes_drives_the_dp832(bench):
    output = bench(RigolDP832, "supply_b", "DP832", ON_SUPPLY, terminator="\n").ch2
    output.set_voltage(12.0)
    output.set_current(0.05)
    output.ovp_value(13.0)
    output.ovp_state("on")
    output.state("on")
    assert (output.state(), output.ovp_state(), output.ovp_value()) == ("ON", "ON", 13.0)
    assert [output.mode() for _ in range(20)][-1] == "ConstantCurrent"
    assert (output.voltage(), output.current()) == pytest.approx((5.0, 0.05), abs=0.02)


def test_qcodes_moves_the_34980as_relays(bench):
    switch = bench(Keysight.Keysight34980A, "switch", "34980A")
    assert [slot["model"] for slot in switch.system_slots_info.values()] == ["34932A"] * 2
    switch.write("ROUT:CLOS (@1304,2816)")
    assert switch.ask("ROUT:CLOS? (@1304,1305,2816)") == "1,0,1"
    switch.disconnect_all()
    assert switch.ask("ROUT:OPEN? (@1304,2816)") == "1,1"


@pytest.mark.parametrize("model", ["33622A", "33522B"])
def test_qcodes_drives_the_generators(bench, model):
    output = bench(getattr(Keysight, f"Keysight{model}"), "generator", model).ch2
    output.function_type("RAMP")
    output.frequency(2e3)
    output.amplitude(0.4)
    output.offset(0.25)
    output.ramp_symmetry(50)
    output.output("ON")
    settings = (output.function_type, output.frequency, output.amplitude, output.offset)
    assert [setting() for setting in (*settings, output.output)] == ["RAMP", 2e3, 0.4, 0.25, "ON"]


def test_pymeasure_drives_the_generator(bench):
    output = bench(agilent.Agilent33500, "generator", "33522B").ch_1
    output.output_load = "INF"
    output.shape, output.frequency = "SQU", 1e6
    output.voltage_high, output.voltage_low = 3.3, 0.0
    output.output = True
    assert (output.shape, output.output, output.output_load) == ("SQU", True, 9.9e37)
    assert (output.amplitude, output.offset) == pytest.approx((3.3, 1.65))


@pytest.mark.filterwarnings("ignore:It is not known whether this device")
def test_pymeasure_sets_up_the_scope_and_scales_its_trace(bench):
    on_probe = (Branch(probe_tip(1), GND, 1.0, 1.25),)
    scope = bench(keysight.KeysightDSOX1102G, "scope", "MSOX3034T", on_probe)
    scope.ch1.setup(probe_attenuation=10, coupling="dc", scale=0.5, offset=1.0, display=True)
    scope.timebase_setup(mode="main", scale=1e-6, offset=0.0)
    assert (scope.ch1.scale, scope.ch1.offset, scope.timebase_scale) == (0.5, 1.0, 1e-6)
    scope.single()
    scope.write(":TRIG:FORC")
    assert "+0" in [scope.ask(":OPER:COND?") for _ in range(3)]
    scope.waveform_source, scope.waveform_format = "channel1", "byte"
    scope.waveform_points_mode, scope.waveform_points = "raw", 1000
    preamble = scope.waveform_preamble
    codes = scope.adapter.connection.query_binary_values(":WAV:DATA?", datatype="B")
    code = sum(codes) / len(codes) - preamble["yreference"]
    # By its data sheet: 2 % of 0.25 V from the centre, 0.1 division, 20 mV, and 1 % of the offset.
    assert code * preamble["yincrement"] + preamble["yorigin"] == pytest.approx(1.25, abs=0.085)
    assert len(codes) == preamble["points"]
    assert len(codes) * preamble["xincrement"] == pytest.approx(10e-6)


unsure_of_scpi = pytest.mark.filterwarnings("ignore:It is not known whether this device")


@unsure_of_scpi
def test_pymeasure_reads_the_34401a(bench):
    dmm = bench(hp.HP34401A, "dmm", "34401A", ON_DMM)
    dmm.function_, dmm.range_, dmm.nplc = "DCV", 10, 0.2
    dmm.auto_input_impedance_enabled = True
    dmm.trigger_single_autozero()
    assert (dmm.range_, dmm.autozero_enabled, dmm.terminals_used) == (10, False, "FRONT")
    assert dmm.reading == pytest.approx(1.25, abs=1e-3)


def test_qcodes_reads_the_34401a(bench):
    dmm = bench(Agilent34401A, "dmm", "34401A", ON_DMM)
    dmm.NPLC(1)
    assert dmm.volt() == pytest.approx(1.25, abs=1e-3)


@unsure_of_scpi
def test_pymeasure_drives_the_2400(bench):
    smu = bench(keithley.Keithley2400, "smu", "2400", ON_SMU)
    smu.source_mode, smu.compliance_current, smu.output_off_state = "voltage", 5e-3, "disconnected"
    smu.source_voltage_range, smu.source_voltage, smu.current_range = 2, 1.5, 1e-2
    smu.enable_source()
    assert smu.current == pytest.approx(1.5e-3, rel=5e-3)
    smu.compliance_current = 1e-3
    assert smu.current == pytest.approx(1e-3, rel=5e-3)
    smu.disable_source()
    assert not smu.source_enabled


def test_qcodes_drives_the_2400(bench):
    smu = bench(Keithley.Keithley2400, "smu", "2400", ON_SMU)
    smu.mode("CURR")
    smu.compliancev(2.0)
    smu.curr(1e-3)
    smu.output(True)
    assert smu.volt() == pytest.approx(1.0, rel=5e-3)


@unsure_of_scpi
def test_pymeasure_drives_the_hmp4040(bench):
    supply = bench(rohdeschwarz.HMP4040, "supply_b", "HMP4040", ON_SUPPLY)
    supply.selected_channel, supply.voltage, supply.current = 2, 5.0, 0.1
    supply.selected_channel_active = True
    assert supply.measured_voltage == pytest.approx(0.0, abs=0.02)
    supply.output_enabled = True
    assert supply.output_enabled
    assert [supply.measured_voltage for _ in range(3)][-1] == pytest.approx(5.0, abs=0.02)
    assert supply.measured_current == pytest.approx(0.05, abs=0.005)


# The simulated cable has 18 pF, and every node 1 pF.
ON_LCR = Capacitor("lcr.HI", GND, 81e-12)


@unsure_of_scpi
def test_pymeasure_reads_the_e4980a(bench):
    lcr = bench(agilent.AgilentE4980, "lcr", "E4980A", capacitors=[ON_LCR])
    lcr.mode, lcr.frequency, lcr.ac_voltage = "CPRP", 100e3, 0.05
    lcr.aperture("MED", 2)
    assert lcr.impedance[0] == pytest.approx(100e-12, abs=0.4e-12)


def test_qcodes_reads_the_e4980a(bench):
    lcr = bench(Keysight.KeysightE4980A, "lcr", "E4980A", capacitors=[ON_LCR])
    lcr.frequency(100e3)
    lcr.voltage_level(0.05)
    assert lcr.measurement.capacitance == pytest.approx(100e-12, abs=0.4e-12)


@pytest.mark.parametrize("model", ["DHO800", "DHO900"])
def test_qcodes_driver_of_an_older_rigol_scales_a_trace_of_the_dho(bench, model):
    on_probe = (Branch(probe_tip(1), GND, 1.0, -1.25),)
    scope = bench(RigolDS1074Z, "scope", model, on_probe)
    scope.write(":CHAN1:PROB 10")
    scope.channels[0].vertical_scale(0.5)
    scope.trigger_edge_source("ch1")
    scope.trigger_edge_slope("negative")
    scope.data_source("ch1")
    # It reads words as signed, so only the screen's lower half is right on any Rigol.
    trace = scope.channels[0].trace.get_raw()
    assert (len(trace), trace.mean()) == (1000, pytest.approx(-1.25, abs=0.12))


@pytest.mark.parametrize(("count", "index"), [(32, "B"), (64, "11")])
def test_numato_s_own_driver_moves_the_relay_board(monkeypatch, count, index):
    # It opens only real ports, and waits out a timeout for each reply.
    monkeypatch.setattr(serial, "Serial", lambda port, **keys: serial.serial_for_url(port, **keys))
    with served_alone("switch", f"NUMATO{count}") as served:
        port = f"socket://127.0.0.1:{served.server.ports['switch']}"
        board = Relay(numberRelays=count, port=port, timeout=0.5, name="usb")
        board.relay_on(index)
        assert (board.id, board.relay_read(index)) == ("SIMULATED", "on")
        assert int(board.relay_readall(), 16) == 1 << 11
        board.relay_writeall("0" * (count // 4))
        assert board.relay_read(index) == "off"


@pytest.mark.skipif(not shutil.which("sigrok-cli"), reason="sigrok-cli is not installed")
@pytest.mark.parametrize(
    ("role", "model", "driver", "arguments", "printed"),
    [
        ("supply", "DP832", "scpi-pps", "--samples 1", "V1: "),
        ("scope", "MSO5000", "rigol-ds", "--show", "MSO5074"),
    ],
)
def test_sigrok_does_not_stall(role, model, driver, arguments, printed):
    with served_alone(role, model) as served:
        device = f"{driver}:conn=tcp-raw/127.0.0.1/{served.server.ports[role]}"
        command = ["sigrok-cli", "--driver", device, *arguments.split()]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=20)
    assert (done.returncode, done.stderr) == (0, "")
    assert printed in done.stdout
