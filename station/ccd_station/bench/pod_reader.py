"""Reads a pixel stream on the scope's digital channels, and checks the fixture's own lines."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccd_instruments import Reading
from ccd_instruments.drivers.catalog import pods_of
from ccd_instruments.drivers.pods import COARSEST, Pods
from ccd_instruments.drivers.scope import Scope
from ccd_instruments.errors import InstrumentError
from ccd_station.bench.pixel_source import PixelSource
from ccd_station.bench.words import Codes, Places, Words, clock_edges, no_lines, recover
from ccd_station.config import timing as controls
from ccd_station.errors import PlanError

# Wherever it begins, this holds a line's black pixels, beyond those that the pipeline spoils.
WHOLE_LINE_PIXELS = controls.LINE_PIXELS + 128
# Two samples or more in each half of the clock, and no whole number in a pixel. Words that are
# known to settle early need only one in each half, with room for a clock that is not even.
_SAMPLES_A_PIXEL, _FEWEST_SAMPLES_A_PIXEL = 4.15, 2.6
_GATE_SLACK_PIXELS = 3


class Samples(NamedTuple):
    """The digital channels, D0 in the lowest bit, and where in them the clock rises."""

    lines: Codes
    interval_s: float
    edges: Places
    # The level that told HIGH from LOW.
    threshold: Reading


class PodReader:
    def __init__(self, source: PixelSource) -> None:
        self._source, self._site = source, source.site
        self._timing, self._hz = source.timing, source.hz

    @property
    def data_volts(self) -> float:
        return self._site.rails.volts[self._timing.data_rail]

    def connect(self) -> Pods:
        """Put the data outputs on the pods."""
        self._source.require_running()
        if not self._timing.data_pins:
            raise PlanError("Words need timing.data_pins in fixture.toml; add them.")
        self._site.rack.lease(Scope)
        self._site.sharing.give_back_meters()
        pods = pods_of(self._site.rack.find(Scope))
        if pods is None:
            raise PlanError("Words need a scope with digital channels; add one to station.toml.")
        self._source.switch_on(controls.PODS)
        return pods

    def expect_capture(self) -> None:
        """Have the scope arm for one line of words meanwhile, unless another site has it."""
        if self._timing.data_pins and (pods := pods_of(self._site.rack.at_hand(Scope))):
            pods.prepare(self.data_volts / 2, WHOLE_LINE_PIXELS / self._hz, self._word_interval_s)

    def first_part(self, pixels: int) -> int:
        seconds = self.connect().first_part_s(pixels / self._hz, self._word_interval_s)
        return min(pixels, int(seconds * self._hz + 1e-6))

    def words(self, pixels: int) -> Words:
        timing, lined = self._timing, self._source.is_on(controls.LINES)
        lines, interval_s, edges, _ = self.sample(pixels / self._hz, self._word_interval_s)
        words = recover(lines, edges, interval_s, timing.hold_s, timing.data_pins, lined)
        if lined and not (len(words.lit) and len(words.black)):
            raise no_lines()
        return words

    def sample(
        self, seconds: float, interval_s: float, volts: float | None = None, lit: bool = False
    ) -> Samples:
        pods, hz = self.connect(), self._hz
        volts = self.data_volts / 2 if volts is None else volts
        if not self._source.is_on(controls.LINES):
            return self._take(pods, seconds, interval_s, volts)
        if not lit:
            return self._take(pods, max(seconds, WHOLE_LINE_PIXELS / hz), interval_s, volts)
        if pods.trigger_wait_s > controls.LINE_PIXELS / hz:
            samples = self._take(pods, seconds, interval_s, volts, (controls.GATE_LINE, True))
            # An automatic sweep does not say whether it had its trigger.
            lit_pixels = controls.LINE_PIXELS - controls.BLACK_PIXELS
            if _gate(samples)[_GATE_SLACK_PIXELS : lit_pixels - _GATE_SLACK_PIXELS].all():
                return samples
        # A capture of this length will do wherever in a line it begins.
        samples = self._take(pods, seconds + controls.BLACK_PIXELS / hz, interval_s, volts)
        if not _gate(samples).any():
            raise no_lines()
        return samples

    def require_every_lead(self, reference: Samples) -> None:
        moved = int(np.bitwise_or.reduce(reference.lines ^ reference.lines[0]))
        for line in (n for n in range(len(self._timing.data_pins)) if not moved >> n & 1):
            raise InstrumentError(
                "fixture", f"the scope's D{line} sees no reference edges; check that lead"
            )

    @property
    def _word_interval_s(self) -> float:
        period_s, delay_s = 1 / self._hz, self._timing.delay_s
        settled_s = (period_s - delay_s) / COARSEST if delay_s else 0.0
        return max(period_s / _SAMPLES_A_PIXEL, min(settled_s, period_s / _FEWEST_SAMPLES_A_PIXEL))

    def _take(
        self,
        pods: Pods,
        seconds: float,
        interval_s: float,
        volts: float,
        edge: tuple[int, bool] | None = None,
    ) -> Samples:
        # The clamps settle while the scope arms. Reference edges need not wait for them.
        source = self._source
        source.begin_settling()
        settle = (
            (lambda: None) if self._site.board.is_set(controls.POD_REFERENCE) else source.settle
        )
        lines, interval_s = pods.capture(volts, seconds, interval_s, edge, first=settle)
        edges = clock_edges(lines)
        # The fixture drives this line, so a chip cannot be blamed for it.
        periods = np.diff(edges) - 1 / self._hz / interval_s
        expected = len(lines) * interval_s * self._hz
        if len(edges) < max(expected * 0.999 - 2, 2) or np.abs(periods).max() > 1.5:
            raise InstrumentError(
                "fixture",
                f"the scope's D15 sees no steady pixel clock of {self._hz / 1e6:g} MHz; "
                "check the pods, and the cable from the generator's output 2",
            )
        return Samples(lines, interval_s, edges, pods.accuracy(volts))


def _gate(samples: Samples) -> NDArray[np.bool_]:
    """For each pixel, whether it is lit."""
    return samples.lines[samples.edges] & 1 << controls.GATE_LINE > 0
