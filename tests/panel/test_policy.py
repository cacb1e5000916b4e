"""The admission rules, the counts and the numbering, over a real results folder."""

import csv
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from msgspec.structs import replace

from ccd_reports.names import new_attempt_id
from ccd_reports.record import Bin, Record, Verdict
from ccd_reports.store import Store
from ccd_station.config.policy import Policy
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.guard.names import require_good_names
from ccd_station.language.translator import Translator
from ccd_station.limits.revisions import Release
from ccd_station.line import services
from ccd_station.production.admission import Admission, Admitted
from ccd_station.production.approvals import ApprovalNeeded, Approvals
from ccd_station.production.lot_summary import save_summary
from ccd_station.production.numbering import next_serial
from ccd_station.production.pin import hash_pin
from ccd_station.production.scans import read_scan
from ccd_station.production.tally import Counts, Lot, Tally
from ccd_station.production.unit_result import UnitResult
from ccd_station.session.drift import GOLDEN_INSTRUCTION

MORNING = datetime(2026, 3, 2, 6, tzinfo=UTC)
ERROR, PASS = 0, 1


class Line:
    """A results folder that attempts are sealed into, 30 s apart."""

    def __init__(self, root):
        self.setup = Setup.resolve("tda9962", results=root, sim=True)
        self.setup = replace(self.setup, sim=False)
        self.store, self.sealed = Store(root), 0
        self.approvals = Approvals(self.store)

    def seal(self, serial, bin_, lot="L1", **changes):
        self.sealed += 1
        staging = self.store.root / "staged"
        staging.mkdir(parents=True)
        (staging / "journal.jsonl").touch()
        facts = {
            "part": "tda9962",
            "stage": "final",
            "run_type": "production",
            "limits_revision": "A",
        }
        record = Record(
            **facts | changes,
            **dict.fromkeys(("station", "limits_file", "limits_sha256", "plan_sha256"), "x"),
            attempt_id=new_attempt_id(serial),
            serial=serial,
            lot=lot,
            started=MORNING + timedelta(seconds=30 * self.sealed),
            verdict={ERROR: Verdict.ERROR, PASS: Verdict.PASS}.get(bin_, Verdict.FAIL),
            reason="",
            bin=Bin(bin_, "", min(bin_, 3), ""),
            bench_state="safe",
            duration_s=1.0,
            bench_s=1.0,
        )
        return self.store.seal(staging, record, keep_trace=False)

    def admit(self, serial="NEW", lot="L1", revision="A", **policy):
        config = StationConfig(policy=Policy(**policy))
        admission = Admission(self.setup, config, self.approvals, services.Line(self.setup, config))
        return admission.admit(Unit(serial, lot), Release(Path("part.csv"), revision, "", ()))

    def blocks(self, *arguments, **options):
        try:
            self.admit(*arguments, **options)
        except ApprovalNeeded as needed:
            return needed.blocks
        return ()

    def approve(self, blocks):
        self.approvals.grant(blocks, Policy(), "socket cleaned", "", "op7")


@pytest.fixture
def line(tmp_path):
    return Line(tmp_path / "results")


def test_only_this_chip_s_judged_attempts_count_towards_the_cap(line):
    line.seal("A", 4)
    line.seal("A", ERROR)
    for other in ({"stage": "hot"}, {"run_type": "engineering"}, {"part": "other"}):
        line.seal("A", 4, **other)
    admitted = line.admit("A", most_attempts=2)
    assert (admitted.attempt, admitted.policy.most_attempts) == (2, 2)


def test_an_approval_passes_the_cap_once_and_goes_into_the_record(line):
    line.seal("A", 4)
    line.approve(line.blocks("A", most_attempts=1))
    unit = line.admit("A", most_attempts=1).unit
    assert [(e.message, e.source) for e in unit.events] == [
        ("A has used all its attempts (1 of 1). Approved: socket cleaned", "op7")
    ]
    line.seal("A", 4)
    assert [block.kind for block in line.blocks("A", most_attempts=1)] == ["attempts"]


@pytest.mark.parametrize(("restart", "attempt", "warnings"), [(False, 2, 1), (True, 1, 0)])
def test_a_serial_in_another_lot_is_another_chip_only_if_serials_restart(
    line, restart, attempt, warnings
):
    line.seal("001", PASS)
    admitted = line.admit("001", "L2", serials_restart_each_lot=restart)
    assert (admitted.attempt, len(admitted.warnings), len(admitted.unit.events)) == (
        attempt,
        *[warnings] * 2,
    )


@pytest.mark.parametrize(
    ("history", "held"),
    [
        ("A4 B4 C4", True),
        ("A4 B4 X0 C4", True),
        ("A4 A4 B4 C4", True),
        ("A4 B4 B4", False),
        ("A4 B5 C4", False),
        ("A4 B4 X1 C4", False),
    ],
)
def test_a_hold_needs_a_run_of_different_chips_in_one_bin(line, history, held):
    for serial, bin_ in history.split():
        line.seal(serial, int(bin_))
    assert bool(line.blocks(hold_after_failures=3)) == held
    for other_lot in ("", "l1", "L2"):
        assert bool(line.blocks(lot=other_lot, hold_after_failures=3)) == held


def test_a_hold_outlives_the_index_and_starts_afresh_once_cleared(line):
    for serial, bin_ in (("Z", PASS), ("M", PASS), ("A", 4), ("B", 4)):
        line.seal(serial, bin_)
    shutil.rmtree(line.store.root / ".index")
    blocks = line.blocks(hold_after_failures=2)
    assert blocks
    line.approve(blocks)
    line.seal("C", 4)
    assert not line.blocks(hold_after_failures=2)
    line.seal("D", 4)
    assert line.blocks(hold_after_failures=2)


def test_a_new_revision_needs_a_reason_only_in_the_middle_of_a_lot(line):
    line.seal("A", PASS)
    line.seal("B", PASS, lot="")
    assert not line.blocks(lot="L2", revision="B") and not line.blocks(lot="", revision="B")
    line.approve(line.blocks(revision="B"))
    assert "from revision A to B" in line.admit(revision="B").unit.events[0].message
    assert line.blocks(revision="C")


@pytest.mark.parametrize("rule", ["require_lot", "serials_restart_each_lot", "require_operator"])
def test_a_missing_name_blocks_only_by_policy(line, rule):
    assert line.admit(lot="").attempt == 1
    with pytest.raises(RefusedError, match="This station needs"):
        line.admit(lot="", **{rule: True})


def test_an_approval_needs_a_reason_and_the_pin_which_cannot_be_guessed_quickly(line, monkeypatch):
    monkeypatch.setattr("ccd_station.production.pin._ROUNDS", 10)
    line.seal("A", 4)
    blocks, policy = line.blocks(hold_after_failures=1), Policy(lead_pin_hash=hash_pin("2468"))
    tries = [(" ", "2468", "Give a reason"), *[("ok", "1", "not the lead's")] * 5]
    for reason, pin, complaint in [*tries, ("ok", "2468", "Too many")]:
        with pytest.raises(RefusedError, match=complaint):
            line.approvals.grant(blocks, policy, reason, pin, "")
    assert line.blocks(hold_after_failures=1) == blocks


def test_a_lot_is_read_backwards_across_blocks(line, monkeypatch):
    monkeypatch.setattr("ccd_reports.checked_log._BLOCK_BYTES", 100)
    for serial in "ABCDE":
        line.seal(serial, PASS)
    newest_first = line.store.index.latest_in_lot("tda9962", "final", "L1", "production")
    assert [attempt.serial for attempt in newest_first] == list("EDCBA")


def test_each_chip_counts_once_in_the_tray_of_its_last_verdict(line):
    lot = "=1+1 <b>/../x"
    for serial, bin_ in ("A1", "B2", "B1", "C4", "D0", "D5", "E2"):
        line.seal(serial, int(bin_), lot)
    tally = Tally(line.store.index, Lot("tda9962", "final", lot, "production"), datetime.now(UTC))
    line.seal("GOLD", PASS, lot, run_type="golden")
    tally.catch_up()
    # Five chips began over 180 s.
    assert tally.counts == Counts(5, 2, 3, 1, 0.2, pytest.approx(80))
    summary = save_summary(line.setup, tally, "st1", Translator(line.setup.station, "en"))
    assert summary.html.parent == line.store.root / "_lots" / "tda9962"
    with summary.html.with_suffix(".csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [tuple(int(r[k]) for k in ("tray", "bin", "count", "tray_count")) for r in rows] == [
        (1, 1, 2, 2),
        (2, 2, 1, 1),
        (3, 4, 1, 2),
        (3, 5, 1, 2),
    ]
    assert rows[0]["lot"] == f"'{lot}"
    assert "=1+1 &lt;b&gt;" in summary.html.read_text(encoding="utf-8")


def test_a_summary_names_every_operator_and_counts_only_true_first_passes(line):
    line.seal("A", 4, lot="L0")
    line.seal("A", PASS, attempt=2, operator="Ana")
    line.seal("B", 4, operator="Wei")
    for _ in range(2):
        line.seal("C", ERROR, operator="Ana")
    tally = Tally(line.store.index, Lot("tda9962", "final", "L1", "production"), MORNING)
    summary = save_summary(line.setup, tally, "st1", Translator(line.setup.station, "en"))
    counts = summary.counts
    assert (counts.passed, counts.first_pass_yield, counts.not_judged) == (1, 0.0, 1)
    assert summary.operators == "Ana, Wei"


@pytest.mark.parametrize("pattern", [r"[A-Z]{2}\d{6}", r"\d{4}-(A|B)\d+", r"CCD-[0-9A-F]{8}"])
def test_a_wrong_serial_is_shown_a_right_one_and_a_numbered_one_is_never_wrong(line, pattern):
    with pytest.raises(RefusedError) as refusal:
        line.admit("x", serial_pattern=pattern)
    assert pattern not in str(refusal.value) and "station.toml" not in str(refusal.value)
    for serial in (
        refusal.value.args[0].values["example"],
        next_serial(line.store, "station", "L1"),
    ):
        assert line.admit(serial, serial_pattern=pattern, number_units=True).unit.serial == serial


def test_the_golden_chip_and_an_unjudged_one_are_sent_to_no_tray(line):
    passed = line.seal("A", PASS)
    kept = replace(passed.record.bin, instruction=str(GOLDEN_INSTRUCTION))
    worded_alike = passed._replace(record=replace(passed.record, bin=kept))
    plain, golden = Admitted(Unit("A")), Admitted(Unit("A", golden="check"))
    cases = [(passed, plain), (worded_alike, plain), (passed, golden), (line.seal("B", 0), plain)]
    results = [UnitResult.of(*case) for case in cases]
    assert [each.bin and each.bin.hard_bin for each in results] == [1, 1, None, None]


def test_numbers_never_repeat_even_if_the_counter_is_lost(line):
    assert [next_serial(line.store, "st1", "L1") for _ in "ab"] == ["st1-L1-00001", "st1-L1-00002"]
    line.seal("st1-L1-00001", PASS)
    line.seal("st1-L1-00002", ERROR)
    shutil.rmtree(line.store.root / "_station")
    assert next_serial(line.store, "st1", "L1") == "st1-L1-00003"


def test_any_station_and_lot_give_valid_and_distinct_serials(tmp_path):
    names = [("工位一", "批"), ("工位二", "批"), ("a b", ""), ("a/b", ""), ("x" * 64, "y" * 64)]
    serials = {next_serial(Store(tmp_path / str(n)), *pair) for n, pair in enumerate(names)}
    assert len(serials) == len(names)
    for serial in serials:
        require_good_names(Unit(serial), Policy())


@pytest.mark.parametrize(
    ("scanned", "meant"),
    [
        ("SN1\r\n", ("serial", "SN1")),
        ("\x02~SN1\x03", ("serial", "SN1")),
        ("~]d2SN1\t", ("serial", "SN1")),
        ("]C1lot: L 7", ("lot", "L 7")),
        ("OP:4711", ("operator", "4711")),
        ("00:1A", ("serial", "00:1A")),
    ],
)
def test_scans_lose_their_framing(scanned, meant):
    assert read_scan(scanned, Policy(scan_prefix="~")) == meant
