"""Takes mains hum out of a trace, without being told whether the mains runs at 50 or 60 Hz."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ccd_instruments import Reading

_MAINS_HZ = (50.0, 60.0)
REJECTING_S = sum(1 / hz for hz in _MAINS_HZ)
"""A trace must be this long for both frequencies to be told from a level or a drift."""
# What the fit leaves of the hum, since a grid runs a little off its frequency.
_UNREJECTED = 0.01


class Fit(NamedTuple):
    """Each uncertainty holds only the trace's noise."""

    # The mean volts, then the volts a second if a drift was fitted.
    terms: list[Reading]
    # The hum's peak volts at each frequency, if the trace was long enough to show them.
    peaks: dict[float, Reading]

    @property
    def hum_left(self) -> float:
        """The share of any hum that may still be in the terms."""
        return _UNREJECTED if self.peaks else 1.0


def fit(times: NDArray[np.float64], volts: NDArray[np.float64], *, drifts: bool = False) -> Fit:
    seconds = float(times[-1] - times[0])
    columns = [np.ones_like(times), *[(times - times.mean()) / seconds] * drifts]
    frequencies = _MAINS_HZ if seconds >= REJECTING_S else ()
    columns += [wave(2 * np.pi * hz * times) for hz in frequencies for wave in (np.sin, np.cos)]
    design = np.stack(columns, axis=1)
    inverse = np.linalg.inv(design.T @ design)
    weights = inverse @ design.T @ volts
    errors = 2 * (volts - design @ weights).std() * np.sqrt(np.diag(inverse))
    level, *rest = map(Reading, weights, errors)
    waves = rest[drifts:]
    peaks = {
        hz: Reading(math.hypot(sine, cosine), math.hypot(sine.uncertainty, cosine.uncertainty))
        for hz, sine, cosine in zip(frequencies, waves[::2], waves[1::2], strict=True)
    }
    return Fit([level, *(slope / seconds for slope in rest[:drifts])], peaks)
