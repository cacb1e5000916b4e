"""The station's own time for a unit, beside OpenHTF, cold pytest, and an empty results folder."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from itertools import count
from pathlib import Path
from unittest.mock import patch

import dry_station
import msgspec
from figure import Figure

from ccd_reports import Record
from ccd_reports.names import new_attempt_id
from ccd_reports.store import Store, attempt_folder_name
from ccd_station.config.setup import Unit
from ccd_station.guard.messages import AnyMessage, StepBegan
from ccd_station.runner.runner import Runner

ROUNDS, UNITS_A_ROUND, STORED = 5, 3, 100_000
_SERIALS = (f"SN{number}" for number in count())


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        return [
            _beside_openhtf(root / "300", 300, at_most=1.0),
            _beside_openhtf(root / "3000", 3000, at_most=1.0),
            _back_to_back(root / "period"),
            _with_attempts_stored(root / "stored"),
        ]


def _ratio(
    name: str,
    ours: Callable[[], float],
    theirs: Callable[[], float],
    at_most: float,
    rounds: int = ROUNDS,
) -> Figure:
    pairs = [(ours(), theirs()) for _ in range(rounds)]
    first, second = (1000 * statistics.median(times) for times in zip(*pairs, strict=True))
    ratio = statistics.median(a / b for a, b in pairs)
    return Figure(name, ratio, "×", at_most, detail=f"{first:.1f} ms against {second:.1f} ms")


@dataclass
class _Timed:
    to_first_step: float
    to_verdict: float
    record: Record


def _press(runner: Runner) -> _Timed:
    """From the button, with a spare that is warm, as it is by the time a chip is changed."""
    steps: list[float] = []

    def listen(message: AnyMessage) -> None:
        if isinstance(message, StepBegan):
            steps.append(time.perf_counter())

    runner.warm_up()
    pressed = time.perf_counter()
    record = runner.test(Unit(next(_SERIALS), "LOT"), listen).record
    timed = _Timed(steps[0] - pressed, time.perf_counter() - pressed, record)
    if (record.verdict, record.run_type) != ("PASS", "production"):
        raise RuntimeError(record.reason)
    runner.warm_up()  # So that its loading does not slow what is timed next.
    return timed


def _beside_openhtf(root: Path, checks: int, at_most: float) -> Figure:
    name = f"Button to verdict, {checks:,} checks, over OpenHTF's time"
    baseline = Path(os.environ.get("CCD_REFERENCE_DATA", ""), "openhtf_baseline.py")
    if not baseline.exists():
        return Figure(name, float("nan"), "×", at_most, detail="needs CCD_REFERENCE_DATA")

    def openhtf() -> float:
        size = ("--units=5", f"--phases={dry_station.TESTS}", f"--checks={checks}")
        output = subprocess.check_output([sys.executable, baseline, *size, "--out", root / "htf"])
        return float(json.loads(output)["median_seconds_per_unit"])

    with Runner(dry_station.make(root, checks)) as runner:
        return _ratio(
            name,
            lambda: statistics.median(_press(runner).to_verdict for _ in range(UNITS_A_ROUND)),
            openhtf,
            at_most,
        )


def _back_to_back(root: Path) -> Figure:
    setup = dry_station.make(root, 300)

    def period() -> float:
        with Runner(setup) as runner:
            runner.test(Unit(next(_SERIALS)))
            began = time.perf_counter()
            for _ in range(UNITS_A_ROUND):
                runner.test(Unit(next(_SERIALS)))
            return (time.perf_counter() - began) / UNITS_A_ROUND

    def cold_pytest() -> float:
        command = [sys.executable, "-m", "pytest", f"testplans/{setup.part}", "--serial=COLD"]
        # Without the test tools' own plugins, which a factory's computer would not have.
        plugins = ("ccd_station.plugin", "pytest_metadata.plugin", "pytest_html.plugin")
        lean = {
            **os.environ,
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
            "PYTEST_PLUGINS": ",".join(plugins),
        }
        began = time.perf_counter()
        subprocess.run(command, cwd=root, env=lean, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - began

    return _ratio("Period of units back to back, over a cold pytest run", period, cold_pytest, 1.0)


def _with_attempts_stored(root: Path) -> Figure:
    setup = dry_station.make(root, 300)
    full = msgspec.structs.replace(setup, results=root / "full")

    def first_step(results: Path) -> float:
        with Runner(msgspec.structs.replace(setup, results=results)) as runner:
            return min(_press(runner).to_first_step for _ in range(2))

    with Runner(full) as runner:
        template = _press(runner).record
    store = Store(full.results)
    with patch("os.fsync", lambda _: None):  # Only while filling, which is not timed.
        for record in _stored(template):
            folder = store.lot_folder(record.part, record.lot) / attempt_folder_name(record)
            with store.index.adding(record, folder):
                folder.mkdir(parents=True)
    name = f"Starting a unit with {STORED:,} attempts stored, over none"
    # More rounds, as a tenth of so short a time is within the noise of five.
    stored, empty = (partial(first_step, each.results) for each in (full, setup))
    return _ratio(name, stored, empty, 1.1, rounds=3 * ROUNDS)


def _stored(template: Record) -> Iterator[Record]:
    """All in the lot under test. Each gets a folder and its index entries, but no reports."""
    for number in range(STORED):
        serial = f"OLD{number}"
        yield msgspec.structs.replace(
            template, serial=serial, attempt_id=new_attempt_id(serial), started=datetime.now(UTC)
        )
