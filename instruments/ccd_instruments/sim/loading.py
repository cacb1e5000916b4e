"""What the wiring does to signals at pixel rate, which are too fast for the circuit's solver."""

import math
from collections.abc import Callable
from dataclasses import replace

from ccd_instruments.sim.circuit import Circuit
from ccd_instruments.sim.elements import GND
from ccd_instruments.sim.video import LINE_PIXELS, Pixels, Video

# A resistance below this is a wire or a closed contact.
_WIRE_OHMS = 10.0
Levels = Callable[[str], tuple[float, float]]


class Loads:
    """The capacitance on each node of a circuit, as its relays stood at the last step."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._joints: list[tuple[str, str]] = []
        self._wires: dict[str, list[str]] = {}
        self._farads: dict[str, float] = {}

    def refresh(self) -> bool:
        """Follow the circuit's last step. True if a wire has come or gone."""
        joints = [
            (a, b)
            for a, b, ohms, volts, least, most, _ in self._circuit.branches
            if ohms < _WIRE_OHMS and not volts and -least == most == math.inf
        ]
        if joints == self._joints:
            return False
        self._joints, self._wires, self._farads = joints, {}, {}
        for a, b in joints:
            self._wires.setdefault(a, []).append(b)
            self._wires.setdefault(b, []).append(a)
        return True

    def farads_on(self, node: str) -> float:
        """Infinite if wires lead to ground."""
        if node not in self._farads:
            net, fresh = set[str](), {node}
            while fresh and GND not in net:
                net |= fresh
                fresh = {other for each in fresh for other in self._wires.get(each, ())} - net
            joined = (c.farads for c in self._circuit.capacitors if (c.a in net) != (c.b in net))
            self._farads[node] = math.inf if GND in net else sum(joined)
        return self._farads[node]


def loaded(
    pixels: Pixels, farads_on: Callable[[str], float], swing: Levels, thresholds: Levels
) -> Pixels:
    """A stream as a chip's inputs see it. A pulse that does not pass both thresholds is lost."""
    if (wiring := pixels.wiring) is None:
        return pixels
    spans, lost = {}, set()
    for pin, high in pixels.pulses_high.items():
        start, end = pixels.spans.get(pin, (0, pixels.clamp_pixels))
        period = 1 if pin in pixels.spans else LINE_PIXELS
        idle, active = swing(pin)[:: 1 if high else -1]
        off, on = (
            (volts - idle) / (active - idle) for volts in thresholds(pin)[:: 1 if high else -1]
        )
        lags = _edge_lags(
            end - start, period, wiring.pulse_ohms * farads_on(pin) * pixels.hz, on, off
        )
        if lags is None:
            lost.add(pin)
        elif pin in pixels.spans:
            spans[pin] = start + lags[0], end + lags[1]

    def slowed(videos: dict[str, Video]) -> dict[str, Video]:
        return {
            pin: replace(video, lag_s=wiring.video_ohms * min(farads_on(pin), 1.0))
            for pin, video in videos.items()
        }

    widths = (end - start for pin, (start, end) in spans.items() if pixels.roles[pin] != "clock")
    return replace(
        pixels,
        spans=spans,
        sample_s=min(widths, default=pixels.sample_s * pixels.hz) / pixels.hz,
        video=slowed(dict(pixels.video)),
        direct=slowed(dict(pixels.direct)),
    ).renamed(lambda pin: [] if pin in lost else [pin])


def _edge_lags(
    width: float, period: float, lag: float, on: float, off: float
) -> tuple[float, float] | None:
    """How late pulses behind a time constant rise through `on` and fall through `off`."""
    if not 0 < lag < math.inf:
        return None if lag else (0.0, 0.0)
    peak = math.expm1(-width / lag) / math.expm1(-period / lag)
    trough = peak * math.exp((width - period) / lag)
    if peak <= on or trough >= off:
        return None
    return lag * math.log((1 - trough) / (1 - on)), lag * math.log(peak / off)
