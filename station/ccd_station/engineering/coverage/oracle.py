"""Decides whether a defect makes a bad chip, from the model's true behaviour and never the plan."""

import math
import random
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

from ccd_instruments.sim.specimen import Specimen
from ccd_station.engineering.coverage import movement, observing
from ccd_station.engineering.coverage.catalogue import Defect, catalogue, window_of
from ccd_station.engineering.coverage.exercise import (
    busiest_state,
    describe,
    exercise,
    states,
    with_codes,
)
from ccd_station.engineering.coverage.ideal_bench import State, Subject
from ccd_station.engineering.coverage.observing import Key, Observations, title
from ccd_station.engineering.coverage.survey import survey
from ccd_station.engineering.coverage.windows import Finding, Specification, Truth
from ccd_station.limits.table import Row

# Besides those with every parameter at its least, and at its most.
_MIXED_GOOD_CHIPS = 6
# A chip exactly at a window's end, such as a threshold, might work or not.
_INSIDE_SHARE = 0.002
# The least differences, by unit, that tell a register's codes apart.
_DISTINCT = {"V": 2e-4, "A": 20e-6, "LSB": 0.05, "": 0.5}
# The most telling come first.
_REGISTER_SIGNS = (
    *(observing.LEVEL, observing.BLACK, observing.PICTURE),
    *(observing.READ_BACK, observing.SUPPLY, observing.SOURCED),
)

Ranges = dict[Key, tuple[float, float]]


class Oracle:
    def __init__(self, subject: Subject, rows: Iterable[Row], twin: Specimen) -> None:
        self._subject, self._twin = subject, twin
        self._specification = Specification(subject.part, rows)
        self._busiest = busiest_state(subject, twin)
        self._states = states(subject, self._busiest)
        self._survey = survey(subject, twin, self._states)
        self._healthy = list(exercise(subject, twin, self._states))
        runs = [exercise(subject, chip, self._states) for chip in self._good_chips()]
        self._good_runs = zip(self._healthy, *runs, strict=True)
        self._ranges: list[Ranges] = []

    @cached_property
    def defects(self) -> list[Defect]:
        values = self._twin.draw(self._subject.model.PARAMETERS)
        return catalogue(self._subject, self._survey, values)

    def judge(self, defect: Defect) -> Finding:
        chip, moves = replace(self._twin, faults=(defect.name,)), self._survey.moves
        match defect.kind, defect.arguments:
            case "parameter", (key, value):
                return self._of_parameter(chip, key, float(value))
            case "output_glitch", (pin, cause, *_):
                return self._of_course(chip, pin, [cause])
            case "output_tail", (pin, *_):
                return self._of_course(chip, pin, moves[pin])
            case "edges_missed", (pin, _):
                move = next(its[pin] for its in moves.values() if pin in its)
                return movement.judge_repeats(self._subject, chip, pin, move)
            case kind, arguments if kind.startswith("register"):
                return self._of_register(chip, kind, [*map(int, arguments)])
        return self._of_behaviour(chip)

    def _of_behaviour(self, chip: Specimen) -> Finding:
        worst = Finding(Truth.NO_EFFECT)
        seen = exercise(self._subject, chip, self._states)
        for number, (found, healthy) in enumerate(zip(seen, self._healthy, strict=True)):
            for key, value in found.items():
                differs = _differs(value, healthy.get(key, math.nan), 1e-15)
                if differs and (good := self._good_ranges(number).get(key)):
                    finding = self._specification.judge(key, value, *good)
                    if finding.truth > worst.truth:
                        worst = _in_state(finding, self._states[number])
            if worst.truth == Truth.BAD:
                break
        return worst

    def _of_parameter(self, chip: Specimen, key: str, value: float) -> Finding:
        parameters = self._subject.model.PARAMETERS
        name = next(n for n, parameter in parameters.items() if key in parameter.value_names(n))
        by_table = self._specification.judge_parameter(key, parameters[name], value)
        if by_table and by_table.truth in (Truth.BAD, Truth.LIKE_GOOD_CHIPS):
            return by_table
        by_bench = self._of_behaviour(chip)
        # A window is a promise, but a spread is not.
        settled = Truth.WITHIN_LIMITS if parameters[name].bounds else Truth.LIKE_GOOD_CHIPS
        if by_table is None and by_bench.truth < settled:
            return Finding(Truth.UNDECIDED, f"{key} is outside its window, to no harm seen")
        return max(by_bench, by_table or by_bench, key=lambda finding: finding.truth)

    def _of_course(self, chip: Specimen, pin: str, causes: Iterable[str]) -> Finding:
        allowed_s, chips = self._specification.longest_seconds(pin), (self._twin, chip)
        moves = (self._survey.moves[pin][cause] for cause in sorted(causes)[:2])
        return max(movement.judge_course(self._subject, chips, pin, m, allowed_s) for m in moves)

    def _of_register(self, chip: Specimen, kind: str, arguments: list[int]) -> Finding:
        """The register map says what each code does, so any other effect makes a bad chip."""
        through = list(self._register_states(kind, arguments))
        healthy, found = (exercise(self._subject, each, through) for each in (self._twin, chip))
        expectations = []
        for state, expected, seen in zip(through, healthy, found, strict=True):
            expectations += [expected] * (state.video == through[0].video)
            if key := _distinction(expected, seen):
                why = f"{title(key)} is not as the register map says"
                return _in_state(Finding(Truth.BAD, why), state)
        if "line" in kind and _distinction(expectations[0], expectations[-1]):
            return Finding(Truth.NO_EFFECT, "the field has an effect, but these codes share one")
        return Finding(Truth.UNDECIDED, "it changes a register, to no effect seen")

    def _register_states(self, kind: str, arguments: list[int]) -> Iterator[State]:
        part = self._subject.part
        addresses = arguments[: 1 + (kind == "registers_swapped")]
        for name, field in part.writable_fields.items():
            if part.registers[field.register].address in addresses:
                codes = [0, *(1 << bit for bit in range(field.width))]
                codes += [field.highest ^ code for code in codes] + [field.highest]
                if "line" in kind:
                    mask, line = (each >> field.lsb for each in arguments[1:])
                    codes = [line, line | field.highest >> 1 & ~mask, line - (mask & -mask), 0]
                codes = [code for code in dict.fromkeys(codes) if 0 <= code <= field.highest]
                for state in with_codes(self._subject, self._busiest, name, codes):
                    yield state
                    if state.alternate and self._subject.has_video:
                        yield replace(state, video=1.0)

    def _good_ranges(self, state_number: int) -> Ranges:
        """Worked out only as far as they are needed, since most defects show at once."""
        while len(self._ranges) <= state_number:
            self._ranges.append(_ranges(next(self._good_runs)))
        return self._ranges[state_number]

    def _good_chips(self) -> Iterator[Specimen]:
        chance = random.Random(0)
        for number in range(2 + _MIXED_GOOD_CHIPS):
            if number % 2 == 0:
                ends = {
                    n: chance.random() < 0.5 * bool(number) for n in self._subject.model.PARAMETERS
                }
            settings = {}
            for name, parameter in self._subject.model.PARAMETERS.items():
                end, other = window_of(parameter)[:: 1 if ends[name] == number % 2 else -1]
                value = end + (other - end) * _INSIDE_SHARE
                settings.update(dict.fromkeys(parameter.value_names(name), value))
            yield replace(self._twin, settings=settings)


def _ranges(seen: tuple[Observations, ...]) -> Ranges:
    """What only some good chips have, such as a level on a pin, is not judged."""
    found = {}
    for key in set(seen[0]).intersection(*seen[1:]):
        values = [each[key] for each in seen]
        if len(set(map(math.isnan, values))) == 1:
            found[key] = min(values), max(values)
    return found


def _distinction(first: Observations, second: Observations) -> Key | None:
    """What tells two codes of a register apart, if anything does."""
    for sign in _REGISTER_SIGNS:
        for key in (key for key in first if key[1] == sign and key in second):
            if _differs(second[key], first[key], _DISTINCT[sign.unit]):
                return key
    return None


def _differs(value: float, other: float, least: float) -> bool:
    if math.isnan(value) or math.isnan(other):
        return math.isnan(value) != math.isnan(other)
    return not math.isclose(value, other, rel_tol=1e-6, abs_tol=least)


def _in_state(finding: Finding, state: State) -> Finding:
    given = describe(state)
    return finding._replace(why=f"{finding.why} ({given})") if given and finding.why else finding
