"""A captured trace that knows how good it is."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Waveform:
    """Evenly spaced samples. Time 0 is the trigger."""

    times: NDArray[np.float64]
    volts: NDArray[np.float64]
    # Samples at an end of the screen, where the signal may be anywhere beyond.
    clipped: NDArray[np.bool_]
    # The converter's step.
    step_volts: float
    # The most by which differences may be out, as a fraction, and by which any level may be.
    gain_error: float
    level_error_volts: float
    # The scope's own rise time, from 10 to 90 %.
    rise_s: float
    # For a scope that an option can make faster without changing its name: the least it may be.
    least_rise_s: float | None = None

    @property
    def interval_s(self) -> float:
        return float(self.times[1] - self.times[0])
