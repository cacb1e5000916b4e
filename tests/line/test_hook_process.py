"""Hooks that crash or hang, and results that the MES is still owed."""

import time
from contextlib import closing

import pytest

from ccd_reports.store import Store
from ccd_station.config.line import HooksConfig
from ccd_station.errors import RefusedError
from ccd_station.hookspecs import UnitRequest
from ccd_station.line import hook_process
from ccd_station.line.hooks import Hooks
from ccd_station.line.outbox import Outbox
from support.records import seal_units


def hooks_of(home, source, timeout_s=30):
    (home / "hooks.py").write_text(f"import os, re, time\n{source}\n", encoding="utf-8")
    return Hooks(home, HooksConfig(timeout_s=timeout_s), Store(home / "results"), "bench-1")


def request(serial):
    names = dict.fromkeys(("part", "stage", "lot", "operator", "station", "run_type"), "")
    return UnitRequest(serial=serial, attempt=1, tags={}, **names)


@pytest.mark.parametrize(
    ("trouble", "timeout_s", "message"),
    [("os._exit(0)", 30, "exit status 0"), ("re.match('(a*)*b', 'a' * 99)", 2, "took more than")],
)
def test_a_hook_that_ends_or_seizes_its_process_refuses_only_that_unit(
    tmp_path, trouble, timeout_s, message
):
    source = f"def ccd_before_unit(unit):\n    if unit.serial == 'A':\n        {trouble}"
    with closing(hooks_of(tmp_path, source, timeout_s)) as hooks:
        with pytest.raises(RefusedError, match=message):
            hooks.before(request("A"))
        assert hooks.before(request("B")) == []


@pytest.mark.parametrize(
    ("source", "message"), [("time.sleep(600)", "more than 0.5 s to load"), ("os._exit(0)", "exit")]
)
def test_hooks_that_hang_or_exit_on_import_are_refused(tmp_path, monkeypatch, source, message):
    monkeypatch.setattr(hook_process, "IMPORT_ALLOWANCE_S", 0)
    with pytest.raises(RefusedError, match=message):
        hooks_of(tmp_path, source, 0.5 if "sleep" in source else 30)


def test_results_reach_the_mes_though_the_index_and_their_notes_are_zero_filled(tmp_path):
    results, told = tmp_path / "results", tmp_path / "told"
    outbox = Outbox(Store(results), "bench-1")
    for sealed in seal_units(results, {"A": {"a": 2.0}, "B": {"a": 0.5}}):
        outbox.add(sealed.record.serial, sealed.record.attempt_id)
        time.sleep(0.02)  # Some clocks are coarse.
    outbox.add("REFUSED", "a0")
    for file in (*results.glob(".index/*"), next(iter(outbox.pending().values()))):
        file.write_bytes(bytes(file.stat().st_size))
    tell = f"with open({str(told)!r}, 'a') as file: file.write(record.serial)"
    hooks_of(tmp_path, f"def ccd_after_unit(record):\n    {tell}").close()
    assert (told.read_text(encoding="utf-8"), outbox.pending()) == ("AB", {})


def test_a_hook_that_exits_or_prints_changes_no_exit_status_or_output(quick):
    quick.write("station.toml", "[hooks]\nsimulated = true\ntimeout_s = 60\n")
    quick.write("hooks.py", "import os\nprint('hello')\ndef ccd_after_unit():\n    os._exit(0)\n")
    done = quick.cli("run", "--sim", "--part", "tda9962", "--json", "--serial", "BAD")
    assert (done.status, [line["verdict"] for line in done.lines]) == (1, ["FAIL"])
    assert len(list(quick.results.glob("_outbox/*/*"))) == 1
