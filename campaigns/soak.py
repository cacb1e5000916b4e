"""Scans units into one `ccd-station run`, and watches its memory, handles and time per unit."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
import psutil
import tomli_w

from campaigns.faults.workshop import write_short_table
from ccd_reports.store import STAGING, Store
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Chips
from ccd_station.config.sites import MOST_SITES, with_site_count
from ccd_station.config.station import StationConfig
from ccd_station.errors import REFUSED, RefusedError
from ccd_station.guard.locks import STATE_VARIABLE
from ccd_station.limits.reader import read_table
from ccd_station.simulation.serve import serve

_DEFECT_RATE = 0.1
_LEAST_UNITS = 5
_SHORT_TABLE = "short.csv"
_SETTLING_S = 5.0
# How far the last fifth of the units may be above the second fifth, by their medians.
_MOST_GROWTH = {"megabytes": 2.0, "handles": 0.0, "threads": 0.0, "processes": 0.0}
_MOST_SLOWING = 1.2
# What each further site may hold more or less of, by whether it is sampled between its sessions.
_BUSY_SITE = {"handles": 4, "threads": 1, "processes": 1}


class Holdings(NamedTuple):
    handles: int
    threads: int
    processes: int


class Sample(NamedTuple):
    verdict: str
    seconds: float
    megabytes: float
    handles: int
    threads: int
    processes: int


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="soak", description=__doc__)
    parser.add_argument("--part", default="tda9962")
    parser.add_argument("--units", type=int, default=300)
    parser.add_argument("--sites", type=int, default=1, choices=range(1, MOST_SITES + 1))
    parser.add_argument("--seed", type=int, default=1, help="chooses the chips")
    parser.add_argument("--station", type=Path, help="a station folder other than this checkout")
    parser.add_argument("--check", help="shorten the plan to the test of this one check")
    options = parser.parse_args(arguments)
    # As the sites finish, the runner lets go of what they held, which would hide a leak.
    ending = 2 * (options.sites - 1)
    if options.units < _LEAST_UNITS + ending:
        parser.error(f"give at least {_LEAST_UNITS + ending} units")
    try:
        folder = StationFolder.locate(options.station, or_starter=True)
        part = folder.part_named(options.part)
        chip, table = folder.load_part(part)[0], folder.limits / f"{part}.csv"
        rows = read_table(table, chip.pins).by_name.get(options.check, [])[:1]
        if options.check and not rows:
            raise RefusedError(f"--check {options.check}: {table} has no such row")
        waivers = dict.fromkeys(chip.protective_checks if rows else (), "the plan is a short one")
        bench = with_site_count(StationConfig(waivers=waivers), options.sites, is_simulated=True)
        server, config = serve(folder, part, bench, Chips(defect_rate=_DEFECT_RATE))
    except RefusedError as refusal:
        print(refusal, file=sys.stderr)
        return REFUSED
    with tempfile.TemporaryDirectory() as scratch:
        text = tomli_w.dumps(msgspec.to_builtins(config))
        Path(scratch, "station.toml").write_text(text, encoding="utf-8")
        if rows:
            write_short_table(table, rows, Path(scratch, _SHORT_TABLE))
        serials = [f"S{options.seed}-{number}" for number in range(options.units)]
        try:
            samples = list(
                (_feed_sites if config.sites else _scan)(folder, part, Path(scratch), serials)
            )
        finally:
            server.close()
        store = Store(Path(scratch, "results"))
        harm = {
            "units without a verdict": len(serials) - sum(map(_judged, samples)),
            "records missing": len(serials) - len(list(store.attempt_folders())),
            "files left behind": len(list((store.root / STAGING).glob("*"))),
            "rating breaches": sum(len(bench.breaches) for bench in server.benches),
            "live outputs": sum(
                len(i.live_outputs()) for b in server.benches for i in b.instruments.values()
            ),
        }
    verdicts = Counter(sample.verdict for sample in samples).most_common()
    print(f"{len(samples)} units of {part}: " + ", ".join(f"{n} {v}" for v, n in verdicts))
    flat = len(samples) == len(serials) and _compare(
        samples[: len(samples) - ending], options.sites
    )
    for what, count in harm.items():
        print(f"{what}: {count}")
    return int(not flat or any(harm.values()))


def _judged(sample: Sample) -> bool:
    return sample.verdict in ("PASS", "FAIL")


def _start(folder: StationFolder, part: str, scratch: Path, *more: str) -> "subprocess.Popen[str]":
    options = {
        "part": part,
        "station": folder.root,
        "config": scratch / "station.toml",
        "results": scratch / "results",
        "lot": "SOAK",
    }
    if (scratch / _SHORT_TABLE).exists():
        options["limits"] = scratch / _SHORT_TABLE
    return subprocess.Popen(
        [sys.executable, "-m", "ccd_station", "run", "--json", *more]
        + [f"--{name}={value}" for name, value in options.items()],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env={**os.environ, STATE_VARIABLE: str(scratch / "state")},
        encoding="utf-8",
    )


def _feed_sites(
    folder: StationFolder, part: str, scratch: Path, serials: list[str]
) -> Iterator[Sample]:
    """Some site is always at work, so the runner is sampled as it is at each verdict."""
    with _start(folder, part, scratch, *(f"--serial={each}" for each in serials)) as run:
        assert run.stdout is not None
        began, sample = time.perf_counter(), Sample("", 0.0, 0.0, 0, 0, 0)
        for line in run.stdout:
            with suppress(psutil.Error):  # It may have ended after its last verdict.
                runner = _runner(run.pid)
                sample = Sample("", 0.0, runner.memory_info().rss / 1e6, *_holdings(runner))
            seconds, began = time.perf_counter() - began, time.perf_counter()
            yield sample._replace(verdict=json.loads(line)["verdict"], seconds=seconds)


def _scan(folder: StationFolder, part: str, scratch: Path, serials: list[str]) -> Iterator[Sample]:
    with _start(folder, part, scratch) as run:
        assert run.stdin is not None and run.stdout is not None
        held = None
        for serial in serials:
            began = time.perf_counter()
            print(serial, file=run.stdin, flush=True)
            if not (line := run.stdout.readline()):
                return
            seconds, runner = time.perf_counter() - began, _runner(run.pid)
            held = _at_rest(runner, held)
            megabytes = runner.memory_info().rss / 1e6
            yield Sample(json.loads(line)["verdict"], seconds, megabytes, *held)


def _runner(pid: int) -> psutil.Process:
    started = psutil.Process(pid)
    # On Windows a virtual environment starts each Python from a launcher.
    return next(iter(started.children()), started) if sys.platform == "win32" else started


def _holdings(runner: psutil.Process) -> Holdings:
    handles = runner.num_handles() if sys.platform == "win32" else runner.num_fds()
    return Holdings(handles, runner.num_threads(), len(runner.children(recursive=True)))


def _at_rest(runner: psutil.Process, before: Holdings | None) -> Holdings:
    """A verdict can be out before its session has ended, and before the next has begun. So wait
    until the runner holds what it held after the unit before: only a leak outlasts this wait.
    """
    deadline = time.monotonic() + _SETTLING_S
    while True:
        held = _holdings(runner)
        if held == before or time.monotonic() > deadline:
            return held
        time.sleep(0.02)


def _compare(samples: list[Sample], sites: int) -> bool:
    """The first fifth warms caches, so the second is the baseline."""
    fifth, flat = len(samples) // 5, True
    print(f"{'the runner':12}{'second fifth':>14}{'last fifth':>14}{'at most':>10}")
    for name in ("seconds", *_MOST_GROWTH):
        early, late = (
            statistics.median(getattr(sample, name) for sample in stretch)
            for stretch in (samples[fifth : 2 * fifth], samples[-fifth:])
        )
        most = early + _MOST_GROWTH[name] if name in _MOST_GROWTH else early * _MOST_SLOWING
        most += _BUSY_SITE.get(name, 0) * (sites - 1)
        flat &= late <= most
        print(f"{name:12}{early:14.2f}{late:14.2f}{most:10.2f}{'  MISSED' * (late > most)}")
    return flat


if __name__ == "__main__":
    sys.exit(main())
