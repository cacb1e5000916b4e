"""Steps that leave no code, supply end or stretch of a range unvisited, on chips with such gaps."""

import math

import numpy as np
import pytest

from ccd_instruments.errors import InstrumentError
from ccd_station.config.station import InstrumentConfig, StationConfig
from ccd_station.errors import PlanError
from ccd_station.methods import every_code
from ccd_station.simulation.serve import STANDARD_BENCH
from support.stations import powered

PART, SLOW_HZ = "tda9962", 2.3618e6
EVEN = {"gain_step": 0.1, "gain_bit_error": 0}
PROTECTIVE = ("contact", "shorts", "rail_shorts")


def gain_steps(dut, top_code=40, **options):
    dut.program(clamp_code=127)
    return every_code.gain_steps(
        dut, lambda code: dut.program(gain_code=code), top_code, (0.3, 0.65), 32, **options
    )


def test_each_gain_step_is_found_at_its_own_code_within_its_uncertainty():
    with powered(PART, settings=EVEN, faults=["codes_low:0:9:20:3"]) as (dut, _, _):
        steps = gain_steps(dut, resolve_db=0.002)
    true = np.full(40, 0.1)
    true[[8, 20]] = -0.2, 0.4
    assert steps == pytest.approx(true, abs=0.004)
    assert np.mean(np.abs(steps - true) <= [step.uncertainty for step in steps]) >= 0.9


def test_a_rigol_gives_the_same_steps_though_its_memory_needs_two_captures():
    bench = {name: InstrumentConfig(model, "") for name, model in STANDARD_BENCH.items()}
    config = StationConfig(instruments={**bench, "scope": InstrumentConfig("MSO5000", "")})
    noisy = {**EVEN, "adc_noise": 12}
    with powered(PART, settings=noisy, config=config) as (dut, _, _):
        assert gain_steps(dut, 8, resolve_db=0.001) == pytest.approx([0.1] * 8, abs=0.004)


def test_a_chip_that_gives_no_words_has_no_steps():
    with powered(PART, faults=["dead:CLK"]) as (dut, _, _):
        assert all(map(math.isnan, gain_steps(dut, 4)))


def test_a_computer_that_stalls_among_the_steps_takes_them_again():
    with powered(PART, settings=EVEN) as (dut, bench, _):
        stalls = [0.05]

        def program(code):
            dut.program(gain_code=code)
            if code == 3 and stalls:
                bench.wait(stalls.pop())

        dut.program(clamp_code=127)
        steps = every_code.gain_steps(dut, program, 8, (0.3, 0.65), 32)
    assert not stalls and steps == pytest.approx([0.1] * 8, abs=0.02)


def test_a_computer_that_outruns_its_rehearsal_takes_the_steps_again_with_a_wait():
    with powered(PART, settings=EVEN) as (dut, bench, _):
        writes = []

        def program(code):
            dut.program(gain_code=code)
            writes.append(code)
            if set(writes) == {8}:
                bench.wait(1e-3)

        dut.program(clamp_code=127, gain_code=8)
        with dut.pixels(0.5, hz=SLOW_HZ, pattern="alternate") as stream:
            swings = [words.swing for words in stream.step_through(range(8, -1, -1), program, 88)]
    assert writes.count(3) == 2
    assert -20 * np.diff(np.log10(swings)) == pytest.approx([0.1] * 8, abs=0.02)


def test_a_register_and_its_follower_share_a_transfer_and_both_arrive():
    frames = []
    with powered("tda9965", trace=lambda *line: frames.append(line[:2])) as (dut, _, served):
        dut.program(gain_code=300)
        frames.clear()
        dut.program(clamp_code=77)
        assert frames.count(("adapter.A", ">")) == 1
        assert served.server.bench.board.chip.registers[:3] == [77, 0, 300]


def test_a_lost_gate_lead_is_the_stations_fault(monkeypatch):
    monkeypatch.setattr("ccd_instruments.sim.recording.in_black_stretch", lambda pixel: pixel >= 0)
    with pytest.raises(InstrumentError, match="D14 sees no change"), powered(PART) as (dut, _, _):
        every_code.level_steps(dut, lambda code: dut.program(clamp_code=code), 4, 0.1)


def test_a_lost_mark_lead_is_the_stations_fault(monkeypatch):
    monkeypatch.setattr("ccd_instruments.sim.board.Board._mark_mask", 0)
    with pytest.raises(InstrumentError, match="D13 saw 0 of 6 moves"), powered(PART) as (dut, _, _):
        gain_steps(dut, 4)


@pytest.mark.parametrize(
    ("hz", "codes", "pixels", "message"),
    [
        (30e6, range(4), 64, "pixels at 1e.07 Hz or less"),
        (SLOW_HZ, (), 64, "Give some codes"),
        (SLOW_HZ, range(2), 700_000, "overfill the scope's memory"),
    ],
)
def test_steps_that_cannot_be_taken_are_refused(hz, codes, pixels, message):
    with (
        pytest.raises(PlanError, match=message),
        powered(PART) as (dut, _, _),
        dut.pixels(0.3, hz=hz) as stream,
    ):
        stream.step_through(codes, lambda code: dut.program(gain_code=code), pixels)


def test_a_routine_unit_fails_each_gross_fault_that_a_few_points_would_miss(station):
    screens = (
        "decoupling_level",
        "ofd_step",
        "supply_end",
        "code_gap",
        "clamp_step",
        "gain_screen",
    )
    screens += ("input_leakage", "leakage_between", "departure")
    station.edit_limits(
        lambda row: row["name"] in (*PROTECTIVE, *screens) or row.update(action="off")
    )
    faults = (
        "dead:DCLPC",
        "midway_leak:BLK",
        "midway_leak:D5",
        "oscillates:OFDOUT",
        "codes_low:1:100:100:8",
        "lost_above:VCCA:3400",
        "missing_codes:3600:3699",
        "codes_low:2:70:85:16",
        "codes_low:0:160:191:21",
    )
    run = station.run(faults=faults)
    assert {m.name for m in run.record.failures} == set(screens)
    assert "supply_end[low]" not in run.failed
    assert [label for label in run.failed if "leak" in label] == [
        "input_leakage[BLK]",
        "leakage_between[D5]",
    ]
