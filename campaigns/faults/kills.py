"""Kills and signals at random moments, sent to the real processes of a run."""

import os
import random
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from campaigns.faults.findings import Finding, Result, against_rehearsal
from campaigns.faults.survey import ShortPlan, chips_for
from campaigns.faults.workshop import SERIAL, Rehearsal, Workshop
from ccd_instruments import InstrumentError
from ccd_instruments.sim.faults import Heard
from ccd_reports.record import Verdict, read_record
from ccd_reports.store import STAGING, Store
from ccd_station.errors import RefusedError
from ccd_station.guard.locks import claim_bench

_KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
# Which processes get which signal. Windows can only kill.
BLOWS = {
    "kill the session": [("session", _KILL)],
    "kill the runner": [("parent", _KILL)],
    "kill both": [("parent", _KILL), ("session", _KILL)],
    "kill plain pytest": [("parent", _KILL)],
}
if sys.platform != "win32":
    BLOWS["Ctrl-C twice"] = [("parent", signal.SIGINT)] * 2
    BLOWS["SIGTERM to both"] = [("parent", signal.SIGTERM), ("session", signal.SIGTERM)]
_SEALING_SHARE, _SEALING_S = 0.15, 0.08
# The bench waits this long after a blow, or its virtual time would run ahead of the news.
_NEWS_S = 0.3
_LONGEST_S = 120.0
_TELL_PID = """
import os, pathlib, sys
if "ccd_station.session" in sys.orig_argv:
    pathlib.Path(__file__).with_name("session.pid").write_text(str(os.getpid()), encoding="ascii")
"""


class KillCase(NamedTuple):
    plan: ShortPlan
    blow: str
    number: int

    @property
    def label(self) -> str:
        return f"{self.plan.part} {self.blow} {self.number}"


def kill_cases(plans: Sequence[ShortPlan], count: int, seed: int) -> Iterator[KillCase]:
    """Spread over the parts, with two powered short plans of each."""
    chance, chosen = random.Random(seed), []
    for part in dict.fromkeys(plan.part for plan in plans):
        powered = [p for p in plans if p.part == part and any(h.power == "on" for h in p.traffic)]
        chosen += chance.sample(powered, min(len(powered), 2))
    for number in range(count if chosen else 0):
        yield KillCase(chance.choice(chosen), list(BLOWS)[number % len(BLOWS)], number)


def run_kill_cases(station: Path, cases: Sequence[KillCase], seed: int) -> list[Result]:
    with Workshop(station, cases[0].plan.part) as shop:
        chips = chips_for(shop, cases[0].plan)
        (shop.scratch / "sitecustomize.py").write_text(_TELL_PID, encoding="utf-8")
        results = [_Kill(shop, case, chips, seed).run() for case in cases]
        if (record := shop.test().record).verdict != Verdict.PASS:
            results[-1].findings.append(Finding("failed recoveries", record.reason))
    return results


class _Kill:
    def __init__(self, shop: Workshop, case: KillCase, chips: list[Rehearsal], seed: int) -> None:
        chance = random.Random(f"{seed} {case.label}")
        self._shop, self._case, self._chip = shop, case, chance.choice(chips)
        self._sealing = chance.random() < _SEALING_SHARE
        count = len(self._chip.traffic)
        self._message = count - 2 if self._sealing else chance.randrange(count - 2)
        self._timer = threading.Timer(chance.uniform(0, _SEALING_S), self._strike)
        self._heard = 0
        self._struck_at: float | None = None
        self._was_live, self._last_live_at = False, 0.0

    def run(self) -> Result:
        shop, store = self._shop, Store(self._shop.setup.results)
        shop.release()
        before = set(store.attempt_folders())
        shop.bench.faults.observer = self._hear
        self._parent = self._start()
        self._parent.wait(_LONGEST_S)
        self._timer.cancel()
        findings = list(self._aftermath())
        shop.bench.faults.observer = lambda _: None
        records = [read_record(folder) for folder in set(store.attempt_folders()) - before]
        if len(records) != 1 or any((store.root / STAGING).glob("*-*")):
            findings.append(Finding("lost attempts", f"{len(records)} records were sealed"))
        for record in records:
            findings += against_rehearsal(record, self._chip)
            if record.verdict == Verdict.PASS and not self._sealing:
                findings.append(Finding("false passes", "a unit passed that was not let finish"))
            if not record.verdict.judged and record.verdict != Verdict.ABORTED:
                findings.append(Finding("wrong causes", f"{record.verdict}: {record.reason}"))
        if self._struck_at is None and not self._sealing:
            findings.append(Finding("faults that never struck", f"{self._heard} messages came"))
        moment = "while sealing" if self._sealing else f"at message {self._message}"
        return Result(
            f"{self._case.label} in {self._case.plan.test} {moment}",
            bool(self._chip.defect),
            records[0].verdict if records else "lost",
            findings,
            None if self._struck_at is None else max(self._last_live_at - self._struck_at, 0.0),
        )

    def _start(self) -> "subprocess.Popen[bytes]":
        shop, setup = self._shop, self._shop.setup
        command = (
            ["pytest", str(shop.folder.plans / shop.part), "-p", "no:cacheprovider"]
            if "pytest" in self._case.blow
            else ["ccd_station", "run", f"--part={shop.part}"]
        )
        options = {
            "serial": SERIAL,
            "station": setup.station,
            "config": setup.config_file,
            "limits": setup.limits_file,
            "results": setup.results,
            "sim-fault": self._chip.defect,
        }
        paths = filter(None, (str(shop.scratch), os.environ.get("PYTHONPATH")))
        return subprocess.Popen(
            [sys.executable, "-m", *command, *(f"--{k}={v}" for k, v in options.items() if v)],
            cwd=setup.station,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(paths)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )

    def _hear(self, _: Heard) -> None:
        bench = self._shop.bench
        if self._was_live:  # Then an output was on until now, at the latest.
            self._last_live_at = bench.world.now
        self._was_live = any(each.live_outputs() for each in bench.instruments.values())
        if self._heard == self._message and self._sealing:
            self._timer.start()
        elif self._heard == self._message:
            self._strike()
        self._heard += 1

    def _strike(self) -> None:
        self._struck_at = self._shop.bench.world.now
        for victim, number in BLOWS[self._case.blow]:
            if victim == "parent":
                self._parent.send_signal(number)
            else:
                with suppress(OSError):
                    os.kill(int((self._shop.scratch / "session.pid").read_bytes()), number)
            time.sleep(0.05 if number == signal.SIGINT else 0)
        time.sleep(_NEWS_S)

    def _aftermath(self) -> Iterator[Finding]:
        shop = self._shop
        if not self._await_free_bench():
            yield Finding("failed recoveries", "the bench stays locked")
        if self._case.blow != "kill both":  # Else nobody is left to do it before the next start.
            yield from (Finding("live outputs", f"{name} is on") for name in shop.live_outputs())
        try:
            shop.guard.recover()
        except (InstrumentError, RefusedError) as error:
            yield Finding("failed recoveries", str(error))
        yield from (Finding("live outputs", f"{name} stays on") for name in shop.live_outputs())
        yield from (Finding("rating breaches", breach) for breach in shop.take_breaches())

    def _await_free_bench(self) -> bool:
        deadline = time.monotonic() + _LONGEST_S
        while time.monotonic() < deadline:
            with suppress(RefusedError), claim_bench(self._shop.config):
                return True
            time.sleep(0.05)
        return False
