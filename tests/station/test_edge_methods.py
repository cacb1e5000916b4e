"""Timing methods, on traces whose times are known by construction and on the simulated bench."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccd_instruments import InstrumentError, Reading
from ccd_instruments.waveform import Waveform
from ccd_station import Edge
from ccd_station.errors import PlanError, RefusedError
from ccd_station.methods import edges
from support.reference import reference_file
from support.stations import powered

TIMES = np.arange(-100, 900) * 0.2e-9
SCOPE_RISE_S = 1e-9


def trace(signal, swing, seed=0):
    """What an 8-bit, 350 MHz scope with noise, gain error and offset shows of a signal."""
    step = abs(swing[1] - swing[0]) * 1.4 / 256
    offsets = np.linspace(-4, 4, 81)
    weights = np.exp(-0.5 * offsets**2)
    fractions = signal(TIMES[:, None] + offsets * SCOPE_RISE_S / 2.563) @ weights / weights.sum()
    volts = swing[0] + (swing[1] - swing[0]) * (fractions * 1.015 - 0.01)
    codes = np.rint(volts / step + np.random.default_rng(seed).normal(0, 0.7, len(TIMES)))
    return Waveform(TIMES, codes * step, TIMES > 1, step, 0.02, 8 * step, SCOPE_RISE_S)


def ramp(start_s, seconds):
    return lambda t: np.clip((t - start_s) / seconds, 0, 1)


def charge(start_s, tau_s):
    return lambda t: 1 - np.exp(-np.maximum(t - start_s, 0) / tau_s)


def shot_of(signal, swing=(0.0, 12.0), seed=0):
    waves = {
        "IN": trace(ramp(-1e-9, 2e-9), (3.0, 0.0), seed),
        "OUT": trace(signal, swing, seed + 1),
    }
    return edges.Shot("IN", waves, {"IN": (3.0, 0.0), "OUT": swing}, 0.0, {"OUT": 0.0})


@given(
    rise_s=st.floats(1.5e-9, 35e-9),
    start_s=st.floats(2e-9, 30e-9),
    swing=st.sampled_from([(0.0, 12.0), (21.5, -7.0), (2.5, 0.0)]),
    straight=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_edge_time_and_delay_are_right_within_their_uncertainty(
    rise_s, start_s, swing, straight, seed
):
    tau_s = rise_s / math.log(9)
    signal = ramp(start_s, rise_s / 0.8) if straight else charge(start_s, tau_s)
    middle_s = start_s + (rise_s / 1.6 if straight else tau_s * math.log(2))
    shot = shot_of(signal, swing, seed)
    for found, true in ((shot.edge_time("OUT"), rise_s), (shot.delay("OUT"), middle_s)):
        # The stated uncertainty covers 95 %, so allow half as much again.
        assert abs(found - true) <= 1.5 * found.uncertainty <= 0.06 * true + 0.6e-9


def test_the_scope_s_own_rise_time_is_taken_out():
    found = shot_of(ramp(10e-9, 2.5e-9)).edge_time("OUT")
    assert found == pytest.approx(2e-9, abs=0.1e-9)  # 2.2 ns is on the screen.
    assert shot_of(ramp(10e-9, 1e-12)).edge_time("OUT").uncertainty > 0.3e-9


@pytest.mark.parametrize(
    "signal",
    [
        pytest.param(lambda t: 0.0 * t, id="stuck before"),
        pytest.param(lambda t: 0.0 * t + 1, id="stuck after"),
        pytest.param(lambda t: 0.7 * ramp(0, 5e-9)(t), id="stops short"),
        pytest.param(lambda t: 1 - ramp(0, 5e-9)(t), id="wrong way"),
        pytest.param(charge(0, 70e-9), id="still moving at the screen's end"),
        pytest.param(ramp(178e-9, 1e-9), id="too late"),
    ],
)
def test_an_output_with_no_whole_edge_is_infinitely_slow(signal):
    shot = shot_of(signal)
    assert shot.edge_time("OUT") == shot.delay("OUT") == math.inf


def ringing(t):
    after = np.maximum(t - 10e-9, 0)
    return 1 - np.exp(-after / 12e-9) * np.cos(after / 5e-9)


@pytest.mark.parametrize(
    "signal",
    [
        pytest.param(ringing, id="rings"),
        pytest.param(lambda t: 1.8 * ramp(0, 5e-9)(t) - 0.8 * ramp(60e-9, 5e-9)(t), id="glitch"),
        pytest.param(
            lambda t: ramp(0, 20e-9)(t) + 0.4 * (ramp(1e-9, 1e-9)(t) - ramp(3e-9, 1e-9)(t)),
            id="spike on the way",
        ),
        pytest.param(
            lambda t: ramp(0, 9e-9)(t) - 0.3 * (ramp(90e-9, 2e-9)(t) - ramp(99e-9, 2e-9)(t)),
            id="dips later",
        ),
    ],
)
def test_a_misshapen_edge_is_not_a_number_and_keeps_its_trace(signal):
    shot = shot_of(signal)
    for found in (shot.edge_time("OUT"), shot.delay("OUT"), shot.onset("OUT")):
        assert math.isnan(found) and found.waves["OUT"] is shot.waves["OUT"]


def test_an_edge_that_leaves_the_screen_is_not_a_number():
    shot = shot_of(ramp(10e-9, 20e-9))
    shot.waves["OUT"].clipped[400] = True
    assert math.isnan(shot.edge_time("OUT"))


def test_a_stall_is_not_taken_for_the_level():
    stalled = shot_of(lambda t: (1 - 1.6 / 12) * ramp(10e-9, 20e-9)(t))
    found = stalled.edge_time("OUT")
    assert found == math.inf and found.at_least > 150e-9
    assert [mark.label for mark in found.crossings] == ["10 %", "90 %"]
    # The same trace is a whole edge if the output is still at that level long afterwards.
    level = float(stalled.waves["OUT"].volts[-200:].mean())
    found = replace(stalled, settled_volts={"OUT": level}).edge_time("OUT")
    assert abs(found - 16e-9) <= found.uncertainty < 0.5e-9


@pytest.mark.parametrize("ramp_s", [15e-9, 40e-9])
def test_the_onset_does_not_depend_on_the_load(ramp_s):
    found = shot_of(ramp(30e-9, ramp_s)).onset("OUT")
    assert abs(found - 30e-9) <= found.uncertainty < 0.4e-9


def test_progress_at_another_pin_s_edge_needs_that_edge_and_a_whole_step():
    for start_s, share in ((-10e-9, 0.25), (-2e-9, 0.05)):
        found = shot_of(ramp(start_s, 40e-9)).progress_at("OUT", "IN")
        assert abs(found - share) <= found.uncertainty < 0.03
    assert math.isnan(shot_of(lambda t: 0.5 * ramp(0, 9e-9)(t)).progress_at("OUT", "IN"))
    assert math.isnan(shot_of(lambda t: 0.0 * t).progress_at("IN", "OUT"))


def real_edges(file, column, levels, before_s, after_s):
    """A shot of each whole edge in a real capture, rises first, with no scope's rise time."""
    table = np.genfromtxt(reference_file(f"scope/{file}"), delimiter=",", names=True)
    times, volts = table["seconds"], table[column]
    step = np.diff(np.unique(volts)).min()
    for swing in (levels, levels[::-1]):
        beyond = (volts - np.mean(levels)) * (swing[1] - swing[0]) > 0
        shots = []
        for moment in times[1:][beyond[1:] & ~beyond[:-1]]:
            if times[0] + before_s <= moment <= times[-1] - after_s:
                part = (times >= moment - before_s) & (times <= moment + after_s)
                wave = Waveform(times[part] - moment, volts[part], ~part[part], step, 0.03, 0.1, 0)
                shots.append(edges.Shot("OUT", {"OUT": wave}, {"OUT": swing}, 0.0, {"OUT": 0.0}))
        yield shots


def test_a_real_capture_gives_the_edge_times_of_its_two_most_common_levels():
    both = real_edges("dsox1102g.csv", "square", (-1.538, 1.518), 20e-9, 68e-9)
    for shots, true_s in zip(both, (13.0e-9, 12.8e-9), strict=True):
        found = [shot.edge_time("OUT") for shot in shots]
        assert len(found) >= 11
        assert np.mean(found) == pytest.approx(true_s, rel=0.03)
        assert found == pytest.approx([true_s] * len(found), rel=0.1)
        # The 90 % point lies on a slow tail, where one step of the converter is 2 ns or more.
        assert all(abs(each - true_s) <= each.uncertainty < true_s / 3 for each in found)


def test_real_edges_that_fall_between_two_samples_are_not_given_a_confident_time():
    for shots in real_edges("mso5000.csv", "ch1", (0.15, 3.1), 200e-6, 400e-6):
        found = [shot.edge_time("OUT") for shot in shots]
        assert found and all(each.uncertainty > 0.5 * each for each in found)


def test_pulse_width_and_skew():
    pulse = shot_of(lambda t: ramp(10e-9, 4e-9)(t) - ramp(70e-9, 4e-9)(t)).pulse_width("OUT")
    assert abs(pulse - 60e-9) <= pulse.uncertainty < 1e-9
    assert shot_of(ramp(10e-9, 4e-9)).pulse_width("OUT") == math.inf
    assert shot_of(lambda t: 0.0 * t).pulse_width("OUT") == math.inf
    spread = edges.skew([Reading(41.0, 0.3), Reading(40.0, 0.4), Reading(40.5, 9.0)])
    assert (spread, spread.uncertainty) == (1.0, 0.5)
    assert edges.skew([Reading(math.inf), Reading(math.inf)]) == math.inf


def test_frequency_of_a_running_clock_and_of_a_still_one():
    with powered("tda9962") as (dut, bench, _):
        assert edges.frequency(bench, "CLK", (0.0, 3.0), about_hz=25e6) == 0
        with dut.pixels("white"):
            found = edges.frequency(bench, "CLK", (0.0, 3.0), about_hz=25e6)
    assert abs(found - 30e6) <= 2 * found.uncertainty < 0.01 * 30e6


def test_a_stimulus_that_the_scope_does_not_see_is_the_station_s_fault():
    blame = pytest.raises(InstrumentError, match=r"did not see CLK rise through 1\.5 V")
    with powered("tda9962") as (_, bench, _served), blame:
        edges.capture(bench, lambda: None, cause=("CLK", 0, 3), outputs={}, seconds=1e-7)


@pytest.mark.parametrize(
    ("spans", "options", "cause"),
    [
        ({"D0": (0, 3), "D3": (0, 3)}, {}, "share a scope channel"),
        ({"D00": (0, 3)}, {}, "did you mean D0"),
        ({"D0": (1, 1)}, {}, "two different levels"),
        ({"D0": (0, math.nan)}, {}, "two different levels"),
        ({"D0": (0, 3)}, {"trigger": Edge("CLK", 1.5)}, "its trigger's too"),
        ({"D0": (0, 3)}, {"points": 1}, "Cannot capture 1 points"),
    ],
)
def test_a_capture_that_cannot_be_made_is_refused(spans, options, cause):
    with powered("tda9962") as (_, bench, _served), pytest.raises(PlanError, match=cause):
        bench.scope.capture(spans, 1e-6, **options)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('["D0", "D3",', '["D1", "D3",', "D1 is used twice"),
        ('["D0", "D3",', '["D0", "DD3",', "no node DD3"),
        ('method = "drop"', 'method = "slope"', "D0 has no capacitor"),
        ("low_volts = 0.51", "low_volts = 2.6", "swap them"),
    ],
)
def test_probe_wiring_that_cannot_work_is_refused(station, old, new, cause):
    station.replace("testplans/tda9962/fixture.toml", old, new)
    with pytest.raises(RefusedError, match=cause):
        station.folder.load_part("tda9962")
