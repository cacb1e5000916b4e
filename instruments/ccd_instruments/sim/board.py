"""The simulated fixture board: shift register, relays, level shifters, lid and socket."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ccd_instruments.sim.chip import Chip
from ccd_instruments.sim.discharge import DischargeRelay
from ccd_instruments.sim.elements import GND, Branch, resistor
from ccd_instruments.sim.netlist import Netlist, PinDriver, Probe, probe_tip
from ccd_instruments.sim.video import Pixels, Wave
from ccd_instruments.sim.wear import Wear
from ccd_instruments.sim.world import Component, Signal, World

_CHAIN_CLOCK, _CHAIN_DATA, _LATCH, _DISABLE = 1 << 0, 1 << 1, 1 << 3, 1 << 4
_LID, _BUTTON, _POWERED = 1 << 5, 1 << 6, 1 << 7
_REPLY = 1 << 2
_RELAY_S = 2e-3
_RACE_S, _RACE_STEP_S = 10e-3, 0.5e-3
_DRIVER_OHMS, _DRIVER_AMPS, _PULL_DOWN_OHMS = 50.0, 8e-3, 100e3
_POD_OHMS, _CLIP_OHMS = 100e3, 0.1


class Board(Component):
    def __init__(self, world: World, netlist: Netlist) -> None:
        self.world, self.netlist = world, netlist
        world.probe_ring_s = netlist.probe_ring_s
        self.fixed, self.capacitors = netlist.branches, netlist.capacitors
        self.chip: Chip | None = None
        self.straps = netlist.straps
        self.lid_closed, self.button_pressed = True, False
        self._tripped = False
        self._drops_at, self._dropped_at = math.inf, -math.inf
        self._fast, self._control = 0xFFFF, 0xFFFF
        # A relay's coil follows the latch after a delay, and its contacts follow unless worn.
        self._shifted = self._latched = self._coils = self._contacts = 0
        self._driving: dict[str, bool] = {}
        roles = netlist.timing.roles if netlist.timing else ()
        pulsed = (driver.line for driver in netlist.drivers if driver.node in roles)
        self._pulsed_lines = sum(1 << line for line in pulsed if line is not None)
        self._line_drivers = [(d.line, d.node) for d in netlist.drivers if d.line is not None]
        self._open_drain = any(driver.open_drain for driver in netlist.drivers)
        # The nodes that hold the DMM's leads, where a hand moves them.
        self._leads: Sequence[Branch] = ()
        self.wear = Wear()
        self._held_probes: Sequence[Probe] = ()
        self._supplies = {d.node: d.supply or netlist.logic_node for d in netlist.drivers}
        # The volts that the drivers give instead of ground (False) or the rail (True).
        self._margins: dict[tuple[str, bool], float] = {}
        self._waves: dict[int, Wave] = {}
        self.pixels: Pixels | None = None
        self.timing_controls: set[str] = set()
        # The nodes that the scope's digital channels are on now, from D0.
        self.pod_nodes: tuple[str, ...] = ()
        # Told just before the mark line moves.
        self.on_mark: Callable[[], None] | None = None
        self._branches: list[Branch] | None = None
        world.add(self)
        if netlist.hand_probes:
            self.move_leads((), [netlist.hand_probes[node] for node in netlist.fixed_probes])
        if netlist.discharge is not None:
            world.add(DischargeRelay(world, netlist.discharge))

    @property
    def powered(self) -> bool:
        return _has(self._contacts, self.netlist.power_bit) and not self._tripped

    @property
    def marked(self) -> bool:
        """Whether the mark line is HIGH at the scope."""
        return bool(self._fast & self._mark_mask)

    @property
    def _mark_mask(self) -> int:
        timing = self.netlist.timing
        return 0 if timing is None or timing.mark_line is None else 1 << timing.mark_line

    def seat(self, chip: Chip | None) -> None:
        if self.chip is not None:
            self.world.remove(self.chip)
            self.world.remove(self.chip.surroundings)
        self.chip, self._driving = chip, {}
        if chip is not None:
            chip.contact_ohms = self.netlist.contact_ohms
            chip.contact_henries = self.netlist.contact_henries
            self.world.add(chip)
            self.world.add(chip.surroundings)
        self._update()

    def move_lid(self, closed: bool) -> None:
        self.world.touch()
        self.lid_closed = closed
        self._switch(self._coils)

    def take_wave(self, channel: int, wave: Wave | None) -> None:
        """A generator's output has changed, or gone off."""
        if wave != self._waves.get(channel):
            self.world.touch()
            self._waves = {n: w for n, w in {**self._waves, channel: wave}.items() if w}
            self._update()

    def set_fast_lines(self, lines: int) -> None:
        if moved := lines ^ self._fast:
            if moved & self._mark_mask and self.on_mark:
                self.on_mark()
            if self._open_drain:  # Only solving tells whether a line that was let go has risen.
                self.world.catch_up()
            if self.on_mark and not moved & self._pulsed_lines:
                # A recording solves once for each mark, however many words lie between two.
                self.world.changed_at = self.world.now
            else:
                self.world.touch()
            self._fast = lines
            if moved & self._pulsed_lines or self._open_drain:
                self._update()
            else:
                self._move_bus(moved)

    def set_control_lines(self, lines: int) -> None:
        before, self._control = self._control, lines
        rose = lines & ~before
        if rose & _CHAIN_CLOCK:
            mask = (1 << self.netlist.chain_length) - 1
            self._shifted = (self._shifted << 1 | bool(lines & _CHAIN_DATA)) & mask
        latching = rose & _LATCH and not lines & _DISABLE
        if latching or (lines ^ before) & _DISABLE:
            self.world.touch()
            if latching:
                latched = self._latched = self._shifted
                self.world.after(_RELAY_S, lambda: self._switch(latched))
            self._update()

    def fast_inputs(self) -> int:
        node = self.netlist.reply_node
        if node is None:
            return 0xFFFF
        high = self.world.volts(node) > self.world.solved(self.netlist.logic_node) / 2
        return 0xFFFF if high else 0xFFFF & ~_REPLY

    def move_leads(self, leads: Sequence[Branch], probes: Sequence[Probe] = ()) -> None:
        self.world.touch()
        tips = [resistor(probe.node, probe_tip(probe.channel), _CLIP_OHMS) for probe in probes]
        self._leads, self._held_probes, self._branches = [*leads, *tips], probes, None

    def set_wear(self, wear: Wear) -> None:
        self.world.touch()
        self.wear = wear
        self._switch(self._coils)
        self._update()

    def control_inputs(self) -> int:
        """Port B's lines as the board pulls them. A closed switch reads LOW."""
        if self.netlist.trips:
            self.world.follow()
        closed = _LID * self.lid_closed | _BUTTON * self.button_pressed | _POWERED * self.powered
        return self.straps << 8 | 0xFF & ~closed

    def has_closed(self, kinds: tuple[str, ...]) -> bool:
        """Whether any output whose name begins with one of these has its contacts closed."""
        named = enumerate(self.netlist.chain)
        return any(name.startswith(kinds) for bit, name in named if self._contacts >> bit & 1)

    def closed_probes(self) -> list[Probe]:
        closed = [probe for bit, probe in self.netlist.probes.items() if _has(self._contacts, bit)]
        closed += self._held_probes
        if not self.wear.leads:
            return closed
        channels = {probe_tip(each.channel): each.channel for each in self.netlist.all_probes}
        tips = [self.wear.leads.get(tip := probe_tip(each.channel), tip) for each in closed]
        return [replace(p, channel=channels[t]) for p, t in zip(closed, tips, strict=True) if t]

    def branches(self, time: float) -> Sequence[Branch]:
        if self._branches is None:
            netlist, closed = self.netlist, list(self._leads)
            for bit, contacts in netlist.relays.items():
                made = self.powered if bit == netlist.power_bit else _has(self._contacts, bit)
                if (made or self.wear.contacts) and (
                    self._enabled or bit not in netlist.gated_bits
                ):
                    closed += self.wear.closed_contacts(bit, contacts, made)
            for bit, contacts in netlist.closed_at_rest.items():
                closed += self.wear.closed_contacts(bit, contacts, not _has(self._contacts, bit))
            closed = list(self.wear.through_leads(closed))
            margins = {key: (GND, volts) for key, volts in self._margins.items()}
            self._branches = closed + [
                Branch(node, source, _DRIVER_OHMS, volts, -_DRIVER_AMPS, _DRIVER_AMPS)
                for node, high in self._driving.items()
                for usual in [(self._supplies[node] if high else GND, 0.0)]
                for source, volts in [margins.get((node, high), usual)]
            ]
            self._branches += [
                Branch(driver.node, GND, _PULL_DOWN_OHMS)
                for driver in netlist.drivers
                if self._connected(driver) and driver.node not in self._driving
                if not driver.open_drain
            ]
            self._branches += [Branch(node, GND, _POD_OHMS) for node in self.pod_nodes]
            if netlist.timing is not None:
                self._branches += netlist.timing.branches(self.pixels, self._waves)
        return self._branches

    def reacts(self) -> bool:
        """Whether the comparators of a trip have just seen their levels."""
        volts = self.world.solved
        return (self.powered and self._drops_at == math.inf) and any(
            all(volts(node) < level for node, level in below.items())
            and all(volts(node) > level for node, level in above.items())
            for below, above in self.netlist.trips
        )

    def sense(self, time: float) -> None:
        if self.reacts():
            self._drops_at = time + _RELAY_S
        if time >= self._drops_at:
            self._drops_at, self._dropped_at = math.inf, time
            self._tripped = _has(self._coils, self.netlist.power_bit)
            self._update()

    def longest_step(self, time: float) -> float:
        # The rails now race each other down, and a long step would slow the fastest.
        return _RACE_STEP_S if time < self._dropped_at + _RACE_S else self._drops_at - time

    def waveform(self, node: str) -> Signal | None:
        timing = self.netlist.timing
        return (
            timing.waveform(node, self.pixels, self._swing(node))
            if timing and self.pixels
            else None
        )

    def _switch(self, coils: int) -> None:
        self._coils, contacts = coils, self.wear.moved_relays(coils)
        armed = _has(coils, self.netlist.power_bit)
        tripped = armed and (self._tripped or not self.lid_closed)
        if (contacts, tripped) != (self._contacts, self._tripped):
            self.world.touch()
            self._contacts, self._tripped = contacts, tripped
            self._update()

    @property
    def _selected(self) -> int:
        """The switches that break as soon as the latch clears, and make after a delay."""
        return self.wear.moved_relays(self._latched) & self._contacts

    @property
    def _enabled(self) -> bool:
        disabled = self.netlist.chain_length and self._control & _DISABLE
        return not (disabled or self._tripped) and _has(self._latched, self.netlist.drivers_bit)

    def _move_bus(self, moved: int) -> None:
        """What `_update` would do for these lines, for a fraction of its work."""
        for line, node in self._line_drivers:
            if moved >> line & 1 and node in self._driving:
                self._branches, high = None, _has(self._fast, line)
                self._driving[node] = high
                if self.chip is not None:
                    self.chip.drive(node, self._swing(node)[high])

    def _update(self) -> None:
        enabled = self._enabled
        before, self._branches = self._driving, None
        self._driving = {
            driver.node: self._level(driver)
            for driver in self.netlist.drivers
            if enabled and self._connected(driver)
            if not (driver.open_drain and self._level(driver))
        }
        margins, self._margins = (
            self._margins,
            {
                (node, high): volts
                for bit, (nodes, high, volts) in self.netlist.margins.items()
                if _has(self._selected, bit)
                for node in nodes
            },
        )
        self._run_timing()
        if self.chip is None:
            return
        for node, high in self._driving.items():
            if before.get(node) != high or margins != self._margins:
                self.chip.drive(node, self._swing(node)[high])
        for node in before.keys() - self._driving.keys():
            self.chip.drive(node, None)
        self.chip.feed(self.pixels, self._swing)

    def _swing(self, node: str) -> tuple[float, float]:
        """The volts of a LOW and of a HIGH from a node's driver."""
        rail = self.world.solved(self.netlist.logic_node)
        return self._margins.get((node, False), 0.0), self._margins.get((node, True), rail)

    def _connected(self, driver: PinDriver) -> bool:
        return _has(self._contacts, driver.connect_bit)

    def _level(self, driver: PinDriver) -> bool:
        if driver.line is not None:
            return _has(self._fast, driver.line)
        return driver.level_bit is not None and _has(self._latched, driver.level_bit)

    def _run_timing(self) -> None:
        if timing := self.netlist.timing:
            controls = self.timing_controls = timing.controls(self._selected)
            self.pixels = timing.pixels(controls, self._waves, self._driving)
            self.pod_nodes = timing.data_nodes if "timing:pods" in controls else ()


def _has(bits: int, bit: int | None) -> bool:
    """What no bit switches is always on."""
    return bit is None or bool(bits >> bit & 1)
