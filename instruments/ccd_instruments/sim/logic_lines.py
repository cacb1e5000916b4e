"""What the scope's sixteen digital channels see: the data outputs, the line gate and the clock."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.sim.board import Board
from ccd_instruments.sim.converter import ConverterChip
from ccd_instruments.sim.output_edge import OutputEdge
from ccd_instruments.sim.video import BLACK_PIXELS, LINE_PIXELS, Numbers, in_black_stretch

Lines = NDArray[np.uint16]

MARK_LINE, GATE_LINE, CLOCK_LINE = 13, 14, 15
# Time is counted in fixed-point pixels, and a table gives the lines that have moved at each phase.
_FRACTION_BITS, _PHASE_BITS = 36, 13
_LONGEST_LAG_PIXELS, _MOST_PIXELS = 8, 4_000_000
_CHUNK = 1 << 15


class DigitalChannel(NamedTuple):
    threshold_volts: float
    # How much later than the clock's channel it sees an edge.
    skew_s: float


def seconds_to_gate(board: Board, rising: bool, later_s: float) -> float:
    """From now until `later_s` after an edge of the gate; infinite if the pods see none."""
    if board.pixels is None or not board.pod_nodes:
        return math.inf
    hz = board.pixels.hz
    return (BLACK_PIXELS * rising + (later_s - board.world.now) * hz) % LINE_PIXELS / hz


def still_lines(board: Board, channels: Sequence[DigitalChannel]) -> int:
    """The data lines' levels, were nothing to move."""
    nodes = enumerate(board.pod_nodes)
    return sum(1 << line for line, node in nodes if board.world.volts(node) > channels[line][0])


def record_lines(
    board: Board, channels: Sequence[DigitalChannel], began: float, seconds: float
) -> Callable[[float, int], Lines]:
    """A record throughout which the bench was as it is now, by an interval and a count."""
    nodes, pixels, still = board.pod_nodes, board.pixels, still_lines(board, channels)
    if pixels is None or not nodes:
        return lambda _, count: np.full(count, still, np.uint16)
    # A longer screen has more pixels than points, and shows nothing but aliases anyway.
    start, span = began * pixels.hz, min(seconds * pixels.hz, _MOST_PIXELS)
    first = math.floor(start) - _LONGEST_LAG_PIXELS - 1
    pixel = np.arange(first, math.ceil(start + span) + 2)
    if "timing:pod_reference" in board.timing_controls:
        words, crossings = _reference(board, channels, pixel)
    elif isinstance(board.chip, ConverterChip) and (made := board.chip.words(pixel)) is not None:
        words, crossings = data_lines(board, channels, made, still)
    else:
        words, crossings = np.full(len(pixel), still, np.uint16), {}
    words |= (~in_black_stretch(pixel)).astype(np.uint16) << GATE_LINE
    lags = {
        line: np.clip(np.multiply(pair, pixels.hz), 0, _LONGEST_LAG_PIXELS).tolist()
        for line, pair in {**crossings, GATE_LINE: (0.0, 0.0)}.items()
    }
    return lambda step_s, count: _sampled(
        words, lags, start - first, step_s * span / seconds, count
    )


def data_lines(
    board: Board, channels: Sequence[DigitalChannel], words: Lines, still: int
) -> tuple[Lines, dict[int, tuple[float, float]]]:
    """The lines' settled levels after each clock, and when each line that moves does so."""
    lines, chip = np.full(len(words), still, np.uint16), board.chip
    crossings: dict[int, tuple[float, float]] = {}
    if not isinstance(chip, ConverterChip):
        return lines, crossings
    assert board.pixels is not None
    period_s, rail = 1 / board.pixels.hz, chip.volts(chip.DATA_RAIL)
    for bit, pin in enumerate(chip.DATA):
        if chip.node(pin) in board.pod_nodes:
            line = board.pod_nodes.index(chip.node(pin))
            volts, skew_s = channels[line]
            if seconds := chip.crossing_seconds(pin, volts):
                bits = words >> bit & 1
                if (lag_s := chip.output_edge(pin).lag_s) > period_s / 3:
                    # It has not arrived when it must leave again, so short runs of a level vanish.
                    reached = chip.settled(bits * rail, period_s, lag_s)
                    bits, seconds = (reached > volts).astype(np.uint16), (0.99 * period_s,) * 2
                crossings[line] = seconds[0] + skew_s, seconds[1] + skew_s
                lines &= ~np.uint16(1 << line)
                lines |= bits << line
    return lines, crossings


def _reference(
    board: Board, channels: Sequence[DigitalChannel], pixel: Numbers
) -> tuple[Lines, dict[int, tuple[float, float]]]:
    """The same for the fixture's own edges, which swing to the data rail with every clock."""
    timing = board.netlist.timing
    assert timing is not None
    rail, edge = board.world.solved(timing.data_rail_node), OutputEdge(0.0, 0.0, timing.reference_s)
    crossings = {
        line: (edge.seconds_to(volts / rail) + skew_s, edge.seconds_to(1 - volts / rail) + skew_s)
        for line, (volts, skew_s) in enumerate(channels[: len(board.pod_nodes)])
        if 0 < volts < rail
    }
    return ((pixel & 1) * sum(1 << line for line in crossings)).astype(np.uint16), crossings


def _sampled(
    words: Lines, lags: dict[int, list[float]], start: float, step: float, count: int
) -> Lines:
    """Times are in pixels from the first word's clock."""
    longest = math.floor(max(max(pair) for pair in lags.values()))
    before = np.roll(words, 1)
    # Rising lines in the low half, falling ones in the high half.
    edges = (words & ~before) | (before & ~words).astype(np.uint32) << 16 | 1 << CLOCK_LINE
    phases = (np.arange(1 << _PHASE_BITS) + 0.5) / (1 << _PHASE_BITS)
    passed = np.zeros((longest + 1, len(phases)), np.uint32)
    passed[0, phases < 0.5] = 1 << CLOCK_LINE
    for age, table in enumerate(passed):
        for line, (up, down) in lags.items():
            table[phases + age >= up] |= 1 << line
            table[phases + age >= down] |= 1 << line + 16
    samples = np.empty(count, np.uint16)
    ticks = np.arange(_CHUNK) * round(step * 2**_FRACTION_BITS)
    for at in range(0, count, _CHUNK):
        now = ticks[: count - at] + round((start + at * step) * 2**_FRACTION_BITS)
        word = now >> _FRACTION_BITS
        phase = now >> _FRACTION_BITS - _PHASE_BITS & (1 << _PHASE_BITS) - 1
        moved = edges.take(word) & passed[0].take(phase)
        for age in range(1, longest + 1):
            moved ^= edges.take(word - age) & passed[age].take(phase)
        samples[at : at + _CHUNK] = before.take(word - longest) ^ moved ^ moved >> 16
    return samples
