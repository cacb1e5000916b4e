"""What Rigol's scopes share, and the DHO800 and DHO900."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from ccd_instruments.drivers import replies
from ccd_instruments.drivers.scope import ScpiScope
from ccd_instruments.errors import InstrumentError
from ccd_instruments.waveform import Waveform

DEPTHS = {1_000: "1k", 10_000: "10k", 100_000: "100k", 1_000_000: "1M"}
STEPS_1_2_5 = [float(f"{step}e{power}") for power in range(-9, 3) for step in (1, 2, 5)]
# A deeper memory would spend its time on samples that are never transferred.
_ANALOG_POINTS, _PROBE_FACTOR = 10_000, 10
_LEAST_VOLTS_PER_DIVISION, _LEAST_SECONDS_PER_DIVISION = 0.04, 5e-9
_MOST_TRANSFERS, _TRANSFER_PAUSE_S = 4, 0.1


class RigolScope(ScpiScope):
    lacks = ("compound",)
    bandwidth_hz: ClassVar[dict[str, float]]
    gain_error: ClassVar[float]
    # The transfer's format, the type of its codes, and how many of them make a step.
    _codes: ClassVar[tuple[str, str, int]] = ("BYTE", "u1", 1)
    depth = _ANALOG_POINTS

    def reset(self) -> None:
        self.forget_settings()
        self._division_volts: dict[int, float] = {}
        self.exchange("*RST", busy_seconds=10.0)
        self._await_completion(10.0)
        # The probe factor rescales what was set before it, so it goes first.
        inputs = [
            f"CHAN{n}:{setting}"
            for n in self.channels
            for setting in (f"PROB {_PROBE_FACTOR}", "COUP DC", "BWL OFF", "VERN ON")
        ]
        modes = ("TIM:MODE MAIN", "ACQ:TYPE NORM", "TRIG:MODE EDGE", "STOP", "WAV:MODE RAW")
        self.exchange(*inputs, *modes, f"WAV:FORM {self._codes[0]}", busy_seconds=3.0)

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
        if self.stage("TIM:MAIN:SCAL", min(step for step in STEPS_1_2_5 if step >= wanted)):
            self.forget_settings("TIM:MAIN:OFFS")
        self.stage("TIM:MAIN:OFFS", centre_s)

    def start_single(self) -> None:
        # It has no armed flag. Once it is seen running, the last shot's STOP cannot pass for this
        # one's. The memory depth, too, can change only while it runs.
        self.exchange("TRIG:SWE NORM", "RUN")
        if not self._poll(self.is_running, 0.0, 2.0):
            raise InstrumentError(self.name, "does not run; press Default on it")
        self.stage("ACQ:MDEP", DEPTHS[self.depth])
        self.exchange("SING")
        # Until then, the status is still that of the free run.
        self._await_completion(3.0)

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
            clipped=self._clipped(codes[kept], reference, division_volts / step),
            step_volts=step * self._codes[2],
            gain_error=self.gain_error,
            level_error_volts=self.gain_error * 4 * division_volts + offset_error,
            rise_s=0.35 / self.bandwidth_hz[self.identity.model.upper()],
            least_rise_s=0.35 / max(self.bandwidth_hz.values()),
        )

    def _status(self) -> str:
        (status,) = self.exchange("TRIG:STAT?")
        with self.parsing():
            if status not in ("RUN", "WAIT", "TD", "AUTO", "STOP"):
                raise ValueError(f"{status[:40]!r} is not a trigger status")
        return status

    def _await_completion(self, timeout_s: float) -> None:
        def complete() -> bool:
            (state,) = self.exchange("*OPC?", busy_seconds=timeout_s)
            with self.parsing():
                return replies.boolean(state)

        # It may answer 0 where other instruments would wait.
        if not self._poll(complete, 0.0, timeout_s):
            raise InstrumentError(self.name, "stays busy; press Default on it")

    def _clipped(
        self, codes: NDArray[np.integer], centre: float, codes_per_division: float
    ) -> NDArray[np.bool_]:
        return np.asarray((codes == 0) | (codes == 255))

    def download(
        self, source: str, most: int
    ) -> tuple[NDArray[np.integer], NDArray[np.float64], list[float]]:
        """The start of a source's memory, its times, and the preamble's three numbers for volts."""
        self.stage("WAV:SOUR", source)
        (preamble,) = self.exchange("WAV:PRE?")
        kind = np.dtype(self._codes[1])
        with self.parsing():
            form, _, held, _, interval, origin, first, *vertical = map(
                replies.finite, replies.listed(preamble, 10)
            )
            if form != kind.itemsize - 1 or held < 2 or interval <= 0:
                raise ValueError(f"{preamble[:60]!r} describes no trace")
        count = min(int(held), most)
        self.exchange("WAV:STAR 1", f"WAV:STOP {count}")
        # Asked too soon, it sends a block's header and no data.
        for _ in range(_MOST_TRANSFERS):
            self.queue("*WAI")
            block, _others = self.query_block("WAV:DATA?", most_bytes=count * kind.itemsize)
            if block:
                break
            self.clock.sleep(_TRANSFER_PAUSE_S)
        with self.parsing():
            if len(block) != count * kind.itemsize:
                raise ValueError(f"{len(block)} bytes came for {count} points")
        times = origin + (np.arange(count, dtype=np.float64) - first) * interval
        return np.frombuffer(block, kind), times, vertical


class RigolDHO(RigolScope):
    """The four-channel models. Those with digital channels are used without them."""

    bandwidth_hz: ClassVar = {
        **{"DHO804": 70e6, "DHO814": 100e6},
        **{"DHO914": 125e6, "DHO914S": 125e6, "DHO924": 250e6, "DHO924S": 250e6},
    }
    models = tuple(bandwidth_hz)
    gain_error = 0.02
    # Twelve bits, at the top of a word.
    _codes = ("WORD", "<u2", 16)

    def download(
        self, source: str, most: int
    ) -> tuple[NDArray[np.integer], NDArray[np.float64], list[float]]:
        # Until the mode is switched, the preamble's count is that of the last transfer.
        self.queue("WAV:MODE NORM", "WAV:MODE RAW")
        return super().download(source, most)

    def _clipped(
        self, codes: NDArray[np.integer], centre: float, codes_per_division: float
    ) -> NDArray[np.bool_]:
        # No source gives its codes for clipping, so nothing beyond the screen is believed.
        return np.asarray(abs(codes - centre) >= 4 * codes_per_division)
