"""Disks that are full, read-only or failing, folders that are shared, and clocks that step."""

import errno
import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import count

import msgspec
import pytest

from ccd_reports import ReportError, load, read_record
from ccd_reports.journal import JOURNAL_FILE
from ccd_reports.store import Store
from ccd_station.config.setup import Unit
from ccd_station.errors import RefusedError
from ccd_station.session import header
from support.mishaps import KILL, one_unit, plan_with, posix_only, runner_for


def staged(root, name):
    folder = root / ".staging" / name
    folder.mkdir(parents=True)
    (folder / JOURNAL_FILE).touch()
    return folder


def test_a_seal_that_fails_at_any_sync_leaves_no_file_that_says_pass(shop, tmp_path, monkeypatch):
    record, real = shop.test().record, os.fsync
    for failing in count():
        calls, root = count(), tmp_path / str(failing)

        def fsync(descriptor, calls=calls, failing=failing):
            if next(calls) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            real(descriptor)

        monkeypatch.setattr(os, "fsync", fsync)
        try:
            sealed = Store(root).seal(staged(root, "one"), record)
            break
        except OSError:
            assert [f for f in root.rglob("*") if f.suffix in (".json", ".html", ".csv")] == []
            monkeypatch.setattr(os, "fsync", real)
            with Store(root).index.reserved_position("tda9962", "final", "", record.run_type) as n:
                assert n == 1
    assert failing >= 4 and read_record(sealed.folder).verdict == "PASS"


def test_a_full_disk_is_refused_before_any_traffic(shop, monkeypatch):
    traffic, guard = [], shop.guard
    shop.bench.faults.observer = traffic.append
    usage = shutil.disk_usage(shop.scratch)._replace(free=1_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(RefusedError, match="only 1 MB is free"):
        guard.prepare(Unit("SN1"))
    assert traffic == []


@pytest.mark.parametrize("blocked", ["results", "results/tda9962"])
def test_a_folder_that_cannot_be_made_is_refused_before_any_traffic(shop, blocked):
    (shop.scratch / blocked).parent.mkdir(exist_ok=True)
    (shop.scratch / blocked).touch()
    traffic = []
    shop.bench.faults.observer = traffic.append
    with pytest.raises(RefusedError, match="results cannot be saved here"):
        shop.test()
    assert traffic == []


def test_a_journal_that_cannot_be_synced_powers_nothing(shop, monkeypatch):
    def fail(_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr("ccd_reports.journal.JournalWriter.sync", fail)
    traffic = []
    shop.bench.faults.observer = traffic.append
    with pytest.raises(RefusedError, match="Read-only file system"):
        shop.test()
    assert not [heard for heard in traffic if {"VOLT", "OUTP"} & set(heard.commands)]


@posix_only
def test_writes_that_fail_midway_end_in_a_whole_error_record(station):
    served = station.serve()
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    plan_with(station, f"signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n{limit}")
    record = one_unit(station)
    assert (record.verdict, record.bench_state) == ("ERROR", "safe")
    assert "File too large" in record.reason
    assert record.measurements[0].name == "ofd_full"
    served.assert_unharmed_and_off()


@posix_only
def test_a_killed_session_is_powered_down_though_its_results_folder_has_gone(station):
    served = station.serve()
    away = f"os.rename({str(station.results)!r}, {str(station.root / 'away')!r})"
    plan_with(station, f"{away}\nos.kill(os.getpid(), {KILL})")
    with runner_for(station) as runner:
        with pytest.raises(ReportError, match="No record"):
            runner.test(Unit("SN1"), more=False)
        served.assert_unharmed_and_off()
        shutil.rmtree(station.results, ignore_errors=True)
        (station.root / "away").rename(station.results)
        runner.guard.recover()
        (sealed,) = runner.guard.recovered
    assert sealed.record.verdict == "ABORTED"


def test_two_stations_keep_both_records_of_one_serial_in_one_second(shop, tmp_path):
    record = shop.test().record

    def seal(number):
        own = msgspec.structs.replace(record, attempt_id=f"a{number}", station=f"s{number}")
        return Store(tmp_path).seal(staged(tmp_path, str(number)), own).folder

    with ThreadPoolExecutor(2) as pool:
        folders = list(pool.map(seal, (1, 2)))
    assert [read_record(folder).station for folder in folders] == ["s1", "s2"]
    assert len(Store(tmp_path).index.attempts(record.serial)) == 2
    assert sorted(load(tmp_path).attempt.unique()) == [1, 2]


def test_attempts_keep_their_order_when_the_clock_steps_back(shop, monkeypatch):
    class Yesterday:
        @staticmethod
        def now(zone):
            return datetime.now(UTC) - timedelta(days=1)

    shop.test("dead:OFDOUT")
    monkeypatch.setattr(header, "datetime", Yesterday)
    retest = shop.test().record
    assert any("The clock read" in event.message for event in retest.events)
    attempts = load(shop.setup.results).drop_duplicates("attempt_id").sort_values("attempt")
    assert list(attempts.verdict) == ["FAIL", "PASS"]


def test_any_serial_is_saved_under_a_locale_that_cannot_spell_it(station, monkeypatch):
    for name, value in {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}.items():
        monkeypatch.setenv(name, value)
    plan_with(station)
    station.write("station.toml", "[policy]\nserial_pattern = '.+'\n")
    run = station.cli("run", "--part", "tda9962", "--sim", "--json", stdin="CON.Ω芯片\n")
    assert (run.status, run.record.serial) == (0, "CON.Ω芯片"), run.output
