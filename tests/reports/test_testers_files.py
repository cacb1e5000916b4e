"""Testers' STDF files are read rightly, or with a warning."""

import bz2
import gzip
import json
import lzma
from pathlib import Path

import pytest

import ccd_reports as cr
from ccd_reports.stdf.codec import NO_COORDINATE, encode

INPUTS = Path(__file__).parent / "inputs"
WHERE = {"head_num": 1, "site_num": 1}


def lot_file(ids, failing=(), start=1_700_000_000, units="uA", **mir):
    records = [
        encode("FAR", cpu_type=2, stdf_ver=4),
        encode("MIR", start_t=start, lot_id="L", part_typ="chip", **mir),
    ]
    unplaced = {"x_coord": NO_COORDINATE, "y_coord": NO_COORDINATE}
    for name in ids:
        bad = name in failing
        records.append(encode("PIR", **WHERE))
        records += [
            encode("PTR", **WHERE, test_num=n, result=n, test_txt=f"test_{n}", units=units)
            for n in range(15)
        ]
        result = {"part_flg": 8 * bad, "hard_bin": 1 + bad, "part_id": str(name)}
        records.append(encode("PRR", **WHERE, **unplaced, **result))
    closing = encode("PCR", head_num=255, part_cnt=len(ids)), encode("MRR", finish_t=start + 60)
    return b"".join([*records, *closing])


def yields(source, **filters):
    columns = ["stage", "units", "first_pass_yield", "final_yield"]
    return cr.yields(cr.load(source, **filters))[columns].values.tolist()


@pytest.mark.filterwarnings("error")
def test_a_lot_split_over_two_testers_keeps_all_its_units():
    assert [row[1:] for row in yields(INPUTS / "split_lot")] == [[20, 0.75, 0.75]]


def test_a_rescreen_that_is_numbered_anew_gives_the_lots_yield_and_says_so(cli, tmp_path):
    with pytest.warns(UserWarning, match="r1.stdf: .* cannot be paired"):
        assert [row[1:] for row in yields(INPUTS / "rescreen")] == [[10, 0.6, 0.8]]
    printed = cli("yield", INPUTS / "rescreen", "--json", "--html", "yield.html")
    assert "cannot be paired" in json.loads(printed)["remarks"][0]
    assert "cannot be paired" in (tmp_path / "yield.html").read_text(encoding="utf-8")
    asked = ("certificate", INPUTS / "rescreen", "--lot", "any", "--out", "coc.html")
    assert "No certificate was written" in cli(*asked, status=2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("code", ["Y", " "])
def test_a_rescreen_that_keeps_its_numbers_is_paired(tmp_path, code):
    (tmp_path / "a.stdf").write_bytes(lot_file(range(1, 11), failing=(3, 8)))
    again = lot_file((8, 3), failing=(3,), start=1_700_009_000, rtst_cod=code)
    (tmp_path / "b.stdf").write_bytes(again)
    last = cr.wide(cr.load(tmp_path), "last")
    assert (len(last), last.serial[last.verdict == "FAIL"].tolist()) == (10, ["3"])


def test_parts_that_may_or_may_not_be_retests_are_remarked_on(tmp_path):
    for hour in (0, 1):
        data = lot_file(range(1, 11), start=1_700_000_000 + 3600 * hour)
        (tmp_path / f"{hour}.stdf").write_bytes(data)
    with pytest.warns(UserWarning, match="RTST_COD does not say"):
        assert yields(tmp_path)[0][1] == 20


@pytest.mark.filterwarnings("error")
def test_each_temperature_is_a_stage(cli):
    both = yields(INPUTS / "temps")
    assert [(row[0][-3:], *row[1:]) for row in both] == [("125", 10, 1, 1), ("@25", 10, 0.7, 0.7)]
    assert yields(INPUTS / "temps", stage=both[1][0]) == both[1:]
    shown = cli("yield", INPUTS / "temps")
    assert "70.0 %" in shown and "not counted: 10 final@125" in shown


def test_a_pin_has_one_name_on_every_site():
    found = cr.capability(cr.load(INPUTS / "mpr_two_sites.stdf"))
    assert found.pin.tolist() == ["VDD"]


@pytest.mark.parametrize("place", range(5000, 5700, 149))
def test_zeros_in_mid_file_cost_only_their_own_parts_and_are_named(tmp_path, place):
    data = bytearray(lot_file(range(1, 41)))
    data[place : place + 4096] = bytes(4096)
    (tmp_path / "lot.stdf").write_bytes(data)
    with pytest.warns(UserWarning, match="damaged, and its summary counts 40 parts"):
        rows = cr.load(tmp_path / "lot.stdf")
    assert 32 <= rows.serial.nunique() < 40
    assert (rows.value == rows.number)[rows.name != ""].all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_a_compressed_file_loads(tmp_path, suffix, module):
    (tmp_path / f"lot.stdf.{suffix}").write_bytes(module.compress(lot_file(range(4))))
    assert yields(tmp_path)[0][1] == 4


@pytest.mark.parametrize("written", [b"\xb5A ", "µA".encode(), b"uA "])
def test_a_unit_is_read_in_its_own_encoding(tmp_path, written):
    (tmp_path / "lot.stdf").write_bytes(lot_file([1], units="???").replace(b"???", written))
    assert set(cr.load(tmp_path).unit) == {"µA"}
