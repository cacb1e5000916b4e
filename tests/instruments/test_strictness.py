"""Where real instruments are stricter or slower, under each behaviour that the sources allow."""

import time
from contextlib import closing

import pytest

from ccd_instruments import InstrumentError
from ccd_instruments.drivers.generator import Wave
from ccd_instruments.drivers.port import Port
from ccd_instruments.sim.elements import GND, resistor
from ccd_instruments.sim.world import Component
from ccd_station import Edge
from ccd_station.cli.commands.new_part import BusKind, new_part
from ccd_station.config.folder import StationFolder
from ccd_station.site.site import Site
from support.instruments import alone, bench_of
from support.stations import Served, powered

ONE_OHM = (resistor("smu.HI", "smu.LO", 1.0), resistor("smu.LO", GND, 1.0))
KILOHM = (resistor("smu.HI", "smu.LO", 1e3), resistor("smu.LO", GND, 1.0))


class Ammeter(Component):
    """Adds up the time for which more than 100 mA flows through `ONE_OHM`."""

    def __init__(self, world):
        self.world, self.seconds, self.last = world, 0.0, world.now

    def sense(self, time):
        if self.world.solved("smu.HI") - self.world.solved("smu.LO") > 0.1:
            self.seconds += time - self.last
        self.last = time


@pytest.mark.parametrize("variant", ["", "does_not_wait_for_relay"])
def test_a_pulse_waits_for_the_output_relay_and_still_ends_in_time(variant):
    with alone("smu", "2450", ONE_OHM, variant) as (smu, served):
        world = served.server.bench.world
        world.add(ammeter := Ammeter(world))
        reading, forced = smu.pulse(0.2, 1.0)
        assert reading.value / forced == pytest.approx(1.0, abs=0.01)
        assert 1e-3 < ammeter.seconds <= smu.longest_pulse_s < 5e-3
        assert served.control.call("state")["live"] == []


def test_a_reading_on_settling_contacts_is_wrong_and_the_driver_takes_none():
    with alone("smu", "2450", KILOHM, "does_not_wait_for_relay") as (smu, _):
        smu.configure("CURR", 1e-3, 2.0, 0.0)
        assert smu.measure_once().value == pytest.approx(1.0, abs=2e-3)
        (hasty,) = smu.exchange("SOUR:CURR:DEL 0.004", "OUTP ON", "READ?")
        assert float(hasty) < 0.95


def test_contact_tests_spare_the_output_relay():
    with powered("tda9962") as (_, bench, served):
        bench.power_off()
        smu = served.server.bench.instruments["smu"]
        bench.force_amps("D0", -1e-4, limit_volts=2.0)
        before = smu.relay_operations
        for pin in ("D1", "D2", "D3"):
            assert -0.9 < bench.force_amps(pin, -1e-4, limit_volts=2.0) < -0.3
        assert smu.relay_operations == before


@pytest.mark.parametrize("variant", ["", "refuses_low_protection"])
def test_the_limit_and_the_protection_change_in_an_order_that_works(variant):
    with alone("smu", "2450", KILOHM, variant) as (smu, _):
        for limit in (1.5, 15.0, 3.0):
            smu.configure("CURR", 20e-3, limit, 0.0)
            assert smu.measure_once() == (pytest.approx(limit, rel=0.01), True)


@pytest.mark.parametrize(("name", "model"), [("dmm", "34461A"), ("supply", "DP832")])
@pytest.mark.parametrize("command", ["NO:SUCH 1", "NO:SUCH?"])
def test_a_rejected_command_is_named_and_the_cable_is_not_blamed(name, model, command):
    with alone(name, model, timeout_s=1.0) as (instrument, _):
        with pytest.raises(InstrumentError, match=r"rejected 'NO:SUCH.*-113") as caught:
            instrument.exchange(command)
        assert "cable" not in str(caught.value)
        assert instrument.exchange("*OPC?") == ["1"]


@pytest.mark.parametrize(("name", "model"), [("smu", "2450"), ("dmm", "DMM6500")])
def test_a_keithley_left_in_tsp_is_told_apart(name, model):
    with pytest.raises(InstrumentError, match="speaks TSP"), alone(name, model, (), "speaks_tsp"):
        pass


def test_an_smu_that_holds_a_cut_socket_is_still_switched_off():
    with alone("smu", "2450", KILOHM, "keeps_dead_socket", timeout_s=1.0) as (smu, served):
        smu.configure("CURR", 1e-3, 2.0, 0.0)
        served.control.call("inject", instrument="smu", kind="drop", command="READ?")
        with pytest.raises(InstrumentError):
            smu.start()
        assert served.control.call("state")["live"] == ["smu"]
        smu.switch_off()
        assert served.control.call("state")["live"] == []


def test_a_scope_may_take_ten_seconds_over_its_first_reply():
    with alone("scope", "MSOX3034T", (), "slow_first_reply", timeout_s=2.0) as (scope, _):
        assert not scope.is_running()


@pytest.mark.parametrize(
    ("model", "variant"),
    [
        ("MSOX3034T", "no_line_feed_after_block"),
        ("MSOX3034T", "complains_of_points"),
        ("MSO5000", "no_line_feed_after_block"),
        ("MSO5000", "completion_blocks"),
        ("MSO5000", "ignores_wait"),
        *((model, kind) for model in ("MSOX3034T", "MSO5000") for kind in ("doubled", "padded")),
    ],
)
def test_a_trace_is_read_whole_under_each_behaviour(model, variant):
    with powered("tda9962", config=bench_of(scope=model)) as (dut, bench, served):
        served.control.call("inject", instrument="scope", kind=variant, command="WAV:DATA?")
        dut.drive(CLK=False)
        wave = bench.scope.capture(
            {"CLK": (0.0, 3.0)},
            2e-6,
            trigger=Edge("CLK", 1.5),
            stimulus=lambda: dut.drive(CLK=True),
        )["CLK"]
        assert wave.volts[[0, -1]] == pytest.approx([0.0, 3.0], abs=0.25)
        assert served.control.call("mend")


@pytest.mark.parametrize("variant", ["", "dc_ignores_amplitude"])
def test_the_generator_never_passes_through_a_level_beyond_its_limits(variant):
    with alone("generator", "33622A", (), variant) as (generator, served):
        for wave, limits in (
            (Wave("square", 0.0, 3.3, 1e6), (-0.1, 3.5)),
            (Wave("level", 0.9, 0.9), (-0.1, 1.0)),
            (Wave("triangle", 0.0, 0.5, 1e3), (-0.1, 1.0)),
            (Wave("level", 1.0, 1.0), (-0.1, 1.0)),
        ):
            generator.play(2, wave, limits)
            output = served.server.bench.instruments["generator"].channels[2]
            assert (output.low, output.high) == pytest.approx((wave.low, wave.high))


@pytest.mark.parametrize("kind", ["greeting", "padded", "doubled"])
@pytest.mark.parametrize("skip", range(4))
def test_a_reply_with_extras_shifts_nothing_with_one_command_a_message(kind, skip):
    with alone("supply", "DP832") as (supply, served):
        supply.set_volts({1: 1.0, 2: 2.0})
        supply.set_outputs([1, 2], on=True)
        query = ("VOLT?", "SYST:ERR?", "*ESR?", "*ESE?")[skip]
        served.control.call("inject", instrument="supply", kind=kind, command=query)
        supply.connect()
        served.control.call("inject", instrument="supply", kind=kind, command=query, skip=1)
        assert supply.read_settings([1, 2, 3]) == [1.0, 2.0, None]
        assert served.control.call("mend") == 2


def test_a_stalled_computer_does_not_time_out_a_reply_that_is_waiting(monkeypatch):
    read, stalls = Port.read, [1.5]

    def stalling(port, *arguments):
        if stalls:
            time.sleep(stalls.pop())
            return b"", False
        return read(port, *arguments)

    with alone("dmm", "34461A", timeout_s=1.0) as (dmm, _):
        monkeypatch.setattr(Port, "read", stalling)
        assert dmm.exchange("*OPC?") == ["1"]
    assert not stalls


def test_errors_reach_the_edge_of_the_specification_and_follow_the_seed():
    with alone("dmm", "34461A") as (_, served):
        meter, world = served.server.bench.instruments["dmm"], served.server.bench.world
        errors = [meter.miscalibrated(0.0, scale, 0.0, 1.0) for scale in range(100)]
        assert (min(errors), max(errors)) == (-1.0, 1.0)
        world.seed += 1
        meter._offsets.clear()
        assert errors != [meter.miscalibrated(0.0, scale, 0.0, 1.0) for scale in range(100)]


def test_a_new_part_is_unharmed_by_a_supply_that_is_slow_to_ask(station):
    new_part("x1", BusKind.SPI, station.root)
    # Leaving `powered` asserts that the witness saw no breach.
    with powered("x1", folder=station.folder, config=bench_of(supply_a="DP832")) as (dut, bench, _):
        dut.program(code=255)
        assert bench.measure_volts("OUT") == pytest.approx(2.0, abs=0.1)


@pytest.mark.parametrize(("ports", "name"), [(1, "FT232H"), (4, "FT4232H")])
def test_an_adapter_with_too_few_lines_is_refused(ports, name):
    folder = StationFolder.starter()
    with Served(folder, "tda9962") as served:
        served.server.bench.adapter_ports = ports
        with closing(Site(served.config, *folder.load_part("tda9962"))) as site:
            with pytest.raises(InstrumentError, match=f"an {name} has .* use an FT2232H"):
                site.open()
            assert site.state == "untouched"


@pytest.mark.parametrize("part", ["tda9962", "upd16520"])
@pytest.mark.parametrize("died_powered", [False, True])
def test_the_fixture_is_safe_when_its_disable_line_becomes_a_serial_port_s_dtr(part, died_powered):
    with powered(part) as (_, bench, served):
        if not died_powered:
            bench.power_off()
        bench._site.board.close()
        board = served.server.bench.board
        before = board._latched
        served.control.call("usb_serial_open")
        served.control.call("sleep", seconds=0.1)
        assert (board._latched, bool(board._driving)) == (before, died_powered)
        assert served.control.call("state")["breaches"] == []
