import math

import msgspec
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import ccd_reports as cr
from ccd_reports.record import Step
from ccd_station.limits.propose import propose, rows_as_stored
from support.attempts import attempt, concatenate, reading, save


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    """Each day has its fixture, and each chip is tested twice. One is odd and some fail."""
    values = np.random.default_rng(0).normal(1, 0.01, (60, 2))
    values[[3, 33]], values[[5, 35]] = 1.3, 2.0
    records = [
        attempt(f"S{n}", float(value), hours=n // 30 * 24 + n / 9, fixture_id=f"F{n // 30}")
        for (n, _), value in np.ndenumerate(values)
    ]
    return cr.load(concatenate(tmp_path_factory.mktemp("days") / "a.csv", *records))


GROUPED = "yields pareto capability control_chart drift outliers pat_limits gauge_rr sampling"


@pytest.mark.parametrize("by", ["day", "fixture_id"])
@pytest.mark.parametrize("function", GROUPED.split())
def test_every_function_takes_the_same_groupings(two_days, function, by):
    assert getattr(cr, function)(two_days, by=by)[by].nunique() == 2
    with pytest.raises(cr.ReportError, match="no column 'colour'"):
        getattr(cr, function)(two_days, by="colour")


def test_wide_compare_and_causes_know_the_groupings(two_days):
    assert cr.wide(two_days).groupby(["day", "fixture_id", "site"]).size().tolist() == [30, 30]
    assert cr.compare(two_days, "day", "2025-03-01", "2025-03-02").n_b.tolist() == [30]
    assert "day" in cr.causes(two_days, by="day")


def test_stages_are_paired_by_serial(tmp_path):
    chance = np.random.default_rng(1)
    room = chance.normal(1, 0.1, 12)
    hot = room[:10] + chance.normal(0.01, 0.002, 10)
    records = [attempt(f"S{n}", float(value), hours=n) for n, value in enumerate(room)]
    records += [attempt(f"S{n}", float(v), stage="hot", hours=40 - n) for n, v in enumerate(hot)]
    rows = cr.load(concatenate(tmp_path / "a.csv", *records))
    found = cr.compare(rows, "stage", "final", "hot").iloc[0]
    assert (found.pairs, found["shift"]) == approx((10, (hot - room[:10]).mean()))
    assert found.p == approx(stats.ttest_rel(hot, room[:10]).pvalue)
    paired = cr.wide(rows, pair_stages=True)
    assert (paired["gain@hot"] - paired["gain@final"]).dropna().tolist() == approx(hot - room[:10])


def test_lots_with_no_stage_in_common_are_not_compared_in_silence(tmp_path):
    records = attempt("A", 1.0), attempt("B", 1.0, lot="L2", stage="hot")
    with pytest.raises(cr.ReportError, match="compare by 'stage'"):
        cr.compare(cr.load(concatenate(tmp_path / "a.csv", *records)), "lot", "L1", "L2")


@pytest.mark.parametrize("law", [stats.norm(5, 1), stats.lognorm(0.6)], ids=["normal", "lognormal"])
def test_percentile_indices_agree_with_the_distribution(law):
    rows = pd.DataFrame({"value": law.rvs(20_000, random_state=2), "low": -20, "high": 12})
    found = cr.capability(rows).iloc[0]
    low, median, high = law.ppf([0.00135, 0.5, 0.99865])
    assert found.normal == (law.dist.name == "norm")
    assert found.percentile_ppk == approx((12 - median) / (high - median), rel=0.1)
    assert found.percentile_pp == approx(32 / (high - low), rel=0.1)


@pytest.mark.parametrize("units", [100, 1000])
def test_a_proposal_keeps_good_lognormal_leakage(tmp_path, units):
    law = stats.lognorm(0.7)
    values = law.rvs(units, random_state=3).tolist()
    records = [attempt(f"S{n}", reading("leak", v, 0, 900, "nA")) for n, v in enumerate(values)]
    rows = cr.load(concatenate(tmp_path / "a.csv", *records))
    (proposal,) = propose(rows_as_stored(rows), rows, 6)
    assert 1e-7 < law.sf(proposal.row.high) < 1e-3
    assert "not normal" in proposal.review


def test_a_step_is_saved_only_if_all_its_rows_could_be_sampled(tmp_path):
    chance = np.random.default_rng(4)
    seconds = {"first": 2.0, "second": 3.0}
    steps = tuple(Step(name=name, outcome="passed", bench_s=s) for name, s in seconds.items())
    checks = {"steady": (0.01, "first"), "also": (0.01, "second"), "wide": (0.12, "second")}

    def unit(n):
        readings = (reading(name, chance.normal(1, s), step=at) for name, (s, at) in checks.items())
        return msgspec.structs.replace(attempt(f"S{n}", *readings, hours=n), steps=steps)

    save(tmp_path, *map(unit, range(300)))
    rows = cr.load(tmp_path)
    found = cr.sampling(rows, tmp_path).set_index("name")
    assert found.could_sample.to_dict() == {"steady": True, "also": True, "wide": False}
    assert found.seconds_saved.tolist() == approx([1.8, 0, 0])
    assert math.isnan(cr.sampling(rows).seconds_saved[0])
    assert not cr.sampling(rows[rows.serial != "S0"]).could_sample.any()
