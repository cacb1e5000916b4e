"""Digital multimeters."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.drivers.whole_cycles import pass_whole_cycles_around
from ccd_instruments.errors import InstrumentError
from ccd_instruments.reading import Reading

_OVER_RANGE = 1.2


class Dmm(Instrument):
    """Reads DC volts of either sign, and draws next to no current up to its 10 V range."""

    accuracy: ClassVar[dict[float, tuple[float, float]]]
    """For each range in volts: fractions of the reading and of the range, over one year."""
    resolution: ClassVar[dict[float, float]]
    """For each integration time in line cycles, shortest first: the fraction of range resolved.

    That is taken to be twice the deviation of its readings.
    """
    short_noise_volts: ClassVar[float] = 0.0
    """What a reading of less than a line cycle may be out by as well, on any range."""
    _whole_cycles = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        pass_whole_cycles_around(cls, "prepare", "measure_volts")

    @abstractmethod
    def read_volts(self, range_volts: float, line_cycles: float) -> str | float:
        """Take one fresh reading, and return it or the reply as it came. An overload is 9.9E37."""

    def prepare(self, up_to: float, resolve: float, *, whole_cycles: bool = False) -> None:
        """Begin any change of range that `measure_volts` will need, without waiting for it."""
        self.select(*next(self._choices(up_to, resolve, whole_cycles)))
        self.post()

    def select(self, range_volts: float, line_cycles: float) -> None:
        """Stage the settings for a reading. A driver may leave them to `read_volts`."""

    def measure_volts(self, up_to: float, resolve: float, *, whole_cycles: bool = False) -> Reading:
        """Read on the range that holds `up_to`, as fast as resolving `resolve` volts allows.

        An overload moves up a range, so only the top range can give infinity. With
        `whole_cycles` it integrates over whole line cycles, which rejects mains hum.
        """
        for span, cycles in self._choices(up_to, resolve, whole_cycles):
            reply = self.read_volts(span, cycles)
            with self.parsing():
                volts = replies.number(reply) if isinstance(reply, str) else replies.special(reply)
            if math.isnan(volts):
                raise InstrumentError(self.name, "gave no reading; restart it")
            if math.isfinite(volts):
                break
        of_reading, of_range = self.accuracy[span]
        noise = span * self.resolution[cycles] + self.short_noise_volts * (cycles < 1)
        return Reading(volts, abs(volts) * of_reading + span * of_range + noise)

    def _choices(
        self, up_to: float, resolve: float, whole_cycles: bool
    ) -> Iterator[tuple[float, float]]:
        """Each range that holds `up_to`, lowest first, with its integration time."""
        whole_cycles |= self._whole_cycles
        for span in [r for r in self.accuracy if r * _OVER_RANGE >= up_to] or [max(self.accuracy)]:
            allowed = (n for n in self.resolution if not whole_cycles or n == round(n))
            fine_enough = (n for n in allowed if self.resolution[n] * span <= resolve)
            yield span, next(fine_enough, max(self.resolution))


class Keysight34461A(Dmm):
    models: ClassVar[tuple[str, ...]] = ("34461A", "34465A", "34470A")
    accuracy: ClassVar = {
        0.1: (50e-6, 35e-6),
        1.0: (40e-6, 7e-6),
        10.0: (35e-6, 5e-6),
        100.0: (45e-6, 6e-6),
    }
    resolution: ClassVar = {0.02: 100e-6, 0.2: 10e-6, 1.0: 3e-6, 10.0: 1e-6}
    _autozero, _high_impedance = "VOLT:ZERO:AUTO", "VOLT:IMP:AUTO"

    def reset(self) -> None:
        self.forget_settings()
        self.exchange("*RST", f"{self._high_impedance} ON")

    def select(self, range_volts: float, line_cycles: float) -> None:
        if self.stage("VOLT:RANG", range_volts) | self.stage("VOLT:NPLC", line_cycles):
            # One zero for each new setting, instead of one for each reading, halves the time.
            self.queue(f"{self._autozero} ONCE")

    def read_volts(self, range_volts: float, line_cycles: float) -> str:
        self.select(range_volts, line_cycles)
        return self.exchange("READ?", busy_seconds=line_cycles / 25)[0]
