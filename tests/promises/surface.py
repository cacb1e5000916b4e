"""Lists what is public, a line for each thing. `python tests/promises/surface.py` prints it."""

import dataclasses
import inspect
from importlib import import_module
from typing import get_args
from unittest.mock import Mock

import msgspec
import pytest
import typer
from starlette.routing import Route

from ccd_station import plugin
from ccd_station.cli.app import build_app
from ccd_station.config.fixture import Fixture
from ccd_station.config.part import Part
from ccd_station.config.station import StationConfig
from ccd_station.panel.routes import Routes

PACKAGES = ("ccd_station", "ccd_reports", "ccd_instruments", "ccd_instruments.sim")
METHODS = (
    "amplifier_steps",
    "bursts",
    "by_hand",
    "converter",
    "converter_steps",
    "dc",
    "edges",
    "every_code",
    "leakage",
    "picture_steps",
    "steadiness",
    "steps",
    "sweeps",
)
SINGLES = (
    "ccd_station.hookspecs:UnitRequest",
    "ccd_station.hookspecs:ccd_before_unit",
    "ccd_station.hookspecs:ccd_after_unit",
    "ccd_station.bench.hands:Hands",
    "ccd_station.bench.scope:BenchScope",
    "ccd_instruments.handler:Handler",
    "ccd_instruments.handler:Loaded",
    "ccd_instruments.handler:Released",
    "ccd_instruments.handler:Alarm",
    "ccd_instruments.handler:OutOfChips",
    "ccd_instruments.drivers.instrument:Instrument",
    "ccd_instruments.drivers.chamber:Chamber",
    "ccd_instruments.drivers.dmm:Dmm",
    "ccd_instruments.drivers.supply:Supply",
    "ccd_instruments.drivers.scope:Scope",
    "ccd_instruments.drivers.generator:Keysight33500",
    "ccd_instruments.drivers.generator:Generator",
    "ccd_instruments.drivers.lcr:Lcr",
    "ccd_instruments.drivers.smu:Smu",
    "ccd_instruments.drivers.smu:SmuReading",
    "ccd_instruments.drivers.switch:Crosspoint",
    "ccd_instruments.drivers.switch:Switch",
    "ccd_instruments.drivers.smu:Keithley2450",
    "ccd_instruments.drivers.switch:Keysight34980A",
    "ccd_instruments.drivers.one_at_a_time:OneAtATime",
)
MOVED_TO = {"Keithley2450": "Smu", "Keysight34980A": "Switch", "Instrument": "Device"}
# Reachable, but only for the station's own use.
INTERNAL = {
    "BenchScope.load_tolerance",
    "BenchScope.loop",
    "BenchScope.path_rise_s",
    "BenchScope.require_level",
    "BenchScope.shoot",
    "BenchScope.wiring",
    "Chip.as_heard",
    "Chip.branches",
    "Chip.feed",
    "Chip.reacts",
    "Chip.sense",
    "Chip.waveform",
    "ConverterChip.arriving",
    "ConverterChip.farads_on",
    "ConverterChip.feed",
    "ConverterChip.noiseless_words",
    "ConverterChip.output_edge",
    "ConverterChip.sense",
    "Crosspoint.channel",
    "Crosspoint.channel_in",
    "FrontEndChip.branches",
    "FrontEndChip.sense",
    "Gains.hops",
    "Hands.ask_to_check",
    "Hands.pull_high",
    "Hands.pull_on",
    "Hookup.places",
    "Instrument.confirming_each_command",
    "Instrument.first_reply_timeouts",
    "Instrument.greet",
    "Instrument.hand_over",
    "Instrument.post_check",
    "Instrument.was_disturbed",
    "Keithley2450.allow_rest_at_zero",
    "Keithley2450.hand_over",
    "Keithley2450.move_to",
    "Keithley2450.reaches",
    "Keithley2450.rest",
    "Keysight34980A.forget_routes",
    "Keysight34980A.name_of",
    "Keysight34980A.slots",
    "Keysight34980A.use_slots",
    "Linearity.beyond",
    "Linearity.disorder",
    "Parameter.bounds",
    "Parameter.draw",
    "Parameter.value_names",
    "Parameter.warmed",
    "PixelStream.first_part",
    "PixelStream.lit_share",
    "PixelStream.output_farads",
    "PixelStream.outputs_loaded",
    "PixelStream.pulse_lag_s",
    "PixelStream.ramp",
    "PixelStream.sample_reference",
    "Scope.capture_during",
    "Shot.cause",
    "Shot.load_tolerances",
    "Shot.loops",
    "Shot.output_ohms",
    "Shot.path_rise_s",
    "Shot.settled_volts",
    "Shot.skew_s",
    "Shot.swings",
    "Smu.allow_rest_at_zero",
    "Smu.move_to",
    "Smu.reaches",
    "Smu.rest",
    "Switch.forget_routes",
    "Switch.name_of",
    "Switch.slots",
    "Switch.use_slots",
    "Waveform.least_rise_s",
    "forcing_error",
    "gains_between",
    "judge_gains",
    "levels_over",
    "not_following_their_pulls",
    "observe",
}


def surface():
    lines = [*_python(), *_commands(), *_pytest_options(), *_routes()]
    for file, kind in (("station", StationConfig), ("part", Part), ("fixture", Fixture)):
        lines += [f"{file}.toml {key}" for key in _keys(kind)]
    # The station sets these two for itself, and refuses a file that has them.
    return sorted(set(lines) - {"station.toml site", "station.toml leases"})


def _python():
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            yield from _describe(package.__name__, name, getattr(package, name))
    for module in (import_module(f"ccd_station.methods.{name}") for name in METHODS):
        for name, thing in vars(module).items():
            own = getattr(thing, "__module__", None) == module.__name__
            if name in getattr(module, "__all__", ()) or (own and not name.startswith("_")):
                yield from _describe(module.__name__, name, thing)
    for module, name in (single.split(":") for single in SINGLES):
        yield from _describe(module, name, getattr(import_module(module), name))


def _describe(home, name, thing):
    if name in INTERNAL:
        return
    if inspect.isfunction(thing):
        signature = inspect.signature(thing)
        bare = [
            each.replace(annotation=each.empty, default=each.empty if _required(each) else ...)
            for each in signature.parameters.values()
            if each.name != "self"
        ]
        yield f"{home}.{name}{inspect.Signature(bare)}".replace("Ellipsis", "...")
        return
    yield f"{home}.{name}"
    if inspect.isclass(thing) and thing.__module__.startswith("ccd_"):
        fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
        names = [*(field.name for field in fields), *getattr(thing, "__struct_fields__", ())]
        # A member that has moved to a base class is still there.
        homes = [b for b in reversed(thing.__mro__) if b.__name__ in (name, MOVED_TO.get(name))]
        members = dict.fromkeys(names) | {k: v for home in homes for k, v in vars(home).items()}
        for key, member in members.items():
            if key == "__call__" or not key.startswith("_"):
                found = member if inspect.isfunction(member) else None
                yield from _describe(home, f"{name}.{key}", found)


def _required(parameter):
    return parameter.default is parameter.empty


def _commands(command=None, path="ccd-station"):
    command = command or typer.main.get_command(build_app())
    yield path
    for parameter in command.params:
        flags = [*parameter.opts, *parameter.secondary_opts]
        yield from (f"{path} {flag if flag[0] == '-' else flag.upper()}" for flag in flags)
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{path} {name}")


def _pytest_options():
    parser = pytest.Parser(_ispytest=True)
    plugin.add_options(parser)
    return [f"pytest {option.names()[0]}" for option in parser.getgroup("ccd-station").options]


def _routes():
    for route in _Unserved().app().routes:
        if isinstance(route, Route) and route.path.startswith("/api/"):
            yield f"{min(route.methods)} {route.path}"


class _Unserved(Routes):
    """The routes, with no station behind them."""

    def __init__(self):
        self._source = Mock()


def _keys(kind, prefix=""):
    if inspect.isclass(kind) and issubclass(kind, msgspec.Struct):
        for field in msgspec.structs.fields(kind):
            yield prefix + field.encode_name
            yield from _keys(field.type, f"{prefix}{field.encode_name}.")
    for inner in get_args(kind):
        yield from _keys(inner, prefix)


if __name__ == "__main__":
    print("\n".join(surface()))
