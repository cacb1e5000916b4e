import numpy as np
import pandas as pd
import pytest
from campaigns.causes import kinds, weeks
from pytest import approx

import ccd_reports as cr
from ccd_reports.yield_report.findings import findings
from ccd_reports.yield_report.study import study
from support.attempts import attempt, concatenate, reading


@pytest.mark.parametrize("kind", kinds.KINDS, ids=lambda kind: kind.__name__)
def test_the_first_finding_names_what_was_planted(kind):
    right, found = kinds.tried(kind, seed=2)
    assert right, found


def test_causes_are_a_table_too():
    week, expected = kinds.station_and_its_only_fixture_read_high(1)
    (found,) = cr.causes(weeks.rows_of(week)).itertuples()
    assert expected.startswith(f"Station {found.level} ")
    assert found.cannot_tell_from == f"fixture FX{found.level[-1]}"
    assert found.sigmas == approx(3, abs=0.5)


def test_a_station_that_shares_no_lot_is_named_together_with_its_lots():
    right, (finding,) = kinds.tried(kinds.station_reads_three_sigma_high, 5013)
    assert right and "cannot tell this apart from its lots L00, L02:" in finding


@pytest.fixture
def four_sites(tmp_path):
    """Sites that differ by far more than chips do, and a tester's own notes."""
    chance, records = np.random.default_rng(5), []
    for n in range(400):
        readings = (
            reading("offset", (n % 4 == 3) * 0.02 + chance.normal(1, 1e-4), -10, 10),
            reading("steps", round(chance.normal(8, 0.6)), 0, 20, "LSB"),
            reading("leakage", chance.lognormal(0, 0.8), None, 500, "nA"),
            reading("T9", 1.5 * (n // 4) + chance.uniform(), None, None, "s"),
            reading("elapsed", 0.1 * n, 0, 1e4, "s"),
            reading("trim", chance.integers(16).item(), -1, 16, ""),
            reading("logged", chance.normal(5, 1), 0, 0, result="PASS"),
        )
        records.append(attempt(f"S{n}", *readings, site=n % 4, hours=n / 100))
    return cr.load(concatenate(tmp_path / "a.csv", *records))


def test_a_testers_file_raises_no_false_alarm(four_sites):
    (part,) = study(four_sites, None, []).parts
    assert list(map(str, findings(part))) == []
    assert len(part.outliers) <= 1
    assert part.drifting.empty
    assert set(part.weakest.name) == {"offset", "steps", "leakage"}


def test_a_real_outlier_still_shows_among_four_sites(four_sites):
    four_sites.loc[(four_sites.serial == "S8") & (four_sites.name == "offset"), "value"] = 1.01
    assert cr.outliers(four_sites).serial[0] == "S8"


@pytest.mark.parametrize("name", ["setup_time", "run_time"])
def test_a_chips_own_time_is_no_bookkeeping(name):
    values = np.random.default_rng(1).normal(5e-9, 1e-10, 200) + np.linspace(0, 2e-9, 200)
    rows = pd.DataFrame({"name": name, "unit": "s", "value": values, "high": 8e-9})
    assert cr.drift(rows).drifting.tolist() == [True]
