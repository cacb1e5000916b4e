"""What a simulated unit costs this computer, start-up included: time, memory and disk."""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil
from figure import Figure

from ccd_reports import read_record
from ccd_station.config.folder import StationFolder

_POLL_S, _ROUNDS = 0.05, 2
_STARTER = StationFolder.starter()


class _Cost(NamedTuple):
    seconds: float
    largest_mb: float
    total_mb: float


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        figures = _dc_plan(folder)
        for part in _STARTER.parts:
            figures += _whole_plan(folder, part)
        return [*figures, *_demo(folder)]


def _dc_plan(folder: Path) -> list[Figure]:
    table = pd.read_csv(_STARTER.limits / "tda9962.csv", dtype=str, keep_default_na=False)
    table.loc[table["number"].astype(int) >= 1400, "action"] = "off"
    table.to_csv(folder / "dc.csv", index=False)
    costs = [_unit(folder, "tda9962", f"DC{n}", "--limits=dc.csv", "--lot=DC") for n in range(5)]
    name = "tda9962, the rows that need no scope"
    return [
        Figure(name, statistics.median(cost.seconds for cost in costs), "s", detail="median of 5"),
        Figure(f"{name}: largest process", max(cost.largest_mb for cost in costs), "MB", 150),
    ]


def _whole_plan(folder: Path, part: str) -> list[Figure]:
    # Sampled rows are due on the first unit of a lot, and on none of the next few.
    first, *routine = (_unit(folder, part, f"SN{n}") for n in range(1 + _ROUNDS))
    (home,) = folder.glob(f"results/{part}/*/SN1_*")
    sizes = {file.suffix: file.stat().st_size / 1e3 for file in home.iterdir()}
    seconds = statistics.median(cost.seconds for cost in routine)
    return [
        Figure(
            f"{part}, a routine unit, over its bench time",
            seconds / read_record(home).bench_s,
            "x",
            1.0,
            detail=f"{seconds:.1f} s, the median of {_ROUNDS}",
        ),
        Figure(f"{part}, every row due", first.seconds, "s"),
        Figure(f"{part}, every row due: all processes", first.total_mb, "MB", 500),
        Figure(
            f"{part}, on disk",
            sum(sizes.values()),
            "kB",
            detail=f"the trace is {sizes['.log']:.0f} kB, and the recording, which a line's later "
            f"good units do not keep, {sizes['.zip']:.0f} kB",
        ),
    ]


def _unit(folder: Path, part: str, serial: str, *options: str) -> _Cost:
    command = ("-m", "ccd_station", "run", "--sim", "--part", part, "--serial", serial, *options)
    started, largest, total = time.perf_counter(), 0, 0
    with psutil.Popen([sys.executable, *command], cwd=folder, stdout=subprocess.DEVNULL) as run:
        while True:
            with suppress(psutil.Error):
                sizes = [each.memory_info().rss for each in (run, *run.children(recursive=True))]
                largest, total = max(largest, *sizes), max(total, sum(sizes))
            with suppress(psutil.TimeoutExpired):
                status = run.wait(_POLL_S)
                break
    if status:
        raise RuntimeError(f"{part} {serial} did not pass; run it by itself to see why")
    return _Cost(time.perf_counter() - started, largest / 1e6, total / 1e6)


def _demo(folder: Path) -> list[Figure]:
    command, started = [sys.executable, "-u", "-m", "ccd_station", "demo"], time.perf_counter()
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE) as demo:
        assert demo.stdout is not None
        reports = [time.perf_counter() - started for line in demo.stdout if b".html" in line]
    if demo.returncode:
        raise RuntimeError("The demo failed; run it by itself to see why")
    return [
        Figure("demo, to its first report", reports[0], "s", 15),
        Figure("demo, to its end", time.perf_counter() - started, "s", 60),
    ]
