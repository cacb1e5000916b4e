"""Two sites on shared instruments: kills at each edge of a lease, and faults while one waits."""

import os
import random
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from msgspec.structs import replace

from campaigns.faults.findings import Finding, Result, against_rehearsal
from campaigns.faults.workshop import Rehearsal, Workshop
from ccd_instruments import InstrumentError
from ccd_instruments.sim.faults import Heard
from ccd_instruments.sim.server import NotYet
from ccd_instruments.sim.sites import SimulatedSite
from ccd_reports.record import Record, Verdict, read_record
from ccd_reports.store import STAGING, Store
from ccd_station.config.sites import METERS, group_of
from ccd_station.errors import RefusedError
from ccd_station.guard.guard import Guard
from ccd_station.guard.locks import claim_bench

PART = "tda9962"
# One test loads a pin with the SMU, and the other feeds video and reads the scope.
_CHECKS, _DEFECT = ("ofd_impedance", "bit_toggles"), "dead:D0"
GOOD, BAD = "GOOD", "BAD"
# A unit of that plan takes a lease at least this often.
LEASES = [f"lease {number}" for number in range(1, 9)]
EDGES = ("queued", "taken", "in use", "giving back", "given back")
BLOWS = ("session", "runner", "both")
_FAULTS = ("restart", "drop", "missing", "garbled", "error", "unreachable")
_SHARED = {
    "dmm": (),
    "switch": (),
    "scope": (),
    "smu": ("ignores_off",),
    "generator": ("ignores_off",),
}
_KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
_LONGEST_S, _NEWS_S, _TIMEOUT_S = 300.0, 0.3, 3.0
# Far enough into a lease for its instruments to have been connected.
_IN_USE_MESSAGES = 8


class LeaseKill(NamedTuple):
    blow: str
    lease: str
    edge: str

    @property
    def label(self) -> str:
        return f"{PART} sites: kill {self.blow}, {self.lease} {self.edge}"


class SharedFault(NamedTuple):
    instrument: str
    kind: str

    @property
    def label(self) -> str:
        return f"{PART} sites: {self.instrument} {self.kind} while another waits"


LeaseCase = LeaseKill | SharedFault


def lease_cases() -> list[LeaseCase]:
    return [
        *(LeaseKill(*case) for case in product(BLOWS, LEASES, EDGES)),
        *(LeaseKill(*case) for case in product(BLOWS, ("smu", "generator"), ["on"])),
        *(SharedFault(name, kind) for name, more in _SHARED.items() for kind in (*_FAULTS, *more)),
    ]


def run_lease_cases(station: Path, cases: Sequence[LeaseCase], seed: int) -> list[Result]:
    with Workshop(station, PART, sites=2) as shop:
        table = shop.collect().table
        shop.shorten([table.by_name[name][0] for name in _CHECKS])
        shop.set_timeout(_TIMEOUT_S)
        chips = {r.serial: Rehearsal(_defect_of(r.serial), r, []) for r in _Run(shop).records()}
        results = [_judge(shop, case, chips, random.Random(f"{seed} {case}")) for case in cases]
        afterwards = {record.serial: record.verdict for record in _Run(shop).records()}
        for verdicts in ({s: chip.record.verdict for s, chip in chips.items()}, afterwards):
            if verdicts != {GOOD: Verdict.PASS, BAD: Verdict.FAIL}:
                results[-1].findings.append(Finding("failed recoveries", f"unharmed: {verdicts}"))
    return results


def _defect_of(serial: str) -> str:
    return _DEFECT * (serial == BAD)


def _judge(
    shop: Workshop, case: LeaseCase, chips: Mapping[str, Rehearsal], chance: random.Random
) -> Result:
    """The case is aimed at site 1."""
    run = _Run(shop, case, chance.sample([GOOD, BAD], 2))
    records = sorted(run.records(), key=lambda record: record.site)
    findings = run.findings
    if not run.has_struck:
        findings.append(Finding("faults that never struck", f"{run.taken} leases were taken"))
    if [record.serial for record in records] != run.serials:
        findings.append(Finding("lost attempts", f"{len(records)} records were sealed"))
    for record in records:
        findings += against_rehearsal(record, chips[record.serial])
        if isinstance(case, LeaseKill) and not record.verdict.judged:
            is_spared = case.blow == "session" and record.site == 2
            if is_spared or record.verdict != Verdict.ABORTED:
                findings.append(Finding("wrong causes", f"site {record.site}: {record.reason}"))
    outcome = " and ".join(record.verdict for record in records)
    return Result(case.label, run.serials[0] == BAD, outcome, findings)


class _Run:
    """One `ccd-station run` of a chip in each site, and the next start on that bench."""

    def __init__(
        self, shop: Workshop, case: LeaseCase | None = None, serials: Sequence[str] = (GOOD, BAD)
    ) -> None:
        self._shop, self._case, self.serials = shop, case, list(serials)
        self._sites = [each for each in shop.benches if isinstance(each, SimulatedSite)]
        self.findings: list[Finding] = []
        self.has_struck, self.taken = False, 0
        # The leases that site 1 holds, by the name of a first instrument, and their messages.
        self._held: dict[str, str] = {}
        self._messages: Counter[str] = Counter()
        self._have_asked: set[int] = set()
        self._began = max(site.world.now for site in self._sites)

    def records(self) -> list[Record]:
        store = Store(self._shop.setup.results)
        before = set(store.attempt_folders())
        for site in self._sites:
            site.control = partial(self._control, site)  # type: ignore[method-assign]
            site.faults.observer = partial(self._hear, site)
            site.op_never_rest(True)  # Both are under way, whichever process starts sooner.
        self._runner = self._start()
        try:
            self._runner.wait(_LONGEST_S)
        except subprocess.TimeoutExpired:
            self._runner.kill()
            self.findings.append(Finding("failed recoveries", "the run is deadlocked"))
        self.findings += self._aftermath()
        if any((store.root / STAGING).glob("*-*")):
            self.findings.append(Finding("lost attempts", "a journal is left unsealed"))
        return [read_record(folder) for folder in set(store.attempt_folders()) - before]

    def _start(self) -> "subprocess.Popen[bytes]":
        setup = self._shop.setup
        options = {
            "part": PART,
            "station": setup.station,
            "config": setup.config_file,
            "limits": setup.limits_file,
            "results": setup.results,
        }
        return subprocess.Popen(
            [sys.executable, "-m", "ccd_station", "run"]
            + [f"--{name}={value}" for name, value in options.items()]
            + [f"--serial={serial}" for serial in self.serials],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def _control(self, site: SimulatedSite, operation: str, arguments: Mapping[str, Any]) -> object:
        """On the simulator's thread, while the site that asks waits for the answer."""
        if operation == "insert":
            arguments = {**arguments, "faults": [_DEFECT] * (arguments["serial"] == BAD)}
        if operation == "await_turn":
            self._have_asked.add(site.number)
            # Or a kill at the first lease could come before the other site's unit has begun.
            if len(self._have_asked) < len(self._sites) and not self.findings:
                raise NotYet
        result = SimulatedSite.control(site, operation, arguments)
        are_under_way = operation == "take" and all(
            each.turned_at > self._began for each in self._sites
        )
        if are_under_way or operation == "rest":
            self._let_rest()
        if site.number == 1:
            self._follow(operation, arguments)
        return result

    def _follow(self, operation: str, arguments: Mapping[str, Any]) -> None:
        following = f"lease {self.taken + 1}"
        if operation == "await_turn":
            self._reach(following, "queued")
        elif operation == "take":
            self._held[arguments["instruments"][0]] = following
            self.taken += 1
            self._reach(following, "taken")
        elif operation == "await_release":
            self._reach(self._held.get(arguments["instruments"][0], ""), "giving back")
        elif operation == "give_back":
            self._reach(self._held.pop(arguments["instruments"][0], ""), "given back")

    def _hear(self, site: SimulatedSite, heard: Heard) -> None:
        case, instruments = self._case, site.instruments
        if isinstance(case, SharedFault):
            others_wait = any(other.is_waiting for other in self._sites if other is not site)
            is_due = case.kind != "ignores_off" or instruments[case.instrument].live_outputs()
            if heard.instrument == case.instrument and others_wait and is_due:
                self._strike(partial(site.op_inject, case.instrument, case.kind))
        elif site.number == 1 and heard.instrument in _SHARED:
            lease = self._held.get(
                "smu" if group_of(heard.instrument) == METERS else "generator", ""
            )
            self._messages[lease] += 1
            if self._messages[lease] == _IN_USE_MESSAGES:
                self._reach(lease, "in use")
            for source in ("smu", "generator") if heard.power == "on" else ():
                # The generator must be feeding the chip as well.
                feeds = source == "smu" or site.board.has_closed(("video:generator",))
                if feeds and instruments[source].live_outputs():
                    self._reach(source, "on")

    def _reach(self, lease: str, edge: str) -> None:
        if isinstance(self._case, LeaseKill) and self._case[1:] == (lease, edge):
            self._strike(partial(self._kill, self._case.blow))

    def _strike(self, blow: Callable[[], None]) -> None:
        if not self.has_struck:
            self.has_struck = True
            blow()
            self._let_rest()

    def _let_rest(self) -> None:
        for site in self._sites:
            site.op_never_rest(False)

    def _kill(self, blow: str) -> None:
        session = self._session_of_first_site()
        if blow != "session":
            self._runner.kill()
        if blow != "runner":
            os.kill(session, _KILL)
        time.sleep(_NEWS_S)

    def _session_of_first_site(self) -> int:
        port = int(self._shop.config.sites["1"].simulator.rpartition(":")[2])
        children = psutil.Process(self._runner.pid).children(recursive=True)
        return next(
            int(child.pid)
            for child in children
            if "ccd_station.session" in child.cmdline()
            and any(link.raddr and link.raddr.port == port for link in child.net_connections())
        )

    def _aftermath(self) -> Iterator[Finding]:
        shop, case = self._shop, self._case
        self._let_rest()
        if not self._await_free_bench():
            yield Finding("failed recoveries", "the bench stays locked")
        # Else nobody is left to do it before the next start, or a source will not go off.
        if isinstance(case, LeaseKill) and case.blow != "both":
            yield from (Finding("live outputs", f"{name} is on") for name in self._live())
        self._case = None
        for site in self._sites:
            site.op_mend()
        try:
            with Guard(replace(shop.setup, site=2)):
                pass
        except (InstrumentError, RefusedError) as error:
            yield Finding("failed recoveries", str(error))
        yield from (Finding("live outputs", f"{name} stays on") for name in self._live())
        for site in self._sites:
            yield from (Finding("rating breaches", breach) for breach in site.breaches)
            site.breaches.clear()

    def _live(self) -> set[str]:
        instruments = (each for site in self._sites for each in site.instruments.values())
        return {name for each in instruments for name in each.live_outputs()}

    def _await_free_bench(self) -> bool:
        deadline = time.monotonic() + _LONGEST_S
        while time.monotonic() < deadline:
            with suppress(RefusedError), claim_bench(self._shop.config):
                return True
            time.sleep(0.05)
        return False
