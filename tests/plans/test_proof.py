import subprocess
import sys

import pytest

from ccd_station.config.folder import StationFolder

CHECKOUT = StationFolder.starter()
TRUE_ENTRY = '[[limits]]\nrow = "ofd_full"\nset = { ofd_zero = 0, ofd_span = "x" }\n'


def prove(*arguments):
    done = subprocess.run(
        [sys.executable, "-m", "campaigns.proof", "--jobs", "1", *map(str, arguments)],
        cwd=CHECKOUT.root,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        timeout=900,
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done.returncode, done.stdout + done.stderr


@pytest.fixture
def prove_short_plan(station):
    station.short_plan()

    def run(entries, only):
        station.write("tda9962.toml", entries)
        places = ("--station", station.root, "--proofs", station.root)
        return prove("--part", "tda9962", "--only", only, *places)

    return run


def test_every_judged_limit_has_an_entry():
    status, output = prove("--list")
    assert status == 0, [line for line in output.splitlines() if "UNPROVED" in line] or output


@pytest.mark.parametrize("kind", ["limit", "defect"])
def test_a_sample_of_the_campaign_finds_nothing(kind):
    """Each part's own tests have a whole good chip, which is the dearest kind of case."""
    status, output = prove("--only", f"{kind} *", "--sample", 1)
    assert status == 0, output


def test_a_plan_that_reads_a_millivolt_high_is_caught_at_both_limits(station, prove_short_plan):
    assert prove_short_plan(TRUE_ENTRY, "limit*")[0] == 0
    station.replace("testplans/tda9962/test_short.py", '("OFDOUT")', '("OFDOUT") + 0.001')
    status, output = prove_short_plan(TRUE_ENTRY, "limit*")
    assert status == 1
    assert "ESCAPE: tda9962 limit ofd_full low" in output
    assert "FALSE REJECT: tda9962 limit ofd_full high" in output


def test_a_defect_that_the_plan_cannot_see_is_an_escape(prove_short_plan):
    status, output = prove_short_plan(TRUE_ENTRY, "defect open:D4")
    assert (status, "ESCAPE: tda9962 defect open:D4: the defect gave PASS" in output) == (1, True)


def test_a_limit_with_no_entry_fails_the_campaign(prove_short_plan):
    status, output = prove_short_plan(TRUE_ENTRY + 'side = "low"\n', "limit* high")
    assert (status, "UNPROVED: tda9962 limit ofd_full high: no entry" in output) == (1, True)


def test_an_exception_with_no_reason_is_refused(prove_short_plan):
    status, output = prove_short_plan(TRUE_ENTRY + "margin = 0.1\n", "*")
    assert status == 2
    assert "tda9962.toml: the entry for ofd_full is an exception; give it a why" in output


@pytest.mark.parametrize(
    ("part", "case"),
    [
        ("tda8786", "input_leakage[CLK, 0.8V] high"),  # Its current follows the forced level.
        ("tda8786", "input_leakage[IN1, analog] low"),  # It comes from a rail, behind a shunt.
        ("tda9991hl", "vbe_limit[VBE] high"),  # It settles slowly near its limit.
    ],
)
def test_a_delicate_limit_is_judged_within_its_stated_uncertainty(part, case):
    status, output = prove("--part", part, "--only", f"limit {case}")
    assert status == 0, output
