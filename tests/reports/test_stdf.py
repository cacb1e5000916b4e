import gzip
import math
import struct
import time
from collections import defaultdict

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pystdf.IO import Parser
from pytest import approx

import ccd_reports as cr
from ccd_reports.exporting import export
from ccd_reports.sources.notes import Notes
from ccd_reports.sources.selection import Selection
from ccd_reports.stdf.codec import encode
from ccd_reports.stdf.reader import read_stdf
from support.attempts import START, attempt, concatenate, reading, sweep, text
from support.reference import reference_file

LOT = (
    attempt(
        "007",
        reading("leak", 4.5, None, 3.0, "µA", 500, pin="D0", corner="hot", bin=6),
        reading("edge", math.inf, 0.0, 9.0, "ns", 600),
    ),
    attempt("007", reading("leak", 0.9, None, 3.0, "µA", 500, pin="D0", corner="hot"), hours=1),
    attempt("Ω 2", verdict="ERROR", hours=2, operator="Zoë", tags={"note": "long " * 50 + "end"}),
    attempt(
        "Ω 2",
        reading("load", 2.1, 1.4, 2.6, "kΩ", 500),
        reading("toggles", 1.0, 1.0, 1.0, "bool", 700),
        reading("heat", 31.0, None, None, "°C", 800, result="LOG"),
        hours=3,
    ),
)


def by_pystdf(path):
    found = defaultdict(list)

    class Sink:
        def after_send(self, _, data):
            record, values = data
            found[type(record).__name__].append(dict(zip(record.fieldNames, values, strict=True)))

    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        parser = Parser(inp=file)
        parser.addSink(Sink())
        parser.parse()
    return found


def fields(records, *names):
    return [tuple(record[name] for name in names) for record in records]


@pytest.fixture
def ours(tmp_path):
    source = concatenate(tmp_path / "lot.csv", *LOT)
    export([source], "stdf", tmp_path / "lot.stdf", Selection(), Notes())
    return tmp_path / "lot.stdf"


def test_pystdf_reads_a_summary_for_each_of_several_sites(tmp_path, ours):
    gains = ((1, 1.0), (2, 1.25), (2, 2.0))
    units = (attempt(f"S{n}", reading(value=v), hours=n, site=s) for n, (s, v) in enumerate(gains))
    source = concatenate(tmp_path / "sites.csv", *units)
    export([source], "stdf", file := tmp_path / "sites.stdf", Selection(), Notes())
    found, where = by_pystdf(file), ("HEAD_NUM", "SITE_NUM")
    assert fields(found["Sdr"], "SITE_NUM") == [([1, 2],)]
    assert fields(found["Prr"], "SITE_NUM") == [(1,), (2,), (2,)]
    counts = fields(found["Pcr"], *where, "PART_CNT", "GOOD_CNT")
    assert counts == [(1, 1, 1, 1), (1, 2, 2, 1), (255, 0, 3, 2)]
    tests = fields(found["Tsr"], *where, "FAIL_CNT", "TST_SUMS")
    assert tests == [(1, 1, 0, 1.0), (1, 2, 1, 3.25), (255, 0, 1, 4.25)]
    for kind in ("Hbr", "Sbr"):
        good = [bin for bin in found[kind] if bin[f"{kind[0]}BIN_PF"] == "P"]
        assert fields(good, *where, f"{kind[0]}BIN_CNT") == [(1, 1, 1), (1, 2, 1), (255, 0, 2)]
    assert list(cr.load(file)["site"]) == [1, 2, 2]
    assert fields(by_pystdf(ours)["Pcr"], *where) == [(255, 0)]


def test_pystdf_reads_our_tests_bins_retests_and_summaries(ours):
    found = by_pystdf(ours)
    assert fields(found["Mir"], "LOT_ID", "PART_TYP", "TEST_COD") == [("L1", "amp", "final")]
    assert fields(found["Prr"], "PART_FLG", "NUM_TEST", "HARD_BIN", "SOFT_BIN") == [
        (0b01000, 2, 16, 6),
        (0b00001, 1, 1, 1),
        (0b10100, 0, 0, 0),
        (0b00000, 3, 1, 1),
    ]
    tests = found["Ptr"]
    assert [t["RESULT"] for t in tests] == approx([4.5e-6, math.inf, 0.9e-6, 2100, 31])
    assert fields(tests, "TEST_FLG", "UNITS", "RES_SCAL") == [
        (0x80, "A", 6),
        (0x82, "s", 9),
        (0, "A", 6),
        (0, "ohm", -3),
        (0x40, "degC", 0),
    ]
    assert (tests[0]["OPT_FLAG"] >> 6, tests[0]["HI_LIMIT"]) == (0b01, approx(3e-6))
    assert len({t["TEST_NUM"] for t in tests}) == 4
    assert fields(found["Ftr"], "TEST_NUM", "TEST_FLG", "TEST_TXT") == [(700, 0, "toggles")]
    assert fields(found["Tsr"], "TEST_NAM", "EXEC_CNT", "FAIL_CNT")[0] == ("leak[D0, hot]", 2, 1)
    assert fields(found["Hbr"], "HBIN_NUM", "HBIN_CNT", "HBIN_PF")[1:] == [
        (1, 2, "P"),
        (16, 1, "F"),
    ]
    assert fields(found["Sbr"], "SBIN_NUM", "SBIN_NAM")[2] == (6, "Name of 6")
    assert fields(found["Pcr"], "PART_CNT", "RTST_CNT", "ABRT_CNT", "GOOD_CNT") == [(4, 1, 1, 2)]
    assert len(found["Mrr"]) == 1


def test_our_file_loads_as_its_source_did_in_base_units(ours):
    before, after = cr.load(ours.with_suffix(".csv")), cr.load(ours)
    changed = ["number", "value", "unit", "low", "high", "first_failure"]
    pd.testing.assert_frame_equal(after.drop(columns=changed), before.drop(columns=changed))
    assert after.value.dropna().tolist() == [4.5e-6, math.inf, 0.9e-6, 2100, 1, 31]
    assert len(cr.load([ours, ours.with_suffix(".csv")])) == len(before)


def test_a_real_wafer_sort_has_its_known_yield():
    path = reference_file("lot2.stdf.gz")
    rows, theirs = cr.load(path), by_pystdf(path)
    (found,) = cr.yields(rows).round(4).itertuples()
    assert (found.units, found.first_pass_yield, found.final_yield) == (1456, 0.9224, 0.9540)
    bins = rows.drop_duplicates("attempt_id").bin.value_counts().to_dict()
    assert bins == dict(fields(theirs["Sbr"], "SBIN_NUM", "SBIN_CNT"))
    tests = rows[rows.name != ""]
    assert (len(tests), tests.name.nunique()) == (52403, 74)
    usable = [t["RESULT"] for t in theirs["Ptr"] if not (t["TEST_FLG"] & 63 or t["PARM_FLG"] & 7)]
    assert tests.value.dropna().astype("float32").tolist() == usable


def other_testers_file(order):
    """Two sites at once, packed from the specification without our codec."""

    def record(kind, subtype, layout, *values, texts=(), tail=b""):
        body = struct.pack(order + layout, *values) + b"".join(map(counted, texts)) + tail
        return struct.pack(order + "HBB", len(body), kind, subtype) + body

    def counted(value):
        return bytes([len(value)]) + value.encode()

    def ptr(site, value, flags=0, limits=None):
        if limits is None:
            return record(15, 10, "IBBBBf", 10, 1, site, flags, 0, value)
        tail = struct.pack(order + "Bbbbff", limits[0], 3, 3, 3, *limits[1:]) + counted("a")
        return record(15, 10, "IBBBBf", 10, 1, site, flags, 0, value, texts=("idd", ""), tail=tail)

    def prr(site, flags, bin_number, part_id):
        values = (1, site, flags, 1, bin_number, 65535, 0, 0, 40)
        return record(5, 20, "BBBHHHhhI", *values, texts=[part_id])

    both = [record(5, 10, "BB", 1, site) for site in (1, 2)]
    pins = struct.pack(order + "BbbbffffHH", 0x0E, 0, 0, 0, 0, 1, 0, 0, 7, 8) + counted("V")
    return [
        record(0, 10, "BB", 1 if order == ">" else 2, 4),
        record(1, 10, "IIB3sHc", 9, 9, 1, b"P  ", 0, b" ", texts=("LOT9", "chip")),
        *(record(1, 60, "HH", index, 0, texts=[pin]) for index, pin in ((7, "A"), (8, "B"))),
        record(180, 1, "I", 0),
        *both,
        ptr(2, 0.5, 0x80, limits=(0x0E, 0.1, 0.3)),
        ptr(1, 0.2),
        record(
            15, 15, "IBBBBHHBff", 20, 1, 2, 0x80, 0, 2, 2, 0, 0.5, 2, texts=("vol", ""), tail=pins
        ),
        prr(1, 0, 1, "1"),
        prr(2, 8, 3, "2"),
        *both,
        ptr(1, 0.25, limits=(0x2E, 0.2, 0)),
        ptr(2, 0.0, 0x50),
        prr(1, 1, 1, "2"),
        prr(2, 0x14, 0, "3"),
        record(1, 20, "I", 10),
    ]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("name", ["lot.std", "lot.stdf.gz"])
def test_sites_default_limits_and_retests_in_either_byte_order(tmp_path, order, name):
    data = b"".join(other_testers_file(order))
    (tmp_path / name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    rows = cr.load(tmp_path)
    columns = ["serial", "site", "attempt", "name", "pin", "value", "low", "high", "unit", "result"]
    assert rows[columns][:5].values.tolist() == [
        ["1", 1, 1, "idd", "", 0.2, 0.1, 0.3, "A", "PASS"],
        ["2", 2, 1, "idd", "", 0.5, 0.1, 0.3, "A", "FAIL"],
        ["2", 2, 1, "vol", "A", 0.5, 0, 1, "V", "PASS"],
        ["2", 2, 1, "vol", "B", 2, 0, 1, "V", "FAIL"],
        ["2", 1, 2, "idd", "", 0.25, 0.2, 0.3, "A", "PASS"],
    ]
    assert rows[["name", "verdict"]][5:].values.tolist() == [["", "ABORTED"]]


def test_part_ids_that_restart_in_another_lot_are_other_units(tmp_path):
    data = b"".join(other_testers_file("<"))
    for lot in (b"LOT8", b"LOT9"):
        (tmp_path / f"{lot.decode()}.stdf").write_bytes(data.replace(b"LOT9", lot))
    assert cr.yields(cr.load(tmp_path)).units.tolist() == [4]


def test_files_joined_end_to_end_keep_their_own_lots(tmp_path):
    data = b"".join(other_testers_file("<"))
    (tmp_path / "both.stdf").write_bytes(data.replace(b"LOT9", b"LOT8") + data + data)
    found = cr.yields(cr.load(tmp_path), "lot")
    assert found[["lot", "units", "retested"]].values.tolist() == [["LOT8", 2, 1], ["LOT9", 2, 1]]


def test_tests_that_share_a_number_keep_their_own_names_and_units(tmp_path):
    where = {"head_num": 1, "site_num": 1}
    part = [
        encode("PIR", **where),
        encode("PTR", **where, test_num=0, result=0.25, test_txt="idd", units="A"),
        encode("PTR", **where, test_num=0, result=3.0, test_txt="vout", units="V", test_flg=0x80),
        encode("PRR", **where, part_flg=8, hard_bin=2, part_id="1"),
    ]
    records = [*other_testers_file("<")[:2], *part, encode("MRR")]
    (tmp_path / "lot.stdf").write_bytes(b"".join(records))
    assert cr.load(tmp_path)[["name", "unit", "repeat", "result"]].values.tolist() == [
        ["idd", "A", 1, "PASS"],
        ["vout", "V", 1, "FAIL"],
    ]


@pytest.mark.parametrize("lost", [8, 11, 40])
def test_a_truncated_file_gives_its_whole_parts_and_says_so(tmp_path, lost):
    data = b"".join(other_testers_file(">"))
    (tmp_path / "cut.stdf").write_bytes(data[:-lost])
    with pytest.warns(UserWarning, match=r"cut.stdf: .* whole parts"):
        cut = cr.load(tmp_path / "cut.stdf")
    assert cut.attempt_id.nunique() == {8: 4, 11: 3, 40: 2}[lost]
    (tmp_path / "whole.stdf").write_bytes(data)
    with pytest.warns(UserWarning):
        assert cr.load(tmp_path).attempt_id.nunique() == 4


def test_a_truncated_gzip_gives_its_whole_parts(tmp_path):
    path = tmp_path / "cut.stdf.gz"
    path.write_bytes(gzip.compress(b"".join(other_testers_file(">")), 0)[:-20])
    with pytest.warns(UserWarning, match="gzip"):
        assert cr.load(path).attempt_id.nunique() == 3


@settings(max_examples=60)
@given(st.data())
def test_any_damage_gives_parts_or_a_message(tmp_path_factory, data):
    damaged = bytearray(b"".join(other_testers_file("<")))
    for _ in range(3):
        damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    path, notes = tmp_path_factory.mktemp("damage") / "lot.stdf", Notes()
    path.write_bytes(damaged)
    assert len(read_stdf(path, notes).attempts) or notes.problems


def reloaded(source, tmp_path):
    export([source], "stdf", out := tmp_path / "again.stdf", Selection(), Notes())
    return cr.load(out), by_pystdf(out)


def test_a_grade_is_a_good_bin_and_texts_and_conditions_come_back(tmp_path):
    points = [({"VCC": 2.7, "mode": "slow é"}, 0.9), ({"VCC": 3.3, "mode": "fast"}, 1.1)]
    readings = (text("id", "=FFFFFFFFFFFFFFFF1" * 20), *sweep("supply", points, number=200))
    missed = reading("noise", 2.0, grade=True, bin=2)
    lot = (attempt("A", *readings), attempt("B", missed, *readings, hours=1))
    source = concatenate(tmp_path / "lot.csv", *lot)
    after, theirs = reloaded(source, tmp_path)
    assert fields(theirs["Hbr"], "HBIN_NUM", "HBIN_PF") == [(1, "P"), (12, "P")]
    assert fields(theirs["Sbr"], "SBIN_NUM", "SBIN_PF") == [(1, "P"), (2, "P")]
    assert fields(theirs["Prr"], "PART_FLG") == [(0,), (0,)]
    assert fields(theirs["Pcr"], "GOOD_CNT") == [(2,)]
    pd.testing.assert_frame_equal(after, cr.load(source))


def test_wafers_and_coordinates_survive_an_export(tmp_path):
    records = other_testers_file("<")[:2]
    for wafer in ("W1", "W2"):
        records.append(encode("WIR", head_num=1, wafer_id=wafer))
        for x, flags in ((-3, 8), (4, 0), (-3, 0)):
            where = {"head_num": 1, "site_num": 1, "x_coord": x, "y_coord": 7}
            records.append(encode("PRR", **where, part_flg=flags, hard_bin=1 + flags))
        records.append(encode("WRR", head_num=1, part_cnt=3))
    (source := tmp_path / "sort.stdf").write_bytes(b"".join([*records, encode("MRR")]))
    after, theirs = reloaded(source, tmp_path)
    assert fields(theirs["Wrr"], "WAFER_ID", "PART_CNT") == [("W1", 3), ("W2", 3)]
    dies = [(-3, 7, 8), (4, 7, 0), (-3, 7, 2)]
    assert fields(theirs["Prr"], "X_COORD", "Y_COORD", "PART_FLG") == 2 * dies
    assert after[["wafer", "x", "y", "attempt"]].values.tolist()[-1] == ["W2", -3, 7, 2]


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="Windows cannot change a process's zone")
def test_times_are_those_of_the_wall_clock(tmp_path, monkeypatch):
    with monkeypatch.context() as zone:
        zone.setenv("TZ", "JST-9")
        time.tzset()
        after, theirs = reloaded(concatenate(tmp_path / "lot.csv", attempt("A", 1.0)), tmp_path)
        (tmp_path / "theirs.stdf").write_bytes(b"".join(other_testers_file("<")))
        started = cr.load(tmp_path / "theirs.stdf").started[0]
    time.tzset()
    assert theirs["Mir"][0]["START_T"] == START.timestamp() + 9 * 3600
    assert (after.started[0], started.timestamp()) == (START, 9 - 9 * 3600)


def test_a_small_gzip_that_unpacks_to_a_gigabyte_is_refused(tmp_path):
    path = tmp_path / "vast.stdf.gz"
    path.write_bytes(gzip.compress(bytes(10_000_000)) * 100)
    with pytest.raises(cr.ReportError, match=r"vast\.stdf\.gz.* unpacks to more than"):
        cr.load(path)
