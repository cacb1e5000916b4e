import json

import numpy as np
import pytest
from pytest import approx

import ccd_reports as cr
from support.attempts import attempt, reading, save, sweep, text

SUPPLIES = (2.7, 3.0, 3.3)


def chip(number, noise):
    """Every fourth misses grade A. The last misses it too, and then fails at its third point."""
    currents = [volts / 3 + noise.normal(0, 0.001) for volts in SUPPLIES]
    currents[2] += number == 39
    points = [({"VCC": volts}, amps) for volts, amps in zip(SUPPLIES, currents, strict=True)]
    return attempt(
        f"S{number}",
        text("chip_id", f"{2**63 + number:X}"),
        reading("noise", 2.0 if number % 4 == 3 else 1.0, grade=True, bin=2, number=150),
        *sweep("supply", [*points, points[0]], unit="A", number=200),
        *sweep("shmoo", [({"code": code, "mode": "fast"}, 1.0) for code in range(30)], number=400),
        hours=number,
    )


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, noise = tmp_path_factory.mktemp("swept") / "results", np.random.default_rng(0)
    save(folder, *(chip(number, noise) for number in range(40)))
    return folder


@pytest.fixture(scope="module")
def rows(results):
    return cr.load(results)


def test_each_point_is_a_check_and_a_text_is_none(rows):
    found = cr.capability(rows)
    supply = found[found["name"] == "supply"]
    assert list(supply["point"]) == ["VCC = 2.7", "VCC = 3", "VCC = 3.3"]
    assert list(supply["n"]) == [40, 40, 40]
    assert list(supply["mean"][:2]) == approx([0.9, 1.0], abs=0.001)
    assert "chip_id" not in set(found["name"])
    assert cr.control_chart(rows, "supply[VCC = 3]")["centre"].iloc[0] == approx(1, abs=0.001)
    assert len(cr.plot(rows, "supply[VCC = 3]", "probability").data[0].x) == 40
    assert cr.outliers(rows).empty and cr.outliers(rows, cr.pat_limits(rows)).empty
    assert cr.sampling(rows).set_index("name").loc["supply", "units"] == 40


def test_wide_has_a_column_for_each_point_and_keeps_a_text(rows):
    unit = cr.wide(rows).iloc[1]
    assert unit["chip_id"] == "8000000000000001"
    assert [unit[f"supply[VCC = {v:g}]"] for v in SUPPLIES] == approx([0.9, 1, 1.1], abs=0.01)
    assert not {"supply", "at_VCC", "point"} & set(unit.index)


@pytest.mark.parametrize("of", ["first_failure", "failures"])
def test_a_missed_grade_is_no_failure(rows, of):
    assert cr.pareto(rows, of)[["check", "units"]].to_numpy().tolist() == [["supply", 1]]


def test_yield_counts_grades_as_good_and_says_which_sweep_it_left_out(cli, results, tmp_path):
    found = json.loads(cli("yield", str(results), "--json", "--html", "yield.html"))
    part = found["parts"]["amp"]
    assert part["first_pass_yield"] == 39 / 40
    assert [(grade["bin"], grade["units"]) for grade in part["grades"]] == [(1, 30), (2, 9)]
    assert {check["name"] for check in part["checks"]} == {"noise", "supply"}
    assert found["left_out"][0].endswith("have no statistics here: shmoo.")
    page = (tmp_path / "yield.html").read_text(encoding="utf-8")
    assert "9 in bin 2" in page and ">supply[VCC = 3.3]</option>" in page


def test_a_certificate_shows_a_missed_grade_and_a_matched_text(cli, results, tmp_path):
    cli("certificate", str(results), "--lot", "L1", "--out", "coc.html")
    page = (tmp_path / "coc.html").read_text(encoding="utf-8")
    assert '<tr class="missed"><td>noise' in page and "all matched" in page
