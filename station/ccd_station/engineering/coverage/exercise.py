"""The states through which a chip is taken on the ideal bench, from part.toml alone."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from ccd_instruments.sim.specimen import Specimen
from ccd_station.config.part import Part
from ccd_station.engineering.coverage.ideal_bench import IdealBench, State, Subject
from ccd_station.engineering.coverage.observing import Observations, observe, observe_once

_DIM_SHARE = 0.01


def busiest_state(subject: Subject, specimen: Specimen) -> State:
    """The state in which most of the chip is switched on, by one bit and one input at most."""
    part, bench = subject.part, IdealBench(subject, specimen)
    flags = [{name: 1 - f.default} for name, f in part.writable_fields.items() if f.highest == 1]
    flips = [{pin: not part.inputs[pin]} for pin in subject.inputs]

    def branch_count(state: State) -> int:
        bench.enter(state)
        bench.settle()
        return len(list(bench.chip.behaviour()))

    pairs = itertools.product([{}, *flips], [{}, *flags])
    return max((State(inputs, fields) for inputs, fields in pairs), key=branch_count)


def states(subject: Subject, busiest: State) -> list[State]:
    """Each input and field by itself, at the nominal supplies and at each rail's two ends."""
    part, timing = subject.part, subject.fixture.timing
    found = [busiest, State()]
    for corner in ("", *extreme_corners(part)):
        base = replace(busiest, corner=corner)
        found += [base, *_each_input(subject, base)]
        if not part.fields:
            inverted = _inverted(subject, base, subject.inputs)
            found += [inverted, *_each_input(subject, inverted)]
        for name, field in part.writable_fields.items():
            codes = {0, field.highest // 3, 2 * field.highest // 3, field.highest}
            found += with_codes(subject, base, name, sorted(codes))
        if timing and subject.has_video:
            found += [replace(base, black=control) for control in timing.offsets]
    return found


def with_codes(subject: Subject, base: State, name: str, codes: Iterable[int]) -> Iterator[State]:
    """A high gain shows only in a dim picture, and a slow stage only in a changing one."""
    part = subject.part
    for code in codes:
        if (fields := _within_rules(part, base.fields, name, code)) is None:
            continue
        if subject.has_video and part.fields[name].highest > 1:
            yield replace(base, fields=fields, video=_DIM_SHARE)
        yield replace(base, fields=fields, alternate=True)


def exercise(subject: Subject, specimen: Specimen, through: list[State]) -> Iterator[Observations]:
    bench = IdealBench(subject, specimen)
    for number, state in enumerate(through):
        bench.enter(state)
        bench.settle()
        yield observe(bench) | (observe_once(bench) if number == 0 else {})


def extreme_corners(part: Part) -> list[str]:
    """The fewest corners, near enough, that take each rail to both ends of its range."""
    ends = {(rail, volts) for rail, pair in rail_ends(part).items() for volts in pair}
    chosen = []
    while ends:
        chosen.append(max(part.corners, key=lambda name: len(ends & part.corners[name].items())))
        ends -= part.corners[chosen[-1]].items()
    return chosen


def rail_ends(part: Part) -> dict[str, set[float]]:
    found = {}
    for rail, nominal in part.nominal.items():
        levels = [nominal, *(corner.get(rail, nominal) for corner in part.corners.values())]
        found[rail] = {min(levels), max(levels)} - {nominal}
    return found


def describe(state: State) -> str:
    given = [f"{pin} {'HIGH' if high else 'LOW'}" for pin, high in state.inputs.items()]
    if len(given) > 2:
        given = [given[-1], "other inputs inverted"]
    given += [f"{name} = {code}" for name, code in state.fields.items()]
    return ", ".join(given + [f"corner {state.corner}"] * bool(state.corner))


def _each_input(subject: Subject, base: State) -> Iterator[State]:
    return (_inverted(subject, base, [pin]) for pin in subject.inputs)


def _inverted(subject: Subject, base: State, pins: Iterable[str]) -> State:
    levels = {pin: not base.inputs.get(pin, subject.part.inputs[pin]) for pin in pins}
    kept = {pin: high for pin, high in base.inputs.items() if pin not in levels}
    return replace(base, inputs=kept | levels)


def _within_rules(
    part: Part, base: Mapping[str, int], name: str, code: int
) -> dict[str, int] | None:
    """The fields with this code, and with others at their ends if a rule asks for that."""
    defaults = {each: field.default for each, field in part.writable_fields.items()}
    rules = [rule for rule in part.rules if name in rule.weights]
    mates = {mate for rule in rules for mate in rule.weights if mate in defaults} - {name}
    moves = [{mate: end} for mate in sorted(mates) for end in (0, part.fields[mate].highest)]
    for move in ({}, *moves):
        fields = {**base, **move, name: code}
        values = defaults | fields
        sums = [sum(w * values.get(n, 0) for n, w in rule.weights.items()) for rule in rules]
        if all(
            (rule.least is None or total >= rule.least)
            and (rule.most is None or total <= rule.most)
            for rule, total in zip(rules, sums, strict=True)
        ):
            return fields
    return None
