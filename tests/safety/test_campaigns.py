"""A seeded sample of the fault campaign, and proof that its rules can fail."""

import subprocess
import sys

import msgspec
from campaigns.faults.findings import against_rehearsal
from campaigns.faults.survey import survey
from campaigns.faults.workshop import Rehearsal

from ccd_station.config.folder import StationFolder
from support.records import make_record


def campaign(*arguments):
    return subprocess.run(
        [sys.executable, "-m", *arguments],
        cwd=StationFolder.starter().root,
        capture_output=True,
        encoding="utf-8",
    )


def test_a_sample_of_faults_and_kills_does_no_harm():
    sample = (
        "--part=tda9962",
        "--test=ofd_impedance",
        "--sample=8",
        "--kills=2",
        "--bench=standard",
    )
    done = campaign("campaigns.faults", *sample, "--jobs=1", "--timeout=1")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "10 cases" in done.stdout
    for kind in ("false passes", "rating breaches", "live outputs", "lost attempts"):
        assert f"\n{kind}: 0\n" in done.stdout


def test_the_campaign_sees_a_changed_verdict_or_reading():
    good, shifted, bad = (make_record("SN1", {"level": volts}) for volts in (0.5, 0.9, 3.0))

    def kinds(record, defect, rehearsed):
        return [f.kind for f in against_rehearsal(record, Rehearsal(defect, rehearsed, []))]

    assert kinds(good, "", good) == kinds(bad, "dead:D0", bad) == []
    assert kinds(shifted, "", good) == ["altered readings"]
    assert kinds(good, "dead:D0", bad) == ["false passes", "altered readings"]
    assert kinds(bad, "", good) == ["false failures", "altered readings"]
    assert kinds(msgspec.structs.replace(good, bench_state="live"), "", good) == ["false passes"]


def test_the_soak_loses_nothing_and_leaks_no_handle(station):
    station.short_plan()
    done = campaign("campaigns.soak", "--units=5", f"--station={station.root}")
    rows = {line.split()[0]: line for line in done.stdout.splitlines()}
    assert "5 units of tda9962" in done.stdout, done.stderr
    assert "MISSED" not in rows["handles"] + rows["processes"], done.stdout
    assert [line for line in done.stdout.splitlines()[-5:] if not line.endswith(": 0")] == []


def test_the_campaign_leaves_out_the_tests_that_another_bench_cannot_run():
    station = StationFolder.starter().root
    assert survey(station, "tda9962", "every_clamp_code", "older") == []
    on_relays = {plan.test for plan in survey(station, "tda9962", "", "relays")}
    assert "test_ofd_dac" in on_relays and "test_regulator" not in on_relays
