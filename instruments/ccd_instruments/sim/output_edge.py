"""The edge of a logic output: a straight ramp inside the chip, behind its resistance and load."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ccd_instruments.sim.circuit import Vector

VALID_VOLTS = 0.5
"""An output is valid within this of ground or of its rail."""
_SHORTEST_S = 1e-15
_ITERATIONS = 30


class OutputEdge(NamedTuple):
    """Times are from the clock. `lag_s` is the output's resistance times all that it charges."""

    start_s: float
    ramp_s: float
    lag_s: float

    @staticmethod
    def fitted(hold_s: float, delay_s: float, valid_share: float, lag_s: float) -> "OutputEdge":
        """The edge that has made `valid_share` of its swing at one time, and lacks it at the other.

        If `lag_s` alone would be too slow for that, the output is taken to be stronger.
        """
        ramp_s, lag_s = _shape(round(delay_s - hold_s, 12), round(valid_share, 4), lag_s)
        return OutputEdge(
            hold_s - OutputEdge(0.0, ramp_s, lag_s).seconds_to(valid_share), ramp_s, lag_s
        )

    def shares(self, seconds: Vector) -> Vector:
        """How much of its swing it has made."""
        ramp_s, lag_s = max(self.ramp_s, _SHORTEST_S), max(self.lag_s, _SHORTEST_S)
        since = np.maximum(seconds - self.start_s, 0)
        ramping = np.minimum(since, ramp_s)
        behind = -lag_s * np.expm1(-ramping / lag_s) * np.exp((ramping - since) / lag_s)
        shares: Vector = (ramping - behind) / ramp_s
        return shares

    def seconds_to(self, share: float) -> float:
        ramp_s, lag_s = max(self.ramp_s, _SHORTEST_S), max(self.lag_s, _SHORTEST_S)
        lacking = -lag_s * math.expm1(-ramp_s / lag_s) / ramp_s
        if 1 - share <= lacking:
            return self.start_s + ramp_s + lag_s * math.log(lacking / (1 - share))
        # Newton's method, from the ramp's end, where the curve is steepest.
        seconds = ramp_s
        for _ in range(_ITERATIONS):
            slope = -math.expm1(-seconds / lag_s)
            seconds -= (move := (seconds - lag_s * slope - share * ramp_s) / slope)
            if abs(move) < _SHORTEST_S:
                break
        return self.start_s + seconds


@lru_cache(256)
def _shape(passage_s: float, valid_share: float, lag_s: float) -> tuple[float, float]:
    """The ramp and the lag that take `passage_s` from one valid level to the other."""
    lags = math.log(1 / valid_share - 1)
    if lag_s * lags >= passage_s:
        return 0.0, passage_s / lags
    short, long = 0.0, passage_s / (1 - 2 * valid_share)
    for _ in range(_ITERATIONS // 2):
        edge = OutputEdge(0.0, (short + long) / 2, lag_s)
        if edge.seconds_to(1 - valid_share) - edge.seconds_to(valid_share) < passage_s:
            short = edge.ramp_s
        else:
            long = edge.ramp_s
    return long, lag_s
