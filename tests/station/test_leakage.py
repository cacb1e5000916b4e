"""3-state leakage by each method, and the calibration that corrects it."""

import math
from contextlib import contextmanager

import msgspec
import pytest

from ccd_instruments import InstrumentError
from ccd_station.config.calibration import calibration_path, read_calibration
from ccd_station.config.setup import Setup
from ccd_station.engineering.calibrate import calibrate as measure_fixture
from ccd_station.errors import PlanError, RefusedError
from ccd_station.methods import leakage
from support.stations import powered

FIXTURE = "testplans/tda9962/fixture.toml"
PINS = [f"D{n}" for n in range(12)]
# Leaks in limits, one for each pin from D0.
SHARES = (1.0, -1.0, 0.3, -0.3, 0.0)
LIMIT_AMPS = {"drop": 20e-6, "slope": 1e-6}
SHORT_PLAN = """
import pytest
from ccd_station.methods import leakage

@pytest.mark.needs("leakage")
def test_leak(dut, bench, check):
    found = leakage.three_state(bench, ["D0"], lambda off: dut.drive(OE=off), check)
    check("leak", found["D0"], "A")
"""


def fit(station, method):
    """The slope method gets 6.8 nF on each pin, a limit to match, and a screen against hum."""
    if method == "slope":
        fitted = "".join(
            f'{{ kind = "capacitor", between = ["{pin}", "GND"], value = 6.8e-9 }},' for pin in PINS
        )
        station.replace(FIXTURE, "components = [", f"components = [{fitted}")
        station.replace(FIXTURE, 'method = "drop"', 'method = "slope"')
        station.replace(FIXTURE, "full_scale_amps = 40e-6", "full_scale_amps = 2e-6")
        station.replace(FIXTURE, "mains_farads = 1e-12", "mains_farads = 0.05e-12")


@contextmanager
def leaking(station, amps, faults=()):
    """Yields a function that measures with an instrument and a calibration, and the bench."""
    settings = {f"output_leakage.{pin}": each for pin, each in zip(PINS, amps, strict=False)}
    with powered("tda9962", folder=station.folder, settings=settings, faults=faults) as made:
        dut, bench, served = made

        def measure(instrument="scope", calibrated=None):
            site = bench._site
            site.config = msgspec.structs.replace(site.config, leakage=instrument)
            site.use_calibration(calibrated)
            pins = PINS[: len(amps)]
            return list(leakage.three_state(bench, pins, lambda off: dut.drive(OE=off)).values())

        yield measure, served


def calibrate(station):
    setup = Setup.resolve("tda9962", station=station.root, sim=True)
    return measure_fixture(setup, said_to_be_empty=False)


@pytest.mark.parametrize("method", ["drop", "slope"])
def test_scope_and_smu_agree_with_the_truth_and_calibration_narrows_both(station, method):
    fit(station, method)
    limit = LIMIT_AMPS[method]
    # The model's leaks are given 10 mV beyond the fixture's two levels.
    truths = [share * limit * (2.49 / 2.5 if share > 0 else 1.99 / 2.0) for share in SHARES]
    _, known = calibrate(station)
    with leaking(station, [share * limit for share in SHARES]) as (measure, _):
        results = [[measure(name, each) for each in (None, known)] for name in ("scope", "smu")]
    for n, true in enumerate(truths):
        (scope, scope_calibrated), (smu, smu_calibrated) = ([r[n] for r in rs] for rs in results)
        for found in (scope, scope_calibrated, smu, smu_calibrated):
            assert abs(found - true) <= found.uncertainty < 0.15 * limit
        assert abs(scope - smu) <= math.hypot(scope.uncertainty, smu.uncertainty)
        assert scope_calibrated.uncertainty < scope.uncertainty
        assert smu_calibrated.uncertainty < smu.uncertainty


def test_calibration_finds_each_capacitor_as_it_was_built(station):
    fit(station, "slope")
    _, known = calibrate(station)
    with leaking(station, []) as (_, served):
        capacitors = served.server.bench.board.capacitors
    for pin in PINS:
        built = sum(c.farads for c in capacitors if c.a == pin) + 11e-12
        assert abs(known.pins[pin].farads - built) <= known.pins[pin].uncertainty_farads < 90e-12
    assert max(abs(each.farads - 6.8e-9) for each in known.pins.values()) > 150e-12


@pytest.mark.parametrize("method", ["drop", "slope"])
def test_gross_leaks_are_over_range_with_their_sign(station, method):
    fit(station, method)
    with leaking(station, [1e-3, -1e-3]) as (measure, _):
        assert measure("scope") == measure("smu") == [math.inf, -math.inf]


@pytest.mark.parametrize("method", ["drop", "slope"])
def test_a_multiplexer_relay_that_stays_open_cannot_pass_a_pin(station, method):
    fit(station, method)
    with leaking(station, [0.0, 0.0]) as (measure, served):
        netlist = served.server.bench.board.netlist
        (bit,) = (bit for bit, probe in netlist.probes.items() if probe.node == "D1")
        netlist.relays[bit].clear()
        sound, cut_off = measure()
    assert abs(sound) < LIMIT_AMPS[method] / 10
    assert not math.isfinite(cut_off)


@pytest.mark.parametrize("method", ["drop", "slope"])
def test_a_dead_bias_is_the_station_s_fault(station, method):
    fit(station, method)
    with leaking(station, [0.0]) as (measure, served):
        for branches in served.server.bench.board.netlist.relays.values():
            branches[:] = [branch for branch in branches if branch.ohms < 4000]
        with pytest.raises(InstrumentError, match="the leakage bias"):
            measure()


def test_the_bias_goes_off_with_the_adapter():
    with powered("tda9962") as (_, bench, served):
        bench.bias.switch(["D0"], 2.49)
        levels = [served.server.bench.world.volts("scope.3")]
        served.control.call("usb_plug", plugged_in=False)
        served.control.call("sleep", seconds=0.01)
        levels.append(served.server.bench.world.volts("scope.3"))
        served.control.call("usb_plug", plugged_in=True)
    assert levels == pytest.approx([2.49, 0.0], abs=0.01)


def test_a_bias_beyond_a_pin_s_rating_is_refused(station):
    station.replace(FIXTURE, "high_volts = 2.49", "high_volts = 3.3")
    with leaking(station, [0.0]) as (measure, _), pytest.raises(PlanError, match="above VCCO"):
        measure()


def test_a_unit_uses_the_stored_calibration_and_says_so(station):
    station.short_plan(SHORT_PLAN, "name,low,high,unit\nleak,-20,20,µA\n")
    run = ("run", "--sim", "--part", "tda9962", "--serial", "SN1")
    before = station.cli(*run).record
    done = station.cli("calibrate", "--sim", "--part", "TDA9962")
    assert done.status == 0
    assert "TDA9962-B.simulated.toml" in done.stdout
    after = station.cli(*run).record
    assert after.measurements[0].uncertainty < 0.8 * before.measurements[0].uncertainty
    assert [any("calibration" in e.message for e in r.events) for r in (before, after)] == [
        False,
        True,
    ]
    assert "bias" in after.plots[0].levels
    # It is the simulator's, and so can never correct a real bench.
    _, fixture = station.folder.load_part("tda9962")
    assert read_calibration(calibration_path(station.root, fixture, False), fixture) is None


def test_a_station_that_chooses_the_smu_sends_the_scope_no_shot(station):
    station.short_plan(SHORT_PLAN, "name,low,high,unit\nleak,-20,20,µA\n")
    station.write("station.toml", 'leakage = "smu"')
    run = station.cli("run", "--sim", "--part", "tda9962", "--serial", "SN1")
    assert run.record.verdict == "PASS"
    trace = (run.folders[0] / "trace.log").read_text(encoding="utf-8")
    assert "SOUR:VOLT 2.49" in trace
    assert ":SING" not in trace


def test_calibration_refuses_a_chip_in_the_socket_and_a_dirty_board(station):
    served = station.serve()
    setup = Setup.resolve("tda9962", station=station.root)
    with pytest.raises(RefusedError, match="the socket is not empty"):
        measure_fixture(setup, said_to_be_empty=True)
    served.assert_unharmed_and_off()
    dirt = '{ kind = "resistor", between = ["D4", "GND"], value = 5e5 },'
    station.replace(FIXTURE, "components = [", f"components = [{dirt}")
    with pytest.raises(InstrumentError, match=r"D4 leaks (4\.9|5\.0)\d µA with no chip"):
        calibrate(station)
    assert not (station.root / "calibration").exists()


def test_a_calibration_that_cannot_be_trusted_is_refused(station):
    path, stored = calibrate(station)
    good = path.read_text(encoding="utf-8")
    _, fixture = station.folder.load_part("tda9962")
    for encoding, newline in (("utf-8-sig", "\r\n"), ("utf-16", "\n")):
        path.write_text(good, encoding=encoding, newline=newline)
        assert read_calibration(path, fixture) == stored
    for text, cause in (
        ("", "version 1 only"),
        (good.replace("version = 1", "version = 2"), "version 1 only"),
        (good[: good.index("[pins.D5]")], "D5 is missing"),
        (good[: good.index("[pins.D5]") + 4], "line|end of document"),
        (good.replace(repr(stored.pins["D2"].farads), "1e-9"), "D2 has 1000 pF"),
        (good.replace(repr(stored.pins["D2"].farads), "nan"), "nan is not allowed"),
        (good.replace(repr(stored.pins["D3"].empty["scope"].amps[1]), "9e-6"), "D3 leaks 9 µA"),
        (good.replace(stored.wiring_sha256, "0"), "fixture.toml has changed"),
    ):
        path.write_text(text, encoding="utf-8")
        with pytest.raises(RefusedError, match=f"({cause}).*run `ccd-station calibrate` again"):
            read_calibration(path, fixture)
