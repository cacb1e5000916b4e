import pytest


@pytest.fixture
def station(station):
    """With only the signal chain on, and the checks that protect the chip."""
    station.edit_limits(
        lambda row: 400 <= int(row["number"]) < 2000 and row.update(action="off", note="not here")
    )
    return station


def test_good_chips_pass_and_only_the_first_of_a_lot_has_linearity_due(station):
    run = station.run("--serial", "SN2", "--lot", "L1")
    first, second = run.records
    assert (first.verdict, second.verdict) == ("PASS", "PASS")
    assert {"Gain above code 0", "DNL", "INL"} <= {plot.y_label for plot in first.plots}
    assert "DNL" not in {plot.y_label for plot in second.plots}
    assert {row.name for row in second.untested if row.why == "not due"} == {
        "all_gain_steps",
        "dnl",
        "inl",
        "missing_codes",
    }
    assert second.bench_s < first.bench_s - 15


def test_each_planted_defect_fails_its_own_rows_and_no_other(station):
    station.edit_limits(lambda row: row["name"] == "all_gain_steps" and row.update(action="off"))
    run = station.run(faults=["slow_output:D6", "missing_code:3000", "wide_code:1000"])
    assert run.failed == [
        "output_delay[D6, nominal]",
        "output_delay[D6, low]",
        "output_delay[D6, high]",
        "code_gap",
        "dnl[narrowest]",
        "dnl[widest]",
        "missing_codes",
    ]


def test_a_stuck_gain_bit_fails_its_weight_and_the_step(station):
    station.edit_limits(lambda row: row["every"] and row.update(action="off"))
    run = station.run(faults=["bit_stuck_low:0:1"])
    assert run.failed == [
        "gain_bit_weight[bit1]",
        *(f"gain_{row}[{end}]" for row in ("step", "screen") for end in ("smallest", "largest")),
        "gain_pattern",
    ]


def test_a_chip_that_gives_no_words_fails_and_is_no_error(station):
    station.edit_limits(lambda row: row["name"] == "all_gain_steps" and row.update(action="off"))
    run = station.run(faults=["dead:CLK"])
    assert (run.status, run.failed[0]) == (1, "words_wait")
    rows = "bit_toggles[D0]", "gain_range", "noise[code0]", "output_delay[D0, low]", "dnl[widest]"
    assert set(rows) <= set(run.failed)


def test_a_black_clamp_that_stops_at_a_supply_end_cannot_hide_behind_its_capacitor(station):
    rows = ("contact", "shorts", "rail_shorts", "supply_end_black")
    station.edit_limits(lambda row: row["name"] in rows or row.update(action="off"))
    run = station.run(faults=["corner_dead:CPCDS2:VCCA:above:3.3"])
    assert run.failed == ["supply_end_black[high]"]
