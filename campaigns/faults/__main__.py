"""Injects each wire fault at each command and power state, wears the bench out, and kills runs."""

import argparse
import os
import random
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from fnmatch import fnmatchcase
from itertools import groupby, repeat
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar, get_args

from campaigns.faults.benches import OTHER_BENCHES, STANDARD
from campaigns.faults.findings import Kind, Result
from campaigns.faults.kills import KillCase, kill_cases, run_kill_cases
from campaigns.faults.leases import PART, lease_cases, run_lease_cases
from campaigns.faults.survey import survey
from campaigns.faults.wire import WireCase, run_wire_cases, wire_cases
from campaigns.faults.worn import run_worn_cases, worn_cases
from ccd_station.config.folder import StationFolder
from ccd_station.errors import REFUSED, RefusedError

C = TypeVar("C", WireCase, KillCase)
_BATCH = 60


def main(arguments: Sequence[str] | None = None) -> int:
    options, began = _parser().parse_args(arguments), time.monotonic()
    try:
        folder = StationFolder.locate(options.station, or_starter=True)
        # A variant says nothing to the bench that its base does not.
        bases = [part for part in folder.parts if len(folder.lineage(part)) == 1]
        parts = [folder.part_named(part) for part in options.part or bases]
    except RefusedError as refusal:
        print(refusal, file=sys.stderr)
        return REFUSED
    results = []
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for result in _results(pool, folder.root, parts, options):
            results.append(result)
            for finding in result.findings:
                print(f"{finding.kind.upper()}: {result.label}: {finding.detail}", flush=True)
            if options.verbose and not result.findings:
                print(f"ok: {result.label}: {result.outcome}", flush=True)
    _summarise(results, options.seed, time.monotonic() - began)
    return int(not results or any(result.findings for result in results))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="faults", description=__doc__)
    add = parser.add_argument
    add("--part", action="append", help="break this part's plan; may repeat (default: all)")
    benches = (STANDARD, *OTHER_BENCHES)
    add("--bench", action="append", choices=benches, help="of the other benches, use only these")
    add(
        "--test",
        default="",
        help="only tests whose names hold this text, nothing worn, and one site",
    )
    add("--only", default="*", help="a pattern for labels, such as '* supply_? restart *'")
    add("--sample", type=_count, help="inject this many of the wire faults, chosen by the seed")
    add("--worn", type=_count, help="plant only the first so many worn relays, leads and meters")
    add("--kills", type=_count, default=100, help="how many runs to kill")
    add("--leases", type=_count, help="run this many of the cases on two sites, chosen by the seed")
    add("--seed", type=int, default=1, help="chooses the moments, the chips and the sample")
    # One more than the cores, since much of a worker's time goes in waiting for a timeout.
    add("--jobs", type=_positive, default=(os.cpu_count() or 1) + 1, help="worker processes")
    add("--timeout", type=float, default=0.3, help="each instrument's timeout, in seconds")
    add("--station", type=Path, help="a station folder other than this checkout")
    add("--verbose", "-v", action="store_true", help="name each case that holds, too")
    return parser


def _count(text: str, least: int = 0) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"give a whole number from {least}")
    return int(text)


def _positive(text: str) -> int:
    return _count(text, 1)


def _results(
    pool: Executor, station: Path, parts: list[str], options: argparse.Namespace
) -> Iterator[Result]:
    surveyed = parts if options.sample != 0 or options.kills else []
    surveys = pool.map(survey, repeat(station), surveyed, repeat(options.test))
    plans, seed = [plan for each in surveys for plan in each], options.seed
    others = [name for name, bench in OTHER_BENCHES.items() if bench.part in surveyed]
    others = [name for name in others if name in (options.bench or others)]
    chosen_parts = [OTHER_BENCHES[name].part for name in others]
    more = pool.map(survey, repeat(station), chosen_parts, repeat(options.test), others)
    every = [*plans, *(plan for each in more for plan in each)]
    wire = [case for case in wire_cases(every) if fnmatchcase(case.label, options.only)]
    kills = kill_cases(plans, options.kills, seed)
    chosen = [case for case in kills if fnmatchcase(case.label, options.only)]
    count = len(wire) if options.sample is None else min(options.sample, len(wire))
    print(f"Running {count} of {len(wire)} wire faults, and {len(chosen)} kills.", flush=True)
    wire = random.Random(seed).sample(wire, count)
    worn = [case for case in worn_cases(parts) if fnmatchcase(case.label, options.only)]
    worn = worn[: options.worn] if not options.test else []
    print(f"Running {len(worn)} worn relays, leads and meters, each on two chips.", flush=True)
    shared = [case for case in lease_cases() if fnmatchcase(case.label, options.only)]
    shared = random.Random(seed).sample(shared, len(shared))[: options.leases]
    shared = shared if PART in parts and not options.test else []
    print(f"Running {len(shared)} kills and faults on two sites.", flush=True)
    batches = (shared[start : start + _BATCH] for start in range(0, len(shared), _BATCH))
    scenes = (list(cases) for _, cases in groupby(worn, lambda case: case.scene))
    jobs = [
        *(pool.submit(run_lease_cases, station, cases, seed) for cases in batches),
        *(pool.submit(run_worn_cases, station, cases) for cases in scenes),
        *(pool.submit(run_kill_cases, station, batch, seed) for batch in _batches(chosen)),
        *(pool.submit(run_wire_cases, station, b, seed, options.timeout) for b in _batches(wire)),
    ]
    for job in as_completed(jobs):
        yield from job.result()


def _batches(cases: list[C]) -> Iterator[list[C]]:
    by_plan: dict[tuple[str, str, str], list[C]] = {}
    for case in cases:
        by_plan.setdefault((case.plan.part, case.plan.test, case.plan.bench), []).append(case)
    for same in by_plan.values():
        yield from (same[start : start + _BATCH] for start in range(0, len(same), _BATCH))


def _summarise(results: list[Result], seed: int, wall_s: float) -> None:
    bad = sum(result.bad_chip for result in results)
    outcomes = Counter(result.outcome for result in results).most_common()
    print(f"\n{len(results)} cases, {bad} of them on bad chips; seed {seed}, {wall_s:.0f} s")
    print("Outcomes: " + ", ".join(f"{count} {outcome}" for outcome, count in outcomes))
    slowest: dict[str, float] = {}
    for result in results:
        if result.off_after_s is not None:
            part = result.label.partition(" ")[0]
            slowest[part] = max(slowest.get(part, 0.0), result.off_after_s)
    if slowest:
        times = ", ".join(f"{part} {seconds:.2f} s" for part, seconds in sorted(slowest.items()))
        print(f"Longest bench time from a kill to outputs off: {times}")
    for kind in get_args(Kind):
        print(f"{kind}: {sum(any(f.kind == kind for f in r.findings) for r in results)}")


if __name__ == "__main__":
    sys.exit(main())
