"""Other people's drivers, unmodified, against our simulated instruments.

They were written against real instruments, so they check our reading of each command set.
"""

from contextlib import ExitStack

import pytest
from pymeasure.instruments import agilent, keithley, keysight
from qcodes.instrument_drivers import Keithley, Keysight
from qcodes.instrument_drivers.rigol import RigolDP832
from qcodes_contrib_drivers.drivers.Keysight.Keysight_E36313A import E36313A

from ccd_instruments.sim.elements import GND, Branch, resistor
from ccd_instruments.sim.netlist import probe_tip
from ccd_instruments.sim.world import Component
from ccd_station.config.folder import StationFolder
from ccd_station.config.station import InstrumentConfig, StationConfig
from support.stations import Served

ON_DMM = (Branch("dmm.HI", "dmm.LO", 1.0, 1.25), resistor("dmm.LO", GND, 1.0))
ON_SMU = (resistor("smu.HI", "smu.LO", 1000.0), resistor("smu.LO", GND, 1.0))
ON_SUPPLY = (resistor("supply_b.2", GND, 100.0),)


@pytest.fixture
def bench():
    """Serves one instrument with a known circuit on it, and opens it with a foreign driver."""

    def connect(driver, name, model, circuit=(), **options):
        config = StationConfig(instruments={name: InstrumentConfig(model, "")})
        served = held.enter_context(Served(StationFolder.starter(), "tda9962", config=config))
        load = Component()
        load.fixed = circuit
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
