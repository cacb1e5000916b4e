"""Oscilloscopes, for single shots through 10:1 probes."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.errors import InstrumentError
from ccd_instruments.waveform import Waveform

_DIVISIONS_ACROSS, _DIVISIONS_UP = 10, 8
_PROBE_FACTOR = 10
_POLL_S, _ARM_TIMEOUT_S = 0.005, 2.0
_RUNNING, _OUT_OF_RANGE = 8, -222
_TRANSFER_POINTS = [100, 250, 500, *(n * 10**p for p in (3, 4, 5) for n in (1, 2, 5))]
_TRANSFER_POINTS += [1_000_000, 2_000_000, 4_000_000]


class Trigger(NamedTuple):
    source: str
    volts: float
    rising: bool


# A record that begins on command has a trigger that never comes: channel 1 is given this screen,
# and the level is beyond any voltage on a fixture.
WIDEST_SCREEN, _NEVER = (-200.0, 200.0), Trigger("CHAN1", 150.0, True)


class Scope(Instrument):
    """A shot is `show`, `set_window`, `arm`, a stimulus or `force`, `await_capture`, `read`."""

    channels: ClassVar[tuple[int, ...]] = (1, 2, 3, 4)
    _window = (0.0, 0.0)

    @abstractmethod
    def show(self, screens: Mapping[int, tuple[float, float]]) -> None:
        """Turn on these channels alone, each with the volts at the screen's bottom and top."""

    @abstractmethod
    def set_timebase(self, seconds_per_division: float, centre_s: float) -> None: ...

    @abstractmethod
    def set_trigger(self, trigger: Trigger) -> None: ...

    @abstractmethod
    def start_single(self) -> None: ...

    @abstractmethod
    def is_armed(self) -> bool: ...

    @abstractmethod
    def is_running(self) -> bool: ...

    @abstractmethod
    def force(self) -> None:
        """Trigger an armed scope now."""

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def read(self, channel: int, points: int) -> Waveform:
        """The captured trace. It may hold more points than were asked for, or fewer if short."""

    @staticmethod
    def source_of(channel: int) -> str:
        return f"CHAN{channel}"

    def set_window(self, start_s: float, end_s: float) -> None:
        """Choose what the screen spans, in seconds from the trigger."""
        self._window = start_s, end_s
        self.set_timebase((end_s - start_s) / _DIVISIONS_ACROSS, (start_s + end_s) / 2)

    def arm(self, trigger: Trigger) -> None:
        """Start a single shot, and return once an edge can no longer be missed."""
        self.set_trigger(trigger)
        self.start_single()
        if not self._poll(self.is_armed, -self._window[0], _ARM_TIMEOUT_S):
            raise InstrumentError(self.name, "does not arm; press Default Setup on it")

    def capture_during(
        self, work: Callable[[], object], first: Callable[[], object] = lambda: None
    ) -> None:
        """Arm, call `first`, then begin a record with no trigger and do some work while it runs."""
        self.arm(_NEVER)
        first()
        if not self.is_running():
            raise InstrumentError(
                self.name, "stopped before its record was to begin; leave its panel alone"
            )
        self.force()
        began = self.clock.now()
        work()
        if not self._await_stop(self._window[1] - (self.clock.now() - began), _ARM_TIMEOUT_S):
            raise InstrumentError(self.name, "does not capture; restore its default setup")

    def await_capture(self, timeout_s: float) -> bool:
        """False, with the scope stopped, if no trigger came."""
        return self._await_stop(self._window[1], timeout_s)

    def _await_stop(self, expected_s: float, timeout_s: float) -> bool:
        if self._poll(lambda: not self.is_running(), expected_s, timeout_s):
            return True
        self.stop()
        return False

    def _poll(self, done: Callable[[], bool], expected_s: float, timeout_s: float) -> bool:
        if expected_s > _POLL_S / 10:
            self.clock.sleep(expected_s)
        # Pauses are counted, not timed, so that a stalled computer cannot cause a timeout.
        waited = 0.0
        while not done():
            if waited >= timeout_s:
                return False
            pause = max(_POLL_S, waited / 4)
            self.clock.sleep(pause)
            waited += pause
        return True


class ScpiScope(Scope):
    """Keysight and Rigol have the same commands for an edge trigger."""

    def set_trigger(self, trigger: Trigger) -> None:
        # Each source has a level of its own.
        if self.stage("TRIG:EDGE:SOUR", trigger.source):
            self.forget_settings("TRIG:EDGE:LEV")
        self.stage("TRIG:EDGE:LEV", float(trigger.volts))
        self.stage("TRIG:EDGE:SLOP", "POS" if trigger.rising else "NEG")


class KeysightMSOX3034T(ScpiScope):
    models = ("MSO-X 3034T", "MSOX3034T")
    rise_s: ClassVar = 1e-9
    gain_error: ClassVar = 0.02
    # One of this family was seen to take 10 s.
    first_reply_timeouts = 6.0
    _least_volts_per_division = 0.01
    _is_arming = False

    def reset(self) -> None:
        self.forget_settings()
        # The probe factor rescales what was set before it, so it goes first.
        inputs = [
            f"CHAN{n}:{setting}"
            for n in self.channels
            for setting in (f"PROB {_PROBE_FACTOR}", "IMP ONEM", "COUP DC", "BWL 0")
        ]
        modes = ("TIM:MODE MAIN", "TIM:REF CENT", "ACQ:TYPE NORM", "TRIG:MODE EDGE")
        self.exchange("*RST", "STOP", *inputs, *modes, busy_seconds=3.0)

    def show(self, screens: Mapping[int, tuple[float, float]]) -> None:
        for n in self.channels:
            self.stage(f"CHAN{n}:DISP", int(n in screens))
        for n, screen in screens.items():
            self.set_screen(n, *screen)

    def set_screen(self, channel: int, bottom: float, top: float) -> None:
        scale = max((top - bottom) / _DIVISIONS_UP, self._least_volts_per_division)
        # The scale bounds the offset, and both bound the trigger level.
        if self.stage(f"CHAN{channel}:SCAL", float(scale)):
            self.forget_settings(f"CHAN{channel}:OFFS", "TRIG:EDGE:LEV")
        if self.stage(f"CHAN{channel}:OFFS", (bottom + top) / 2):
            self.forget_settings("TRIG:EDGE:LEV")

    def set_timebase(self, seconds_per_division: float, centre_s: float) -> None:
        if self.stage("TIM:SCAL", seconds_per_division):
            self.forget_settings("TIM:POS")
        self.stage("TIM:POS", centre_s)

    def begin_arming(self) -> None:
        """Arm while other work goes on, for a `capture_during` that has the same settings."""
        self.set_trigger(_NEVER)
        self.start_single()
        self._is_arming = True

    def start_single(self) -> None:
        self.stage("TRIG:SWE", "NORM")
        was_arming, self._is_arming = self._is_arming, False
        if self._staged or not was_arming:
            # Reading the armed flag clears it, so the last shot's cannot pass for this one's.
            self.post("STOP", "AER?", "SING")

    def is_armed(self) -> bool:
        (armed,) = self.exchange("AER?")
        with self.parsing():
            return replies.boolean(armed)

    def is_running(self) -> bool:
        (condition,) = self.exchange("OPER:COND?")
        with self.parsing():
            return bool(replies.integer(condition) & _RUNNING)

    def force(self) -> None:
        self.exchange("TRIG:FORC")

    def stop(self) -> None:
        self._is_arming = False
        self.exchange("STOP")

    def read(self, channel: int, points: int) -> Waveform:
        block, times, (step, centre, centre_code) = self._download(self.source_of(channel), points)
        codes = np.frombuffer(block, dtype=np.uint8)
        with self.parsing():
            # Code 0 marks a sample that was never taken; 1 and 255 mark clipping.
            if step <= 0 or not codes.all():
                raise ValueError("the waveform has holes, or no scale")
        screen_volts = 256 * step
        offset_error = 0.1 * screen_volts / _DIVISIONS_UP + 2e-3 * _PROBE_FACTOR
        return Waveform(
            times=times,
            volts=(codes - centre_code) * step + centre,
            clipped=(codes == 1) | (codes == 255),
            step_volts=step,
            gain_error=self.gain_error,
            level_error_volts=self.gain_error * screen_volts / 2 + offset_error + abs(centre) / 100,
            rise_s=self.rise_s,
        )

    def _download(self, source: str, points: int) -> tuple[bytes, np.ndarray, list[float]]:
        """A source's bytes, their times, and the preamble's three numbers for volts."""
        block, (interval, origin, first, *vertical) = transfer(self, source, points)
        times = origin + (np.arange(len(block)) - first) * interval
        start_s, end_s = self._window
        slack = (end_s - start_s) / 20
        with self.parsing():
            if abs(times[0] - start_s) > slack or abs(times[-1] - end_s) > slack:
                raise ValueError(f"the trace spans {times[0]:g} to {times[-1]:g} s, not the screen")
        return block, times, vertical


def listed_counts(points: int) -> tuple[int, int]:
    """The nearest counts that an InfiniiVision scope transfers: at or below, and at or above."""
    below = max((count for count in _TRANSFER_POINTS if count <= points), default=0)
    return below, next((n for n in _TRANSFER_POINTS if n >= points), _TRANSFER_POINTS[-1])


def transfer(scope: Scope, source: str, points: int) -> tuple[bytes, list[float]]:
    """A source's bytes from an InfiniiVision scope, and its preamble from the interval on."""
    _, listed = listed_counts(points)
    scope.stage("WAV:SOUR", source)
    scope.stage("WAV:FORM", "BYTE")
    scope.stage("WAV:UNS", 1)
    scope.stage("WAV:POIN:MODE", "RAW")
    # It may complain of a count beyond its record, and still work. The preamble tells the truth.
    asked = scope.stage("WAV:POIN", listed)
    (preamble,) = scope.exchange("WAV:PRE?", harmless=[_OUT_OF_RANGE] * asked)
    block, _ = scope.query_block("WAV:DATA?", most_bytes=2 * listed)
    with scope.parsing():
        form, _kind, count, _averages, *scales = map(replies.finite, replies.listed(preamble, 10))
        if form != 0 or count != len(block) or count < 2:
            raise ValueError(f"{len(block)} bytes came for {count:g} points")
    return block, scales
