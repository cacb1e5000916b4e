"""What is true of a chip on the ideal bench, worked out from its branches and not measured."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ccd_instruments.sim import Branch, ConverterChip
from ccd_instruments.sim.output_edge import VALID_VOLTS
from ccd_instruments.sim.video import BLACK_PIXELS, LINE_PIXELS
from ccd_station.config.part import GND
from ccd_station.engineering.coverage.ideal_bench import IdealBench


class Quantity(NamedTuple):
    name: str
    unit: str
    # A chip is no different from a good one until it is beyond them by this, and this share more.
    floor: float
    share: float = 0.0
    # The sides on which it can be worse: below, and above.
    worse: tuple[bool, bool] = (True, True)
    # It is only a means to an end, unless the limit table speaks of it.
    needs_row: bool = False


_ABOVE, _BELOW = (False, True), (True, False)
LEVEL = Quantity("level", "V", 0.02, 0.002)
DRIVEN = Quantity("drive", "", 0.1)
RESISTANCE = Quantity("output resistance", "Ω", 0.0, needs_row=True)
SUPPLY = Quantity("supply current", "A", 0.2e-6, 0.02, _ABOVE)
LEAKAGE_LOW = Quantity("leakage at 0 V", "A", 0.05e-6, 0.02, _ABOVE)
LEAKAGE_HIGH = Quantity("leakage at its rail", "A", 0.05e-6, 0.02, _ABOVE)
SOURCED = Quantity("source current", "A", 1e-5, 0.1, _BELOW)
SUNK = Quantity("sink current", "A", 1e-5, 0.1, _BELOW)
DIODE_IN = Quantity("unpowered drop at 100 µA", "V", 0.02)
DIODE_OUT = Quantity("unpowered drop at -100 µA", "V", 0.02)
CAPACITANCE = Quantity("capacitance", "F", 0.0, 0.01, _ABOVE, needs_row=True)
RIPPLE = Quantity("ripple", "V", 0.02, worse=_ABOVE)
DELAY = Quantity("output delay", "s", 0.1e-9, worse=_ABOVE)
HOLD = Quantity("output hold time", "s", 0.1e-9, worse=_BELOW)
BLACK = Quantity("black level", "LSB", 2.0, 0.01)
PICTURE = Quantity("picture", "LSB", 2.0, 0.02)
NOISE = Quantity("noise", "LSB", 0.1, 0.1, _ABOVE)
SPARKLE = Quantity("largest error of a word", "LSB", 2.0, 0.25, _ABOVE)
WRONG_CODES = Quantity("count of missing or misplaced codes", "", 0.1, worse=_ABOVE)
READ_BACK = Quantity("word read", "", 0.1)

Key = tuple[str, Quantity]
"""A pin, a register or nothing, and what is true of it. Not a number stands for no such thing."""
Observations = dict[Key, float]

# An output with more resistance than this is floating.
_FLOATING_OHMS = 25e3
# More than this is no leakage, but a diode to a supply that is off.
MOST_LEAKAGE_AMPS = 1e-3
_NUDGE_VOLTS, _PULL_VOLTS, _PULL_SHARE = 1e-4, 0.5, 0.05
_MANY_PIXELS, _POINTS_A_CODE = 256 * LINE_PIXELS, 32
_RIPPLE_TIMES = np.linspace(0, 1e-3, 20_011)


class _Curves:
    """The current into each of a chip's pins at any level, with its other pins held."""

    def __init__(self, bench: IdealBench, powered: bool) -> None:
        chip, world = bench.chip, bench.world
        self._volts = world.solved if powered else lambda node: 0.0
        self._at: dict[str, list[Branch]] = defaultdict(list)
        driving = chip.branches(world.now) if powered else ()
        self.active = {end for branch in (*chip.surroundings.fixed, *driving) for end in branch[:2]}
        for branch in (*chip.fixed, *chip.surroundings.fixed, *driving):
            self._at[branch.a].append(branch)
            self._at[branch.b].append(branch)

    def amps(self, pin: str, volts: float) -> float:
        return sum(
            b.amps(volts - self._volts(b.b)) if b.a == pin else -b.amps(self._volts(b.a) - volts)
            for b in self._at[pin]
            if b.a != b.b
        )

    def ohms(self, pin: str) -> float:
        """On the stiffer side, since a regulator may only give current."""
        level = self._volts(pin)
        low, now, high = (self.amps(pin, level + n * _NUDGE_VOLTS) for n in (-1, 0, 1))
        return _NUDGE_VOLTS / max(high - now, now - low, 1e-18)


def title(key: Key) -> str:
    name, quantity = key
    return f"{name}'s {quantity.name}" if name else f"the {quantity.name}"


def observe(bench: IdealBench) -> Observations:
    """All that can differ from one state to the next."""
    subject, chip, world = bench.subject, bench.chip, bench.world
    amps = world.amps_into(chip) + world.amps_into(chip.surroundings)
    found = {(rail, SUPPLY): abs(float(amps[world.circuit.node(rail)])) for rail in bench.rails}
    curves = _Curves(bench, powered=True)
    for pin in subject.signal_pins:
        found.update(((pin, quantity), v) for quantity, v in _of_pin(bench, curves, pin))
    if isinstance(chip, ConverterChip) and subject.has_video:
        found.update(_of_picture(bench, chip))
    if subject.part.bus and subject.part.bus.reply:
        found.update({(name, READ_BACK): bench.read(name) for name in subject.part.registers})
    return found


def observe_once(bench: IdealBench) -> Observations:
    """What no state changes, and what takes many pixels."""
    chip, curves, found = bench.chip, _Curves(bench, powered=False), Observations()
    unpowered = bench.subject.part.unpowered
    for pin in (*bench.subject.signal_pins, *bench.rails):
        for quantity, sign in ((DIODE_IN, 1), (DIODE_OUT, -1)):
            low, high = 0.0, unpowered.most_volts
            while high - low > 1e-3:
                middle = (low + high) / 2
                conducts = sign * curves.amps(pin, sign * middle) > unpowered.most_amps
                low, high = (low, middle) if conducts else (middle, high)
            found[pin, quantity] = high
        found[pin, CAPACITANCE] = sum(c.farads for c in chip.capacitors if pin in (c.a, c.b))
    if isinstance(chip, ConverterChip) and bench.subject.has_video:
        count = 2 ** len(chip.DATA)
        codes = chip.noiseless_words(np.arange(-2, count + 1, 1 / _POINTS_A_CODE)).astype(int)
        found["", WRONG_CODES] = count - len(np.unique(codes)) + int((np.diff(codes) < 0).sum())
        lit = _lines(bench, chip, _MANY_PIXELS)[:, BLACK_PIXELS + 32 :]
        found["", SPARKLE] = float(np.abs(lit - np.median(lit)).max())
    return found


def _of_pin(bench: IdealBench, curves: _Curves, pin: str) -> Iterator[tuple[Quantity, float]]:
    part, world = bench.subject.part, bench.world
    level, ohms = world.solved(pin), curves.ohms(pin)
    ratings = [rating for rating in part.ratings if pin in rating.pins]
    drives = pin in curves.active and ohms < _FLOATING_OHMS and pin not in part.inputs
    if pin in bench.subject.data_pins:
        # Its mean follows the word, and the words are judged as a picture.
        yield DRIVEN, 1.0 if drives else math.nan
    else:
        yield LEVEL, level if drives else math.nan
    if not drives:
        rails = [world.solved(r.reference) for r in ratings if r.reference != GND and r.most_volts]
        yield LEAKAGE_LOW, abs(curves.amps(pin, 0.0))
        yield LEAKAGE_HIGH, abs(curves.amps(pin, min([bench.logic_volts, *rails])))
        return
    yield RESISTANCE, ohms
    ripple = bench.chip.disturbance(pin)
    yield RIPPLE, float(np.abs(ripple(_RIPPLE_TIMES)).max()) if ripple else 0.0
    if rated := min((r.most_amps for r in ratings if r.most_amps), default=0.0):
        pull = max(_PULL_VOLTS, _PULL_SHARE * abs(level))
        yield SOURCED, min(-curves.amps(pin, level - pull), rated)
        yield SUNK, min(curves.amps(pin, level + pull), rated)


def _of_picture(bench: IdealBench, chip: ConverterChip) -> Observations:
    lines = _lines(bench, chip, 2 * LINE_PIXELS)
    black, lit = lines[:, 48:BLACK_PIXELS], lines[:, BLACK_PIXELS + 33 :: 2]
    found: Observations = {
        ("", BLACK): float(black.mean()),
        ("", PICTURE): float(lit.mean() - black.mean()),
        ("", NOISE): float(lit.std()),
    }
    valid = 1 - min(VALID_VOLTS / max(chip.volts(chip.DATA_RAIL), 0.1), 0.45)
    for pin in chip.DATA:
        edge = chip.output_edge(pin)
        found[pin, HOLD], found[pin, DELAY] = edge.seconds_to(1 - valid), edge.seconds_to(valid)
    return found


def _lines(bench: IdealBench, chip: ConverterChip, count: int) -> np.ndarray:
    """The words at the socket's data pins, a row for each line. Every chip gets the same noise."""
    bench.world.noise.seed(0)
    words = chip.words(np.arange(count) + chip.PIPELINE)
    if words is None:
        return np.full((count // LINE_PIXELS, LINE_PIXELS), math.nan)
    middle, timing = chip.volts(chip.DATA_RAIL) / 2, bench.subject.fixture.timing
    places = {pin: bit for bit, pin in enumerate(timing.data_pins if timing else ())}
    seen = np.zeros(count)
    for bit, pin in enumerate(chip.DATA):
        if chip.node(pin) in places and chip.crossing_seconds(pin, middle):
            seen += (words >> bit & 1) << places[chip.node(pin)]
    return seen.reshape(-1, LINE_PIXELS)
