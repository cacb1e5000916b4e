"""What a healthy chip is made of and what moves its outputs, as the ideal bench finds it."""

import math
from dataclasses import dataclass, field

from ccd_instruments.sim import ConverterChip
from ccd_instruments.sim.defects.parts import shape_of
from ccd_instruments.sim.specimen import Specimen
from ccd_station.engineering.coverage.ideal_bench import IdealBench, State, Subject
from ccd_station.engineering.coverage.observing import LEVEL, observe

# A driver that can pass no more than this is a bias or a clamp, and not an output.
_LEAST_OUTPUT_AMPS = 0.5e-3
_LEAST_STEP_VOLTS = 0.3


@dataclass
class Survey:
    # Each is a shape and two nodes.
    elements: set[tuple[str, str, str]] = field(default_factory=set)
    # The drivers that have a voltage of their own.
    sources: set[tuple[str, str]] = field(default_factory=set)
    # For each output, the nodes from which it is driven, and the levels that it takes.
    outputs: dict[str, set[str]] = field(default_factory=dict)
    levels: dict[str, set[float]] = field(default_factory=dict)
    # For each output and each input or field that moves it, a state before and one after.
    moves: dict[str, dict[str, tuple[State, State]]] = field(default_factory=dict)


def survey(subject: Subject, specimen: Specimen, through: list[State]) -> Survey:
    bench, found = IdealBench(subject, specimen), Survey()
    found.elements = {(shape_of(each), each.a, each.b) for each in bench.chip.structure()}
    candidates = set(subject.signal_pins) - {*subject.part.inputs, *subject.model.INPUTS}
    seen: list[tuple[State, dict[str, float]]] = []
    for state in (state for state in through if not state.corner):
        bench.enter(state)
        bench.settle()
        for branch in bench.chip.behaviour():
            found.elements.add(("driver", branch.a, branch.b))
            if branch.a in candidates and abs(branch.volts) > _LEAST_STEP_VOLTS:
                found.sources.add((branch.a, branch.b))
            if branch.a in candidates and max(-branch.least, branch.most) > _LEAST_OUTPUT_AMPS:
                found.outputs.setdefault(branch.a, set()).add(branch.b)
        levels = {pin: v for (pin, what), v in observe(bench).items() if what == LEVEL}
        seen.append((state, {pin: v for pin, v in levels.items() if not math.isnan(v)}))
    for pin in found.outputs:
        found.levels[pin] = {levels[pin] for _, levels in seen if pin in levels} or {0.0}
        found.moves[pin] = _moves(subject, [(s, v[pin]) for s, v in seen if pin in v])
    if isinstance(chip := bench.chip, ConverterChip):
        found.levels.update({pin: {0.0, bench.rails.get(chip.DATA_RAIL, 0.0)} for pin in chip.DATA})
        # What a meter sees of a data output is no source of its own.
        found.sources = {ends for ends in found.sources if ends[0] not in chip.DATA}
    return found


def _moves(subject: Subject, seen: list[tuple[State, float]]) -> dict[str, tuple[State, State]]:
    """The largest step that each input or field makes by itself."""
    part = subject.part
    usual = {**part.inputs, **{name: each.default for name, each in part.writable_fields.items()}}
    given = [{**usual, **state.inputs, **state.fields}.items() for state, _ in seen]
    largest: dict[str, tuple[float, State, State]] = {}
    for first, (before, start) in enumerate(seen):
        for second, (after, end) in enumerate(seen[:first]):
            if abs(end - start) > _LEAST_STEP_VOLTS and before.video == after.video:
                (cause, _), *others = given[first] - given[second] or {("", 0)}
                if cause and not others and abs(end - start) > largest.get(cause, (0.0,))[0]:
                    largest[cause] = abs(end - start), before, after
    return {cause: (before, after) for cause, (_, before, after) in largest.items()}
