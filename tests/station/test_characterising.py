"""Sweeps, searches and experiments."""

import math

import pytest

import ccd_reports
from ccd_station.errors import PlanError
from ccd_station.methods.sweeps import find_threshold, nearest_code, sweep
from support.stations import powered

EXPERIMENT = """
from ccd_station.methods.sweeps import sweep

def test_curve(dut, bench, check):
    for at in sweep(dut, VCCD=[2.8, 3.0], ofd_code=[0, 255]):
        check("my_curve", bench.measure_volts("OFDOUT"), "V", at=at)
    check("my_note", "0042")
"""


def test_an_experiment_runs_only_when_named_and_loads_as_tidy_rows(station):
    station.short_plan()
    digest = station.folder.plan_sha256("tda9962")
    (station.root / "testplans/tda9962/experiments").mkdir()
    station.write("testplans/tda9962/experiments/test_broken.py", "def test_(")
    station.write("testplans/tda9962/experiments/test_curve.py", EXPERIMENT)
    production = station.run().record
    assert (production.verdict, production.plan_sha256) == ("PASS", digest)

    tried = station.pytest("testplans/tda9962/experiments/test_curve.py", "--sim")
    assert tried.record.verdict == "INCOMPLETE", tried.output
    rows = ccd_reports.load(tried.folders[0])
    curve = rows[rows["name"] == "my_curve"]
    assert list(zip(curve["at_VCCD"], curve["at_ofd_code"], strict=True)) == [
        (2.8, 0),
        (2.8, 255),
        (3.0, 0),
        (3.0, 255),
    ]
    assert list(curve["value"]) == pytest.approx([0, 1, 0, 1], abs=0.1)
    assert set(rows["result"]) == {"LOG"}
    assert rows["text"].iloc[-1] == "0042"


def test_a_sweep_gives_real_rates_restores_the_rails_and_refuses_a_misspelt_axis():
    with powered("tda9962") as (dut, _, _):
        nominal = dut.rails
        for at in sweep(dut, VCCD=[2.8], bus_hz=[1e6, 4.1e6]):
            dut.program(ofd_code=1)
            assert (dut.rails["VCCD"], dut.last_bus_hz) == (2.8, at["bus_hz"])
        assert (dut.rails, at["bus_hz"]) == (nominal, 3.75e6)
        with pytest.raises(PlanError, match="did you mean ofd_code"):
            next(sweep(dut, ofd_cod=[1]))


@pytest.mark.parametrize(("start", "end"), [(0.0, 5.0), (5.0, 0.0)])
def test_a_threshold_is_found_within_its_uncertainty_from_either_side(start, end):
    high = start > end

    def switches(volts):
        nonlocal high
        high = volts > (1.2 if high else 1.9)
        return high == (end > start)

    found = find_threshold(switches, start, end, 0.01, hysteresis=True)
    assert abs(found - (1.9 if end > start else 1.2)) <= found.uncertainty <= 0.005


def test_a_threshold_outside_the_range_is_infinite():
    assert find_threshold(lambda _: True, 1, 2, 0.1) == -math.inf
    assert find_threshold(lambda _: False, 1, 2, 0.1) == math.inf


@pytest.mark.parametrize("slope", [0.1, -0.1])
def test_the_nearest_code_is_the_nearest_of_all(slope):
    for target in (-9.0, -2.03, -0.04, 0.0, 0.26, 3.1, 9.0):
        best = min(range(32), key=lambda code: abs(slope * code - target))
        assert nearest_code(lambda code: slope * code, range(32), target) == best
