"""How soon the yield page of 300 checks and 100,000 units is ready. It needs 6 GB and minutes.

`python yield_page.py FILE` keeps the page there, and if it is there already, only opens it.
"""

import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from figure import Figure
from playwright.sync_api import sync_playwright

from ccd_reports.names import new_attempt_id
from ccd_reports.yield_report.page import write_page
from ccd_reports.yield_report.study import study

CHECKS, UNITS, ROUNDS = 300, 100_000, 5
_LIMIT_SIGMAS = 4.0
_READY = "document.body.ariaBusy === 'false' && performance.now()"


def measure(kept: Path | None = None) -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        file, figures = kept or Path(folder, "yield.html"), []
        if not file.exists():
            figures.append(Figure("Yield page, CPU time to make", _make(file), "s"))
        seconds = [_open(file) for _ in range(ROUNDS)]
        megabytes = file.stat().st_size / 1e6
    size = f"{CHECKS} checks, {UNITS:,} units, {megabytes:.0f} MB"
    detail = f"{min(seconds):.1f} to {max(seconds):.1f} s; {size}"
    return [*figures, Figure("Yield page, ready", statistics.median(seconds), "s", 3, None, detail)]


def _make(file: Path) -> float:
    rows, started = _rows(), time.process_time()
    report = study(rows, None, [])
    (part,) = report.parts
    part.reports = {
        attempt: file.absolute().parent / f"results/amp/{lot}/{serial}_{attempt}/{serial}.html"
        for attempt, lot, serial in part.attempts[["attempt_id", "lot", "serial"]].to_numpy()
    }
    write_page(report, ["results"], file)
    return time.process_time() - started


def _open(file: Path) -> float:
    """In a new browser, from the request until both charts and the failed units are drawn."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        page.set_default_timeout(600_000)
        page.goto(file.absolute().as_uri(), wait_until="commit")
        milliseconds = page.wait_for_function(f"document.body && {_READY}").json_value()
        browser.close()
    return float(milliseconds) / 1000


def _rows() -> pd.DataFrame:
    """As `load` would give them. One station of four reads high on one check."""
    chance, number = np.random.default_rng(0), np.arange(UNITS)
    station, sigmas = chance.integers(4, size=UNITS), chance.normal(size=(UNITS, CHECKS))
    sigmas[station == 0, 0] += 1.5
    outside = np.abs(sigmas) > _LIMIT_SIGMAS
    failed, serials = outside.any(axis=1), np.char.mod("SN%07d", number)
    texts = {
        **{"serial": serials, "chip": serials, "attempt_id": list(map(new_attempt_id, serials))},
        **{"part": "amp", "stage": "final", "run_type": "production", "basis": "house"},
        **{"lot": np.char.mod("LOT%04d", number // 1000), "limits_revision": "A", "bin_name": ""},
        "station": np.char.mod("bench-%d", station),
        "fixture_id": np.char.mod("FX%d", (station + number // 5000) % 5),
        "operator": np.char.mod("shift-%d", number // 960 % 3),
        **{"verdict": np.where(failed, "FAIL", "PASS"), "unit": "V", "corner": "", "pin": ""},
    }
    units = pd.DataFrame(texts, dtype="category").assign(
        started=pd.date_range("2025-01-06", periods=UNITS, freq="30s", tz="UTC"),
        site=chance.integers(1, 5, UNITS, np.int8),
        bin=np.where(failed, 5, 1).astype(np.int8),
        attempt=np.int8(1),
        repeat=np.int8(1),
        low=2.46,
        high=2.54,
    )
    names = pd.Index(np.char.mod("output_level_%d", np.arange(CHECKS)))
    return (
        units.iloc[number.repeat(CHECKS)]
        .reset_index(drop=True)
        .assign(
            name=pd.Categorical.from_codes(
                np.tile(np.arange(CHECKS, dtype=np.int16), UNITS), names
            ),
            result=pd.Categorical.from_codes(
                outside.ravel().view(np.int8), pd.Index(["PASS", "FAIL"])
            ),
            value=2.5 + 0.01 * sigmas.ravel(),
        )
    )


if __name__ == "__main__":
    print(*measure(*map(Path, sys.argv[1:])), sep="\n")
