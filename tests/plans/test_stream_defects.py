"""A missed edge or a glitch acts on a stream's pulses, and the shared steps see it there."""

import pytest

from ccd_station.methods import picture_steps
from support.stations import powered


def reading_of(step):
    found = []
    step(lambda name, value, unit: found.append(value))
    return found.pop()


@pytest.mark.parametrize(("pin", "is_seen"), [("CLKADC", True), ("SHP", True), ("REGEN", False)])
def test_missed_pulses_leave_pixels_that_do_not_alternate(pin, is_seen):
    with powered("tda9965", faults=[f"edges_missed:{pin}:0.02"]) as (dut, _, _):
        dut.program(clamp_code=256)
        words = picture_steps.picture(dut, 1.0)
    strays = reading_of(lambda check: picture_steps.stray_pixels(check, words))
    assert 5 < strays < 80 if is_seen else strays == 0


@pytest.mark.parametrize(("gain_code", "shift"), [(0, 0), (384, -256)])
def test_only_a_high_gain_shows_a_first_clamp_that_misses_its_pulse_s_end(gain_code, shift):
    with powered("tda9965", faults=["edges_missed:CLPOB:0.01"]) as (dut, _, _):
        dut.program(clamp_code=256, gain_code=gain_code)
        found = reading_of(lambda check: picture_steps.black_shift(dut, check))
    assert found == pytest.approx(shift, abs=8)


def test_a_glitch_at_each_clamp_pulse_shows_on_the_scope_and_hardly_on_the_meter():
    with (
        powered("tda9965", faults=["output_glitch:PGAOUT:CLPOB:2.5:0:6e-8"]) as (dut, bench, _),
        dut.pixels("black"),
    ):
        wave = bench.scope.capture({"PGAOUT": (1.0, 3.0)}, 100e-6, points=20_000)["PGAOUT"]
        assert bench.measure_volts("PGAOUT") == pytest.approx(1.475, abs=0.1)
    assert wave.volts.max() == pytest.approx(2.5, abs=0.1)
