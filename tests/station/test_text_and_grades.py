"""Text rows, long integers, grades, points of a sweep, and units that the station never met."""

import csv

import pytest

import ccd_reports
from ccd_reports.units import UnitError, convert

TABLE = """\
name,low,high,unit,pattern,bin
chip_id,,,text,[0-9]{20},2
words,,,text,.*,2
counter,0,1e20,,,2
noise,,10,mV/V,,20
power,-3,3,dBm,,4
slew,1,,V/µs,,4
"""
PLAN = """
def test_it(check, unit):
    check("chip_id", 2**64 - 1)
    for words in ("007", "NA", "=1+1", 'a,"b"'):
        check("words", words)
    check("counter", 2**60 + 1, "")
    check("noise", 0.02 if "B" in unit.serial else 0.005, "V/V")
    for volts in (2.7, 3.3):
        power = 9.0 if "X" in unit.serial and volts < 3 else 1.0
        check("power", power, "dBm", retries=1, at={"VCC": volts})
    check("slew", 0.002, "V/ns")
"""


def test_text_is_exact_and_a_lower_grade_is_good_unless_the_chip_also_fails(station):
    station.short_plan(PLAN, TABLE)
    with (station.root / "limits/bins.csv").open(encoding="utf-8-sig") as file:
        bins = list(csv.DictReader(file))
    number, *_ = bins[0]
    bins.append({**bins[0], number: 20, "name": "Grade B", "hard_bin": 9, "passes": "yes"})
    with (station.root / "limits/bins.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(bins[-1]))
        writer.writeheader()
        writer.writerows(bins)

    good = station.cli("run", "--sim", "--part=tda9962", "--serial=A1", "--serial=B1")
    bad = station.cli("run", "--sim", "--part=tda9962", "--serial=BX1")
    assert (good.status, bad.status) == (0, 1), good.output
    outcomes = [(r.verdict, r.bin.number) for r in (*good.records, bad.record)]
    assert outcomes == [("PASS", 1), ("PASS", 20), ("FAIL", 4)]
    # The next point of a sweep is no retry of the one that failed.
    assert [m.at for m in bad.record.failures] == [{"VCC": 2.7}]

    rows = ccd_reports.load(station.results)
    first = rows[rows["serial"] == "A1"].set_index("name")
    assert first.loc["chip_id", "text"] == "18446744073709551615"
    assert list(first.loc["words", "text"]) == ["007", "NA", "=1+1", 'a,"b"']
    assert first.loc[["chip_id", "words"], "value"].isna().all()
    assert first.loc["counter", "text"] == str(2**60 + 1)
    assert "was rounded" in good.output
    assert list(first.loc[["noise", "slew"], "value"]) == pytest.approx([5, 2])
    assert (
        not rows.loc[rows["serial"] == "B1", "first_failure"]
        .astype(str)
        .str.contains("noise")
        .any()
    )


@pytest.mark.parametrize(
    ("given", "wanted", "factor"),
    [("mK", "K", 1e-3), ("V/µs", "mV/ns", 1), ("µV/K", "mV/K", 1e-3), ("dBm", "dBm", 1)],
)
def test_prefixes_of_any_unit_convert(given, wanted, factor):
    assert convert(3.0, given, wanted) == pytest.approx(3 * factor)


@pytest.mark.parametrize(
    ("given", "wanted"), [("dBm", "dB"), ("K", "°C"), ("V/µs", "V"), ("mV/V", "mV")]
)
def test_a_mismatch_is_refused(given, wanted):
    with pytest.raises(UnitError):
        convert(1.0, given, wanted)
