"""The same plan with the meters at their reset defaults, one command at a time.

Protections, limits and 4-wire sensing stay. So do the scope's and the generator's settings, and
those of the SMU's timed pulse and of the relays' proofs, which time a capacitor's charge. No plan
can do without them. No setting is sent twice here either.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from ccd_instruments.clock import Clock
from ccd_instruments.drivers.dmm import Keysight34461A
from ccd_instruments.drivers.instrument import Instrument
from ccd_instruments.drivers.link import Link
from ccd_instruments.drivers.one_at_a_time import OneAtATime
from ccd_instruments.drivers.smu import Keithley2450
from ccd_station.site.proofs import Proofs

_SPEED_SETTINGS = ("RANG", "NPLC", "AZER", "BACK")
_INIT, _STAGE, _PULSE = Instrument.__init__, Instrument.stage, Keithley2450.pulse
_PROVE = Proofs._require_only


@contextmanager
def reset_defaults() -> Iterator[None]:
    replacements: list[tuple[type, str, Callable[..., object]]] = [
        (Instrument, "__init__", _one_at_a_time),
        (Keysight34461A, "select", lambda *_: None),
        (Keithley2450, "stage", _stage_unless_for_speed),
        (Keithley2450, "pulse", _pulse_as_rated),
        (Proofs, "_require_only", _prove_as_usual),
    ]
    with ExitStack() as stack:
        for owner, name, replacement in replacements:
            stack.enter_context(patch.object(owner, name, replacement))
        yield


def _one_at_a_time(instrument: Instrument, link: Link, clock: Clock) -> None:
    _INIT(instrument, OneAtATime(link), clock)


def _stage_unless_for_speed(smu: Keithley2450, header: str, value: object) -> bool:
    return not header.endswith(_SPEED_SETTINGS) and _STAGE(smu, header, value)


def _pulse_as_rated(smu: Keithley2450, amps: float, limit_volts: float) -> object:
    """A pulse's length is a safety setting. The defaults come back after it."""
    with patch.object(Keithley2450, "stage", _STAGE):
        found = _PULSE(smu, amps, limit_volts)
    _restore_defaults(smu)
    return found


def _prove_as_usual(proofs: Proofs, *stages: Any) -> None:
    with patch.object(Keithley2450, "stage", _STAGE):
        _PROVE(proofs, *stages)
    _restore_defaults(proofs._site.rack.need(Keithley2450, "smu"))


def _restore_defaults(smu: Keithley2450) -> None:
    smu.forget_settings()
    for each in ("VOLT", "CURR"):
        smu.exchange(
            *(f"SENS:{each}:NPLC 1", f"SENS:{each}:AZER ON", f"SOUR:{each}:READ:BACK ON"),
            *(f"SENS:{each}:RANG:AUTO ON", f"SOUR:{each}:RANG:AUTO ON"),
        )
