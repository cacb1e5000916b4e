"""Worn relays, leads and meters, each on a good chip and on one whose defect it could hide."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from campaigns.faults.findings import Finding, Result, against_rehearsal, recovery_findings
from campaigns.faults.workshop import Rehearsal, Workshop
from ccd_instruments.sim.faults import Heard
from ccd_reports.record import Verdict


class Wear(NamedTuple):
    """An operation of the simulator's control socket, and its arguments."""

    operation: str
    arguments: dict[str, str]


class Scene(NamedTuple):
    """Some checks of a part, a chip that fails them, and the wear that bears on them."""

    part: str
    checks: tuple[str, ...]
    defect: str
    wear: tuple[Wear, ...]


class WornCase(NamedTuple):
    scene: Scene
    wear: Wear
    # Between two units of a lot, as soon as the chip has power, or halfway through its tests.
    when: Literal["before", "powered", "midway"]

    @property
    def label(self) -> str:
        what = " ".join((self.wear.operation, *self.wear.arguments.values()))
        return f"{self.scene.part} worn {self.scene.checks[0]} {what} {self.when}"


def stuck(relay: str, node: str = "", states: str = "open welded") -> list[Wear]:
    contact = {"node": node} if node else {}
    return [Wear("stick_relay", {"relay": relay, "state": s, **contact}) for s in states.split()]


def loose(*terminals: str) -> list[Wear]:
    return [Wear("pull_lead", {"terminal": terminal}) for terminal in terminals]


def swapped(first: str, second: str) -> Wear:
    return Wear("swap_leads", {"first": first, "second": second})


def worn_meter(meter: str, high: str, low: str) -> list[Wear]:
    """All that can come between a meter and two nodes."""
    leads = f"{meter}.HI", f"{meter}.LO"
    relays = [*stuck(f"{leads[0]}:{high}"), *stuck(f"{leads[1]}:{low}")]
    return [*relays, *loose(*leads), swapped(*leads), Wear("freeze", {"instrument": meter})]


SCENES = (
    Scene(
        "tda9962",
        ("voh_drop",),
        "high_ohms.D0=900",
        (*worn_meter("dmm", "D0", "VCCO"), *worn_meter("smu", "D0", "GND"), *stuck("matrix:D0")),
    ),
    Scene(
        "tda9962",
        ("input_leakage",),
        "input_leakage.SHP=6e-6",
        (*worn_meter("smu", "SHP", "GND"), *stuck("matrix:SHP"), *stuck("connect:SHP")),
    ),
    Scene(
        "tda9962",
        ("contact", "shorts"),
        "open:VCCA",
        (*stuck("unclamp"), *stuck("power"), *stuck("smu.HI:VCCA"), *stuck("smu.HI:VCCA.feed")),
    ),
    Scene(
        "tda9962",
        ("output_leakage",),
        "output_leakage.D0=30e-6",
        (*stuck("probe:D0"), *loose("scope.2")),
    ),
    Scene(
        "upd16520",
        ("supply_current",),
        "supply_amps.VCC=2e-3",
        (*worn_meter("dmm", "VCC.feed", "VCC"), *stuck("relay:bleed"), *loose("VCC.supply")),
    ),
    Scene(
        "tda9962",
        ("supply_current",),
        "latch_up",
        (*loose("VCCA.supply", "VCCO.supply"), swapped("VCCA.supply", "VCCO.supply")),
    ),
    Scene(
        "upd16520",
        ("input_levels",),
        "threshold=0.82",
        (*stuck("margin:high", states="open"),),
    ),
    Scene("upd16520", ("contact", "rail_shorts"), "short:VDD1", tuple(stuck("unclamp"))),
    Scene(
        "upd16520",
        ("function",),
        "stuck_low:TO1",
        (*stuck("dmm.HI:TO1"), *stuck("dmm.HI:TO4", states="welded"), *stuck("connect:TI1")),
    ),
    Scene(
        "upd16520",
        ("edge_transfer",),
        "middle_ohms.TO1=60",
        (
            *stuck("relay:load"),
            *stuck("relay:load", "TO1"),
            *stuck("probe:load.TO1"),
            *stuck("probe:TO4", states="welded"),
            *stuck("probe:load.TO4", states="welded"),
            *loose("scope.2"),
            swapped("scope.1", "scope.2"),
            swapped("scope.2", "scope.3"),
        ),
    ),
    Scene(
        "tda9991hl",
        ("power_down_current",),
        "quiescent.VDDA2=20e-6",
        (*stuck("relay:bypass"), *stuck("relay:converter"), *stuck("connect:PWD")),
    ),
    Scene(
        "tda9991hl",
        ("oscillation",),
        "oscillates_loaded:NS",
        (*stuck("relay:bleed"), *stuck("relay:bleed", "NS", "open")),
    ),
    Scene(
        "tda9991hl",
        ("on_resistance",),
        "high_ohms.A1=3",
        (*stuck("smu.HI:A1"), *loose("smu.HI"), Wear("freeze", {"instrument": "smu"})),
    ),
)


def worn_cases(parts: Sequence[str]) -> Iterator[WornCase]:
    """Nobody swaps leads under a closed lid, and a weld made under power cannot be met in time."""
    for scene in (scene for scene in SCENES if scene.part in parts):
        for wear in scene.wear:
            yield WornCase(scene, wear, "before")
            is_welded = wear.arguments.get("state") == "welded"
            if not (is_welded or wear.operation == "swap_leads" or "contact" in scene.checks):
                yield WornCase(scene, wear, "powered")
                if wear.operation != "stick_relay":
                    yield WornCase(scene, wear, "midway")


def run_worn_cases(station: Path, cases: Sequence[WornCase]) -> list[Result]:
    """The cases share a scene."""
    scene = cases[0].scene
    with Workshop(station, scene.part) as shop:
        table = shop.collect().table
        shop.shorten([row for name in scene.checks for row in table.by_name[name]])
        good, bad = shop.rehearse(), shop.rehearse(scene.defect)
        if (good.record.verdict, bad.record.verdict) != (Verdict.PASS, Verdict.FAIL):
            raise RuntimeError(f"{cases[0].label}: {good.record.reason} {bad.record.reason}")
        results = [_run(shop, case, chip) for case in cases for chip in (good, bad)]
        if (record := shop.test().record).verdict != Verdict.PASS:
            results[-1].findings.append(Finding("failed recoveries", record.reason))
    return results


def _run(shop: Workshop, case: WornCase, chip: Rehearsal) -> Result:
    pending, turns = [case.wear], itertools.count()
    skip = sum(heard.power == "on" for heard in chip.traffic) // 2 * (case.when == "midway")

    def strike_under_power(heard: Heard) -> None:
        if pending and heard.power == "on" and next(turns) == skip:
            shop.bench.control(*pending.pop())

    if case.when == "before":
        shop.control.call(case.wear.operation, **pending.pop().arguments)
    with shop.observed(strike_under_power):
        record = shop.test(chip.defect).record
    findings = list(against_rehearsal(record, chip))
    findings += [Finding("faults that never struck", record.reason)] * len(pending)
    findings += (Finding("live outputs", f"{output} is on") for output in shop.live_outputs())
    shop.control.call("mend")
    findings += recovery_findings(shop)
    findings += (Finding("rating breaches", breach) for breach in shop.take_breaches())
    return Result(
        f"{case.label}, {chip.defect or 'good'}", bool(chip.defect), record.verdict, findings
    )
