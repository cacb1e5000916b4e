"""The part's rails, on whichever supplies feed them: setting them, and waiting for them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

from ccd_instruments.drivers.supply import Mode, Supply
from ccd_instruments.errors import InstrumentError
from ccd_station.config.fixture import Fixture
from ccd_station.config.part import GND, Part
from ccd_station.errors import OverloadError, PlanError
from ccd_station.rack.rack import Rack
from ccd_station.site.gate import Volts

OFF_VOLTS = 0.3
_NEAR_VOLTS, _NEAR_FRACTION = 0.05, 0.002
_POLL_S, _OVERLOAD_S, _SETTLE_TIMEOUT_S = 0.02, 0.1, 2.0
_FALLING_POLL_S = 0.001


class Rails:
    """Volts are signed here. The fixture wires a negative rail's output the other way round."""

    def __init__(self, part: Part, fixture: Fixture, rack: Rack) -> None:
        self._part, self._wiring, self._clock = part, fixture.rails, rack.clock
        self._supplies = {rail: rack.supply(w.supply) for rail, w in fixture.rails.items()}
        self.volts = dict.fromkeys(part.rails, 0.0)

    def by_supply(self, rails: Iterable[str]) -> dict[Supply, dict[int, str]]:
        grouped: dict[Supply, dict[int, str]] = {}
        for rail in rails:
            grouped.setdefault(self._supplies[rail], {})[self._wiring[rail].output] = rail
        return grouped

    def require_in_range(self, volts: Volts) -> None:
        for rail, level in volts.items():
            supply, output = self._supplies[rail], self._wiring[rail].output
            if abs(level) > supply.most_volts.get(output, -1):
                raise PlanError(
                    f"Refused: output {output} of {supply.name} cannot give {level:g} V; "
                    "`outputs` in station.toml can put the rail on another."
                )
        for supply, outputs in self.by_supply(self.volts).items():
            joined = [rail for output, rail in outputs.items() if output in supply.shared_minus]
            if joined[1:] and any(self._part.rails[rail].volts < 0 for rail in joined):
                raise PlanError(
                    f"Refused: {' and '.join(joined)} share a minus terminal in {supply.name}, so "
                    "neither can be negative; move one with `outputs` in station.toml."
                )

    def arm(self) -> None:
        """Set each output's protections. The supplies may do so while the plan goes on."""
        for supply, outputs in self.by_supply(self.volts).items():
            for output, rail in outputs.items():
                supply.arm(output, self._part.rails[rail].limit_amps, self._rated_volts(rail))
            supply.post()

    def switch_on_at_zero(self) -> None:
        self.arm()
        for supply, outputs in self.by_supply(self.volts).items():
            supply.set_outputs(outputs, on=True)

    def switch_off(self, supply: Supply, outputs: Mapping[int, str]) -> None:
        supply.switch_off_outputs(list(outputs))
        self.await_zero(outputs.values())

    def read_back(self, supply: Supply, outputs: Mapping[int, str]) -> None:
        """Learn what the outputs are set to, whoever set them."""
        levels = supply.read_settings(list(outputs))
        for rail, level in zip(outputs.values(), levels, strict=True):
            self.volts[rail] = math.copysign(level or 0.0, self._part.rails[rail].volts)

    def assume_up(self, rails: Iterable[str]) -> None:
        """Take the worst case for rails that cannot be read: they may have been on their way up."""
        for rail in rails:
            self.volts[rail] = self.volts[rail] or self._part.rails[rail].volts

    def move(self, targets: Volts) -> None:
        """Set these rails, and wait until each is measured to be there."""
        rising = any(abs(level) > abs(self.volts[rail]) for rail, level in targets.items())
        grouped = self.by_supply(targets)
        for supply, outputs in grouped.items():
            supply.set_volts({output: abs(targets[rail]) for output, rail in outputs.items()})
        if rising:
            self._clock.sleep(max(supply.rise_seconds for supply in grouped))
        self._await_levels(targets, rising)
        self.volts.update(targets)

    def await_zero(self, rails: Iterable[str]) -> None:
        self._await_levels(dict.fromkeys(rails, 0.0), rising=False)

    def _await_levels(self, targets: Volts, rising: bool) -> None:
        """A falling rail may be below its target: a shorted chip must not hold things up."""
        started, before = self._clock.now(), dict[str, float]()
        # The time is taken before each look, so a computer that stalls after one looks again.
        waited = 0.0
        while astray := [a for a in self._astray(targets) if rising or a[1] > a[2]]:
            # Under a low current limit, a supply takes a while to charge its own capacitor.
            climbing = any(found > before.get(r, found) + _NEAR_VOLTS for r, found, _ in astray)
            before = {rail: found for rail, found, _ in astray}
            if rising and waited > _OVERLOAD_S and not climbing:
                self._require_regulating(r for r, v in self.volts.items() if v or r in targets)
            if waited > _SETTLE_TIMEOUT_S:
                raise self._wrong_level(*astray[0])
            self._clock.sleep(_POLL_S if rising else _FALLING_POLL_S)
            waited = self._clock.now() - started

    def confirm_sound(self) -> None:
        """Raise unless each rail is regulating at its level. The supplies read theirs together."""
        sound, supplies = set[str](), self.by_supply(self.volts)
        for supply, outputs in supplies.items():
            wanted = {rail: self.volts[rail] for rail in outputs.values()}
            supply.survey(list(outputs), partial(_note_sound, sound, wanted))
        for supply in supplies:
            supply.collect()
        if sound == self.volts.keys():
            return
        self._require_regulating(self.volts)
        for astray in self._astray(self.volts):
            raise self._wrong_level(*astray)

    def regulated_volts(self, rail: str) -> float | None:
        """What a rail's supply measures at its own terminals, if it is regulating."""
        supply, outputs = self._supplies[rail], [self._wiring[rail].output]
        if supply.read_modes(outputs) != ["regulating"]:
            return None
        return math.copysign(supply.measure_volts(outputs)[0], self._part.rails[rail].volts)

    def _astray(self, targets: Volts) -> Iterator[tuple[str, float, float]]:
        for supply, outputs in self.by_supply(targets).items():
            for rail, found in zip(
                outputs.values(), supply.measure_volts(list(outputs)), strict=True
            ):
                if not _is_near(found, targets[rail]):
                    yield rail, found, abs(targets[rail])

    def _require_regulating(self, rails: Iterable[str]) -> None:
        modes = {
            rail: mode
            for supply, outputs in self.by_supply(rails).items()
            for rail, mode in zip(outputs.values(), supply.read_modes(list(outputs)), strict=True)
        }
        # A dead output comes first: through the clamps it can overload a sound one.
        for rail, mode in modes.items():
            if mode in ("off", "fault"):
                problem = f"the output for {rail} has gone off or tripped; check its front panel"
                raise InstrumentError(self._supplies[rail].name, problem)
        for rail, mode in modes.items():
            if mode == "current limit":
                raise OverloadError(rail)

    def _wrong_level(self, rail: str, found: float, wanted: float) -> InstrumentError:
        problem = f"{rail} reads {found:.2f} V, not {wanted:.2f} V; check that output and its leads"
        return InstrumentError(self._supplies[rail].name, problem)

    def _rated_volts(self, rail: str) -> float:
        negative = self._part.rails[rail].volts < 0
        ratings = [r for r in self._part.ratings if rail in r.pins and r.reference == GND]
        bounds = [r.least_volts if negative else r.most_volts for r in ratings]
        return min((abs(bound) for bound in bounds if bound is not None), default=math.inf)


def _is_near(found: float, target: float) -> bool:
    wanted = abs(target)
    return abs(found - wanted) <= (_NEAR_VOLTS + _NEAR_FRACTION * wanted if wanted else OFF_VOLTS)


def _note_sound(sound: set[str], wanted: Volts, modes: list[Mode], volts: list[float]) -> None:
    for (rail, target), mode, found in zip(wanted.items(), modes, volts, strict=True):
        if mode == "regulating" and _is_near(found, target):
            sound.add(rail)
