"""What the drivers assume of instruments that we have never had, and a trial of each that has one.

docs/bring-up.md lists the same, by number. Like the contracts' trials, these need nothing to be
connected, and use no level above a quarter of a volt.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

from ccd_instruments import Device, InstrumentError
from ccd_instruments.drivers import replies
from ccd_instruments.drivers.catalog import pods_of
from ccd_instruments.drivers.conversation import ERRORS
from ccd_instruments.drivers.generator import Keysight33500, Wave
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.drivers.scope import Scope, Trigger
from ccd_instruments.drivers.smu import Function, Keithley2450, Smu
from ccd_instruments.drivers.supply import Supply
from ccd_instruments.waveform import Waveform
from ccd_station.config.station import StationConfig
from ccd_station.config.timing import GATE_LINE
from ccd_station.rack.rack import Rack
from ccd_station.site.stop import signals_deferred

_UNREAD_S, _WINDOW_S = 3.0, 1e-3
_VOLTS, _BEYOND_VOLTS, _AMPS = 0.2, 0.25, 10e-6
_DEEP_SAMPLES = 1_000_000


class Assumption(NamedTuple):
    # The models that it is made of. With none, it is made of every model that `applies` takes.
    models: tuple[str, ...]
    text: str
    if_wrong: str
    # It gives what was found instead, or "" if the assumption holds.
    trial: Callable[[Any], str] | None = None
    applies: Callable[[Device], bool] = lambda _: True


class Tried(NamedTuple):
    number: int
    # None if only a person can confirm it.
    holds: bool | None
    text: str


def _overlaps(device: Device) -> bool:
    return isinstance(device, Instrument) and device.can_overlap


def _queues_errors(device: Device) -> bool:
    return isinstance(device, Instrument) and device.speaks_scpi and ERRORS not in device.lacks


def _answers_in_one_line(instrument: Instrument) -> str:
    answers = instrument.exchange("*ESR?", "*ESR?")
    return "" if len(answers) == 2 else f"{len(answers)} answers came for two queries"


def _keeps_its_reply(instrument: Instrument) -> str:
    instrument.post_check()
    instrument.clock.sleep(_UNREAD_S)
    instrument.collect()
    return ""


def _reports_nonsense(instrument: Instrument) -> str:
    try:
        instrument.exchange("NOSUCH:HEADER")
    except InstrumentError:
        instrument.connect()
        return ""
    return "it took a command that does not exist, with no error"


def _reset_switches_off(supply: Supply) -> str:
    outputs = list(supply.most_volts)
    for output in outputs:
        supply.arm(output, 0.02, 1.0)
    supply.post()
    supply.set_outputs(outputs, on=True)
    supply.survey(outputs, lambda *_: None)
    supply.reset()
    supply.post()
    on = [n for n, v in zip(outputs, supply.read_settings(outputs), strict=True) if v is not None]
    return f"output {on[0]} stayed on" if on else ""


def _shot(scope: Scope, bottom: float, top: float, points: int = 1000) -> Waveform:
    scope.show({1: (bottom, top)})
    scope.set_window(-_WINDOW_S / 9, _WINDOW_S)
    scope.arm(Trigger(scope.source_of(1), top, rising=False))
    scope.force()
    if not scope.await_capture(2.0):
        raise InstrumentError(scope.name, "it does not capture when it is forced to")
    return scope.read(1, points)


def _marks_clipping(scope: Scope) -> str:
    """An open input is at 0 V, which each of these screens misses."""
    for where, screen in (("bottom", (2.0, 4.0)), ("top", (-4.0, -2.0))):
        if not _shot(scope, *screen).clipped.all():
            return f"a trace beyond the {where} of the screen is not marked"
    return "an ordinary trace is marked" if _shot(scope, -2.0, 2.0).clipped.any() else ""


def _takes_its_offset(scope: Scope) -> str:
    for screen in ((-0.7, 3.0), (-3.0, 0.7)):
        wave = _shot(scope, *screen)
        if not abs(level := float(wave.volts.mean())) < wave.level_error_volts + _VOLTS:
            return f"an open input reads {level:.2f} V on a screen from {screen[0]:g} V"
    return ""


def _thins_its_record(scope: Scope) -> str:
    for points in (100, 2000, 100_000):
        times = _shot(scope, -4.0, 4.0, points).times
        if times[-1] - times[0] < _WINDOW_S:
            return f"{points} points span only {times[-1] - times[0]:g} s of {_WINDOW_S:g} s"
    return ""


def _ignores_a_late_force(scope: Scope) -> str:
    before = _shot(scope, -4.0, 4.0)
    scope.force()
    same = scope.read(1, 1000).volts.tolist() == before.volts.tolist()
    return "" if same and not scope.is_running() else "it began another capture"


def _gives_a_deep_record(scope: Scope) -> str:
    pods = pods_of(scope)
    assert pods is not None
    lines, _ = pods.capture(1.5, _DEEP_SAMPLES * 4e-9, 4e-9, (GATE_LINE, True))
    pods.capture(1.5, _WINDOW_S, 1e-7)
    pods.hide()
    _shot(scope, -4.0, 4.0)
    return "" if len(lines) > 0.9 * _DEEP_SAMPLES else f"only {len(lines)} samples came"


def _holds_its_limits(generator: Keysight33500) -> str:
    """With the output off. It may refuse the level, or clip it."""
    generator.preset(1, Wave("level", 0.0, 0.0), (-_VOLTS, _VOLTS))
    generator.exchange()
    try:
        generator.exchange(f"SOUR1:VOLT:OFFS {_BEYOND_VOLTS}")
    except InstrumentError:
        generator.connect()
    with generator.parsing():
        volts = replies.number(generator.exchange("SOUR1:VOLT:OFFS?")[0])
    return f"it took {volts:g} V, with a limit of {_VOLTS:g} V" if volts > 1.02 * _VOLTS else ""


def _takes_rarer_settings(smu: Smu) -> str:
    """The output stays off."""
    sources: tuple[tuple[Function, float, float], ...] = (
        ("VOLT", _VOLTS, _AMPS),
        ("CURR", _AMPS, _VOLTS),
    )
    for source, level, limit in sources:
        smu.allow_rest_at_zero(True)
        smu.configure(source, level, limit, smu.most_farads)
        smu.move_to(level / 2)
        smu.exchange()
    if isinstance(smu, Keithley2450):
        with smu.parsing():
            replies.boolean(smu.exchange("OUTP:INT:TRIP?")[0])
    return "" if smu.is_off() else "they switched its output on"


def _is(kind: type[Device]) -> Callable[[Device], bool]:
    return lambda device: isinstance(device, kind)


def _has_pods(device: Device) -> bool:
    return isinstance(device, Scope) and pods_of(device) is not None


_UNSURE, _SHORT = "Recorded uncertainties are wrong", "A short through the mains earth"
_DMMS, _SMUS = ("34461A", "DMM6500", "34401A"), ("2450", "2400")
_SCOPES = ("MSOX3034T", "MSO5000", "DHO800", "DHO900")
ASSUMPTIONS = (
    Assumption(
        (),
        "Several queries in one message get one line of answers",
        "ERROR; give it `lacks`",
        _answers_in_one_line,
        _overlaps,
    ),
    Assumption((), "A reply waits 3 s to be read", "ERROR", _keeps_its_reply, _overlaps),
    Assumption(
        (),
        "A command that is not understood is reported",
        "A protection may silently not be set",
        _reports_nonsense,
        _queues_errors,
    ),
    Assumption(
        (),
        "A supply's reset switches its outputs off",
        "An output is left on",
        _reset_switches_off,
        _is(Supply),
    ),
    Assumption(
        (),
        "A scope marks the samples that leave its screen",
        "A clipped edge is believed",
        _marks_clipping,
        _is(Scope),
    ),
    Assumption(
        (),
        "A scope takes a fine scale, and its offset has the sign that we give it",
        "Levels are misread",
        _takes_its_offset,
        _is(Scope),
    ),
    Assumption(
        (),
        "A transfer of any size spans the whole screen",
        "ERROR",
        _thins_its_record,
        _is(Scope),
    ),
    Assumption(
        (),
        "Forcing a trigger does no harm to a scope that has just captured",
        "A trace is replaced",
        _ignores_a_late_force,
        _is(Scope),
    ),
    Assumption(
        (),
        "The digital channels give a deep record and a forced one, and give their memory back",
        "ERROR",
        _gives_a_deep_record,
        _has_pods,
    ),
    Assumption(
        (),
        "A generator keeps its output within its voltage limits",
        "Only the ratings gate protects the video input",
        _holds_its_limits,
        _is(Keysight33500),
    ),
    Assumption(
        (),
        "An SMU takes the settings for a large capacitor, a sweep and resting at 0 V",
        "ERROR",
        _takes_rarer_settings,
        _is(Smu),
    ),
    Assumption(
        ("E36312A", "HMP4040", "HMP4030", "DP832"),
        "The outputs float. With the supply off, no terminal reads to earth, and only a DP832's "
        "outputs 2 and 3 share a minus",
        _SHORT,
    ),
    Assumption(
        ("2450",),
        "The pulse of 200 mA ends within 4.5 ms. Watch it across 1 Ω",
        "200 mA flows through a chip for longer",
    ),
    Assumption(
        ("DP832",),
        "It reports its current limit within 0.1 s. Short a rail through 10 Ω in `shell`",
        "A shorted chip is ERROR, not FAIL",
    ),
    Assumption(
        _DMMS,
        "The input has over 10 GΩ up to the 10 V range, and an overload reads 9.9E37",
        "Weak outputs read low",
    ),
    Assumption(
        (*_DMMS, *_SMUS, *_SCOPES, "E4980A"),
        "The driver's accuracy and noise, which are partly from memory, agree with your data sheet",
        _UNSURE,
    ),
    Assumption(
        ("2400",),
        "A forced current is steady in a large capacitor",
        "A supply pin's contact test is noisy",
    ),
    Assumption(
        _SCOPES,
        "The converter is straight to half a step, and the bandwidth is that of the model's name",
        _UNSURE,
    ),
    Assumption(
        ("MSOX3034T",),
        "An automatic sweep waits 5 ms or more for an edge on D14",
        "Captures are taken again, which costs time",
    ),
    Assumption(
        ("33622A", "33522B"),
        "The ramp is straight within 0.02 %",
        "An ADC's linearity is misjudged",
    ),
    Assumption(
        ("E4980A",),
        "A level of 0 stops its test signal",
        "1 V rms stays on its cable, behind open relays",
    ),
    Assumption(
        ("34980A", "NUMATO32", "NUMATO64"),
        "A relay has settled when the driver returns, which is after 20 ms on a Numato board",
        "A reading is taken too soon",
    ),
)


def try_assumptions(name: str, config: StationConfig) -> Iterator[Tried]:
    """`config` has this instrument alone. Each trial gets a new driver, and ends with it off."""
    model = config.instruments[name].model.upper()
    for number, assumption in enumerate(ASSUMPTIONS, start=1):
        if assumption.trial is None:
            yield from [Tried(number, None, assumption.text)] * (model in assumption.models)
            continue
        with signals_deferred(), closing(Rack(config)) as rack:
            device = rack.devices[name]
            if name in rack.own or not assumption.applies(device):
                continue
            found = _try(rack, device, assumption.trial)
        wrong = f", but {found}. {assumption.if_wrong}; report this, with its model and firmware"
        yield Tried(number, not found, assumption.text + wrong * bool(found))


def _try(rack: Rack, device: Device, trial: Callable[[Any], str]) -> str:
    try:
        try:
            rack.connect(device.name)
            rack.reset()
            rack.confirm_sound()
            return trial(device)
        finally:
            rack.switch_off(device.name)
    except InstrumentError as error:
        return str(error).removeprefix(f"{device.name}: ").partition("; ")[0]
