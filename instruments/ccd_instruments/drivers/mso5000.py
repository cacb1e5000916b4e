"""The Rigol MSO5000 family: its analog channels and its digital pods."""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.drivers.pods import COARSEST, Pods
from ccd_instruments.drivers.rigol_scope import DEPTHS, STEPS_1_2_5, RigolScope
from ccd_instruments.drivers.scope import WIDEST_SCREEN

_MOST_DIGITAL_POINTS, _FASTEST_DIGITAL_S = max(DEPTHS), 1e-9


class RigolMSO5000(RigolScope):
    bandwidth_hz: ClassVar = {"MSO5074": 70e6, "MSO5104": 100e6, "MSO5204": 200e6, "MSO5354": 350e6}
    models = tuple(bandwidth_hz)
    gain_error = 0.03


class RigolPods(Pods):
    _scope: RigolMSO5000
    trigger_wait_s = 0.0
    # Its next faster rate may be two and a half times the one asked for.
    most_samples = round(_MOST_DIGITAL_POINTS / 2.5)

    def prepare(self, threshold_volts: float, seconds: float, interval_s: float) -> None:
        """It arms over several messages, each of which must be waited for."""

    def first_part_s(self, seconds: float, interval_s: float) -> float:
        """It transfers any count of samples."""
        return seconds

    def capture(
        self,
        threshold_volts: float,
        seconds: float,
        interval_s: float,
        edge: tuple[int, bool] | None = None,
        meanwhile: Callable[[], object] = lambda: None,
        first: Callable[[], object] = lambda: None,
    ) -> tuple[NDArray[np.uint16], float]:
        scope, interval_s = self._scope, max(interval_s, _FASTEST_DIGITAL_S)
        # Its rate is the memory's depth over the screen's time, and both come in steps.
        own_s = max(step for step in STEPS_1_2_5 if step <= interval_s * (1 + 1e-9))
        points = min(math.ceil(seconds / own_s), _MOST_DIGITAL_POINTS)
        # With no analog channel on, it may not give its digital memory.
        scope.show({1: WIDEST_SCREEN})
        scope.depth = min(depth for depth in DEPTHS if depth >= points)
        scope.stage("LA:STAT", "ON")
        for pod in (1, 2):
            scope.stage(f"LA:POD{pod}:DISP", "ON")
            scope.stage(f"LA:POD{pod}:THR", float(threshold_volts))
        scope.set_window(0.0, scope.depth * own_s)
        scope.capture_during(meanwhile, first)
        # From memory, each channel gives the byte of its whole pod.
        (low, times, _), (high, other, _) = (scope.download(d, points) for d in ("D0", "D8"))
        found_s = float(times[-1] - times[0]) / (len(times) - 1)
        with scope.parsing():
            if (len(low), times[-1]) != (len(high), other[-1]):
                raise ValueError("the two pods' records differ in length or rate")
            if found_s > COARSEST * interval_s or len(low) * found_s < 0.9 * points * own_s:
                raise ValueError(f"{len(low)} samples {found_s:g} s apart came for {seconds:g} s")
        return np.stack((low, high), axis=1).view("<u2").ravel(), found_s

    def hide(self) -> None:
        if self._scope.setting("LA:STAT"):
            self._scope.stage("LA:STAT", "OFF")
