"""A record of the digital channels during which the station goes on writing to the chip."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ccd_instruments.sim.board import Board
from ccd_instruments.sim.converter import ConverterChip
from ccd_instruments.sim.logic_lines import (
    CLOCK_LINE,
    GATE_LINE,
    MARK_LINE,
    DigitalChannel,
    Lines,
    data_lines,
    record_lines,
    still_lines,
)
from ccd_instruments.sim.video import LINE_PIXELS, in_black_stretch

# The words of a longer stretch are these over and over.
_MOST_LINES_A_STRETCH = 48


class Recording:
    """Each move of the mark line ends a stretch, whose words follow from the chip as it then is."""

    def __init__(self, board: Board, channels: Sequence[DigitalChannel], seconds: float) -> None:
        self._board, self._channels, self._seconds = board, channels, seconds
        self._began, self._marked_at_first = board.world.now, board.marked
        self._marks: list[float] = []
        # For each stretch: from when it holds, and its words from the start of a line.
        self._since: list[float] = []
        self._words: list[Lines] = []
        board.on_mark = self._note_mark

    def finish(self) -> Callable[[float, int], Lines]:
        """The result takes an interval and a count, and gives D0 in the lowest bit."""
        board = self._board
        board.on_mark = None
        if not (self._marks and board.pixels and board.pod_nodes):
            samples = record_lines(board, self._channels, self._began, self._seconds)
            mark = np.uint16(self._marked_at_first << MARK_LINE)
            return lambda step_s, count: samples(step_s, count) | mark
        self._end_stretch()
        hz, sizes = board.pixels.hz, np.array([len(words) for words in self._words])
        lines, crossings = data_lines(
            board, self._channels, np.concatenate(self._words), still_lines(board, self._channels)
        )

        def sampled(step_s: float, count: int) -> Lines:
            times = self._began + np.arange(count) * step_s
            whole, phase = np.divmod(times * hz, 1)
            pixel = whole.astype(np.int64)
            stretch = np.searchsorted(self._since[1:], times)
            first, size = (np.cumsum(sizes) - sizes)[stretch], sizes[stretch]
            found: Lines = lines[first + pixel % size]
            soon = np.flatnonzero(phase < hz * max(map(max, crossings.values()), default=0.0))
            moving = found[soon] ^ lines[first[soon] + (pixel[soon] - 1) % size[soon]]
            for line, (up_s, down_s) in crossings.items():
                early = phase[soon] < np.where(found[soon] >> line & 1, up_s * hz, down_s * hz)
                found[soon] ^= moving & early.astype(np.uint16) << line
            marked = (np.searchsorted(self._marks, times) + self._marked_at_first) & 1
            own = {MARK_LINE: marked, GATE_LINE: ~in_black_stretch(pixel), CLOCK_LINE: phase < 0.5}
            for line, high in own.items():
                found |= high.astype(np.uint16) << line
            return found

        return sampled

    def _note_mark(self) -> None:
        self._marks.append(self._board.world.now)
        self._end_stretch()

    def _end_stretch(self) -> None:
        """The chip has been as it is only since the last change. Until then the old words stand."""
        world, chip, pixels = self._board.world, self._board.chip, self._board.pixels
        self._since.append(max(world.changed_at, self._began))
        world.touch()
        lines = (world.now - self._since[-1]) * pixels.hz / LINE_PIXELS if pixels else 0
        pixel = np.arange(min(max(math.ceil(lines), 1), _MOST_LINES_A_STRETCH) * LINE_PIXELS)
        words = chip.words(pixel) if isinstance(chip, ConverterChip) else None
        self._words.append(np.zeros(len(pixel), np.uint16) if words is None else words)
