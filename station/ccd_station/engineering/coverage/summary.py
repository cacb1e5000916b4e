"""The share of bad chips that a plan caught, as data and as text."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from scipy.special import betaincinv

from ccd_reports import Verdict
from ccd_station.engineering.coverage.campaign import Trial
from ccd_station.engineering.coverage.catalogue import FAMILIES
from ccd_station.engineering.coverage.windows import Truth

_TAIL = 0.025
_LEFT_OUT = {
    Truth.NO_EFFECT: "the defect changes nothing at the pins",
    Truth.LIKE_GOOD_CHIPS: "the chip is within the range of good chips",
    Truth.WITHIN_LIMITS: "the chip is unusual, but breaks no limit",
    Truth.NOT_SIMULATED: "the model raised an error with the defect",
}


def summarise(part: str, seed: int, defect_count: int, trials: Sequence[Trial]) -> dict[str, Any]:
    """Only a FAIL is a catch. A chip that the ideal bench could not decide counts as bad."""
    bad = [trial for trial in trials if trial.is_bad]
    left_out = [trial for trial in trials if not trial.is_bad]
    counts = Counter(trial.finding.truth for trial in left_out)
    return {
        "part": part,
        "seed": seed,
        "defects": defect_count,
        "drawn": len(trials),
        **_share(bad),
        "decided": _share([trial for trial in bad if trial.finding.truth == Truth.BAD]),
        "families": {f: _share([t for t in bad if t.defect.family == f]) for f in FAMILIES},
        "escapes": [_entry(t) for t in bad if t.verdict == Verdict.PASS],
        "errors": [_entry(t) for t in bad if t.verdict not in (Verdict.PASS, Verdict.FAIL)],
        "breaches": [_entry(trial) for trial in trials if trial.harm],
        "left_out": {truth.name.lower(): counts[truth] for truth in _LEFT_OUT},
        "left_out_chips": [_entry(trial) for trial in left_out],
    }


def as_text(summary: dict[str, Any]) -> Iterator[str]:
    yield f"{summary['part']}, seed {summary['seed']}: {_caught(summary)}."
    if undecided := summary["bad"] - summary["decided"]["bad"]:
        yield (
            f"That counts {undecided} as bad that the ideal bench could not decide. Without them: "
            f"{_caught(summary['decided'])}."
        )
    for family, share in summary["families"].items():
        if share["bad"]:
            yield f"  {family:10} {share['caught']:4} of {share['bad']}"
    yield f"Escapes: {len(summary['escapes'])}"
    yield from (f"  {e['defect']} ({e['truth']}): {e['why']}" for e in summary["escapes"])
    yield f"Errors, which are not counted as caught: {len(summary['errors'])}"
    yield from (f"  {entry['defect']}: {entry['reason']}" for entry in summary["errors"])
    yield f"Chips on which a rating was breached or an output left on: {len(summary['breaches'])}"
    yield from (f"  {entry['defect']}: {entry['breaches'][0]}" for entry in summary["breaches"])
    yield (
        f"Left out: {len(summary['left_out_chips'])} of the {summary['drawn']} drawn from "
        f"{summary['defects']} defects"
    )
    for truth, why in _LEFT_OUT.items():
        if count := summary["left_out"][truth.name.lower()]:
            yield f"  {count:4}  {why}"


def one_line(trial: Trial) -> str:
    truth, why = trial.finding
    ideal = _LEFT_OUT.get(truth, truth.name.lower()) + f": {why}" * bool(why)
    ended = f"{trial.verdict}. {trial.reason}".strip() if trial.verdict else "left out."
    return " ".join((f"{trial.defect.name}: {ended} [{ideal}]", *trial.harm))


def _share(bad: Sequence[Trial]) -> dict[str, Any]:
    """With Clopper and Pearson's interval, which stays honest near 100 %."""
    caught = sum(trial.verdict == Verdict.FAIL for trial in bad)
    missed = len(bad) - caught
    low = float(betaincinv(caught, missed + 1, _TAIL)) if caught else 0.0
    high = float(betaincinv(caught + 1, missed, 1 - _TAIL)) if missed else 1.0
    share = caught / len(bad) if bad else None
    return {"bad": len(bad), "caught": caught, "share": share, "interval": [low, high]}


def _caught(share: dict[str, Any]) -> str:
    if not share["bad"]:
        return "no chip was bad"
    low, high = share["interval"]
    return (
        f"{share['caught']} of {share['bad']} bad chips caught, {100 * share['share']:.1f} % "
        f"(95 % confidence: {100 * low:.1f} to {100 * high:.1f} %)"
    )


def _entry(trial: Trial) -> dict[str, Any]:
    return {
        "defect": trial.defect.name,
        "family": trial.defect.family,
        "truth": trial.finding.truth.name.lower(),
        "why": trial.finding.why,
        "verdict": trial.verdict,
        "reason": trial.reason,
        "breaches": list(trial.harm),
    }
