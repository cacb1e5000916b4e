"""Derives every defect from a model's structure, and draws from them. It never sees the plan."""

import itertools
import random
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ccd_instruments.sim import Parameter
from ccd_station.config.part import GND
from ccd_station.engineering.coverage.exercise import rail_ends
from ccd_station.engineering.coverage.ideal_bench import Subject
from ccd_station.engineering.coverage.survey import Survey

ELEMENTS, REGISTERS, PINS, CORNERS, OUTPUTS = "elements", "registers", "pins", "corners", "outputs"
FAMILIES = (ELEMENTS, REGISTERS, PINS, CORNERS, OUTPUTS)

_FACTORS = (0.1, 0.5, 0.7, 1.4, 2, 10)
_LEAK_OHMS = (100, 10e3, 1e6)
_SHORT_OHMS = 2
# A disturbance's share of an output's swing, or of its level if it does not switch.
_RIPPLE_SHARES, _GLITCH_SHARE, _TAIL_SHARE = (0.1, 0.3), 0.3, 0.3
_OSCILLATION_HZ, _SPIKE_HZ = (130e3, 4.7e6), (11e3, 230e3)
_GLITCH_AFTER_S, _GLITCH_S = (0, 300e-9), (60e-9, 300e-9)
_TAIL_S, _DATA_TAIL_S = (1e-6, 100e-6, 10e-3), (3e-9, 10e-9, 30e-9)
_WRONG_WORD_SHARES, _MISSED_EDGE_SHARES = (1e-2, 1e-3, 1e-4), (0.1, 0.01)


class Defect(NamedTuple):
    family: str
    kind: str
    arguments: tuple[str, ...]

    @property
    def name(self) -> str:
        """As `--sim-fault` takes it."""
        return ":".join((self.kind, *self.arguments))


Parts = tuple[str | float, ...]


def catalogue(subject: Subject, survey: Survey, values: Mapping[str, float]) -> list[Defect]:
    """`values` are the healthy chip's parameters."""
    families = {
        PINS: _pins(subject),
        ELEMENTS: itertools.chain(_elements(subject, survey), _parameters(subject, values)),
        REGISTERS: itertools.chain(_registers(subject), _adc(subject)),
        CORNERS: _corners(subject, survey),
        OUTPUTS: _outputs(subject, survey),
    }
    found: dict[str, Defect] = {}
    for family, defects in families.items():
        for kind, *arguments in defects:
            texts = (f"{each:.4g}" if isinstance(each, float) else str(each) for each in arguments)
            defect = Defect(family, str(kind), tuple(text.replace("e+", "e") for text in texts))
            found.setdefault(defect.name, defect)
    return list(found.values())


def drawn(defects: list[Defect], seed: int) -> Iterator[Defect]:
    """Each once: any family is as likely as another, and so is any kind within it."""
    chance = random.Random(f"{seed}/defects")
    left: dict[str, dict[str, list[Defect]]] = {}
    for defect in chance.sample(defects, len(defects)):
        left.setdefault(defect.family, {}).setdefault(defect.kind, []).append(defect)
    while left:
        kinds = left[chance.choice(sorted(left))]
        yield (defect := kinds[chance.choice(sorted(kinds))].pop())
        if not kinds[defect.kind]:
            del kinds[defect.kind]
        if not kinds:
            del left[defect.family]


def _pins(subject: Subject) -> Iterator[Parts]:
    on_number = {n: pin for pin, numbers in subject.model.PINS.items() for n in numbers}
    grounds = {GND, *subject.fixture.grounded}
    for pin in (pin for pin in subject.model.PINS if pin != GND):
        yield from (("open", pin), ("dead", pin))
        if pin not in grounds:
            yield "short", pin
    for number, pin in sorted(on_number.items()):
        pair = pin, on_number.get(number + 1, pin)
        if len(set(pair)) == 2 and not grounds.issuperset(pair):
            yield from (_joined(subject, *pair), ("pins_swapped", *sorted(pair)))
            yield from (("pins_leak", *sorted(pair), ohms) for ohms in _LEAK_OHMS)


def _joined(subject: Subject, a: str, b: str) -> Parts:
    if not {a, b} <= subject.model.PINS.keys():
        return "pins_leak", a, b, _SHORT_OHMS
    return ("short", b if a == GND else a) if GND in (a, b) else ("bridge", *sorted((a, b)))


def _elements(subject: Subject, survey: Survey) -> Iterator[Parts]:
    for shape, a, b in sorted(survey.elements):
        yield from (("element_open", shape, a, b), _joined(subject, a, b))
        yield from (("element_scaled", shape, a, b, factor) for factor in _FACTORS)
    for a, b in sorted(survey.sources):
        yield from (("source_scaled", a, b, factor) for factor in _FACTORS)


def _parameters(subject: Subject, values: Mapping[str, float]) -> Iterator[Parts]:
    for name, parameter in subject.model.PARAMETERS.items():
        least, most = window_of(parameter)
        for key in parameter.value_names(name) if least < most else ():
            # A factor means nothing to a value that good chips have on both sides of zero.
            scaled = [end * factor for end in (least, most) for factor in _FACTORS if factor > 1]
            if not least <= 0 <= most:
                scaled = [values[key] * factor for factor in _FACTORS]
            yield from (("parameter", key, float(value)) for value in scaled if value)


def window_of(parameter: Parameter) -> tuple[float, float]:
    reach = 3 * parameter.spread
    return parameter.bounds or (parameter.typical - reach, parameter.typical + reach)


def _registers(subject: Subject) -> Iterator[Parts]:
    part = subject.part
    bits: dict[int, list[int]] = {}
    for field in (field for field in part.writable_fields.values() if not field.unused):
        address = part.registers[field.register].address
        bits.setdefault(address, []).extend(range(field.lsb, field.lsb + field.width))
        for mask, line in _decoder_lines(field.width):
            for kind in ("register_line_stuck", "register_lines_swapped"):
                yield kind, address, mask << field.lsb, line << field.lsb
    for address, used in bits.items():
        yield "register_lost", address
        yield from (("register_bit_stuck", address, bit, n) for bit in used for n in (0, 1))
        yield from (
            ("register_bits_swapped", address, *p) for p in itertools.pairwise(sorted(used))
        )
    yield from (("registers_swapped", *pair) for pair in itertools.pairwise(sorted(bits)))


def _adc(subject: Subject) -> Iterator[Parts]:
    for line in _decoder_lines(len(subject.data_pins)):
        yield from ((kind, *line) for kind in ("adc_line_stuck", "adc_lines_swapped"))


def _decoder_lines(width: int) -> Iterator[tuple[int, int]]:
    """A code picks a cell by a row and a column, which decode its upper and its lower half."""
    half = width // 2
    for lsb, count in ((0, half), (half, width - half)) if half else ():
        yield from (((1 << count) - 1 << lsb, line << lsb) for line in range(1, 1 << count))


def _corners(subject: Subject, survey: Survey) -> Iterator[Parts]:
    part = subject.part
    registers = sorted({part.registers[f.register].address for f in part.writable_fields.values()})
    for rail, ends in rail_ends(part).items():
        for end in sorted(ends):
            nominal = abs(part.nominal[rail])
            corner = rail, "below" if abs(end) < nominal else "above", (abs(end) + nominal) / 2
            yield from (("corner_dead", pin, *corner) for pin in subject.signal_pins)
            yield from (("corner_register", address, *corner) for address in registers)
            for pin, sources in sorted(survey.outputs.items()):
                if len(sources) > 1:
                    yield from (("corner_open", pin, node, *corner) for node in sorted(sources))


def _outputs(subject: Subject, survey: Survey) -> Iterator[Parts]:
    data = subject.data_pins
    for pin, sources in sorted(survey.outputs.items()):
        low, high = min(survey.levels[pin]), max(survey.levels[pin])
        size = max(high - low, abs(high), abs(low))
        for node, share, hz in itertools.product(sorted(sources), _RIPPLE_SHARES, _OSCILLATION_HZ):
            yield "output_oscillates", pin, node, share * size, hz
        causes = sorted(survey.moves[pin].keys() & set(subject.inputs))
        for cause in causes:
            for after, seconds in itertools.product(_GLITCH_AFTER_S, _GLITCH_S):
                yield "output_glitch", pin, cause, (low + high) / 2, after, seconds
            yield from (("edges_missed", cause, share) for share in _MISSED_EDGE_SHARES)
        if not causes:
            yield from (("output_spikes", pin, _GLITCH_SHARE * size, hz) for hz in _SPIKE_HZ)
        if pin in data:
            yield from (("data_tail", pin, seconds) for seconds in _DATA_TAIL_S)
            yield from (("bit_errors", pin, share) for share in _WRONG_WORD_SHARES)
        elif survey.moves[pin]:
            yield from (("output_tail", pin, _TAIL_SHARE, seconds) for seconds in _TAIL_S)
