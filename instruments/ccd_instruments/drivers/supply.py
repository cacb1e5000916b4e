"""Bench power supplies."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import ClassVar, Literal

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.errors import InstrumentError

Mode = Literal["off", "current limit", "regulating", "fault"]
Surveyor = Callable[[list[Mode], list[float]], None]


class Supply(Instrument):
    """Outputs are numbered from 1. Voltages are positive: a fixture wires a negative rail."""

    most_volts: ClassVar[dict[int, float]]
    shared_minus: ClassVar[tuple[int, ...]] = ()
    """Outputs whose minus terminals are joined inside the supply."""
    rise_seconds: ClassVar[float] = 0.05
    """How long after a higher level is set it is worth asking for a reading."""

    @abstractmethod
    def arm(self, output: int, limit_amps: float, trip_volts: float) -> None:
        """Set an output to 0 V with its protections, while it is off. `post` must follow."""

    @abstractmethod
    def set_volts(self, volts: Mapping[int, float]) -> None: ...

    @abstractmethod
    def set_outputs(self, outputs: Collection[int], on: bool) -> None: ...

    @abstractmethod
    def read_settings(self, outputs: Sequence[int]) -> list[float | None]:
        """What each output is set to, or None where it is off."""

    @abstractmethod
    def measure_volts(self, outputs: Sequence[int]) -> list[float]: ...

    @abstractmethod
    def read_modes(self, outputs: Sequence[int]) -> list[Mode]: ...

    def survey(self, outputs: Sequence[int], take: Surveyor) -> None:
        """Give `take` the outputs' modes and volts, at once or by the next `collect`."""
        take(self.read_modes(outputs), self.measure_volts(outputs))

    def switch_off(self) -> None:
        """Switch all outputs off at once. For a chip's rails, the station ramps down first."""
        self.set_outputs(list(self.most_volts), on=False)

    def is_off(self) -> bool:
        return all(level is None for level in self.read_settings(list(self.most_volts)))

    def switch_off_outputs(self, outputs: Sequence[int]) -> None:
        self.set_outputs(outputs, on=False)
        if any(level is not None for level in self.read_settings(outputs)):
            raise InstrumentError(self.name, "an output stays on; switch it off by hand")


class KeysightE36312A(Supply):
    models = ("E36312A", "E36313A")
    most_volts: ClassVar = {1: 6.18, 2: 25.75, 3: 25.75}
    _MOST_TRIP_VOLTS: ClassVar = {1: 6.6, 2: 27.5, 3: 27.5}
    _MODES: ClassVar[tuple[Mode, ...]] = ("off", "current limit", "regulating", "fault")
    # An output rises in 50 ms, and the query takes the last 10 of them.
    rise_seconds = 0.04

    def reset(self) -> None:
        self.forget_settings()
        self.queue("*RST", "OUTP:PROT:CLE (@1,2,3)")

    def arm(self, output: int, limit_amps: float, trip_volts: float) -> None:
        trip = min(max(trip_volts, 0.5), self._MOST_TRIP_VOLTS[output])
        channel = f",{_channels([output])}"
        if self.stage("CURR", float(limit_amps), channel) | self.stage("VOLT:PROT", trip, channel):
            self.queue(f"VOLT 0{channel}")

    def set_volts(self, volts: Mapping[int, float]) -> None:
        sharing: dict[str, list[int]] = {}
        for output, level in volts.items():
            sharing.setdefault(f"{level:.4f}", []).append(output)
        self.exchange(*(f"VOLT {level},{_channels(same)}" for level, same in sharing.items()))

    def set_outputs(self, outputs: Collection[int], on: bool) -> None:
        self.exchange(f"OUTP {int(on)},{_channels(outputs)}")

    def read_settings(self, outputs: Sequence[int]) -> list[float | None]:
        channels, count = _channels(outputs), len(outputs)
        (states,) = self.exchange(f"OUTP? {channels}")
        with self.parsing():
            live = [replies.boolean(state) for state in replies.listed(states, count)]
        if not any(live):
            return [None] * count
        (levels,) = self.exchange(f"VOLT? {channels}")
        with self.parsing():
            pairs = zip(live, replies.listed(levels, count), strict=True)
            return [replies.finite(level) if on else None for on, level in pairs]

    def measure_volts(self, outputs: Sequence[int]) -> list[float]:
        return self._volts(self.exchange(f"MEAS:VOLT? {_channels(outputs)}")[0], len(outputs))

    def read_modes(self, outputs: Sequence[int]) -> list[Mode]:
        return self._modes(self.exchange(*map(_mode_query, outputs)))

    def survey(self, outputs: Sequence[int], take: Surveyor) -> None:
        self.post(
            *map(_mode_query, outputs),
            f"MEAS:VOLT? {_channels(outputs)}",
            take=lambda found: take(self._modes(found[:-1]), self._volts(found[-1], len(outputs))),
        )

    def _volts(self, levels: str, count: int) -> list[float]:
        with self.parsing():
            return [replies.finite(level) for level in replies.listed(levels, count)]

    def _modes(self, conditions: list[str]) -> list[Mode]:
        with self.parsing():
            return [self._MODES[replies.integer(condition) & 3] for condition in conditions]


def _mode_query(output: int) -> str:
    return f"STAT:QUES:INST:ISUM{output}:COND?"


def _channels(outputs: Collection[int]) -> str:
    return f"(@{','.join(map(str, outputs))})"
