import pytest

from support.stations import powered

PART = "tda9965"
# These visit a thousand codes, which takes as long as the rest of a unit.
SLOW_ROWS = ("gain_screen", "gain_plateau", "clamp_step")


def test_a_good_chip_passes_and_lists_the_guarantees_that_no_row_judges(station):
    record = station.run(part=PART).record
    assert record.verdict == "PASS"
    assert [row.name for row in record.untested] == [
        "sampling_delay",
        "temperature_range",
        "adc_recovery",
        "power_on_state",
    ]


def test_each_weak_parameter_or_defect_fails_its_own_rows_and_no_other(station):
    station.edit_limits(lambda row: row["name"] in SLOW_ROWS and row.update(action="off"), PART)
    weak = {
        "input_leakage.SHD": 11e-6,
        "adcin_white_amps": 125e-6,
        "vrt": 3.9,
        "offset_range": 0.15,
    }
    faults = [
        "regulator_always_on",
        "awake_outputs",
        "bit_stuck_low:1:2",
        "bit_stuck_low:2:0",
        "slow_output:D6",
        "missing_code:3000",
        "wide_code:1000",
    ]
    assert station.run(part=PART, settings=weak, faults=faults).failed == [
        "input_leakage[SHD]",
        "input_leakage[ADCIN, white]",
        "reference[VRT]",
        "reference_off[VRB]",
        "reference_off[VRT]",
        *(f"standby_output[D{bit}]" for bit in range(12)),
        "burst_error[VRB]",
        "burst_error[VRT]",
        "black_offset_range[IN, negative]",
        "black_offset_range[IN, positive]",
        "cutoff_settling[code4]",
        "cutoff_step[smallest]",
        "cutoff_step[largest]",
        "input_low",
        "input_high",
        "gain_bit_weight[bit0]",
        "gain_pattern",
        "output_delay[D6, nominal]",
        "output_delay[D6, low]",
        "output_delay[D6, high]",
        "supply_end[least]",
        "supply_end[most]",
        "code_gap",
        "dnl[narrowest]",
        "dnl[widest]",
        "missing_codes",
    ]


def test_the_slowest_outputs_that_the_datasheet_allows_are_read_right_at_30_mhz():
    with powered(PART, settings={"output_hold": 29e-9, "output_delay": 31e-9}) as (dut, _, _):
        dut.program(clamp_code=256)
        with dut.pixels(1.0) as stream:
            assert stream.capture().noise < 1.4


def pgaout_after_a_clamp_change(folder=None):
    with (
        powered(PART, folder=folder) as (dut, bench, _),
        dut.pixels("grey", pattern="meter") as stream,
    ):
        dut.program(gain_code=128)
        stream.settle()
        before = bench.measure_volts("PGAOUT")
        dut.program(clamp_code=0)
        stream.settle()
        return bench.measure_volts("PGAOUT") - before


def test_the_gain_is_refreshed_after_each_clamp_change(station):
    assert pgaout_after_a_clamp_change() == pytest.approx(0, abs=1e-3)
    station.replace("testplans/tda9965/part.toml", ', then = ["gain"]', "")
    assert abs(pgaout_after_a_clamp_change(station.folder)) > 0.01


@pytest.mark.parametrize("seconds", [1e-4, 1e-2])
def test_a_reference_that_settles_slowly_fails_with_a_short_tail_or_a_long_one(station, seconds):
    rows = ("contact", "shorts", "rail_shorts", "late_glitch")
    station.edit_limits(lambda row: row["name"] in rows or row.update(action="off"), PART)
    run = station.run(part=PART, faults=[f"output_tail:VRB:0.3:{seconds}"])
    assert run.failed == ["late_glitch[VRB]"]
