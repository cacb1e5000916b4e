"""Chips an hour on one, two and four sites, in modelled time, beside the busiest lease's limit.

Name parts to run only those: `python benchmarks/sites.py upd16520`.
"""

import re
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

import msgspec
import tomli_w
from figure import Figure
from msgspec.structs import replace
from run_all import describe

from ccd_instruments.sim.client import SimulatorClient
from ccd_reports.store import Sealed
from ccd_station.config.folder import StationFolder
from ccd_station.config.policy import Policy
from ccd_station.config.setup import Setup, Unit
from ccd_station.config.sites import with_site_count
from ccd_station.config.station import StationConfig
from ccd_station.runner.runner import Runner
from ccd_station.simulation.serve import serve

INDEX_S = 2.0
# Each site's first unit only spreads the sites out. The rate is that of those after it.
_UNITS = 3
# The times are modelled, so a slow computer must not end a unit.
_PATIENT = Policy(deadline_s=7200)
_STARTER = StationFolder.starter()
_LEASE_LINE = re.compile(r"^ *([\d.]+) lease : (take|give back) (\w+)$", re.MULTILINE)


def measure() -> list[Figure]:
    bases = [part for part in _STARTER.parts if len(_STARTER.lineage(part)) == 1]
    return [figure for part in bases for figure in _figures(part)]


def _figures(part: str) -> Iterator[Figure]:
    with _Floor(part, 1) as floor:
        one = floor.together()
    with _Floor(part, 2) as floor:
        lone = floor.test(floor.runners[0], "LONE")
        group, held_s = _lease_seconds(lone).most_common(1)[0]
    limit = 3600 / held_s
    yield Figure(f"{part}: one site", one, "/h")
    detail = f"a unit that meets no other holds the {group} for {held_s:.2f} s"
    yield Figure(f"{part}: the limit of the busiest lease", limit, "/h", detail=detail)
    for count in (4, 2):
        for how, run in (("each", _Floor.independently), ("together", _Floor.together)):
            with _Floor(part, count) as floor:
                rate = run(floor)
            name = f"{part}: {count} sites, reloaded {how}"
            # The usual definition: 1 less the share of a unit's time that each further site adds.
            efficiency = 1 - (count * one / rate - 1) / (count - 1)
            yield Figure(name, rate, "/h", detail=f"multi-site efficiency {efficiency:.2f}")
            if (count, how) == (4, "each"):
                yield Figure(f"{name}, beside that limit", rate / limit, "x", at_least=0.9)
                yield Figure(f"{name}, beside one site", rate / one, "x", at_least=2)


def _lease_seconds(sealed: Sealed) -> Counter[str]:
    held: Counter[str] = Counter()
    trace = (sealed.folder / "trace.log").read_text(encoding="utf-8")
    for seconds, verb, group in _LEASE_LINE.findall(trace):
        held[group] += float(seconds) * (-1 if verb == "take" else 1)  # type: ignore[assignment]
    return held


class _Floor(ExitStack):
    """A simulated bench with a runner for each site."""

    def __init__(self, part: str, count: int) -> None:
        super().__init__()
        self._part, self._count = part, count
        self._enough = threading.Event()

    def __enter__(self) -> Self:
        scratch = Path(self.enter_context(tempfile.TemporaryDirectory()))
        bench = with_site_count(StationConfig(policy=_PATIENT), self._count, is_simulated=True)
        server, config = serve(_STARTER, self._part, bench)
        self.callback(server.close)
        self._benches = server.benches
        text = tomli_w.dumps(msgspec.to_builtins(config))
        (file := scratch / "station.toml").write_text(text, encoding="utf-8")
        setup = Setup(
            station=_STARTER.root, part=self._part, results=scratch / "results", config_file=file
        )
        self.runners = [
            self.enter_context(Runner(replace(setup, site=site)))
            for site in setup.site_numbers() or [0]
        ]
        return self

    def test(self, runner: Runner, serial: str) -> Sealed:
        """A routine unit: its sampled rows are not due, and its lot's routes are proved."""
        runner.warm_up()
        start = runner.guard.prepare(Unit(serial))
        start = replace(
            start, placement=replace(start.placement, lot_position=2), prove_routes=False
        )
        sealed = runner.run(start, lambda _: None, self._stop_reason, more=False)
        harmed = any(bench.breaches for bench in self._benches)
        if harmed or (sealed.record.verdict != "PASS" and not self._enough.is_set()):
            raise RuntimeError(f"A good {self._part} was harmed or failed: {sealed.record.reason}")
        return sealed

    def together(self) -> float:
        """A handler waits for the last site, and then reloads them all."""
        ends = self._on_every_site(lambda runner, ends: ends.append(self._cycle(runner, 1)))
        return 3600 * self._count / max(end for (end,) in ends)

    def independently(self) -> float:
        """Each site is reloaded as soon as it is done, until all have tested enough."""
        finished = threading.Semaphore(self._count - 1)

        def keep_loading(runner: Runner, ends: list[float]) -> None:
            while not self._enough.is_set():
                ends.append(self._cycle(runner, len(ends) + 1))
                if len(ends) == _UNITS and not finished.acquire(blocking=False):
                    self._enough.set()

        ends = self._on_every_site(keep_loading)
        return sum(3600 * (_UNITS - 1) / (each[_UNITS - 1] - each[0]) for each in ends)

    def _on_every_site(self, work: Callable[[Runner, list[float]], None]) -> list[list[float]]:
        def guarded(runner: Runner) -> list[float]:
            ends: list[float] = []
            try:
                work(runner, ends)
            except BaseException:
                self._enough.set()
                raise
            finally:
                self._hold_others(runner, False)
            return ends

        for runner in self.runners:
            self._hold_others(runner, True)
        with ThreadPoolExecutor(self._count) as pool:
            return list(pool.map(guarded, self.runners))

    def _cycle(self, runner: Runner, number: int) -> float:
        """Index, test a chip, and return the site's time."""
        with _control(runner) as simulator:
            simulator.sleep(INDEX_S)
            self.test(runner, f"S{runner.setup.site}-{number}")
            return simulator.now()

    def _hold_others(self, runner: Runner, on: bool) -> None:
        if runner.setup.site:
            with _control(runner) as simulator:
                simulator.call("never_rest", on=on)

    def _stop_reason(self) -> str | None:
        return "Enough chips have been timed." if self._enough.is_set() else None


def _control(runner: Runner) -> closing[SimulatorClient]:
    simulator = runner.setup.load_config().simulator
    assert simulator is not None
    return closing(SimulatorClient(simulator.address))


if __name__ == "__main__":
    for name in sys.argv[1:]:
        for each in _figures(_STARTER.part_named(name)):
            print(describe(each), flush=True)
