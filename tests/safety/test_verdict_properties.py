"""The verdict rule, over any journal and any point at which one is cut off."""

import math

import msgspec
from hypothesis import given, settings
from hypothesis import strategies as st

from ccd_reports.journal import (
    JOURNAL_FILE,
    Ending,
    Invalidation,
    Journal,
    JournalWriter,
    Preamble,
    read_journal,
)
from ccd_reports.record import Event, Header, Measurement, Untested
from ccd_reports.verdict import conclude, within
from support.records import make_record

DUE = [("first", ""), ("second", "D0"), ("second", "D1")]
PREAMBLE = Preamble(
    header=msgspec.convert(make_record("SN1", {}), Header, from_attributes=True),
    due=(
        Untested(name="first", why="not reached", basis="house"),
        Untested(name="second", pins=("D0", "D1"), why="not reached", basis="house"),
    ),
    excused=(),
    bins=(),
)


def measured(key, value, provisional=False, step="a"):
    return Measurement(
        number=1,
        name=key[0],
        pin=key[1],
        value=value,
        unit="V",
        low=1.0,
        high=2.0,
        result="PASS" if within(value, 1.0, 2.0) else "FAIL",
        basis="house",
        bin=2 + DUE.index(key),
        provisional=provisional,
        step=step,
    )


def ending(state):
    return Ending(bench_state=state, duration_s=1.0, bench_s=1.0)


KEYS, GOOD = st.sampled_from(DUE), st.floats(1, 2)
BAD = st.floats().filter(lambda value: not 1 <= value <= 2)
TROUBLE = st.builds(Event, st.sampled_from(["fault", "stop", "gap"]), st.just("trouble"))
ENTRIES = st.lists(
    st.builds(measured, KEYS, GOOD)
    | st.builds(measured, KEYS, GOOD | BAD, st.booleans(), st.sampled_from("ab"))
    | st.builds(Event, st.sampled_from(["warning", "note", "answer"]), st.just("aside"))
    | TROUBLE,
    max_size=6,
)
PASSING = st.permutations([measured(key, 1.5) for key in DUE])
STATES = st.sampled_from(["safe", "safe", "live", "untouched"])


def numbered(entries):
    seen = []
    for entry in entries:
        if isinstance(entry, Measurement):
            seen.append(entry.key)
            entry = msgspec.structs.replace(entry, repeat=seen.count(entry.key))
        yield entry


def record_of(*entries):
    journal = Journal(PREAMBLE)
    for entry in numbered(entries):
        journal.add(entry)
    return conclude(journal)


@given(st.floats(), st.none() | st.floats(-1e6, 1e6), st.none() | st.floats(-1e6, 1e6))
def test_limits_are_inclusive_and_nothing_unreal_passes(value, low, high):
    real = math.isfinite(value) and abs(value) < 9.9e37
    bounds = (-math.inf if low is None else low, math.inf if high is None else high)
    assert within(value, low, high) == (
        real and sorted([*bounds, value]) == [bounds[0], value, bounds[1]]
    )
    if low is not None:
        assert within(low, low, low) and not within(math.nextafter(low, -math.inf), low, None)


@settings(max_examples=400)
@given(ENTRIES, st.just([]) | PASSING, STATES)
def test_pass_is_exactly_all_due_measured_none_failed_no_trouble_and_the_bench_safe(
    some, others, state
):
    entries = [*some, *others]
    values = [entry for entry in entries if isinstance(entry, Measurement)]
    stands = [
        m
        for place, m in enumerate(values)
        if not 1 <= m.value <= 2
        if not (
            m.provisional and any((m.key, m.step) == (n.key, n.step) for n in values[place + 1 :])
        )
    ]
    complete = {(m.name, m.pin) for m in values} == set(DUE)
    troubled = any(getattr(entry, "message", "") == "trouble" for entry in entries)
    record = record_of(*entries, ending(state))
    assert (record.verdict == "PASS") == (complete and not (stands or troubled) and state == "safe")
    assert (record.verdict == "FAIL") == (bool(stands) and state != "live")
    assert record.bin.number == {"PASS": 1, "FAIL": stands and stands[0].bin}.get(record.verdict, 0)
    assert ("MAY BE LIVE" in record.reason) == (state == "live")
    assert len(record.measurements) == len(values)


@given(PASSING, ENTRIES, st.integers(0, 2))
def test_no_unit_passes_on_a_reading_in_doubt_and_no_failure_is_doubted_away(good, some, first):
    assert record_of(*good, Invalidation(first), ending("safe")).verdict == "ERROR"
    before, after = (
        record_of(*some, *fault, ending("safe")) for fault in ([], [Invalidation(first)])
    )
    assert after.verdict == "FAIL" or before.verdict != "FAIL"


@given(PASSING, st.data())
def test_a_journal_that_is_cut_short_or_damaged_never_passes(tmp_path_factory, good, data):
    folder = tmp_path_factory.mktemp("journal")
    writer = JournalWriter(folder, PREAMBLE)
    for entry in (ending("untouched"), ending("live"), *good, ending("safe")):
        writer.add(entry)
    writer.close()
    whole = (folder / JOURNAL_FILE).read_bytes()
    assert conclude(read_journal(folder)).verdict == "PASS"
    place = data.draw(st.integers(0, len(whole) - 1))
    # A power cut leaves zeros where a block was never written.
    rest = data.draw(st.sampled_from([b"", b"\0" + whole[place + 1 :]]))
    (folder / JOURNAL_FILE).write_bytes(whole[:place] + rest)
    journal = read_journal(folder)
    assert journal is None or conclude(journal).verdict != "PASS"
    if journal and not rest:
        assert len(journal.measurements) == min(max(whole[:place].count(b"\n") - 3, 0), 3)
