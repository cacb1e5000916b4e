"""What is known of a test before it runs."""

import inspect
from dataclasses import dataclass
from itertools import takewhile

import pytest

from ccd_station.config.fixture import Fixture
from ccd_station.config.folder import EXPERIMENTS
from ccd_station.rack.abilities import DIGITAL, HOLD, PULSE
from ccd_station.session import plan_scan

_TAKING_WORDS = {"capture", "sample", "sample_reference", "step_through"}


@dataclass(frozen=True)
class PlannedTest:
    item: pytest.Item
    title: str
    checks: plan_scan.Checks
    needs: frozenset[str]
    # The parameters of this case, as pytest names them. The title ends in them.
    case: str

    @property
    def is_experiment(self) -> bool:
        return _is_experiment(self.item)

    @property
    def needs_scope(self) -> bool | None:
        """Whether it needs the scope or the generator. None if it does not say what it needs."""
        if {need.partition(".")[0] for need in self.needs} & {"scope", "generator", "leakage"}:
            return True
        return False if self.item.get_closest_marker("needs") else None

    @property
    def has_bench(self) -> bool:
        return "bench" in getattr(self.item, "fixturenames", ())

    @property
    def powers_chip(self) -> bool:
        return "dut" in getattr(self.item, "fixturenames", ())


def planned(item: pytest.Item, fixture: Fixture) -> PlannedTest:
    function = getattr(item, "function", None)
    name, _, case = item.name.removeprefix("test_").partition("[")
    title = (inspect.getdoc(function) or "").partition("\n")[0].rstrip(".") if function else ""
    needs = frozenset(role for mark in item.iter_markers("needs") for role in mark.args)
    needs |= _abilities_used(function)
    return PlannedTest(
        item,
        (title or name.replace("_", " ").capitalize()) + (f" [{case}" if case else ""),
        # An experiment's checks need no rows.
        plan_scan.scan(function)
        if function and not _is_experiment(item)
        else plan_scan.Checks(complete=False),
        needs if fixture.router == "matrix" else needs - {"switch"},
        case.removesuffix("]"),
    )


def _is_experiment(item: pytest.Item) -> bool:
    return EXPERIMENTS in takewhile("testplans".__ne__, reversed(item.path.parts))


def _abilities_used(function: object) -> set[str]:
    """What its source shows that it needs, so that a plan need not say."""
    called = {tuple(each.split(".")) for each in plan_scan.methods_called(function)}
    # A scope's own `capture` is analog.
    methods = {method for owner, method in called if owner != "scope"}
    takes_words = "pixels" in methods and methods & _TAKING_WORDS
    holds = methods & {"force_volts", "sweep_volts", "load"}
    used = {PULSE: "pulse_ohms" in methods, HOLD: holds, DIGITAL: takes_words}
    return {ability for ability, is_used in used.items() if is_used}
