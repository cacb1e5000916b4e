import csv
import json
import math
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from pyarrow import parquet

import ccd_reports as cr
from ccd_reports.sources import folder
from ccd_reports.store import Store
from ccd_reports.verification import Verifier
from support.attempts import attempt, concatenate, reading, save
from support.reference import reference_file

MARKUP = "<script>[red]=1"


@pytest.fixture
def results(tmp_path):
    save(
        tmp_path / "results",
        attempt("A", 2.0, reading(MARKUP, -math.inf), lot=MARKUP, tags={"oven": "-40"}),
        attempt("A", 1.0, hours=1, lot=MARKUP),
        attempt("B", 1.1, hours=30),
        attempt("C", verdict="ERROR", hours=31),
        attempt("007", reading(value=1200.0, low=500.0, high=1500.0, unit="mV"), hours=32),
        attempt("B", 2.0, hours=33, stage="hot"),
        attempt("S", 2.0, run_type="simulated"),
        attempt("X", 1.0, part="other/part"),
    )
    return tmp_path / "results"


@pytest.mark.parametrize(("units", "cautioned"), [(1, False), (19, True), (20, False)])
def test_indices_from_a_few_units_come_with_a_caution(cli, tmp_path, units, cautioned):
    save(tmp_path / "r", *(attempt(f"U{n}", 1 + n % 3 / 100, hours=n) for n in range(units)))
    shown = cli("yield", "r", "--html", "y.html"), (tmp_path / "y.html").read_text("utf-8")
    assert ["too rough to act on" in text for text in shown] == [cautioned] * 2


def test_yield_as_json_has_the_documented_shape(cli, results):
    found = json.loads(cli("yield", results, "--json", "--by", "day"))
    amp = found["parts"]["amp"]
    assert [amp[key] for key in ("units", "first_pass_yield", "final_yield", "errors")] == [
        3,
        2 / 3,
        1,
        1,
    ]
    gain, unread = amp["checks"]
    assert list(map(gain.get, ("name", "pin", "corner", "unit", "n"))) == ["gain", "", "", "V", 3]
    assert gain["cp"] == pytest.approx(1 / (6 * 0.5 / 1.128))
    assert [unread[key] for key in ("n", "mean", "cp", "cpk", "pp", "ppk")] == [0] + [None] * 5
    assert [group["units"] for group in amp["groups"]] == [1, 2]
    assert (found["stage"], found["run_type"]) == ("final", "production")


def test_the_terminal_says_what_was_counted_and_what_was_not(cli, results):
    shown = cli("yield", results, "--by", "lot")
    for text in ("3 production units", "66.7 %", MARKUP, "1 simulated", "1 hot"):
        assert text in shown
    assert "1 simulated unit" in cli("yield", results, "--run-type", "simulated")


def test_engineering_runs_are_no_yield(cli, tmp_path):
    source = concatenate(tmp_path / "a.csv", attempt("A", 1.0, run_type="engineering"))
    assert json.loads(cli("yield", source, "--json", "--html", "page.html"))["parts"] == {}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_stations_policy_tells_whether_serials_restart(cli, tmp_path, encoding):
    save(tmp_path / "bench/results", attempt("1", 1.0), attempt("1", 1.0, lot="L2", hours=1))
    policy = "[policy]\nserials_restart_each_lot = true\n"
    (tmp_path / "bench/station.toml").write_text(policy, encoding=encoding)
    assert "2 production units" in cli("yield", "bench/results")
    (tmp_path / "bench/station.toml").write_text(policy.replace("true", "yes"), encoding=encoding)
    assert "station.toml: Invalid value" in cli("yield", "bench/results", status=2)
    assert "1 production unit" in cli("yield", "bench/results", "--unique-serials")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.links, self.ids, self.text = set(), set(), ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        for name, value in attributes:
            assert not {"nan", "inf", "-inf"} & set(
                value.replace(",", " ").split() if value else ()
            )
            if name in ("href", "src"):
                self.links.add(value)
            elif name == "id":
                self.ids.add(f"#{value}")

    def handle_data(self, data):
        self.text += data * (self.lasttag != "script")


def test_the_page_is_self_contained_and_keeps_text_as_text(cli, results, tmp_path):
    (results / "spoilt.csv").write_bytes(b"?")
    cli("yield", results, "--html", "new/page.html")
    page = Page(tmp_path / "new/page.html")
    assert page.links <= page.ids | {"data:,"}
    assert MARKUP not in (tmp_path / "new/page.html").read_text("utf-8")
    assert MARKUP in page.text
    assert "spoilt.csv" in page.text


@pytest.mark.parametrize("values", [[], [1.0], [1.0] * 30, [math.nan] * 3, [1e30, 1.0, 0.0]])
def test_the_page_takes_too_little_and_the_absurd(cli, tmp_path, values):
    records = [attempt(f"S{n}", value, hours=n) for n, value in enumerate(values)]
    source = concatenate(tmp_path / "a.csv", attempt("E", verdict="ERROR"), *records)
    cli("yield", source, "--html", "page.html")
    assert f"Units{len(values)}in" in Page(tmp_path / "page.html").text


def test_the_page_leads_with_a_drift_and_a_bad_station(cli, tmp_path):
    gains = np.random.default_rng(0).normal(1, 0.02, 400) + np.linspace(0, 0.3, 400)
    records = [
        attempt(
            f"S{n}", gain, reading("leak", 9.0 if n % 8 == 1 else 1.0), hours=n, station=f"b{n % 4}"
        )
        for n, gain in enumerate(gains.tolist())
    ]
    cli("yield", concatenate(tmp_path / "a.csv", *records), "--html", "page.html")
    lead = Page(tmp_path / "page.html").text.partition("What fails")[0]
    for text in ("gain has drifted up", "leak (50)", "Station b1 yields 50.0 %"):
        assert text in " ".join(lead.split())
    found = json.loads(cli("yield", "a.csv", "--json"))["parts"]["amp"]["findings"]
    assert [text.split()[:2] for text in found[:2]] == [["Station", "b1"], ["gain", "has"]]


@pytest.mark.parametrize("out", ["all.csv", "all.parquet", "lake"])
def test_an_export_streamed_in_pieces_loads_as_its_source(cli, results, monkeypatch, out):
    expected = cr.load(results)
    monkeypatch.setattr(folder, "_SEGMENT_BYTES", 1500)
    form = "csv" if out.endswith("csv") else "parquet"
    assert "8 attempts" in cli("export", results, "--format", form, "--out", out)
    pd.testing.assert_frame_equal(cr.load(out), expected)


def test_parquet_is_partitioned_and_numbered_before_filters(cli, results, tmp_path):
    cli("export", results, "--format", "parquet", "--out", "lake", "--since", "2025-03-01T09:00")
    partitions = {
        file.parent.relative_to(tmp_path).as_posix() for file in tmp_path.glob("lake/*/*/*")
    }
    assert partitions == {"lake/part=amp/day=2025-03-01", "lake/part=amp/day=2025-03-02"}
    rows = pd.read_parquet("lake", filters=[("day", "==", "2025-03-01")])
    assert rows[["part", "serial", "attempt", "value"]].values.tolist() == [["amp", "A", 2, 1.0]]


def test_parquet_that_another_program_cut_into_files_loads_whole(cli, results, tmp_path):
    cli("export", results, "--format", "parquet", "--out", "all.parquet")
    rows = parquet.read_table("all.parquet")
    (tmp_path / "cut").mkdir()
    for n in range(len(rows)):
        parquet.write_table(rows.slice(n, 1), f"cut/part.{n}.parquet")
    pd.testing.assert_frame_equal(cr.load("cut"), cr.load(results))


@pytest.mark.parametrize("out", ["all.parquet", "lake"])
def test_parquet_has_the_same_types_with_and_without_missing_numbers(cli, results, tmp_path, out):
    cli("export", results, "--format", "parquet", "--out", out)
    files = list(tmp_path.rglob("*.parquet"))
    assert {str(pd.read_parquet(file)["attempt"].dtype) for file in files} == {"Int32"}


def test_parts_that_differ_only_in_case_share_no_parquet_file(cli, tmp_path):
    concatenate(tmp_path / "a.csv", attempt("A", 1.0), attempt("B", 1.0, part="AMP"))
    cli("export", "a.csv", "--format", "parquet", "--out", "lake")
    assert len({str(file).lower() for file in tmp_path.glob("lake/*/*/*")}) == 2


def test_an_exported_csv_holds_no_formula(cli, results, tmp_path):
    cli("export", results, "--format", "csv", "--out", "all.csv")
    rows = list(csv.DictReader((tmp_path / "all.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert ("'-inf", "'-40") in {(row["value"], row["tag_oven"]) for row in rows}


def test_stdf_takes_a_file_a_lot_in_a_folder(cli, results, tmp_path):
    assert "left out: 1" in cli("export", results, "--format", "stdf", "--out", "lots")
    assert len(list(tmp_path.glob("lots/*/*/*.stdf"))) == 4
    assert cr.yields(cr.load("lots")).equals(cr.yields(cr.load(results)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("yield nowhere", "no such file or folder"),
        ("yield results --by colour", "no column 'colour'"),
        ("yield results --since 1/2/2025", "not a date"),
        ("yield results --html results", "being read"),
        ("yield results --html kept.csv/page.html", "cannot be written"),
        ("export results --format stdf --out kept.csv", "holds one part"),
        ("export results --format csv --out kept.csv --lot none", "no attempt"),
        ("export results --format parquet --out results/amp", "not an empty folder"),
        ("grr results --part amp", "at least twice. These are production runs"),
        ("grr kept.csv", "no header with the column part, appraiser"),
    ],
)
def test_a_refusal_says_why_and_leaves_nothing_behind(cli, results, tmp_path, arguments, message):
    (tmp_path / "kept.csv").write_bytes(b"kept")
    assert message in cli(*arguments.split(), status=2)
    assert (tmp_path / "kept.csv").read_bytes() == b"kept"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["kept.csv", "results"]


def test_no_command_overwrites_a_report(cli, results):
    report = next(results.glob("*/*/*/*.csv"))
    assert "never changed" in cli("export", results, "--format", "csv", "--out", report, status=2)


def test_grr_prints_the_published_result(cli):
    found = json.loads(cli("grr", reference_file("aiag_grr.csv"), "--json"))
    assert (round(found["percent_grr"], 2), found["ndc"]) == (27.86, 4)


STUDY = "Part;Appraiser;Trial;Value\n1;A;1;0,1\n1;A;2;0,3\n2;A;1;2,1\n2;A;2;2,3\n"


def test_grr_reads_a_spreadsheets_file(cli, tmp_path):
    (tmp_path / "study.csv").write_text("Gauge study\n\n" + STUDY, encoding="utf-16")
    # By hand: the variances are 0.02 within a part, and 1.99 between the two.
    assert f"{100 * math.sqrt(0.02 / 2.01):.2f} %: good" in cli("grr", "study.csv")


@pytest.mark.parametrize(
    ("last", "message"),
    [("2;A;2;", "line 5: value is empty"), ("2;A;1;2", "as line 4"), ("2;A;2;x", "line 5: 'x'")],
)
def test_grr_names_a_bad_line(cli, tmp_path, last, message):
    (tmp_path / "study.csv").write_text(STUDY.replace("2;A;2;2,3", last), encoding="utf-8")
    assert message in cli("grr", "study.csv", status=2)


def test_grr_prints_the_published_anova_table(cli):
    found = json.loads(cli("grr", reference_file("aiag_grr.csv"), "--json"))["anova"]
    assert [row["df"] for row in found] == [9, 2, 18, 60, 89]
    assert [round(row["ss"], 4) for row in found[:4]] == [88.3619, 3.1673, 0.359, 2.7589]
    assert round(found[2]["p"], 3) == 0.974
    assert "88.3619" in cli("grr", reference_file("aiag_grr.csv"))


@pytest.mark.parametrize("file", ["study.csv", "study.xlsx"])
def test_grr_takes_other_headings_no_trials_and_names_spelt_two_ways(cli, tmp_path, file):
    names = ["José", "JOSE\u0301", "Ann", " ann"]
    study = pd.DataFrame({"Part": list("AAaaBBbb"), "Operator": names * 2})
    study["Measurement (V)"] = [1.0, 1.1, 1.0, 1.2, 2.0, 2.1, 2.2, 2.1]
    (study.to_csv if file.endswith("csv") else study.to_excel)(tmp_path / file, index=False)
    found = json.loads(cli("grr", file, "--json"))
    assert [found[name] for name in ("parts", "appraisers", "trials")] == [2, 2, 2]


def test_grr_takes_repeated_runs(cli, tmp_path):
    runs = [attempt(f"S{n // 2}", v, hours=n) for n, v in enumerate([0.6, 0.62, 0.8, 0.82])]
    save(tmp_path / "runs", *runs)
    assert f"{600 * math.sqrt(0.0002):.2f} %" in cli("grr", "runs")
    assert json.loads(cli("grr", "runs", "--json"))["checks"][0]["trials"] == 2


def test_the_cache_of_one_part_or_lot_is_not_damage(cli, tmp_path):
    save(tmp_path / "results", *(attempt(f"S{n}", 1.0) for n in range(100)))
    for inner in ("results/amp", "results/amp/L1"):
        cli("yield", inner)
        assert (tmp_path / inner / ".cache").is_dir()
    verifier = Verifier(Store(tmp_path / "results"))
    assert len(list(verifier.sound_records())) == verifier.attempts == 100
