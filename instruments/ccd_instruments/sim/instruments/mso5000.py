"""Simulated Rigol scopes. They share the MSOX3034T's physics, and none of its commands."""

from functools import partial
from typing import ClassVar

import numpy as np

from ccd_instruments.sim.instruments.base import Work, show
from ccd_instruments.sim.instruments.pods import SimulatedMixedSignalScope
from ccd_instruments.sim.instruments.scope import Shot
from ccd_instruments.sim.scpi_syntax import Request, ScpiError

_DEPTHS = {"1K": 10**3, "10K": 10**4, "100K": 10**5, "1M": 10**6, "10M": 10**7}
_TIMEBASES = [float(f"{step}e{power}") for power in range(-9, 3) for step in (1, 2, 5)][2:]
_DIGITAL = [f"D{n}" for n in range(16)]
_DIGITAL_HZ, _SECONDS_PER_BYTE, _SCREEN_POINTS = 1e9, 1e-6, 1000
# For this long after RUN, the status is still that of the last shot.
_STALE_S = 20e-3
# SINGle takes effect after the first, and a capture can be read after the second.
_SINGLE_S, _PROCESSING_S = 0.25, 0.05


class SimulatedRigolScope(SimulatedMixedSignalScope):
    no_error = '0,"No error"'
    analog_hz: ClassVar[float]
    formats: ClassVar[tuple[str, ...]] = ("BYTE",)
    variants: ClassVar = {
        "no_line_feed_after_block": "nothing follows a block of data",
        "completion_blocks": "*OPC? waits until SINGle has taken effect, where it would answer 0",
        "ignores_wait": "*WAI does not wait until a capture can be read",
    }

    def define(self) -> None:
        self._shot = None
        self._per_channel("DISPlay", "shown", Request.boolean)
        self._per_channel("BWLimit", "limited", lambda r: r.choice("OFF", "20M") != "OFF")
        self._per_channel("SCALe", "scale", lambda r: r.number(0, 1e6))
        self._per_channel("OFFSet", "offset", lambda r: -r.number(-1e6, 1e6))
        self.on("CHANnel#:OFFSet?", lambda r: show(-self._channel(r).offset))
        self.on("CHANnel#:PROBe", self._set_factor)
        for header, only in (
            ("CHANnel#:COUPling", "DC"),
            ("CHANnel#:VERNier", "ON"),
            ("TIMebase:MODE", "MAIN"),
            ("ACQuire:TYPE", "NORMal"),
            ("TRIGger:MODE", "EDGE"),
        ):
            self._choice(header, header, only)
        self._choice("WAVeform:FORMat", "format", *self.formats)
        self.on("CHANnel#:PROBe?", lambda r: f"{self._channel(r).factor:g}")
        self.on("TRIGger:EDGE:LEVel?", lambda _: show(self._trigger_channel.trigger_volts))
        self.on("*OPC?", self._completion)
        self.on("*WAI", self._wait)
        self._choice("TRIGger:SWEep", "sweep", "AUTO", "NORMal")
        self._choice("TRIGger:EDGE:SLOPe", "slope", "POSitive", "NEGative")
        self._choice("WAVeform:MODE", "record", "NORMal", "RAW")
        self.setting("TIMebase[:MAIN]:SCALe", "scale_s", 1e-6, _parse_timebase)
        self.setting("TIMebase[:MAIN]:OFFSet", "centre_s", 0.0, lambda r: r.number(-500, 500))
        self.setting("TRIGger:EDGE:SOURce", "trigger", "CHAN1", self._source)
        self.setting("ACQuire:MDEPth", "depth", 10**4, self._parse_depth)
        self.setting("WAVeform:SOURce", "source", "CHAN1", self._line_or_channel)
        self.setting("WAVeform:STARt", "first", 1, lambda r: round(r.number(1, 1e8)))
        self.setting("WAVeform:STOP", "last", 1000, lambda r: round(r.number(1, 1e8)))
        self._defaults["digital"] = False
        self.on("TRIGger:EDGE:LEVel", self._set_level)
        self.on("TRIGger:STATus?", self._status)
        self.on("RUN", self._run)
        self.on("SINGle", self._begin_single)
        self.on("STOP", self._halt)
        self.on("TFORce", self._force)
        self.on("WAVeform:PREamble?", self._preamble)
        for place, keyword in enumerate(("YINCrement", "YORigin", "YREFerence"), start=7):
            self.on(f"WAVeform:{keyword}?", partial(self._preamble_field, place))
        self.on("WAVeform:DATA?", self._data)

    def reset(self) -> None:
        super().reset()
        self._runs_from = 0.0
        self._busy_until = self._readable_at = 0.0
        self._seen_running = False

    def _parse_depth(self, request: Request) -> int:
        depth = _DEPTHS[request.choice(*_DEPTHS)]
        return depth if self._free_running else int(self.settings["depth"])

    def _line_or_channel(self, request: Request) -> str:
        text = request.text().upper()
        return text if text in _DIGITAL else self._source(request)

    def _run(self, _: Request) -> None:
        if not self._free_running:
            self._runs_from = self.world.now + _STALE_S
        self._shot, self._record, self._free_running, self._pods_armed = None, None, True, False

    def _begin_single(self, request: Request) -> None:
        """It returns at once, and runs on freely until the command takes effect."""
        self._busy_until = self.world.now + _SINGLE_S
        self.world.after(_SINGLE_S, partial(self._start_shot, self._busy_until))

    def _start_shot(self, due: float) -> None:
        if due == self._busy_until:
            self._shot, self._record, self._free_running = None, None, False
            self._pods_armed = self._seen_running = True
            if not self.settings["digital"]:
                self._pods_armed = False
                self._arm()

    def _completion(self, _: Request) -> Work:
        if "completion_blocks" in self.behaves:
            yield max(self._busy_until - self.world.now, 0.0) + 1e-9
        return str(int(self.world.now >= self._busy_until))

    def _wait(self, _: Request) -> Work:
        if "ignores_wait" not in self.behaves:
            yield max(self._readable_at - self.world.now, 0.0)
        return None

    def _halt(self, request: Request) -> None:
        self._busy_until = 0.0
        self._stop(request)

    def _status(self, _: Request) -> str:
        status = self._trigger_status()
        if status == "STOP" and self._seen_running:
            self._readable_at, self._seen_running = self.world.now + _PROCESSING_S, False
        return status

    def _trigger_status(self) -> str:
        if self._shot is None:
            running = self._free_running and self.world.now >= self._runs_from
            return "WAIT" if running or self._is_taking_pods else "STOP"
        acquisition = self._shot.acquisition
        if self.world.now < acquisition.armed_at:
            return "RUN"
        acquisition.look()
        if acquisition.signals:
            return "STOP"
        return "WAIT" if acquisition.triggered_at is None else "TD"

    def _sampling(self, shot: Shot) -> tuple[int, float]:
        start_s, end_s = shot.acquisition.window
        return self._memory(end_s - start_s, self.analog_hz / min(len(shot.channels), 4))

    def _memory(self, seconds: float, fastest_hz: float) -> tuple[int, float]:
        if self.settings["record"] != "RAW":
            return _SCREEN_POINTS, seconds / _SCREEN_POINTS
        hz = min(fastest_hz, self.settings["depth"] / seconds)
        return round(seconds * hz), 1 / hz

    def _pod(self) -> int | None:
        """The pod that holds the chosen source, from 0, if that is digital."""
        if self.settings["source"] not in _DIGITAL:
            return None
        pod = _DIGITAL.index(self.settings["source"]) // 8
        if self._record is None or f"POD{pod + 1}" not in self._record.pods:
            raise ScpiError(-230)
        return pod

    def _preamble(self, request: Request) -> str:
        if self._pod() is not None and self._record:
            count, interval_s = self._memory(self._record.seconds, _DIGITAL_HZ)
            return f"0,2,{count},1,{show(interval_s)},{show(self._record.start_s)},0,1,0,0"
        shot, number = self._captured()
        (count, interval_s), channel = self._sampling(shot), shot.channels[number]
        step = channel.scale / self.codes_per_division
        across = f"{show(interval_s)},{show(shot.acquisition.window[0])},0"
        up = f"{show(step)},{round(-channel.offset / step)},{self.centre_code}"
        return f"{int(self.settings['format'] == 'WORD')},2,{self._counted(count)},1,{across},{up}"

    def _preamble_field(self, place: int, request: Request) -> Work:
        yield from self._sweep_if_running()
        return self._preamble(request).split(",")[place]

    def _sweep_if_running(self) -> Work:
        """While it runs freely, its screen holds the last automatic sweep."""
        if self._free_running and self._shot is None and self.settings["record"] == "NORM":
            self._arm()
            self._force(Request((), (), None))
            yield 20 * self.settings["scale_s"] + abs(self.settings["centre_s"])
        return None

    def _counted(self, count: int) -> int:
        return count

    def _data(self, request: Request) -> Work:
        yield from self._sweep_if_running()
        first, last, pod = self.settings["first"], self.settings["last"], self._pod()
        if pod is not None and self._record:
            count, interval_s = self._memory(self._record.seconds, _DIGITAL_HZ)
            codes = (self._record.samples(interval_s, min(count, last)) >> 8 * pod).astype(np.uint8)
        else:
            codes = self._digitise(*self._captured())
        hidden = pod is not None and not any(each.shown for each in self.channels.values())
        ready = self.world.now >= self._readable_at and not hidden
        block = self._packed(codes[first - 1 : last]) if ready else b""
        yield len(block) * _SECONDS_PER_BYTE
        return b"#9%09d" % len(block) + block

    def _packed(self, codes: np.ndarray) -> bytes:
        return codes.tobytes()


class SimulatedMSO5074(SimulatedRigolScope):
    identity = "RIGOL TECHNOLOGIES,MSO5074,{},00.01.03.00.03"
    rise_s, gain_error, codes_per_division, code_range = 5e-9, 0.03, 25, (0, 255)
    analog_hz = 8e9

    def define(self) -> None:
        super().define()
        self.setting("LA:STATe", "digital", False, Request.boolean)
        for pod in ("POD1", "POD2"):
            self._defaults |= {f"{pod} shown": False, f"{pod} volts": 1.4}
        self._per_pod("LA:POD#:DISPlay", "shown", Request.boolean)
        self._per_pod("LA:POD#:THReshold", "volts", lambda request: request.number(-15, 15))
        self.on("LA:DISPlay?", self._line_shown)

    def _line_shown(self, request: Request) -> str:
        return show(self.settings[f"POD{int(request.choice(*_DIGITAL)[1:]) // 8 + 1} shown"])


class SimulatedDHO924S(SimulatedRigolScope):
    identity = "RIGOL TECHNOLOGIES,DHO924S,{},00.01.04"
    rise_s, gain_error, codes_per_division, code_range = 1.4e-9, 0.02, 7500, (0, 65535)
    centre_code, analog_hz, formats = 32768, 1.25e9, ("WORD",)

    def reset(self) -> None:
        super().reset()
        # The size of the last page, which the preamble gives until the mode is switched.
        self._page_points = 0

    def store(self, key: str, value: object) -> None:
        if key == "record" and value != self.settings[key]:
            self._page_points = 0
        super().store(key, value)

    def _counted(self, count: int) -> int:
        return self._page_points or count

    def _packed(self, codes: np.ndarray) -> bytes:
        self._page_points = len(codes)
        return bytes(((codes.astype(np.uint32) + 8).clip(0, 65535) & 0xFFF0).astype("<u2").data)


class SimulatedDHO804(SimulatedDHO924S):
    identity = "RIGOL TECHNOLOGIES,DHO804,{},00.01.04"
    rise_s = 5e-9


def _parse_timebase(request: Request) -> float:
    """It has only steps of 1, 2 and 5, and takes the nearest without an error."""
    wanted = request.number(0, 500)
    return min(_TIMEBASES, key=lambda step: abs(step - wanted))
