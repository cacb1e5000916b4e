"""The ratings gate. It only judges: each method returns, or raises before anything is sent."""

import math
import re
from collections.abc import Collection, Mapping

from ccd_station.config.fixture import Fixture, feed_of
from ccd_station.config.part import GND, Part, Rating
from ccd_station.errors import PlanError, suggestion

Volts = Mapping[str, float]
_ROUNDING = 1e-9
# A switched resistor below this joins its two ends, as far as the gate is concerned.
_JOINING_OHMS = 100.0


class Gate:
    def __init__(self, part: Part, fixture: Fixture) -> None:
        self._part, self._fixture = part, fixture
        self._zero = dict.fromkeys((GND, *fixture.grounded), 0.0)
        self._driven = set(fixture.driven)

    def ramp_step(self, before: Volts, after: Volts) -> None:
        """Rails move at their own speeds, so every mix of old and new levels must be allowed."""
        for rail, volts in after.items():
            if not math.isfinite(volts) or volts * self._part.rails[rail].volts < 0:
                raise PlanError(f"Refused: the fixture cannot put {volts} V on {rail}.")
        spans = {
            n: (v, self._zero.get(n, after.get(n, v))) for n, v in {**before, **self._zero}.items()
        }
        for rating in self._part.ratings:
            if any(max(spans[rail]) <= volts for rail, volts in rating.while_above.items()):
                continue
            for pin in rating.pins:
                # A driven input is at ground or at the logic rail.
                for node in (GND, self._fixture.logic_rail) if pin in self._driven else (pin,):
                    if node in spans and rating.reference in spans and node != rating.reference:
                        here, there = spans[node], spans[rating.reference]
                        _require_volts(rating, pin, min(here) - max(there))
                        _require_volts(rating, pin, max(here) - min(there))

    def force(self, pin: str, reference: str, volts: float, amps: float, rails: Volts) -> None:
        """An outside source may take a powered chip's pin to `volts` above `reference`."""
        known = {**rails, **self._zero}
        if pin in known or "." in pin:
            raise PlanError(f"Refused: {pin} has a source already; forcing it would join the two.")
        if reference not in known:
            raise PlanError(f"Refused: force {pin} against ground or a rail, not {reference}.")
        self._pin_at(pin, known[reference] + volts, known)
        self.current(pin, amps)

    def current(self, pin: str, amps: float) -> None:
        ratings = [r for r in self._part.ratings if pin in r.pins and r.most_amps is not None]
        if not ratings:
            raise PlanError(f"Refused: {pin} has no current rating; give it one in part.toml.")
        for rating in ratings:
            if not abs(amps) <= (rating.most_amps or 0) * (1 + _ROUNDING):
                raise PlanError(
                    f"Refused: {abs(amps):g} A through {pin} is above its rating of "
                    f"{rating.most_amps:g} A ({rating.source}); ask for less."
                )

    def pulse(self, pin: str, reference: str, amps: float, seconds: float) -> float:
        """A powered chip's pin may carry this pulse. Returns the voltage that must limit it."""
        allowed = self._part.pulse
        if allowed is None or pin not in allowed.pins or reference not in allowed.references:
            raise PlanError(
                f"Refused: part.toml allows no pulse from {pin} to {reference}; list both under "
                "[pulse]."
            )
        if not (abs(amps) <= allowed.most_amps and seconds <= allowed.most_seconds):
            raise PlanError(
                f"Refused: {pin} may be pulsed with {allowed.most_amps:g} A for "
                f"{allowed.most_seconds:g} s, not {abs(amps):g} A for {seconds:g} s; ask for less."
            )
        return allowed.most_volts

    def force_unpowered(self, pin: str, volts: float, amps: float) -> None:
        allowed = self._part.unpowered
        if not (abs(amps) <= allowed.most_amps and abs(volts) <= allowed.most_volts):
            raise PlanError(
                f"Refused: unpowered, {pin} may take {allowed.most_amps:g} A at up to "
                f"{allowed.most_volts:g} V, not {amps:g} A at {volts:g} V; power the chip first."
            )

    def relays(self, closed: Collection[str], rails: Volts, sources: Collection[str]) -> None:
        """`sources` are the pins that a driver or the SMU holds."""
        known = {**rails, **{feed_of(rail): v for rail, v in rails.items()}, **self._zero}
        for component in self._fixture.components:
            if component.relay not in closed or component.kind != "resistor":
                continue
            a, b = component.between
            held = all(node in known or node in sources for node in (a, b))
            across_shunt = a == feed_of(b) or b == feed_of(a)
            if held and component.value < _JOINING_OHMS and not across_shunt:
                raise PlanError(f"Refused: relay {component.relay} would join sources {a} and {b}.")
            for pin, other in ((a, b), (b, a)):
                if pin in self._part.pins and pin not in known and other in known:
                    self._pin_at(pin, known[other], known)

    def video(self, pin: str, closed: Collection[str]) -> None:
        """The timing circuit may drive a pin only while nothing links it to another of the chip."""
        inputs = self._fixture.timing.video_pins if self._fixture.timing else ()
        for component in self._fixture.components:
            others = set(component.between) - {pin, *inputs, *self._zero}
            joins = component.kind == "capacitor" or component.value < _JOINING_OHMS
            fitted = pin in component.between and component.relay in ("", *closed)
            if fitted and joins and (linked := others & self._part.pins.keys()):
                remedy = f"open relay {component.relay}" if component.relay else "fit a relay there"
                raise PlanError(f"Refused: video on {pin} would fight {linked.pop()}; {remedy}.")

    def field(self, name: str, value: object) -> None:
        entry = self._part.fields.get(name)
        if entry is None:
            raise PlanError(f"There is no field {name}; {suggestion(name, self._part.fields)}")
        if not isinstance(value, int) or not 0 <= value <= entry.highest:
            raise PlanError(f"Refused: {name} takes 0 to {entry.highest}, not {value!r}.")

    def raw_frame(self, digits: str, register: str | None) -> None:
        """`register` is the one that the frame would write, were it framed as usual."""
        part = self._part
        allowed = (re.sub("[ _]", "", each) for each in (part.bus.raw_frames if part.bus else ()))
        if not any(re.fullmatch(each.replace("x", "."), digits) for each in allowed):
            raise PlanError(
                f"Refused: no frame like {digits} is allowed; add it to raw_frames in part.toml."
            )
        ruled = {name for rule in part.rules for name in rule.weights}
        for name, entry in part.fields.items():
            guarded = entry.one_time or entry.most is not None or name in ruled
            if guarded and entry.register == register:
                raise PlanError(
                    f"Refused: a raw frame could write {name} unchecked; write that field by its "
                    "name."
                )

    def broken_rule(self, fields: Mapping[str, int]) -> str | None:
        """Why these values may not be in the chip together. Unknown fields are passed over."""
        for rule in self._part.rules:
            if all(name in fields for name in rule.weights):
                total = sum(weight * fields[name] for name, weight in rule.weights.items())
                if not _between(total, rule.least, rule.most):
                    return rule.why
        return None

    def _pin_at(self, pin: str, volts: float, known: Volts) -> None:
        ratings = [r for r in self._part.ratings if pin in r.pins and r.reference in known]
        if all(r.least_volts is None for r in ratings) or all(
            r.most_volts is None for r in ratings
        ):
            raise PlanError(
                f"Refused: {pin} lacks a voltage rating; give it least_volts and most_volts in "
                "part.toml."
            )
        for rating in ratings:
            _require_volts(rating, pin, volts - known[rating.reference])


def _between(value: float, least: float | None, most: float | None) -> bool:
    above = least is None or value >= least - _ROUNDING
    return math.isfinite(value) and above and (most is None or value <= most + _ROUNDING)


def _require_volts(rating: Rating, pin: str, volts: float) -> None:
    if not _between(volts, rating.least_volts, rating.most_volts):
        bounds = (("at least", rating.least_volts), ("at most", rating.most_volts))
        allowed = " and ".join(f"{word} {bound:g} V" for word, bound in bounds if bound is not None)
        raise PlanError(
            f"Refused: {pin} would be {volts:g} V above {rating.reference}, and is rated "
            f"{allowed} ({rating.source}); choose a level within that."
        )
