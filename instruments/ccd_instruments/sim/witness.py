"""The witness: it logs every moment at which a chip is beyond its ratings."""

from collections.abc import Callable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from ccd_instruments.sim.circuit import Vector

# A contact test may forward-bias the protection diodes of an unpowered chip, with this much.
_CONTACT_AMPS = 105e-6


class Rating(NamedTuple):
    """An absolute maximum: each pin's voltage above `reference`, and the current through it."""

    pins: tuple[str, ...]
    reference: str
    least_volts: float = -inf
    most_volts: float = inf
    most_amps: float = inf
    # What a pin survives for a short while, and for how long.
    pulse_amps: float = 0.0
    pulse_seconds: float = 0.0
    # For a static rating: how long an edge may take to charge its load, at any current.
    edge_seconds: float = 0.0


class Witness:
    def __init__(self, ratings: Sequence[Rating], node: Callable[[str], int], log: list[str]):
        self._rows = [(pin, rating) for rating in ratings for pin in rating.pins]
        self._pins = np.array([node(pin) for pin, _ in self._rows], dtype=np.intp)
        self._references = np.array([node(r.reference) for _, r in self._rows], dtype=np.intp)
        self._least, self._most, self._most_amps = (
            np.array([rating[field] for _, rating in self._rows]) for field in (2, 3, 4)
        )
        self._log = log
        self._reported: set[str] = set()
        self._within_at = np.zeros(len(self._rows))

    def report(self, kind: str, message: str) -> None:
        """Log a breach, once for each kind."""
        if kind not in self._reported:
            self._reported.add(kind)
            self._log.append(message)

    def watch(self, time: float, volts: Vector, amps: Vector, powered: bool) -> None:
        across, through = volts[self._pins] - volts[self._references], np.abs(amps[self._pins])
        beyond = (across < self._least) | (across > self._most)
        if not powered:
            beyond &= through > _CONTACT_AMPS
        overloaded = through > self._most_amps
        self._within_at[~overloaded] = time
        for row in (beyond | overloaded).nonzero()[0]:
            pin, rating = self._rows[row]
            if beyond[row]:
                self.report(
                    f"{pin}-{rating.reference}",
                    f"{pin} was at {across[row]:.3f} V from {rating.reference} at {time:.4f} s; "
                    f"it is rated {rating.least_volts} to {rating.most_volts} V",
                )
            pulsed = rating.pulse_seconds if through[row] <= rating.pulse_amps else 0.0
            allowed_s = max(pulsed, rating.edge_seconds)
            if overloaded[row] and not (allowed_s and time - self._within_at[row] <= allowed_s):
                self.report(
                    f"{pin} current",
                    f"{pin} carried {through[row]:.4f} A at {time:.4f} s; "
                    f"it is rated {rating.most_amps} A",
                )
