"""The terminal runner under the panel's policy: from a pipe, and at a real terminal."""

import os
import re
import select
import subprocess
import sys

import pytest

from ccd_reports import read_record
from support.panels import BAD_CHIP, GATED_PLAN, TABLE, eventually, set_policy

RUN = ("run", "--sim", "--part", "tda9962")


@pytest.fixture
def short(station):
    station.short_plan(GATED_PLAN, TABLE)
    return station


def test_labels_set_lot_and_operator_and_attempts_restart_with_the_lot(short):
    set_policy(short, "serials_restart_each_lot = true")
    scans = "001\nLOT:A\rOP:op7\n]C1001\r\n001\t\nLOT:B\n001\n"
    run = short.cli(*RUN, "--json", stdin=scans)
    assert [line["verdict"] for line in run.lines] == ["REFUSED", "PASS", "PASS", "PASS"]
    assert [(r.lot, r.attempt, r.operator) for r in run.records] == [
        ("A", 1, "op7"),
        ("A", 2, "op7"),
        ("B", 1, "op7"),
    ]
    assert run.stderr.count("001 already passed") == 1
    assert len(list(short.results.glob("_lots/tda9962/A_*"))) == 2


def test_a_tab_ends_a_scan_and_no_ending_starts_a_second_chip(short):
    set_policy(short, "number_units = true")
    run = short.cli(*RUN, "--json", stdin="\tA\t\tB\t\r\nOP:x\t\n\n")
    assert [line["serial"] for line in run.lines] == ["A", "B", "st1-00001"]


def test_one_reason_with_the_pin_clears_one_hold(short, monkeypatch):
    pin_line = short.cli("pin", stdin="2468\n").stdout
    set_policy(short, f"hold_after_failures = 1\n{pin_line}")
    bad = (*RUN, "--sim-fault", BAD_CHIP, "--json", "--reason", "socket cleaned")
    run = short.cli(*bad, stdin="A\nB\n")
    assert [line["verdict"] for line in run.lines] == ["FAIL", "REFUSED"]
    assert run.status == 2 and "on hold" in run.stderr and "CCD_STATION_PIN" in run.stderr
    monkeypatch.setenv("CCD_STATION_PIN", "2468")
    run = short.cli(*bad, stdin="B\nC\n")
    assert [line["verdict"] for line in run.lines] == ["FAIL", "REFUSED"]
    assert run.record.events[0].message.endswith("socket cleaned")


def at_terminal(short, *arguments):
    """The process, whether its terminal is as it was, and a way to await a text and type."""
    import termios

    ours, theirs = os.openpty()
    modes = termios.tcgetattr(theirs)
    process = subprocess.Popen(
        [sys.executable, "-m", "ccd_station", *RUN, *arguments],
        cwd=short.root,
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        env={**os.environ, "TERM": "xterm", "COLUMNS": "100"},
    )
    for end in (ours, theirs):
        short.callback(os.close, end)
    short.callback(process.kill)
    seen = bytearray()

    def reply(after, keys):
        def arrived():
            while select.select([ours], [], [], 0)[0]:
                seen.extend(os.read(ours, 4096))
            return after.encode() in seen

        eventually(arrived)
        screen, _, rest = bytes(seen).partition(after.encode())
        seen[:] = rest
        os.write(ours, keys.encode())
        return re.sub(r"\x1b\[[0-9;]*m", "", screen.decode())  # Without its colours.

    return process, lambda: termios.tcgetattr(theirs) == modes, reply


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminal")
def test_at_a_terminal_a_key_during_a_test_starts_nothing_and_the_cap_asks_why(short):
    set_policy(short, 'number_units = true\nmost_attempts = 1\nlanguage = "es"')
    process, is_restored, reply = at_terminal(short, "--sim-fault", BAD_CHIP)
    (short.root / "gate").touch()
    assert "NO ES PRODUCCIÓN" in reply("Ctrl-C termina", "\n")
    reply("Control DAC", "\n\n")
    (short.root / "gate").unlink()
    verdict = reply("Ctrl-C termina", "r\t")
    for text in ("FALLA", "st1-00001", "Bandeja 3", "Puede retirarlo", "Malos 1", "\a"):
        assert text in verdict
    assert "agotó sus intentos" in reply("¿Por qué", "chip recolocado\n")
    assert "Intento 2 " in reply("Ctrl-C termina", "\x04")
    assert process.wait(60) == 1
    assert is_restored()
    assert len(list(short.results.glob("tda9962/*/st1-00001_*"))) == 2
    assert not list(short.results.glob("tda9962/*/st1-00002_*"))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminal")
def test_at_a_terminal_no_site_is_guessed_and_a_busy_one_takes_no_scan(short):
    process, is_restored, reply = at_terminal(short, "--sites=2")
    (short.root / "gate").touch()
    reply("such as SITE:1", "LOST\n")
    reply("Choose the site first", "SITE:2\tA\nSITE:2\nEARLY\n")
    reply("Site 2: Scan ignored", "")
    (short.root / "gate").unlink()
    assert "PASS" in reply("Good 1", "\x04")
    assert (process.wait(60), is_restored()) == (0, True)
    (record,) = map(read_record, short.results.glob("tda9962/*/*/record.json"))
    assert (record.serial, record.site) == ("A", 2)
