"""Each fault of the wire, once for each distinct model, command and power state."""

import random
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from campaigns.faults.benches import OTHER_BENCHES, STANDARD, instruments_of
from campaigns.faults.findings import Finding, Result, against_rehearsal, recovery_findings
from campaigns.faults.survey import ShortPlan, chips_for
from campaigns.faults.workshop import PATIENT_S, Rehearsal, Workshop
from ccd_instruments import InstrumentError
from ccd_instruments.sim.faults import ADAPTER, ADAPTER_FAULTS, INSTRUMENT_FAULTS, Heard
from ccd_reports import ReportError
from ccd_reports.record import Record, Verdict
from ccd_station.config.station import role_of
from ccd_station.errors import RefusedError

# The commands at which a fault means anything, where that is not all of them.
_ONLY_AT = {"greeting": "*CLS", "wrong_model": "*IDN?", "ignores_off": "OUTP"}
# What these do to a supply or the adapter depends on a part's rails and bus, so each part meets
# them. What the others do depends on the command alone.
_FOR_EACH_PART = ("lost", "restart", "unreachable", "ignores_off", "unplug", "lid")
_LASTING = ("unreachable", "ignores_off")


class WireCase(NamedTuple):
    plan: ShortPlan
    instrument: str
    kind: str
    command: str
    power: str

    @property
    def label(self) -> str:
        plan, fault = self.plan, f"{self.instrument} {self.kind} {self.command} {self.power}"
        return f"{plan.part} {fault}" + f" on {plan.bench}" * (plan.bench != STANDARD)

    def fits(self, heard: Heard) -> bool:
        same = (heard.instrument, heard.power) == (self.instrument, self.power)
        return same and self.command in heard.commands


def wire_cases(plans: Iterable[ShortPlan]) -> Iterator[WireCase]:
    """A message gets a fault if it holds a command that has not met it in this power state."""
    met: set[tuple[str, ...]] = set()
    for plan in plans:
        models = {name: entry.model for name, entry in instruments_of(plan.bench).items()}
        for instrument, commands, power in plan.traffic:
            role, model = role_of(instrument) or ADAPTER, models.get(instrument, ADAPTER)
            for kind in ADAPTER_FAULTS if instrument == ADAPTER else INSTRUMENT_FAULTS:
                own = kind in _FOR_EACH_PART and role in ("supply", ADAPTER)
                who = f"{plan.part} {instrument} {model}" if own else model
                # On the other benches, only what can leave a rail up is tried in each power state.
                state = power if own or plan.bench == STANDARD else ""
                changed = plan.bench == STANDARD or instrument in OTHER_BENCHES[plan.bench].changes
                keys = {(who, kind, state, c): c for c in commands if _ONLY_AT.get(kind, c) == c}
                if changed and (new := [c for key, c in keys.items() if key not in met]):
                    met.update(keys)
                    yield WireCase(plan, instrument, kind, new[0], power)


def run_wire_cases(
    station: Path, cases: Sequence[WireCase], seed: int, timeout_s: float
) -> list[Result]:
    """The cases share a short plan. One guard and one bench serve them all, with no restart."""
    results = []
    with Workshop(station, cases[0].plan.part, cases[0].plan.bench) as shop:
        chips = chips_for(shop, cases[0].plan)
        shop.set_timeout(timeout_s)
        for case in cases:
            chance = random.Random(f"{seed} {case.label}")
            chip = chance.choice([c for c in chips if any(map(case.fits, c.traffic))] or chips)
            skip = chance.randrange(sum(map(case.fits, chip.traffic)) or 1)
            results.append(_run(shop, case, chip, skip))
        shop.set_timeout(PATIENT_S)
        if (record := shop.test().record).verdict != Verdict.PASS:
            results[-1].findings.append(Finding("failed recoveries", record.reason))
    return results


def _run(shop: Workshop, case: WireCase, chip: Rehearsal, skip: int) -> Result:
    findings: list[Finding] = []
    # A busy computer can cause a timeout of its own first, and a poll can end a turn early.
    for turn in (skip, skip // 2, 0):
        when = {"command": case.command, "power": case.power, "skip": turn}
        shop.control.call("inject", instrument=case.instrument, kind=case.kind, **when)
        record, outcome = None, "refused"
        try:
            record = shop.test(chip.defect).record
            outcome = record.verdict
            findings += against_rehearsal(record, chip)
        except (RefusedError, InstrumentError, ReportError) as error:
            if case.kind != "lid" or "lid is open" not in str(error):
                findings.append(Finding("lost attempts", str(error)))
        findings += _left_on(case, record, shop.live_outputs())
        struck = shop.control.call("mend")
        findings += recovery_findings(shop)
        findings += (Finding("rating breaches", breach) for breach in shop.take_breaches())
        if struck:
            findings += _cause(case, record)
            break
    else:
        findings.append(Finding("faults that never struck", record.reason if record else outcome))
    return Result(f"{case.label}, skip {turn}", bool(chip.defect), outcome, findings)


def _left_on(case: WireCase, record: Record | None, live: list[str]) -> Iterator[Finding]:
    """Only a lasting fault excuses an output: its instrument's own, or a rail held by its order."""
    announced = record is not None and record.bench_state == "live"
    for output in live:
        roles = {role_of(output), role_of(case.instrument)}
        held = output.startswith(case.instrument) or roles == {"supply"}
        if not (announced and held and case.kind in _LASTING):
            yield Finding("live outputs", f"{output} is on{'' if announced else ', unannounced'}")


def _cause(case: WireCase, record: Record | None) -> Iterator[Finding]:
    if record is not None and not record.verdict.judged:
        blamed = [event.source for event in record.events if event.kind == "fault"]
        if case.kind == "lid":
            right = record.verdict == Verdict.ABORTED and "lid" in record.reason
        else:
            right = record.verdict == Verdict.ERROR and case.instrument in blamed[:1]
        if not right:
            yield Finding("wrong causes", f"{record.verdict}: {record.reason}")
