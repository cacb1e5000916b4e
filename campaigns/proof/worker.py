"""Proves one part's cases in this process, each chip on a bench of its own."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from campaigns.proof.cases import Case
from campaigns.proof.trials import Evidence, Finding, Prover, Trial
from ccd_station.config.policy import Policy
from ccd_station.config.setup import Setup
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError
from ccd_station.runner.in_process import Outcome, load_plan, run_simulated
from ccd_station.session.plan import Plan


class Result(NamedTuple):
    case: Case
    evidence: Evidence
    cpu_s: float


def prove_all(station: Path, cases: Sequence[Case], seed: int) -> list[Result]:
    """The cases must all be of one part."""
    setup = Setup(station=station, part=cases[0].part, results=station / "results", sim=True)
    try:
        plan = load_plan(setup)
    except RefusedError as refusal:
        unproved = Evidence([Finding("unproved", str(refusal))])
        return [Result(case, unproved, 0.0) for case in cases]
    prover, results = Prover(plan.table.rows, partial(_test, plan), seed), []
    for case in cases:
        began = time.process_time()
        results.append(Result(case, prover.prove(case), time.process_time() - began))
    return results


def _test(plan: Plan, trial: Trial) -> Outcome:
    setup, waivers = (
        plan.setup,
        dict.fromkeys(plan.part.protective_checks, "one row is proved alone"),
    )
    policy = Policy(stop_at_first_failure=trial.stop_at_first_failure)
    station = StationConfig(policy=policy, waivers=waivers)
    table = replace(plan.table, rows=trial.rows)
    return run_simulated(setup, station, trial.serial, trial.chips, table=table)
