import csv
import io
import math
from html.parser import HTMLParser

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccd_reports import ReportError, read_record
from ccd_reports.csv_report import render_csv
from ccd_reports.html_report import render_html
from ccd_reports.names import file_name
from ccd_reports.record import decode_record, digest_matches, encode_record
from ccd_reports.units import UnitError, convert, engineering
from support.records import make_record

FIXED_COLUMNS = (
    "serial,part,stage,lot,attempt_id,started,station,operator,run_type,verdict,bin,number,name,"
    "pin,corner,value,unit,low,high,result,basis,limits_revision,limits_sha256,site,repeat,"
    "duration_s,first_failure,fixture_id,plan_sha256"
)


def csv_rows(record):
    return list(csv.DictReader(io.StringIO(render_csv(record).decode("utf-8-sig"))))


def test_the_csv_has_the_fixed_columns_and_full_precision():
    record = make_record("A", {"x": 1 / 3}, tags={"wafer": "7"})
    assert render_csv(record).startswith(b"\xef\xbb\xbf" + FIXED_COLUMNS.encode())
    (row,) = csv_rows(record)
    assert (float(row["value"]), row["tag_wafer"]) == (1 / 3, "7")


def test_an_attempt_without_measurements_has_one_row():
    (row,) = csv_rows(make_record("A", {}))
    assert (row["name"], row["verdict"], row["bin"], row["site"]) == ("", "INCOMPLETE", "0", "1")


def test_users_text_stays_text():
    record = make_record("<i>x</i>", {"<script>": -math.inf}, lot="=1+1", operator="@cmd")
    (row,) = csv_rows(record)
    assert not any(cell.startswith(tuple("=+-@")) for cell in row.values())
    tags, parser = [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.append(tag)
    parser.feed(render_html(record))
    assert "i" not in tags and tags.count("script") == 1


def test_the_summary_puts_failures_first():
    page = render_html(make_record("A", {"good": 0.5, "bad": 1.5}))
    body = page[page.index("<body>") :]
    assert body.index("1.5 V") < body.index('id="measurements"') < body.index("500 mV")


@pytest.mark.parametrize("value", [math.inf, -math.inf, 0.1 + 0.2])
def test_a_record_reads_back_as_it_was_written(value):
    record = make_record("A", {"x": value})
    data = encode_record(record)
    assert decode_record(data, "here") == record and digest_matches(data)
    assert not digest_matches(data.replace(b'"A"', b'"B"'))


def test_a_record_from_a_later_version_asks_for_an_upgrade(tmp_path):
    later = msgspec.structs.replace(make_record("A", {}), format=2)
    (tmp_path / "record.json").write_bytes(encode_record(later))
    with pytest.raises(ReportError, match="upgrade"):
        read_record(tmp_path)


@given(st.text(min_size=1, max_size=80), st.text(min_size=1, max_size=80))
def test_any_text_has_a_safe_file_name_of_its_own(text, other):
    name = file_name(text)
    assert not set(name) & set('/\\:*?"<>| \0') and name[0] not in "._-" and name[-1] != "."
    assert len(name.encode()) <= 64 and (name == file_name(other)) == (text == other)


def test_windows_reserved_names_are_avoided():
    assert [file_name(text) for text in ("CON", "nul.1", "COM10")] == ["%43ON", "%6Eul.1", "COM10"]


def test_units_convert_exactly_and_only_within_a_dimension():
    assert (convert(3e-6, "A", "uA"), convert(0.07, "kohm", "Ω")) == (3, 70)
    with pytest.raises(UnitError):
        convert(1, "mA", "mV")


@pytest.mark.parametrize(
    ("value", "unit", "shown"),
    [
        (0.0412, "A", "41.2 mA"),
        (0.0025, "mA", "2.5 µA"),
        (999.99, "Ω", "1 kΩ"),
        (-41.23456, "uA", "-41.23 µA"),
        (998.96, "mV", "999 mV"),
        (-0.1, "dB", "-0.1 dB"),
    ],
)
def test_values_are_shown_in_engineering_units(value, unit, shown):
    assert engineering(value, unit) == shown
