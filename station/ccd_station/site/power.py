"""Power-up, and moves between supply corners, in the part's own order."""

import itertools
import math
from collections.abc import Callable, Iterator

from ccd_instruments.errors import InstrumentError
from ccd_station.config.fixture import DRIVERS
from ccd_station.config.part import INPUTS, Part
from ccd_station.errors import LidOpened
from ccd_station.rack.rack import Rack
from ccd_station.site.board import Board
from ccd_station.site.gate import Gate, Volts
from ccd_station.site.rails import Rails

# Enough for a meter to tell from an open input, and too little for a chip to draw current.
_LOW_RAIL_VOLTS = 1.0


def ramp(start: Volts, end: Volts, step_volts: float | None) -> Iterator[dict[str, float]]:
    """Levels that take the rails of `end` there together, none by more than a step at a time.

    From or to zero they share one level as far as each goes, since a supply sets that in one
    command. Between other levels they move in proportion.
    """
    moving = {rail: level for rail, level in end.items() if level != start[rail]}
    if not moving:
        return
    furthest = max(abs(level - start[rail]) for rail, level in moving.items())
    count = math.ceil(furthest / step_volts - 1e-9) if step_volts else 1

    def levels_at(share: float) -> Volts:
        if not any(start[rail] for rail in moving):
            return {r: _within(level, furthest * share) for r, level in moving.items()}
        if not any(moving.values()):
            return {r: _within(start[r], furthest * (1 - share)) for r in moving}
        return {r: start[r] + (level - start[r]) * share for r, level in moving.items()}

    path = [dict(start), *(levels_at(n / count) for n in range(1, count)), moving]
    for before, after in itertools.pairwise(path):
        yield {rail: level for rail, level in after.items() if level != before[rail]}


def _within(volts: float, size: float) -> float:
    return math.copysign(min(abs(volts), size), volts)


class Power:
    def __init__(
        self,
        part: Part,
        gate: Gate,
        rack: Rack,
        rails: Rails,
        board: Board,
        poll_stop: Callable[[], None],
    ) -> None:
        self._part, self._gate, self._rails, self._board = part, gate, rails, board
        self._rack, self._poll_stop = rack, poll_stop
        self.is_on = False

    def vet(self, targets: Volts) -> list[list[dict[str, float]]]:
        """The steps of each stage from here to `targets`, all passed by the gate."""
        levels, stages = dict(self._rails.volts), []
        self._gate.ramp_step(targets, targets)
        self._rails.require_in_range(targets)
        for stage in [tuple(targets)] if self.is_on else self._part.power.order:
            ends = {rail: targets[rail] for rail in stage if rail != INPUTS}
            stages.append(list(ramp(levels, ends, self._part.power.step_volts)))
            for step in stages[-1]:
                self._gate.ramp_step(levels, step)
                levels.update(step)
        return stages

    def go_to(self, targets: Volts, prove_rails: Callable[[tuple[str, ...]], None]) -> None:
        """Power up to these levels, stage by stage, or move there if the chip is powered."""
        stages = self.vet(targets)
        if self.is_on:
            self._climb(stages[0])
            return
        self._rack.confirm_sound()  # No reset may still be unconfirmed when the chip gets power.
        self._rails.switch_on_at_zero()
        self._board.rest(power=True, drivers=False)
        self.confirm_relay()
        for stage, steps in zip(self._part.power.order, stages, strict=True):
            if stage == (INPUTS,):
                self._board.switch({DRIVERS: True})
            # At their full levels, a rail whose lead is off may be fed through the clamps.
            low = [step for step in steps if max(map(abs, step.values())) <= _LOW_RAIL_VOLTS]
            for leg in filter(None, (low, steps[len(low) :])):
                self._climb(leg)
                prove_rails(stage)
        self.is_on = True

    def begin_power_down(self) -> None:
        """From here on, a power relay that is open is no fault."""
        self.is_on = False

    def confirm_sound(self) -> None:
        if self.is_on:
            self.confirm_relay()
            self._rails.confirm_sound()
        else:
            self.confirm_lid()

    def confirm_lid(self) -> None:
        """Raise if the lid is open, or has been: opening it drops the power relay for good."""
        self._read_relay(expected=self.is_on)

    def confirm_relay(self) -> None:
        if not self._read_relay(expected=True):
            raise InstrumentError("fixture", "its power relay did not close; check its 5 V supply")

    def _climb(self, steps: list[dict[str, float]]) -> None:
        for step in steps:
            self._poll_stop()
            self.confirm_relay()
            self._rails.move(step)

    def _read_relay(self, expected: bool) -> bool:
        inputs = self._board.read_inputs()
        if inputs.lid_closed and expected and not inputs.powered:
            self._rails.confirm_sound()  # A fixture may drop the relay for a lost supply too.
        if not inputs.lid_closed or (self.is_on and not inputs.powered):
            raise LidOpened
        return inputs.powered
