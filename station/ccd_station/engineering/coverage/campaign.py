"""Sorts each drawn defect on the ideal bench, and puts the bad chips through the real plan."""

import itertools
import random
import signal
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from multiprocessing import get_context

from msgspec.structs import replace

from ccd_instruments.sim.bench import BENCH_SEED, MAINS_HZ
from ccd_instruments.sim.specimen import Specimen
from ccd_reports import Verdict
from ccd_station.config.setup import Chips, Setup
from ccd_station.engineering.coverage.catalogue import Defect
from ccd_station.engineering.coverage.ideal_bench import Subject
from ccd_station.engineering.coverage.oracle import Oracle
from ccd_station.engineering.coverage.windows import Finding, Truth
from ccd_station.errors import RefusedError, suggestion
from ccd_station.runner.in_process import ROUTINE_POSITION, Outcome, load_plan, run_simulated
from ccd_station.simulation.models import load_model


@dataclass(frozen=True)
class Trial:
    """One chip. It has no verdict if it was left out."""

    defect: Defect
    finding: Finding
    verdict: Verdict | None = None
    reason: str = ""
    harm: tuple[str, ...] = ()

    @property
    def is_bad(self) -> bool:
        return self.finding.truth >= Truth.UNDECIDED


class Campaign:
    """The seed chooses one healthy chip and one bench. Each bad chip is that one, with a defect."""

    def __init__(self, setup: Setup, seed: int) -> None:
        setup = replace(setup, site=next(iter(setup.site_numbers()), 0))
        self._setup, self._seed, self._serial = setup, seed, f"COVERAGE-{seed}"
        model, plan = load_model(setup.folder, setup.part), load_plan(setup)
        # Of a bench with several sites, the first is simulated as if it stood alone.
        config = replace(setup.load_config(), sites={}, site=0)
        self._config = replace(config, policy=replace(config.policy, stop_at_first_failure=True))
        chance = random.Random(f"{seed}/bench")
        self._room = {BENCH_SEED: chance.randrange(1, 10**6), MAINS_HZ: chance.choice((50, 60))}
        subject = Subject(plan.part, plan.fixture, model)
        try:
            self._oracle = Oracle(subject, plan.table.rows, Specimen(self._serial))
        except Exception as error:
            raise RefusedError(
                f"{setup.folder.plans / setup.part}: a healthy chip cannot be simulated "
                f"({type(error).__name__}: {error}); mend model.py"
            ) from None

    @property
    def defects(self) -> list[Defect]:
        return self._oracle.defects

    def defect_named(self, name: str) -> Defect:
        named = {defect.name: defect for defect in self.defects}
        if name not in named:
            alike = [each for each in named if each.startswith(name[:12])] or list(named)[:20]
            raise RefusedError(
                f"--defect {name[:80]}: seed {self._seed} gives this part no such defect; "
                f"{suggestion(name, alike[:200])} --list names them all."
            )
        return named[name]

    def require_twin_passes(self) -> None:
        """Or a plan that fails every chip would catch them all."""
        record = self._test().record
        if record.verdict != Verdict.PASS:
            raise RefusedError(
                f"The healthy chip of seed {self._seed} ended as {record.verdict}, so a bad chip's "
                f"FAIL would prove nothing: {record.reason} Mend the plan or the model, or if this "
                "chip is only near a limit, try another --seed."
            )

    def trial(self, defect: Defect, even_if_good: bool = False) -> Trial:
        try:
            trial = Trial(defect, self._oracle.judge(defect))
        except Exception as error:
            return Trial(defect, Finding(Truth.NOT_SIMULATED, f"{type(error).__name__}: {error}"))
        if not (trial.is_bad or even_if_good):
            return trial
        record, harm = self._test(defect.name)
        return Trial(defect, trial.finding, record.verdict, record.reason, tuple(harm))

    def trials(self, defects: Iterable[Defect], jobs: int) -> Iterator[Trial]:
        """In the order given, however many processes there are."""
        if jobs == 1:
            yield from map(self.trial, defects)
            return
        pool = ProcessPoolExecutor(jobs, get_context("spawn"), _ignore_interrupts)
        try:
            work = (pool.submit(_trial, self._setup, self._seed, defect) for defect in defects)
            waiting = deque(itertools.islice(work, 8 * jobs))
            while waiting:
                yield waiting.popleft().result()
                waiting.extend(itertools.islice(work, 1))
        finally:
            pool.shutdown(cancel_futures=True)

    def _test(self, *faults: str) -> Outcome:
        chips = Chips(dict(self._room), faults)
        return run_simulated(
            self._setup, self._config, self._serial, chips, lot_position=ROUTINE_POSITION
        )


_campaign = cache(Campaign)


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _trial(setup: Setup, seed: int, defect: Defect) -> Trial:
    return _campaign(setup, seed).trial(defect)
