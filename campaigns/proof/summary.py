"""The figures of a whole run of the proof."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import get_args

from scipy.stats import binom

from campaigns.proof.bands import LEAST_COVERAGE
from campaigns.proof.cases import GoodCase
from campaigns.proof.trials import Kind
from campaigns.proof.worker import Result

_TITLES = ("limits", "defects", "good chips", "escapes", "false rejects", "breaches", "unproved")
# A run with this many readings of a part must reach the coverage itself. A smaller one fails only
# if an honest uncertainty would give its misses this rarely.
_ENOUGH_READINGS, _RARELY = 100, 0.01


def summarise(results: Sequence[Result], seed: int, wall_s: float) -> Iterator[str]:
    columns = dict(zip(("limit", "defect", "good", *get_args(Kind)), _TITLES, strict=True))
    yield f"\n{'part':12}  {'  '.join(_TITLES)}  errors covered"
    for part, own in (*_by_part(results).items(), ("all", results)):
        counts = Counter(result.case.label.split()[0] for result in own)
        counts.update(kind for r in own for kind in {f.kind for f in r.evidence.findings})
        cells = "".join(f"  {counts[kind]:{len(title)}}" for kind, title in columns.items())
        covered = _covered(own)
        yield f"{part:12}{cells}  {sum(covered):6} of {len(covered)}"
    for part, own in _by_part(results).items():
        lost: dict[float, list[bool]] = {}
        for case, evidence, _ in own:
            if isinstance(case, GoodCase):
                lost.setdefault(case.spread, []).append(evidence.lost_in_doubt)
        shares = [f"{sum(lost[s])} of {len(lost[s])} at spread {s:g}" for s in sorted(lost)]
        if shares:
            yield f"{part}: good chips lost within the band of doubt: {', '.join(shares)}"
    cpu_s = sum(result.cpu_s for result in results)
    yield f"Seed {seed}; {wall_s:.0f} s, with {cpu_s:.0f} s of CPU; all on the simulator."


def understated(results: Sequence[Result]) -> Iterator[str]:
    """A line for each part whose stated uncertainty covers the true error too seldom."""
    for part, own in _by_part(results).items():
        covered = _covered(own)
        hits, count = sum(covered), len(covered)
        telling = count >= _ENOUGH_READINGS or binom.cdf(hits, count, LEAST_COVERAGE) < _RARELY
        if hits < LEAST_COVERAGE * count and telling:
            missed = [
                r.case.label for r in own if r.evidence.band and not all(r.evidence.band.covered)
            ]
            yield (
                f"UNDERSTATED: {part}: the uncertainty covered {hits} of {count} errors; "
                f"it missed in {'; '.join(sorted(missed))}"
            )


def _by_part(results: Sequence[Result]) -> dict[str, list[Result]]:
    parts = sorted({result.case.part for result in results})
    return {part: [result for result in results if result.case.part == part] for part in parts}


def _covered(results: Sequence[Result]) -> list[bool]:
    return [hit for r in results if r.evidence.band for hit in r.evidence.band.covered]
