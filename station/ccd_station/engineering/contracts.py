"""Tries each clause of a role's contract on an instrument, with no chip in the socket.

No level is above a quarter of a volt, so a chip that was left in by mistake comes to no harm.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from functools import partial
from typing import Any, NamedTuple

from ccd_instruments import Device, InstrumentError
from ccd_instruments.drivers.catalog import pods_of
from ccd_instruments.drivers.dmm import Dmm
from ccd_instruments.drivers.generator import Generator, Wave
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.drivers.lcr import Lcr
from ccd_instruments.drivers.scope import Scope, Trigger
from ccd_instruments.drivers.smu import Function, Smu
from ccd_instruments.drivers.supply import Supply
from ccd_instruments.drivers.switch import Crosspoint, Switch
from ccd_station.config.station import StationConfig
from ccd_station.config.timing import GATE_LINE
from ccd_station.errors import RefusedError
from ccd_station.rack.own_device import blaming
from ccd_station.rack.rack import Rack
from ccd_station.site.stop import signals_deferred

_VOLTS, _NEAR_VOLTS, _AMPS = 0.25, 0.05, 10e-6
_SUPPLY_AMPS, _SUPPLY_TRIP_VOLTS, _SUPPLY_SETTLING_S = 0.02, 1.0, 0.5
_WINDOW_S = 1e-3


class Clause(NamedTuple):
    # What the instrument must do, to follow "it".
    text: str
    # It yields each way in which the instrument fell short.
    trial: Callable[[], Iterator[str]]
    # Whether the trial leaves an output on, for a new driver to find and switch off.
    leaves_on: bool = False


class Outcome(NamedTuple):
    kept: list[str]
    broken: list[str]


def try_contract(name: str, config: StationConfig) -> Outcome:
    """`config` has this instrument alone. Each clause gets a new driver, and ends with it off."""
    outcome = Outcome([], [])
    with closing(Rack(config)) as rack:
        count = len(list(_clauses(rack.devices[name], name in rack.own)))
    for index in range(count):
        with signals_deferred():
            clause, faults = _try_clause(name, config, index)
        outcome.kept.extend([clause.text] * (not faults))
        outcome.broken.extend(f"must {clause.text}: {fault}" for fault in faults)
    return outcome


def _try_clause(name: str, config: StationConfig, index: int) -> tuple[Clause, list[str]]:
    faults: list[str] = []
    with closing(Rack(config)) as rack:
        device = rack.devices[name]
        clause = list(_clauses(device, name in rack.own))[index]
        try:
            rack.connect(name)
            with blaming(name), _naming_commands(device):
                device.reset()
                faults += clause.trial()
                if clause.leaves_on and device.is_off():
                    faults.append("`is_off` says that it is off while it is on")
                rack.confirm_sound()
        except (InstrumentError, RefusedError) as error:
            faults.append(str(error).removeprefix(f"{name}: "))
    # As after a kill, by a driver that knows nothing of the above.
    with closing(Rack(config)) as rack:
        try:
            rack.switch_off(name)
            if isinstance(switch := rack.devices[name], Switch):
                switch.open_all()
        except InstrumentError as error:
            faults.append(f"a new driver cannot switch it off ({error})")
            with suppress(InstrumentError), blaming(name):
                rack.reset()
                rack.confirm_sound()
    return clause, faults


def _naming_commands(device: Device) -> AbstractContextManager[None]:
    return device.confirming_each_command() if isinstance(device, Instrument) else nullcontext()


def _clauses(device: Device, is_own: bool) -> Iterator[Clause]:
    yield Clause("be off after a reset", partial(_off_after_reset, device))
    for role, clauses in () if is_own else _ROLES:
        if isinstance(device, role):
            yield from clauses(device)


def _off_after_reset(device: Device) -> Iterator[str]:
    if not device.is_off():
        yield "`is_off` says that it is on"


def _dmm(dmm: Dmm) -> Iterator[Clause]:
    def tables() -> Iterator[str]:
        for name, keys in (("accuracy", [*dmm.accuracy]), ("resolution", [*dmm.resolution])):
            if not keys or keys != sorted(keys):
                yield f"`{name}` must list its keys from the least"
        if not all(0 < sum(errors) < 0.05 for errors in dmm.accuracy.values()):
            yield "`accuracy` is in fractions above 0, not in per cent or ppm"

    def readings() -> Iterator[str]:
        for span in dmm.accuracy:
            for fraction in dmm.resolution.values():
                # An open input may drift beyond any range, but then the top one reads it.
                if not math.isfinite(dmm.measure_volts(span, 1.001 * span * fraction)):
                    yield f"it is overloaded from its {span:g} V range up; take its leads off"
                    return

    yield Clause("state its accuracy", tables)
    yield Clause("read on each range at each speed", readings)


def _supply(supply: Supply) -> Iterator[Clause]:
    outputs = list(supply.most_volts)

    def output(number: int) -> Iterator[str]:
        supply.arm(number, _SUPPLY_AMPS, _SUPPLY_TRIP_VOLTS)
        supply.post()
        supply.set_outputs([number], on=True)
        supply.set_volts({number: _VOLTS})
        supply.clock.sleep(supply.rise_seconds + _SUPPLY_SETTLING_S)
        for each, level in zip(outputs, supply.read_settings(outputs), strict=True):
            wanted = _VOLTS if each == number else None
            if level != wanted and not (level and wanted and _is_near(level, wanted)):
                yield f"`read_settings` gives {level} for output {each}, not {wanted}"
        if not _is_near(found := supply.measure_volts([number])[0], _VOLTS):
            yield f"`measure_volts` gives {found:g}, not {_VOLTS:g}"
        for each, mode in zip(outputs, supply.read_modes(outputs), strict=True):
            if mode != (due := "regulating" if each == number else "off"):
                yield f"`read_modes` gives {mode!r} for output {each}, not {due!r}"

    for number in outputs:
        yield Clause(f"set and read output {number} alone", partial(output, number), True)


def _smu(smu: Smu) -> Iterator[Clause]:
    def force(source: Function, sign: int) -> Iterator[str]:
        """With the matrix open, a voltage draws nothing and a current meets the limit."""
        level, limit = (_VOLTS, _AMPS) if source == "VOLT" else (_AMPS, _VOLTS)
        smu.configure(source, sign * level, limit, 0.0, whole_cycles=True)
        if not smu.is_off():
            yield "`configure` switches it on"
        value, limited = smu.measure_once()
        if not smu.is_off():
            yield "`measure_once` leaves it on"
        if limited != (source == "CURR"):
            yield f"it says that it is {'' if limited else 'not '}at its limit into an open circuit"
        due = sign * _VOLTS * (source == "CURR")
        if not abs(value - due) <= limit / 5:
            yield f"it reads {value:g} into an open circuit, not {due:g}"
        if not value.uncertainty > 0:
            yield "its reading has no uncertainty"

    def hold() -> Iterator[str]:
        smu.configure("VOLT", _VOLTS, _AMPS, smu.most_farads)
        smu.switch_on()
        if smu.start().limited:
            yield "it is at its limit into an open circuit"

    def pulse() -> Iterator[str]:
        reading, _ = smu.pulse(max(smu.least_pulse_amps, _AMPS), _VOLTS)
        if not reading.limited:
            yield "it does not meet its limit in an open circuit"
        if not smu.is_off():
            yield "it is still on after the pulse"

    sources: dict[Function, str] = {"VOLT": "voltage", "CURR": "current"}
    for source, noun in sources.items():
        for sign, adjective in ((1, "positive"), (-1, "negative")):
            yield Clause(f"force a {adjective} {noun}", partial(force, source, sign))
    yield Clause("hold a level", hold, True)
    if math.isfinite(smu.longest_pulse_s):
        yield Clause("end a pulse by itself", pulse)


def _switch(switch: Switch) -> Iterator[Clause]:
    def relays() -> Iterator[str]:
        """Its driver reads each one back. One relay by itself joins nothing to anything."""
        for row in switch.rows:
            for column in range(1, switch.columns + 1):
                switch.close_only({Crosspoint(row, column)})
        if not switch.most_volts > 0 < switch.most_amps:
            yield "it states no rating for its contacts"

    yield Clause("move each relay", relays)


def _generator(generator: Generator) -> Iterator[Clause]:
    def play(channel: int, wave: Wave) -> Iterator[str]:
        generator.play(channel, wave, (-_VOLTS, _VOLTS))
        if not generator.accuracy(wave.high).uncertainty > 0:
            yield "it states no accuracy"

    for channel in (1, 2):
        for shape, hz in generator.most_hz.items():
            wave = Wave(shape, _VOLTS / 2 * (shape == "level"), _VOLTS / 2, hz)
            yield Clause(f"play a {shape} on output {channel}", partial(play, channel, wave), True)


def _scope(scope: Scope) -> Iterator[Clause]:
    def shot(channel: int) -> Iterator[str]:
        scope.show({channel: (-4.0, 4.0)})
        scope.set_window(-_WINDOW_S / 10, _WINDOW_S)
        scope.arm(Trigger(scope.source_of(channel), 3.0, rising=True))
        if scope.await_capture(0.05):
            yield "it says that it has captured, with no trigger"
        scope.arm(Trigger(scope.source_of(channel), 3.0, rising=True))
        scope.force()
        if not scope.await_capture(2.0):
            yield "it does not capture when it is forced to"
            return
        wave = scope.read(channel, 1000)
        if not 0.9 * _WINDOW_S < wave.times[-1] - wave.times[0] < 1.3 * _WINDOW_S:
            yield f"its trace spans {wave.times[0]:g} to {wave.times[-1]:g} s, not the window"
        if not abs(level := float(wave.volts.mean())) < wave.level_error_volts + _VOLTS:
            yield f"it reads {level:.2f} V from a probe that is on nothing"

    def digital() -> Iterator[str]:
        assert pods is not None
        lines, _ = pods.capture(1.5, 1e-5, 1e-8, (GATE_LINE, True))
        if len(lines) < 900:
            yield f"{len(lines)} samples came for 1000"

    for channel in scope.channels:
        yield Clause(f"capture on channel {channel}", partial(shot, channel))
    if pods := pods_of(scope):
        yield Clause("capture its digital channels", digital)


def _lcr(meter: Lcr) -> Iterator[Clause]:
    def leads() -> Iterator[str]:
        farads = meter.measure_farads(min(100e3, meter.most_hz), _VOLTS / 5)
        if not abs(farads) < 1e-9:
            yield f"it reads {farads:g} F with its relays open"
        if not meter.is_off():
            yield "its test signal stays on after a reading"

    yield Clause("measure its own leads", leads)


def _is_near(found: float, wanted: float) -> bool:
    return abs(found - wanted) <= _NEAR_VOLTS


_ROLES: tuple[tuple[type[Device], Callable[[Any], Iterator[Clause]]], ...] = (
    (Dmm, _dmm),
    (Supply, _supply),
    (Smu, _smu),
    (Switch, _switch),
    (Generator, _generator),
    (Scope, _scope),
    (Lcr, _lcr),
)
