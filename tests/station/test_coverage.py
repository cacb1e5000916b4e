"""Generated defects: which chips count as bad, and what the command makes of a plan."""

import json
from functools import cache
from itertools import islice

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccd_instruments.sim.defects.decoders import decoded
from ccd_instruments.sim.specimen import Specimen
from ccd_reports import Verdict
from ccd_station.config.folder import StationFolder
from ccd_station.engineering.coverage.campaign import Trial
from ccd_station.engineering.coverage.catalogue import FAMILIES, Defect, drawn
from ccd_station.engineering.coverage.ideal_bench import Subject
from ccd_station.engineering.coverage.oracle import Oracle
from ccd_station.engineering.coverage.summary import summarise
from ccd_station.engineering.coverage.windows import Finding, Truth
from ccd_station.limits.reader import read_table
from ccd_station.simulation.models import load_model


def oracle_in(folder, name):
    part, fixture = folder.load_part(name)
    rows = read_table(folder.limits / f"{name}.csv", part.pins).rows
    return Oracle(Subject(part, fixture, load_model(folder, name)), rows, Specimen("TWIN"))


@cache
def oracle_of(name):
    return oracle_in(StationFolder.starter(), name)


def truth_of(oracle, name):
    kind, *arguments = name.split(":")
    return oracle.judge(Defect("", kind, tuple(arguments))).truth


@pytest.mark.parametrize(
    ("part", "defect", "truth"),
    [
        ("upd16520", "element_scaled:driver:TO2:VSS:0.5", Truth.BAD),
        # RL has only an upper limit.
        ("upd16520", "element_scaled:driver:TO2:VSS:2", Truth.WITHIN_LIMITS),
        ("upd16520", "parameter:delay.BO1:3e-7", Truth.BAD),
        ("upd16520", "parameter:delay.BO1:1e-7", Truth.LIKE_GOOD_CHIPS),
        ("upd16520", "pins_swapped:TI1:TI2", Truth.BAD),
        ("upd16520", "corner_dead:PG2:VCC:above:4", Truth.BAD),
        # No rail gets there.
        ("upd16520", "corner_dead:PG2:VCC:above:6", Truth.NO_EFFECT),
        ("upd16520", "output_glitch:TO1:PG1:4:3e-7:6e-8", Truth.BAD),
        ("upd16520", "output_tail:BO1:0.3:1e-4", Truth.BAD),
        ("upd16520", "output_tail:BO1:0.03:1e-4", Truth.LIKE_GOOD_CHIPS),
        ("upd16520", "edges_missed:BI1:0.01", Truth.BAD),
        # CAPH cannot sink, and a tail this short is over before it has charged.
        ("tda9991hl", "output_tail:CAPH:0.3:1e-4", Truth.NO_EFFECT),
        ("tda9962", "register_lines_swapped:0:15:3", Truth.BAD),
        ("tda9962", "adc_lines_swapped:63:9", Truth.BAD),
        ("tda9962", "bit_errors:D8:1e-4", Truth.BAD),
        ("tda9962", "output_spikes:DCLPC:0.6:11e3", Truth.BAD),
        # The model gives this bit no effect, though the register map has it.
        ("tda9962", "register_bit_stuck:4:7:1", Truth.UNDECIDED),
    ],
)
def test_a_chip_is_judged_by_its_true_behaviour(part, defect, truth):
    assert truth_of(oracle_of(part), defect) == truth


def test_every_family_is_drawn_alike_and_no_defect_twice():
    defects = oracle_of("tda9962").defects
    assert sorted(drawn(defects, 1)) == sorted(defects)
    first = list(islice(drawn(defects, 1), 500))
    assert first == list(islice(drawn(defects, 1), 500)) != list(islice(drawn(defects, 2), 500))
    assert all(70 < sum(each.family == family for each in first) < 130 for family in FAMILIES)


@given(st.integers(1, 15), st.sampled_from([0, 4]))
def test_swapped_lines_keep_every_code_and_a_stuck_line_loses_its_own(line, lsb):
    mask, line, codes = 15 << lsb, line << lsb, set(range(256))
    assert {decoded(code, mask, line, swapped=True) for code in codes} == codes
    lost = codes - {decoded(code, mask, line, swapped=False) for code in codes}
    assert lost == {code for code in codes if code & mask == line}


def test_only_a_fail_is_a_catch_and_an_undecided_chip_counts_as_bad():
    def trial(truth, verdict=None):
        return Trial(Defect("pins", "open", ("A",)), Finding(truth), verdict)

    trials = [trial(Truth.BAD, Verdict.FAIL)] * 8 + [trial(Truth.BAD, Verdict.ERROR)]
    trials += [trial(Truth.UNDECIDED, Verdict.PASS), trial(Truth.NO_EFFECT)]
    found = summarise("part", 1, 99, trials)
    assert (found["caught"], found["bad"], found["decided"]["bad"], found["drawn"]) == (
        8,
        10,
        9,
        11,
    )
    assert found["interval"] == pytest.approx([0.4439, 0.9748], abs=1e-4)
    assert (len(found["escapes"]), len(found["errors"]), found["left_out"]["no_effect"]) == (
        1,
        1,
        1,
    )


@pytest.mark.parametrize("bus", ["spi", "i2c", "three-wire"])
def test_the_ideal_bench_speaks_each_bus(station, bus):
    station.cli("new-part", "mine", "--bus", bus)
    oracle = oracle_in(station.folder, "mine")
    assert truth_of(oracle, "register_bit_stuck:1:0:0") == Truth.BAD
    assert truth_of(oracle, "corner_register:1:VDD:below:3") == Truth.BAD
    assert truth_of(oracle, "parameter:span_volts:2.05") == Truth.WITHIN_LIMITS


def test_a_new_part_gets_its_escapes_and_a_better_plan_catches_one(station):
    station.cli("new-part", "mine")
    run = station.cli("coverage", "--part", "MINE", "--chips", "6", "--json")
    found = json.loads(run.stdout)
    assert (run.status, found["bad"], found["errors"]) == (1, 6, [])
    assert found["drawn"] == 6 + sum(found["left_out"].values()) == len(run.stderr.splitlines())
    assert 0 < found["caught"] == 6 - len(found["escapes"]) < 6

    again = ("coverage", "--part", "mine", "--defect", "corner_dead:OUT:VDD:below:3")
    assert "0 of 1 bad chips caught" in station.cli(*again).stdout
    station.replace(
        "testplans/mine/test_dc.py",
        "    dut.program(code=255)",
        '    dut.set_rails("low")\n    dut.program(code=255)',
    )
    run = station.cli(*again)
    assert (run.status, "1 of 1 bad chips caught" in run.stdout) == (0, True), run.output


def test_a_plan_that_fails_a_healthy_chip_gets_no_figure(station):
    station.cli("new-part", "mine")
    station.replace("testplans/mine/test_dc.py", "code=255", "code=100")
    run = station.cli("coverage", "--part", "mine", "--chips", "1")
    assert (run.status, run.stdout) == (2, ""), run.output
    assert "healthy chip" in run.stderr and "Output at full scale" in run.stderr


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ("element_open:diode:TO1", "should be written element_open:SHAPE:NODE:NODE"),
        ("pins_leak:TO1:TO2:0", "OHMS should be a number above 0"),
        ("corner_dead:TO1:VCC:under:3", "SIDE should be below or above"),
    ],
)
def test_a_misspelt_defect_is_refused(fault, complaint):
    with pytest.raises(ValueError, match=complaint):
        truth_of(oracle_of("upd16520"), fault)
