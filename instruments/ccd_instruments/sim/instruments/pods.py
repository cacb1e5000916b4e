"""The digital half of a simulated MSOX3034T: two pods of eight channels."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ccd_instruments.sim.instruments.base import Work, show
from ccd_instruments.sim.instruments.scope import SimulatedMSOX3034T
from ccd_instruments.sim.logic_lines import GATE_LINE, DigitalChannel, Lines, seconds_to_gate
from ccd_instruments.sim.recording import Recording
from ccd_instruments.sim.scpi_syntax import Request, ScpiError

_PODS, _CHANNELS_A_POD = ("POD1", "POD2"), 8
_ARM_S, _SECONDS_PER_BYTE = 50e-3, 1e-6
_FASTEST_HZ, _MEMORY_POINTS, _MEASUREMENT_POINTS = 1.25e9, 2_000_000, 62_500
_TTL_VOLTS, _SKEW_S = 1.4, 0.5e-9
_RUNNING = 8
_GATE = f"DIG{GATE_LINE}"
# An automatic sweep waits no longer for a trigger.
_AUTO_SWEEP_S = 20e-3


class _Record(NamedTuple):
    pods: tuple[str, ...]
    start_s: float
    seconds: float
    samples: Callable[[float, int], Lines]


class SimulatedMixedSignalScope(SimulatedMSOX3034T):
    """Pods capture by DIGitize with an automatic sweep, or by a forced single shot.

    Only the gate's line triggers.
    """

    def define(self) -> None:
        super().define()
        for pod in _PODS:
            self._defaults |= {f"{pod} shown": False, f"{pod} volts": _TTL_VOLTS}
        self._per_pod("POD#:DISPlay", "shown", Request.boolean)
        self._per_pod("POD#:THReshold", "volts", lambda request: request.number(-8, 8))
        self.setting("WAVeform:SOURce", "source", "CHAN1", self._pod_or_channel)
        self.setting("TRIGger[:EDGE]:SOURce", "trigger", "CHAN1", self._gate_or_channel)
        self.on("DIGitize", self._digitize)

    def reset(self) -> None:
        super().reset()
        self._record: _Record | None = None
        self._pods_armed = False
        self._recording: Recording | None = None

    def _clear_record(self) -> None:
        super()._clear_record()
        self._record = None

    def _per_pod(self, pattern: str, field: str, parse: Callable[[Request], object]) -> None:
        def key(request: Request) -> str:
            if (pod := f"POD{request.suffixes[0]}") not in _PODS:
                raise ScpiError(-114)
            return f"{pod} {field}"

        self.on(pattern, lambda r: self.store(key(r), parse(r)))
        self.on(f"{pattern}?", lambda r: show(self.settings[key(r)]))

    def _pod_or_channel(self, request: Request) -> str:
        return request.text().upper() if request.text().upper() in _PODS else self._source(request)

    def _gate_or_channel(self, request: Request) -> str:
        is_gate = request.text().upper() in (_GATE, f"DIGITAL{GATE_LINE}")
        return _GATE if is_gate else self._source(request)

    def _digitize(self, request: Request) -> Work:
        pods = tuple(request.choice(*_PODS, index=n) for n in range(len(request.arguments) or 1))
        if self.settings["sweep"] != "AUTO":
            raise ScpiError(-221)
        return self._record_pods(pods)

    def _record_pods(self, pods: tuple[str, ...]) -> Work:
        self._shot, self._record, self._free_running = None, None, False
        # The moment is the scope's own, so it bears no relation to a pixel or a line.
        yield _ARM_S + self.world.noise.uniform(0, 1e-3)
        seconds = 10 * self.settings["scale_s"]
        start_s = self.settings["centre_s"] - seconds / 2
        if self.settings["trigger"] == _GATE:
            rising = self.settings["slope"] == "POS"
            yield min(seconds_to_gate(self.board, rising, start_s), _AUTO_SWEEP_S)
        self._begin_recording(pods)
        yield seconds + 1e-9
        return None

    def _begin_recording(self, pods: tuple[str, ...]) -> None:
        seconds = 10 * self.settings["scale_s"]
        start_s = self.settings["centre_s"] - seconds / 2
        channels = [
            DigitalChannel(
                self.miscalibrated(self.settings[f"{pod} volts"], (pod, "volts"), 0.03, 0.1),
                self.miscalibrated(0.0, (pod, n), 0.0, _SKEW_S),
            )
            for pod in _PODS
            for n in range(_CHANNELS_A_POD)
        ]
        recording = self._recording = Recording(self.board, channels, seconds)

        def finish() -> None:
            if recording is self._recording:
                self._record = _Record(pods, start_s, seconds, lru_cache(1)(recording.finish()))
                self._recording = None

        self.world.after(seconds, finish)

    @property
    def _shown_pods(self) -> tuple[str, ...]:
        return tuple(pod for pod in _PODS if self.settings[f"{pod} shown"])

    def _single(self, request: Request) -> Work:
        self._record = None
        yield from super()._single(request)
        if self._shown_pods:
            self._shot, self._pods_armed = None, True
        return None

    def _stop(self, request: Request) -> None:
        self._pods_armed, self._recording, self.board.on_mark = False, None, None
        super()._stop(request)

    def _force(self, request: Request) -> None:
        super()._force(request)
        if self._pods_armed:
            self._pods_armed = False
            self._begin_recording(self._shown_pods)

    def _read_armed(self, request: Request) -> str:
        if self._pods_armed and self._armed_unread:
            self._armed_unread = False
            return "+1"
        return super()._read_armed(request)

    def _condition(self, request: Request) -> str:
        return f"{_RUNNING:+d}" if self._is_taking_pods else super()._condition(request)

    @property
    def _is_taking_pods(self) -> bool:
        return self._pods_armed or self._recording is not None

    def _preamble(self, request: Request) -> str:
        if self.settings["source"] not in _PODS:
            return super()._preamble(request)
        record, interval_s, count = self._transfer()
        return f"+0,+0,{count:+d},+1,{show(interval_s)},{show(record.start_s)},+0,+1.0,+0.0,+0"

    def _data(self, request: Request) -> Work:
        if self.settings["source"] not in _PODS:
            return (yield from super()._data(request))
        record, interval_s, count = self._transfer()
        lines = record.samples(interval_s, count) >> 8 * _PODS.index(self.settings["source"])
        yield count * _SECONDS_PER_BYTE
        return b"#8%08d" % count + lines.astype(np.uint8).tobytes()

    def _transfer(self) -> tuple[_Record, float, int]:
        """The record, and the interval and number of the points that are chosen from it."""
        record = self._record
        if record is None or self.settings["source"] not in record.pods:
            raise ScpiError(-230)
        hz = min(_FASTEST_HZ, _MEMORY_POINTS / record.seconds)
        samples = round(record.seconds * hz)
        most = _MEASUREMENT_POINTS if self.settings["record"] == "NORM" else samples
        every = math.ceil(samples / min(self.settings["points"], most))
        return record, every / hz, samples // every
