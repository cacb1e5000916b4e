"""The proof campaign's command: prints escapes and false rejects, and exits 1 on any finding."""

import argparse
import os
import random
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from fnmatch import fnmatchcase
from multiprocessing import get_context
from pathlib import Path

from campaigns.proof.bands import write_bands
from campaigns.proof.cases import Case, LimitCase, PartCases
from campaigns.proof.entries import PROOFS
from campaigns.proof.summary import summarise, understated
from campaigns.proof.trials import Evidence, Finding
from campaigns.proof.worker import Result, prove_all
from ccd_station.config.folder import StationFolder
from ccd_station.errors import REFUSED, RefusedError

_CASES_A_SESSION = 12


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    began = time.monotonic()
    try:
        folder = StationFolder.locate(options.station, or_starter=True)
        cases = _choose(folder, options)
    except RefusedError as refusal:
        print(refusal, file=sys.stderr)
        return REFUSED
    results = []
    for result in _listed(cases) if options.list else _proved(folder.root, cases, options):
        results.append(result)
        place = f"{result.case.part} {result.case.label}"
        for finding in result.evidence.findings:
            print(f"{finding.kind.upper()}: {place}: {finding.detail}", flush=True)
        if (options.verbose or options.list) and not result.evidence.findings:
            print(place if options.list else f"ok: {place} ({result.cpu_s:.1f} s)", flush=True)
    too_sure = list(understated(results))
    if not options.list:
        print(*too_sure, *summarise(results, options.seed, time.monotonic() - began), sep="\n")
    if options.bands:
        write_bands(filter(None, (result.evidence.band for result in results)), options.bands)
    return int(bool(too_sure) or any(result.evidence.findings for result in results))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="prove", description=__doc__)
    add = parser.add_argument
    add("--part", action="append", help="prove this part; may repeat (default: all)")
    add("--only", default="*", help="a pattern for labels, such as 'limit vol*' or 'defect open*'")
    add("--sample", type=_positive, help="run this many of each part's cases, chosen by the seed")
    add("--seed", type=int, default=1, help="chooses the pins, the chips and the sample")
    add("--jobs", type=_positive, default=os.cpu_count() or 1, help="worker processes")
    add("--list", action="store_true", help="name the cases, and any limit that lacks an entry")
    add("--station", type=Path, help="a station folder other than this checkout")
    add("--proofs", type=Path, default=PROOFS, help="the folder of proof files")
    add("--bands", type=Path, help="write each limit's band of doubt to this CSV file")
    add("--verbose", "-v", action="store_true", help="name each case that holds, too")
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("give a whole number from 1")
    return int(text)


def _choose(folder: StationFolder, options: argparse.Namespace) -> list[list[Case]]:
    """The cases of each part."""
    pattern, chosen = options.only.replace("[", "[[]"), []
    for part in map(folder.part_named, options.part or folder.parts):
        every = PartCases(folder, part, options.proofs).all(options.seed)
        cases = [case for case in every if fnmatchcase(case.label, pattern)]
        count = min(options.sample or len(cases), len(cases))
        sample = random.Random(f"{options.seed}/{part}").sample(range(len(cases)), count)
        chosen.append([cases[index] for index in sorted(sample)])
    if not any(chosen):
        raise RefusedError(f"--only {options.only}: no case matches; --list names them all")
    return chosen


def _listed(cases: list[list[Case]]) -> Iterator[Result]:
    for case in (case for of_part in cases for case in of_part):
        lacking = isinstance(case, LimitCase) and case.entry is None
        yield Result(
            case, Evidence([Finding("unproved", "it has no entry; add one")] * lacking), 0.0
        )


def _proved(
    station: Path, cases: list[list[Case]], options: argparse.Namespace
) -> Iterator[Result]:
    # The simulator's matrices are too small to gain from threads, which would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    pool = ProcessPoolExecutor(options.jobs, get_context("spawn"))
    try:
        batches = [
            pool.submit(prove_all, station, of_part[n : n + _CASES_A_SESSION], options.seed)
            for of_part in cases
            for n in range(0, len(of_part), _CASES_A_SESSION)
        ]
        for batch in as_completed(batches):
            yield from batch.result()
    finally:
        pool.shutdown(cancel_futures=True)


if __name__ == "__main__":
    # A finding may hold µ or Ω, which a Windows pipe's encoding lacks.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(main())
