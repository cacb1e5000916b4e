"""The Rigol MSO5000 family: its analog channels and its digital pods."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.clock import Clock
from ccd_instruments.drivers import replies
from ccd_instruments.drivers.link import Link
from ccd_instruments.drivers.one_at_a_time import OneAtATime
from ccd_instruments.drivers.pods import Pods
from ccd_instruments.drivers.scope import Scope, Trigger
from ccd_instruments.errors import InstrumentError
from ccd_instruments.waveform import Waveform

_BANDWIDTH_HZ = {"MSO5074": 70e6, "MSO5104": 100e6, "MSO5204": 200e6, "MSO5354": 350e6}
_DEPTHS = {1_000: "1k", 10_000: "10k", 100_000: "100k", 1_000_000: "1M"}
# A deeper memory would spend its time on samples that are never transferred.
_ANALOG_POINTS, _MOST_DIGITAL_POINTS, _FASTEST_DIGITAL_S = 10_000, max(_DEPTHS), 1e-9
_PROBE_FACTOR, _GAIN_ERROR = 10, 0.03
_LEAST_VOLTS_PER_DIVISION, _LEAST_SECONDS_PER_DIVISION = 0.04, 5e-9
_STEPS_1_2_5 = [float(f"{step}e{power}") for power in range(-9, 3) for step in (1, 2, 5)]


class RigolMSO5000(Scope):
    models = tuple(_BANDWIDTH_HZ)
    depth = _ANALOG_POINTS

    def __init__(self, link: Link, clock: Clock) -> None:
        super().__init__(OneAtATime(link), clock)
        self._division_volts: dict[int, float] = {}

    def reset(self) -> None:
        self.forget_settings()
        self.exchange("*RST", "*OPC?", busy_seconds=10.0)
        # The probe factor rescales what was set before it, so it goes first.
        inputs = [
            f"CHAN{n}:{setting}"
            for n in self.channels
            for setting in (f"PROB {_PROBE_FACTOR}", "COUP DC", "BWL OFF", "VERN ON")
        ]
        modes = ("TIM:MODE MAIN", "ACQ:TYPE NORM", "TRIG:MODE EDGE")
        self.exchange(*inputs, *modes, "STOP", "WAV:MODE RAW", "WAV:FORM BYTE", busy_seconds=3.0)

    def show(self, screens: Mapping[int, tuple[float, float]]) -> None:
        self.depth = _ANALOG_POINTS
        for n in self.channels:
            self.stage(f"CHAN{n}:DISP", int(n in screens))
        for n, (bottom, top) in screens.items():
            self._division_volts[n] = max((top - bottom) / 8, _LEAST_VOLTS_PER_DIVISION)
            if self.stage(f"CHAN{n}:SCAL", self._division_volts[n]):
                self.forget_settings(f"CHAN{n}:OFFS", "TRIG:EDGE:LEV")
            # Its offset is added to the signal, where Keysight's names the screen's centre.
            if self.stage(f"CHAN{n}:OFFS", -(bottom + top) / 2):
                self.forget_settings("TRIG:EDGE:LEV")

    def set_timebase(self, seconds_per_division: float, centre_s: float) -> None:
        wanted = max(seconds_per_division * (1 - 1e-9), _LEAST_SECONDS_PER_DIVISION)
        if self.stage("TIM:MAIN:SCAL", min(step for step in _STEPS_1_2_5 if step >= wanted)):
            self.forget_settings("TIM:MAIN:OFFS")
        self.stage("TIM:MAIN:OFFS", centre_s)

    def set_trigger(self, trigger: Trigger) -> None:
        if self.stage("TRIG:EDGE:SOUR", trigger.source):
            self.forget_settings("TRIG:EDGE:LEV")
        self.stage("TRIG:EDGE:LEV", float(trigger.volts))
        self.stage("TRIG:EDGE:SLOP", "POS" if trigger.rising else "NEG")

    def start_single(self) -> None:
        # It has no armed flag. Once it is seen running, the last shot's STOP cannot pass for this
        # one's. The memory depth, too, can change only while it runs.
        self.exchange("TRIG:SWE NORM", "RUN")
        if not self._poll(self.is_running, 0.0, 2.0):
            raise InstrumentError(self.name, "does not run; press Default on it")
        self.stage("ACQ:MDEP", _DEPTHS[self.depth])
        self.exchange("SING", "*OPC?")

    def is_armed(self) -> bool:
        return self._status() != "RUN"

    def is_running(self) -> bool:
        return self._status() != "STOP"

    def force(self) -> None:
        self.exchange("TFOR", busy_seconds=3.0)

    def stop(self) -> None:
        self.exchange("STOP")

    def read(self, channel: int, points: int) -> Waveform:
        codes, times, (step, origin, reference) = self.download(self.source_of(channel), self.depth)
        start_s, end_s = self._window
        slack = (end_s - start_s) / 20
        inside = np.flatnonzero((times >= start_s) & (times <= end_s))
        with self.parsing():
            if step <= 0 or times[0] > start_s + slack or times[-1] < end_s - slack:
                raise ValueError(f"the trace spans {times[0]:g} to {times[-1]:g} s, not the screen")
        kept = inside[:: math.ceil(len(inside) / points)]
        division_volts, centre = self._division_volts[channel], abs(origin * step)
        offset_error = 0.1 * division_volts + 2e-3 * _PROBE_FACTOR + 0.015 * centre
        assert self.identity is not None
        return Waveform(
            times=times[kept],
            volts=(codes[kept] - origin - reference) * step,
            clipped=(codes[kept] == 0) | (codes[kept] == 255),
            step_volts=step,
            gain_error=_GAIN_ERROR,
            level_error_volts=_GAIN_ERROR * 4 * division_volts + offset_error,
            rise_s=0.35 / _BANDWIDTH_HZ[self.identity.model.upper()],
            least_rise_s=0.35 / max(_BANDWIDTH_HZ.values()),
        )

    def _status(self) -> str:
        (status,) = self.exchange("TRIG:STAT?")
        with self.parsing():
            if status not in ("RUN", "WAIT", "TD", "AUTO", "STOP"):
                raise ValueError(f"{status[:40]!r} is not a trigger status")
        return status

    def download(
        self, source: str, most: int
    ) -> tuple[NDArray[np.uint8], NDArray[np.float64], list[float]]:
        """The start of a source's memory, its times, and the preamble's three numbers for volts."""
        self.stage("WAV:SOUR", source)
        (preamble,) = self.exchange("WAV:PRE?")
        with self.parsing():
            form, _, held, _, interval, origin, first, *vertical = map(
                replies.finite, replies.listed(preamble, 10)
            )
            if form != 0 or held < 2 or interval <= 0:
                raise ValueError(f"{preamble[:60]!r} describes no trace")
        count = min(int(held), most)
        self.exchange("WAV:STAR 1", f"WAV:STOP {count}")
        block, _ = self.query_block("WAV:DATA?", most_bytes=count)
        with self.parsing():
            if len(block) != count:
                raise ValueError(f"{len(block)} bytes came for {count} points")
        times = origin + (np.arange(count, dtype=np.float64) - first) * interval
        return np.frombuffer(block, np.uint8), times, vertical


class RigolPods(Pods):
    _scope: RigolMSO5000
    trigger_wait_s = 0.0

    def capture(
        self, threshold_volts: float, seconds: float, interval_s: float, edge: tuple[int, bool]
    ) -> tuple[NDArray[np.uint16], float]:
        scope, interval_s = self._scope, max(interval_s, _FASTEST_DIGITAL_S)
        # Its rate is the memory's depth over the screen's time, and both come in steps.
        own_s = max(step for step in _STEPS_1_2_5 if step <= interval_s * (1 + 1e-9))
        points = min(math.ceil(seconds / own_s), _MOST_DIGITAL_POINTS)
        scope.show({})
        scope.depth = min(depth for depth in _DEPTHS if depth >= points)
        scope.stage("LA:STAT", "ON")
        for pod in (1, 2):
            scope.stage(f"LA:POD{pod}:DISP", "ON")
            scope.stage(f"LA:POD{pod}:THR", float(threshold_volts))
        scope.set_window(0.0, scope.depth * own_s)
        scope.arm(Trigger("CHAN1", 0.0, True))
        scope.force()
        if not scope.await_capture(2.0):
            raise InstrumentError(scope.name, "does not capture; press Default on it")
        # From memory, each channel gives the byte of its whole pod.
        (low, times, _), (high, other, _) = (scope.download(d, points) for d in ("D0", "D8"))
        found_s = float(times[-1] - times[0]) / (len(times) - 1)
        with scope.parsing():
            if (len(low), times[-1]) != (len(high), other[-1]):
                raise ValueError("the two pods' records differ in length or rate")
            if found_s > 1.2 * interval_s or len(low) * found_s < 0.9 * points * own_s:
                raise ValueError(f"{len(low)} samples {found_s:g} s apart came for {seconds:g} s")
        return np.stack((low, high), axis=1).view("<u2").ravel(), found_s

    def hide(self) -> None:
        if self._scope.setting("LA:STAT"):
            self._scope.stage("LA:STAT", "OFF")
