import json
import re

import msgspec
import pytest

from ccd_reports.record import Instrument, Untested
from support.attempts import attempt, concatenate, reading, save
from support.browsers import chromium

COMMAND = ("certificate", "results", "--lot", "L1", "--out", "coc.html")


def test_only_a_unit_whose_latest_tests_all_passed_is_certified(cli, tmp_path):
    histories = {
        "good": [{}],
        "recovered": [{"verdict": "FAIL"}, {}],
        "relapsed": [{}, {"verdict": "FAIL"}],
        "failed in another lot": [{}, {"verdict": "FAIL", "lot": "L2"}],
        "failed hot": [{}, {"verdict": "FAIL", "stage": "hot"}],
        "broken off": [{}, {"verdict": "ABORTED"}],
        "passed only in engineering": [{"verdict": "FAIL"}, {"run_type": "engineering"}],
    }
    records = [
        attempt(serial, 1.0, hours=hour, **facts)
        for serial, history in histories.items()
        for hour, facts in enumerate([{"stage": "hot"}, *history])
    ]
    save(tmp_path / "results", *records, attempt("never hot", 1.0, hours=9))
    found = json.loads(cli(*COMMAND, "--json"))
    assert sorted(found["conforming"]) == ["good", "recovered"]
    assert found["unfinished"] == ["broken off", "never hot"]
    assert len(found["rejected"]) == 4
    found = json.loads(cli(*COMMAND, "--json", "--stage", "final"))
    assert sorted(found["conforming"]) == ["good", "never hot", "recovered"]


def test_rows_of_one_name_are_told_apart_by_their_pins(cli, tmp_path):
    outputs = [reading("idd", pin=f"D{n}", high=2.0) for n in range(3)]
    save(tmp_path / "results", attempt("A", reading("idd", pin="VCC"), *outputs))
    cli(*COMMAND)
    page = (tmp_path / "coc.html").read_text(encoding="utf-8")
    assert "idd[VCC]" in page and "idd[3 pins]" in page


def test_a_large_lot_of_many_checks_prints_on_one_page(cli, tmp_path):
    readings = [reading(f"a_check_with_a_long_name_{n}") for n in range(70)]
    meter = {"name": "dmm", "model": "34465A", "identity": "", "address": "", "simulated": False}
    rest = {
        "instruments": tuple(Instrument(serial=f"MY{n:08}", **meter) for n in range(40)),
        "untested": tuple(
            Untested(name=f"jitter_{n}", why="off", basis="datasheet") for n in range(90)
        ),
    }
    serials = [f"SN{n:03}" for n in range(5)] + [f"LONG-SERIAL-{2 * n:09}" for n in range(70)]
    records = [attempt(s, *readings, run_type="simulated") for s in ("A1", "A2", *serials)]
    records += [attempt("BAD", 9.0, run_type="simulated")]
    save(tmp_path / "results", *(msgspec.structs.replace(record, **rest) for record in records))
    cli(*COMMAND, "--customer", "<b>Smith & Sons")
    with chromium() as browser:
        page = browser.new_page()
        page.goto((tmp_path / "coc.html").as_uri())
        text = page.inner_text("body")
        papers = [page.pdf(format=paper) for paper in ("A4", "Letter")]
    assert [len(re.findall(rb"/Type /Page\b", pdf)) for pdf in papers] == [1, 1]
    for expected in ("Simulated", "<b>Smith & Sons", "the 77 listed", "1 rejected", "jitter_0"):
        assert expected in text
    assert "A1, A2, LONG" in text
    assert "BAD" not in text


def test_serials_in_a_row_are_a_range_without_the_rejects(cli, tmp_path):
    concatenate(tmp_path / "results", *(attempt(f"S{n:02}", 1.0 + (n == 5)) for n in range(1, 12)))
    cli(*COMMAND)
    assert "S01 to S04, S06 to S11" in (tmp_path / "coc.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("facts", "more", "message"),
    [
        ({"lot": "L2"}, "", "no attempt in lot 'L1'; the lots are 'L2'"),
        ({"run_type": "engineering"}, "", "only engineering runs"),
        ({"verdict": "FAIL"}, "", "none can be certified"),
        ({}, "--stage hot", "never tested at the stage 'hot'"),
        ({}, "--out coc.pdf", "print that to PDF"),
        ({}, "spoilt.csv", "could hide a failure"),
    ],
)
def test_no_certificate_is_written_in_doubt(cli, tmp_path, facts, more, message):
    save(tmp_path / "results", attempt("A", 1.0, **facts))
    (tmp_path / "spoilt.csv").write_bytes(b"?")
    assert message in cli(*COMMAND, *more.split(), status=2)
    assert not list(tmp_path.glob("coc.*"))
