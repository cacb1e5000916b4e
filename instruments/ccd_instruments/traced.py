"""A reading that keeps the waveforms from which it was taken."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

from ccd_instruments.reading import Reading
from ccd_instruments.waveform import Waveform


class Crossing(NamedTuple):
    """Where a node's waveform passed a threshold, which `label` names, as in "10 %"."""

    node: str
    seconds: float
    volts: float
    label: str


class TracedReading(Reading):
    """If its check fails, the report draws its waveforms beside the failure, with its crossings.

    A crossing that never came has an infinite time, and only its threshold is drawn. An infinite
    reading may have a bound, `at_least`, as when an edge outlasts the capture. Arithmetic gives a
    plain `Reading`.
    """

    __slots__ = ("at_least", "crossings", "waves")
    waves: Mapping[str, Waveform]
    crossings: tuple[Crossing, ...]
    at_least: float | None

    @classmethod
    def of(
        cls,
        reading: Reading,
        waves: Mapping[str, Waveform],
        crossings: Iterable[Crossing] = (),
        at_least: float | None = None,
    ) -> Self:
        traced = cls(reading, reading.uncertainty)
        traced.waves, traced.crossings, traced.at_least = waves, tuple(crossings), at_least
        return traced
