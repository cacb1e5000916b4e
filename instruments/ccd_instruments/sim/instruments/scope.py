"""A simulated Keysight MSOX3034T, for single shots. Its probes are part of the fixture."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ccd_instruments.sim.acquisition import Acquisition, Trigger
from ccd_instruments.sim.board import Board
from ccd_instruments.sim.circuit import Vector
from ccd_instruments.sim.instruments.base import SimulatedInstrument, Work, show
from ccd_instruments.sim.netlist import probe_tip
from ccd_instruments.sim.scpi_syntax import Request, ScpiError
from ccd_instruments.sim.world import Signal

_CHANNELS = (1, 2, 3, 4)
_PROBE_ATTENUATION = 10
_ARM_S, _SECONDS_PER_BYTE = 50e-3, 1e-6
_LIMITED_RISE_S = 17.5e-9
_FASTEST_HZ, _MEMORY_POINTS, _MEASUREMENT_POINTS = 5e9, 4_000_000, 62_500
_NOISE_DIVISIONS, _NOISE_VOLTS = 0.02, 0.2e-3
_TRANSFER_POINTS = [100, 250, 500, *(n * 10**p for p in (3, 4, 5) for n in (1, 2, 5))]
_TRANSFER_POINTS += [1_000_000, 2_000_000, 4_000_000, 8_000_000]
_RUNNING, _WAITING = 8, 32


@dataclass
class AnalogChannel:
    """Volts are as displayed, which is at the probe's tip if `factor` is right."""

    shown: bool
    factor: float = 1.0
    scale: float = 5.0
    offset: float = 0.0
    limited: bool = False
    trigger_volts: float = 0.0

    def clamp(self) -> None:
        """The scope moves a setting to the nearest that it has, and reports no error."""
        self.scale = min(max(self.scale, 1e-3 * self.factor), 5 * self.factor)
        reach = self.factor * (2 if self.scale < 0.2 * self.factor else 50)
        self.offset = min(max(self.offset, -reach), reach)
        reach = 6 * self.scale
        self.trigger_volts = min(max(self.trigger_volts, self.offset - reach), self.offset + reach)


@dataclass(frozen=True)
class Shot:
    """An acquisition, with what was set and connected when it began."""

    acquisition: Acquisition
    channels: dict[int, AnalogChannel]
    skews_s: dict[int, float]
    noise_seed: int


class SimulatedMSOX3034T(SimulatedInstrument):
    identity = "KEYSIGHT TECHNOLOGIES,MSO-X 3034T,{},07.50.2021102830"
    rise_s, gain_error, codes_per_division, code_range = 1e-9, 0.02, 32, (1, 255)
    centre_code = 128
    _transfer_settings = ("source", "points", "record", "unsigned", "format", "first", "last")
    variants: ClassVar = {
        "no_line_feed_after_block": "nothing follows a block of data",
        "complains_of_points": "it queues -222 for any count of points, and takes it all the same",
        "slow_first_reply": "each new link is silent for its first 10 s of real time",
    }

    def define(self) -> None:
        self._shot: Shot | None = None
        self._per_channel("DISPlay", "shown", Request.boolean)
        self._per_channel("BWLimit", "limited", Request.boolean)
        self._per_channel("SCALe", "scale", lambda r: r.number(0, 1e6))
        self._per_channel("OFFSet", "offset", lambda r: r.number(-1e6, 1e6))
        self._per_channel("PROBe", "factor", lambda r: r.number(0.1, 10_000))
        self.on("CHANnel#:PROBe", self._set_factor)
        for header, only in (
            ("CHANnel#:IMPedance", "ONEMeg"),
            ("CHANnel#:COUPling", "DC"),
            ("TIMebase:MODE", "MAIN"),
            ("TIMebase:REFerence", "CENTer"),
            ("ACQuire:TYPE", "NORMal"),
            ("TRIGger:MODE", "EDGE"),
        ):
            self._choice(header, header, only)
        self._choice("WAVeform:FORMat", "format", "BYTE")
        self._choice("TRIGger:SWEep", "sweep", "AUTO", "NORMal")
        self._choice("TRIGger[:EDGE]:SLOPe", "slope", "POSitive", "NEGative")
        self._choice("WAVeform:POINts:MODE", "record", "NORMal", "RAW", "MAXimum")
        self.setting("TIMebase:SCALe", "scale_s", 1e-4, lambda r: max(r.number(0, 50), 1e-9))
        self.setting("TIMebase:POSition", "centre_s", 0.0, lambda r: r.number(-500, 500))
        self.setting("TRIGger[:EDGE]:SOURce", "trigger", "CHAN1", self._source)
        self.setting("WAVeform:SOURce", "source", "CHAN1", self._source)
        self.setting("WAVeform:UNSigned", "unsigned", True, Request.boolean)
        self.setting("WAVeform:POINts", "points", 1000, self._parse_points)
        self.on("TRIGger[:EDGE]:LEVel", self._set_level)
        self.on("TRIGger[:EDGE]:LEVel?", lambda _: show(self._trigger_channel.trigger_volts))
        self.on("SINGle", self._single)
        self.on("STOP", self._stop)
        self.on("TRIGger:FORCe", self._force)
        self.on("AER?", self._read_armed)
        self.on("OPERegister:CONDition?", self._condition)
        self.on("WAVeform:PREamble?", self._preamble)
        self.on("WAVeform:DATA?", self._data)

    def reset(self) -> None:
        super().reset()
        self.channels = {n: AnalogChannel(shown=n == 1) for n in _CHANNELS}
        self._shot, self._free_running, self._armed_unread = None, True, False

    def longest_step(self, time: float) -> float:
        return self._shot.acquisition.longest_step(time) if self._shot else math.inf

    def finest_step(self, time: float) -> float:
        return self._shot.acquisition.finest_step(time) if self._shot else math.inf

    def sense(self, time: float) -> None:
        if self._shot:
            self._shot.acquisition.follow(time)

    # Settings.

    def store(self, key: str, value: object) -> None:
        if key not in self._transfer_settings and self.settings.get(key) != value:
            self._clear_record()
        super().store(key, value)

    def _clear_record(self) -> None:
        """Any change but of what to transfer loses the last capture."""
        if self._shot and self._shot.acquisition.signals:
            self._shot = None

    def _parse_points(self, request: Request) -> int:
        wanted = round(request.number(100, 8e6))
        if wanted not in _TRANSFER_POINTS or "complains_of_points" in self.behaves:
            self.queue_error(ScpiError(-222))
        return max(count for count in _TRANSFER_POINTS if count <= wanted)

    def _choice(self, pattern: str, key: str, *keywords: str) -> None:
        default = Request((), keywords, None).choice(*keywords)
        self.setting(pattern, key, default, lambda request: request.choice(*keywords))

    def _per_channel(self, keyword: str, field: str, parse: Callable[[Request], object]) -> None:
        def write(request: Request) -> None:
            channel = self._channel(request)
            if getattr(channel, field) != (value := parse(request)):
                self._clear_record()
            setattr(channel, field, value)
            channel.clamp()

        self.on(f"CHANnel#:{keyword}", write)
        self.on(f"CHANnel#:{keyword}?", lambda r: show(getattr(self._channel(r), field)))

    def _channel(self, request: Request) -> AnalogChannel:
        if request.suffixes[0] not in self.channels:
            raise ScpiError(-114)
        return self.channels[request.suffixes[0]]

    def _source(self, request: Request) -> str:
        return request.choice(*(f"CHANnel{n}" for n in _CHANNELS))

    def _set_factor(self, request: Request) -> None:
        channel, factor = self._channel(request), request.number(0.1, 10_000)
        for field in ("scale", "offset", "trigger_volts"):
            setattr(channel, field, getattr(channel, field) * factor / channel.factor)
        channel.factor = factor

    @property
    def _trigger_channel(self) -> AnalogChannel:
        if not self.settings["trigger"].startswith("CHAN"):
            raise ScpiError(-221)
        return self.channels[int(self.settings["trigger"][-1])]

    def _set_level(self, request: Request) -> None:
        self._trigger_channel.trigger_volts = request.number(-1e6, 1e6)
        self._trigger_channel.clamp()

    # A shot.

    def move_to(self, board: Board) -> None:
        self._shot = None  # It follows the circuit that it was armed in.
        super().move_to(board)

    def _single(self, _: Request) -> Work:
        self._shot, self._free_running = None, False
        yield _ARM_S
        self._arm()
        return None

    def _arm(self) -> None:
        half_s, centre_s = 5 * self.settings["scale_s"], self.settings["centre_s"]
        shown = {n: replace(channel) for n, channel in self.channels.items() if channel.shown}
        acquisition = Acquisition(
            self.world,
            [probe_tip(n) for n in shown],
            (centre_s - half_s, centre_s + half_s),
            self._trigger(),
            self._probed,
        )
        skews = {probe.channel: probe.skew_s for probe in self.board.closed_probes()}
        self._shot = Shot(acquisition, shown, skews, self.world.noise.getrandbits(32))
        self._armed_unread = True

    def _trigger(self) -> Trigger:
        channel = self._trigger_channel
        return Trigger(
            probe_tip(int(self.settings["trigger"][-1])),
            channel.trigger_volts * _PROBE_ATTENUATION / channel.factor,
            self.settings["slope"] == "POS",
        )

    def _probed(self, tip: str) -> str:
        probed = (p.node for p in self.board.closed_probes() if probe_tip(p.channel) == tip)
        return next(probed, tip)

    def _stop(self, _: Request) -> None:
        self.world.catch_up()
        self._free_running = False
        if self._shot and not self._shot.acquisition.signals:
            self._shot = None

    def _force(self, _: Request) -> None:
        if self._shot:
            self._shot.acquisition.force()

    def _read_armed(self, _: Request) -> str:
        if self._armed_unread and self._shot and self.world.now >= self._shot.acquisition.armed_at:
            self._armed_unread = False
            return "+1"
        return "+0"

    def _condition(self, _: Request) -> str:
        if self._shot is None:
            return f"{_RUNNING * self._free_running:+d}"
        acquisition = self._shot.acquisition
        acquisition.look()
        waiting = acquisition.triggered_at is None
        return f"{_RUNNING * (not acquisition.signals) | _WAITING * waiting:+d}"

    # The record.

    def _captured(self) -> tuple[Shot, int]:
        """The complete shot, and the channel that is chosen for transfer."""
        number = int(self.settings["source"][-1])
        self.world.catch_up()
        shot = self._shot
        if shot is None or not shot.acquisition.signals or number not in shot.channels:
            raise ScpiError(-230)
        return shot, number

    def _sampling(self, shot: Shot) -> tuple[int, float]:
        """The number of points to transfer, and their interval: a whole number of samples."""
        start_s, end_s = shot.acquisition.window
        # Channels 1 and 2 share a converter and its memory, as do 3 and 4.
        sharing = 2 if any({n, n + 1} <= shot.channels.keys() for n in (1, 3)) else 1
        hz = min(_FASTEST_HZ, _MEMORY_POINTS / (end_s - start_s)) / sharing
        samples = round((end_s - start_s) * hz)
        most = _MEASUREMENT_POINTS if self.settings["record"] == "NORM" else samples
        every = math.ceil(samples / min(self.settings["points"], most))
        return samples // every, every / hz

    def _preamble(self, _: Request) -> str:
        shot, number = self._captured()
        (count, interval_s), channel = self._sampling(shot), shot.channels[number]
        across = f"{show(interval_s)},{show(shot.acquisition.window[0])},+0"
        up = f"{show(channel.scale / self.codes_per_division)},{show(channel.offset)}"
        return (
            f"+0,+0,{count:+d},+1,{across},{up},{self.centre_code * self.settings['unsigned']:+d}"
        )

    def _data(self, _: Request) -> Work:
        shot, number = self._captured()
        codes = self._digitise(shot, number) ^ (
            0 if self.settings["unsigned"] else self.centre_code
        )
        yield len(codes) * _SECONDS_PER_BYTE
        return b"#8%08d" % len(codes) + bytes(codes)

    def _digitise(self, shot: Shot, number: int) -> np.ndarray:
        acquisition, channel = shot.acquisition, shot.channels[number]
        count, interval_s = self._sampling(shot)
        assert acquisition.triggered_at is not None
        start = acquisition.triggered_at + acquisition.window[0] - shot.skews_s.get(number, 0.0)
        rise_s = _LIMITED_RISE_S if channel.limited else self.rise_s
        tip = _band_limited(
            acquisition.signals[probe_tip(number)], start, interval_s, count, rise_s
        )
        above_centre = tip * channel.factor / _PROBE_ATTENUATION - channel.offset
        offset_error = 0.1 * channel.scale + 2e-3 * channel.factor + abs(channel.offset) / 100
        gain = self.miscalibrated(1.0, ("gain", number), self.gain_error, 0.0)
        shift = self.miscalibrated(0.0, ("offset", number), 0.0, offset_error)
        sigma = math.hypot(_NOISE_DIVISIONS * channel.scale, _NOISE_VOLTS * channel.factor)
        noise = np.random.default_rng((shot.noise_seed, number)).normal(0, sigma, count)
        codes = (above_centre * gain + shift + noise) / channel.scale * self.codes_per_division
        kind = np.uint8 if self.code_range[1] < 256 else np.uint16
        return np.asarray(np.clip(np.rint(codes) + self.centre_code, *self.code_range), dtype=kind)


def _band_limited(
    signal: Signal, start: float, interval_s: float, count: int, rise_s: float
) -> Vector:
    """Samples of a signal after a Gaussian filter with this rise time."""
    sigma_s = rise_s / 2.563
    if interval_s > 8 * sigma_s:
        return signal(start + np.arange(count) * interval_s)
    between = math.ceil(4 * interval_s / sigma_s)
    fine_s = interval_s / between
    reach = math.ceil(4 * sigma_s / fine_s)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) * fine_s / sigma_s) ** 2)
    volts = signal(start + np.arange(-reach, count * between + reach) * fine_s)
    return np.convolve(volts, weights / weights.sum(), "valid")[::between].astype(np.float64)
