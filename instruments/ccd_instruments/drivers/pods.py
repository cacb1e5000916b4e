"""The sixteen digital channels of a Keysight mixed-signal scope."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.drivers.scope import (
    WIDEST_SCREEN,
    KeysightMSOX3034T,
    Scope,
    listed_counts,
    transfer,
)
from ccd_instruments.reading import Reading

_PODS = ("POD1", "POD2")
_MEMORY_POINTS, _FASTEST_S = 2_000_000, 0.8e-9
# The scope has only some rates, so it may give samples this much further apart than was asked.
COARSEST = 1.2
# One more capture takes about as long as the transfer of this many samples.
_SAMPLES_A_CAPTURE = 50_000


class Pods:
    # How long a capture can be trusted to wait for its edge, before it begins without one.
    trigger_wait_s = 5e-3
    # A capture surely lasts for this many of the intervals that were asked for.
    most_samples = _MEMORY_POINTS

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def prepare(self, threshold_volts: float, seconds: float, interval_s: float) -> None:
        """Begin to arm, so that a capture with these settings and no edge can start sooner."""
        self._set_up(threshold_volts, seconds, interval_s)
        self._keysight.set_screen(1, *WIDEST_SCREEN)
        self._keysight.begin_arming()

    def first_part_s(self, seconds: float, interval_s: float) -> float:
        """How much of a long stretch to take in one capture, so that little is sent for nothing."""
        interval_s = _on_grid(interval_s)
        points = min(math.ceil(seconds / interval_s), _MEMORY_POINTS)
        below, above = listed_counts(points)
        if below + _SAMPLES_A_CAPTURE + listed_counts(points - below)[1] < above:
            points = below
        return min(seconds, points * interval_s)

    def capture(
        self,
        threshold_volts: float,
        seconds: float,
        interval_s: float,
        edge: tuple[int, bool] | None = None,
        meanwhile: Callable[[], object] = lambda: None,
        first: Callable[[], object] = lambda: None,
    ) -> tuple[NDArray[np.uint16], float]:
        """Samples with D0 in the lowest bit, and their interval, which may be shorter than asked.

        It lasts for `seconds`, or for as long as the memory allows, and starts once `first` has
        returned. It then waits for an `edge`, which is a line and whether it rises. With no edge,
        the scope arms before `first` is called, and `meanwhile` is called as it records.
        """
        scope, interval_s = self._scope, _on_grid(interval_s)
        seconds = self._set_up(threshold_volts, seconds, interval_s)
        # What is transferred is every so-manyth sample of the scope's own.
        own_s = max(seconds / _MEMORY_POINTS, _FASTEST_S)
        points = math.ceil(seconds / own_s / math.floor(interval_s / own_s + 1e-6) - 1e-6)
        if edge is None:
            self._keysight.set_screen(1, *WIDEST_SCREEN)
            scope.capture_during(meanwhile, first)
        else:
            first()
            self._digitize(*edge, seconds)
        # No setting may go out from here to the last read, since it would clear the record.
        (low, found_s), (high, other_s) = (self._read(pod, points) for pod in _PODS)
        with scope.parsing():
            if (len(low), found_s) != (len(high), other_s):
                raise ValueError("the two pods' records differ in length or rate")
            if not 0 < found_s <= COARSEST * interval_s or len(low) * found_s < 0.9 * seconds:
                raise ValueError(f"{len(low)} samples {found_s:g} s apart came for {seconds:g} s")
        # It transfers only certain counts of points, so more may have come than are needed.
        every = max(math.floor(interval_s / found_s + 1e-6), 1)
        return np.stack((low[::every], high[::every]), axis=1).view("<u2").ravel(), every * found_s

    def hide(self) -> None:
        """Give the memory back to the analog channels, with the scope's next message."""
        for pod in _PODS:
            if self._scope.setting(f"{pod}:DISP"):
                self._scope.stage(f"{pod}:DISP", 0)

    @staticmethod
    def accuracy(threshold_volts: float) -> Reading:
        return Reading(threshold_volts, 0.1 + 0.03 * abs(threshold_volts))

    @property
    def _keysight(self) -> KeysightMSOX3034T:
        assert isinstance(self._scope, KeysightMSOX3034T)
        return self._scope

    def _set_up(self, threshold_volts: float, seconds: float, interval_s: float) -> float:
        """Returns how long the record will last."""
        scope, seconds = self._scope, min(seconds, _MEMORY_POINTS * _on_grid(interval_s))
        scope.show({})
        for pod in _PODS:
            scope.stage(f"{pod}:DISP", 1)
            scope.stage(f"{pod}:THR", float(threshold_volts))
        scope.set_window(0.0, seconds)
        return seconds

    def _digitize(self, line: int, rising: bool, seconds: float) -> None:
        scope = self._scope
        scope.stage("TRIG:EDGE:SOUR", f"DIG{line}")
        scope.stage("TRIG:EDGE:SLOP", "POS" if rising else "NEG")
        # With an automatic sweep, digitizing cannot block on a trigger that never comes.
        scope.stage("TRIG:SWE", "AUTO")
        scope.exchange(f"DIG {','.join(_PODS)}", busy_seconds=1 + 2 * seconds)

    def _read(self, pod: str, points: int) -> tuple[NDArray[np.uint8], float]:
        block, (interval_s, *_) = transfer(self._scope, pod, points)
        return np.frombuffer(block, np.uint8), interval_s


def _on_grid(interval_s: float) -> float:
    """The scope's intervals are multiples of its shortest."""
    return max(math.floor(interval_s / _FASTEST_S + 1e-6), 1) * _FASTEST_S
