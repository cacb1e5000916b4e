import json
import math
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psycopg
import pytest
from postgres import PASSWORD

import ccd_reports
from ccd_reports.database.connection import UnreachableError, connect
from ccd_reports.database.history import records_of
from ccd_reports.database.sending import send_folders
from ccd_reports.store import Store
from ccd_station.line.uplink import Uplink
from support.attempts import attempt, save, sweep, text
from support.records import make_record, seal, seal_units

RUN = ("run", "--sim", "--part", "tda9962", "--json")


def query(url, sql):
    with psycopg.connect(url) as connection:
        return connection.execute(sql).fetchall()


def counts(url):
    tables = ("attempts", "records", "measurements")
    return tuple(query(url, f"SELECT count(*) FROM ccd.{table}")[0][0] for table in tables)


def send_all(url, results, on_progress=lambda _: None):
    with connect(url, create=True) as connection:
        return send_folders(connection, list(Store(results).attempt_folders()), on_progress)


def many(results, count):
    return seal_units(results, {f"U{n}": {"a": 0.5, "b": 0.25} for n in range(count)})


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def history(station):
    for serial, values, header in [
        ("007", {"a": 1.5, "b": math.inf}, {"lot": "L1", "tags": {"wafer": "=1"}}),
        ("7", {"a": 1 / 3, "b": 0.5}, {"lot": "L1", "operator": "Zoë'); DROP TABLE x;--"}),
        ("NA", {}, {"lot": "L1"}),
        ("007", {"a": 0.5, "b": 0.5}, {"lot": "L2", "station": "bench-2"}),
        ("1E5", {"a": math.nan, "b": -math.inf}, {"lot": "L2"}),
    ]:
        seal(station.results, make_record(serial, values, **header))
    return station


def test_the_database_gives_the_same_answers_as_the_folders(history, url):
    assert history.cli("sync", url, "--json").lines[0]["sent"] == 5
    for filters in ({}, {"lot": "L2", "part": "TDA9962"}, {"lot": "none"}):
        from_folder, from_server = (ccd_reports.load(s, **filters) for s in (history.results, url))
        shared = [column for column in from_folder if column in from_server]
        assert len(shared) >= len(from_folder.columns) - bool(filters)
        pd.testing.assert_frame_equal(
            from_folder[shared], from_server[shared], check_categorical=False
        )
    assert list(ccd_reports.load(url, lot="L2").query("serial == '007'").attempt) == [2, 2]
    shown = [history.cli("show", "007", source, "--json").lines for source in ("results", url)]
    assert [[(a["verdict"], a["started"]) for a in lines] for lines in shown[1:]] == [
        [(a["verdict"], a["started"]) for a in shown[0]]
    ]
    yields = [
        json.loads(history.cli("yield", s, "--json").stdout)["parts"] for s in ("results", url)
    ]
    assert yields[0] == yields[1]
    views = "SELECT lot, units, first_pass_yield, final_yield FROM ccd.yield_by_lot ORDER BY lot"
    assert query(url, views) == [("L1", 2, 0.5, 1.0), ("L2", 1, 0.0, 0.0)]


def test_stations_that_send_the_same_records_at_once_double_nothing(tmp_path, url):
    many(tmp_path, 30)
    with ThreadPoolExecutor(4) as pool:
        sent = list(pool.map(lambda _: send_all(url, tmp_path), range(4)))
    assert sum(each.new for each in sent) == 30
    assert send_all(url, tmp_path).new == 0
    assert counts(url) == (30, 30, 60)


@pytest.mark.parametrize("victim", ["server", "sender"])
def test_a_crash_in_the_middle_of_a_send_loses_and_doubles_nothing(tmp_path, postgres, url, victim):
    many(tmp_path, 3)
    send_all(url, tmp_path)
    many(tmp_path, 4)
    command = [sys.executable, "-m", "ccd_station", "sync", url, "--results", tmp_path]
    blocker = psycopg.connect(url)
    # The sender gets its attempts in, and is then held before their measurements.
    blocker.execute("LOCK ccd.measurements")
    with subprocess.Popen(command, stderr=subprocess.PIPE, encoding="utf-8") as sender:
        eventually(lambda: query(url, "SELECT 1 FROM pg_locks WHERE NOT granted"))
        if victim == "server":
            postgres.crash()
            message = sender.stderr.read()
            postgres.start()
            assert (sender.wait(), PASSWORD in message) == (3, False)
        sender.kill()
    blocker.close()
    assert counts(url) == (3, 3, 6)
    assert send_all(url, tmp_path).new == 4
    assert counts(url) == (7, 7, 14)


def test_a_bad_record_is_named_and_stops_no_other(tmp_path, url):
    changed = many(tmp_path, 3)[0].json
    changed.write_bytes(changed.read_bytes().replace(b"0.25", b"0.26"))
    unfit = seal(tmp_path, make_record("FAR", {"a": 0.5}, lot_position=2**40))
    sent = send_all(url, tmp_path)
    assert (sent.new, set(sent.problems)) == (2, {changed.parent, unfit.folder})


def test_a_nul_in_any_text_keeps_no_record_out(tmp_path, url):
    names = dict.fromkeys(("lot", "operator", "limits_revision"), "x\0")
    sealed = seal(tmp_path, make_record("S\0", {"a\0": 2.0}, tags={"k\0": "v\0"}, **names))
    assert send_all(url, tmp_path).new == 1
    row = ccd_reports.load(url).iloc[0]
    assert row[["name", "tag_k\ufffd"]].tolist() == ["a\ufffd", "v\ufffd"]
    with connect(url) as connection:
        assert records_of(connection, "S\0") == [sealed.record]


def test_texts_and_conditions_come_back_exactly(tmp_path, url):
    texts = [" 007 ", "NA", 'say "µ",\r\n', "\\N"]
    readings = [
        *(text(f"id{n}", said) for n, said in enumerate(texts)),
        *sweep("gain", [({"VCC": 2.7}, 1.0)]),
    ]
    save(tmp_path, attempt("S", *readings))
    assert send_all(url, tmp_path).new == 1
    rows = ccd_reports.load(url)
    assert (rows["text"].tolist(), rows["at_VCC"].iloc[-1]) == ([*texts, ""], 2.7)


def test_a_locked_table_ends_a_sync_with_its_cause(station, url):
    send_all(url, station.results)
    many(station.results, 1)
    with connect(url) as connection:
        assert connection.execute("SHOW lock_timeout").fetchone() == ("15s",)
    with psycopg.connect(url) as blocker:
        blocker.execute("LOCK ccd.attempts")
        done = station.cli("sync", f"{url}{'&' if '?' in url else '?'}options=-clock_timeout%3D200")
    assert done.status == 3 and "has locked its tables" in done.stderr
    assert send_all(url, station.results).new == 1


def test_a_backlog_is_shown_through_an_outage_and_then_sent(tmp_path, postgres, url):
    many(tmp_path, 2)
    postgres.crash()
    uplink = Uplink(Store(tmp_path), url)
    try:
        eventually(uplink.notices)
        uplink.forward(many(tmp_path, 1)[0].folder)
        assert "Records to send: 3" in uplink.notices()[0] and uplink.attempts_at("U0", 30) is None
    finally:
        postgres.start()
    eventually(lambda: not uplink.notices() and uplink.attempts_at("U0", 30))
    uplink.close()
    assert counts(url) == (3, 3, 6)


def test_a_runner_sends_its_records_and_counts_other_stations_attempts(quick, url, tmp_path):
    seal(tmp_path / "other", make_record("BAD1", {"a": 2}, run_type="simulated"))
    send_all(url, tmp_path / "other")
    quick.write(
        "station.toml", f"[database]\nurl = '{url}'\ntimeout_s = 30\n[policy]\nmost_attempts = 2\n"
    )
    done = quick.cli(*RUN, stdin="BAD1\nBAD1\n")
    assert [line["verdict"] for line in done.lines] == ["FAIL", "REFUSED"]
    assert done.record.attempt == 2
    assert counts(url)[0] == 2
    assert query(url, "SELECT content FROM ccd.limit_tables") == [
        ((quick.root / "limits/tda9962.csv").read_bytes(),)
    ]


def test_testing_goes_on_without_the_database_and_says_so(quick, url):
    wrong = url.replace(PASSWORD, "Wrong-Secret")
    quick.write("station.toml", f"[database]\nurl = '{wrong}'\n")
    done = quick.cli(*RUN, "--serial", "A")
    assert done.status == 0
    assert any("other stations' attempts" in event.message for event in done.record.events)
    stored = b"".join(file.read_bytes() for file in quick.results.rglob("*") if file.is_file())
    assert b"Wrong-Secret" not in stored + done.output.encode()


@pytest.mark.parametrize("secret", ["Sec@ret", "Sec/ret", "Sec%zzret", "Sec?ret", "Sec ret"])
def test_no_message_holds_a_password(url, secret):
    with pytest.raises(ccd_reports.ReportError) as error, connect(url.replace(PASSWORD, secret)):
        pass
    assert "Sec" not in str(error.value) and "ret@" not in str(error.value)


def test_a_later_schema_asks_for_an_upgrade(tmp_path, url):
    send_all(url, tmp_path)
    query(url, "UPDATE ccd.schema_version SET version = 2 RETURNING 1")
    with pytest.raises(ccd_reports.ReportError, match="upgrade") as error:
        send_all(url, tmp_path)
    assert not isinstance(error.value, UnreachableError)
