"""Measures that a hand-built fixture's capacitors are empty, with the one probe that never moves.

A diode from each capacitor meets at one node, which so shows the fullest of them.
"""

from typing import TYPE_CHECKING

from ccd_instruments import InstrumentError
from ccd_instruments.drivers.scope import Scope, Trigger
from ccd_station.config.fixture import ADAPTER_VOLTS
from ccd_station.config.hookups import proving_line

if TYPE_CHECKING:
    from ccd_station.site.site import Site

# With its diode's drop, a capacitor then holds less than a volt.
_EMPTY_VOLTS = 0.3
_MOST_DIODE_VOLTS = 1.0
_SCREEN, _SECONDS, _POINTS = (-0.5, 3.5), 1e-3, 100
_POLL_S, _CAPTURE_TIMEOUT_S = 0.1, 1.0


def await_discharge(site: "Site") -> None:
    """Return only once the monitor reads empty, and its probe has been shown to work."""
    fixture, clock, scope = site.fixture, site.rack.clock, site.rack.need(Scope, "scope")
    node, line = fixture.charge_monitor, proving_line(fixture)
    assert fixture.scope is not None and line is not None
    channel = fixture.scope.channel_of[node]
    if not site.board.is_open:
        site.board.open()
    site.board.drive({line: False})
    if scope.setting("TIM:SCAL") is None:  # After a kill, its settings may be anybody's.
        scope.reset()
    deadline, overdue = clock.now() + site.part.power.discharge_timeout_s, False
    while _read(scope, channel) > _EMPTY_VOLTS:
        if overdue:
            problem = f"{node} shows that a capacitor is still charged; touch nothing, and check"
            raise InstrumentError("fixture", f"{problem} its bleeder with a meter")
        clock.sleep(_POLL_S)
        # Only a reading that began after the deadline counts: the computer may stall.
        overdue = clock.now() > deadline
    # A probe that has come off reads as empty too.
    site.board.drive({line: True})
    raised = _read(scope, channel)
    site.board.drive({line: False})
    if not ADAPTER_VOLTS - _MOST_DIODE_VOLTS < raised < ADAPTER_VOLTS:
        raise InstrumentError(
            scope.name,
            f"channel {channel} reads {raised:.1f} V when {node} is raised, so it cannot tell that "
            f"the capacitors are empty; put its 10:1 probe on {node}",
        )


def _read(scope: Scope, channel: int) -> float:
    scope.show({channel: _SCREEN})
    scope.set_window(-_SECONDS / 9, _SECONDS)
    scope.arm(Trigger(scope.source_of(channel), _SCREEN[1], rising=True))
    scope.force()
    if not scope.await_capture(_CAPTURE_TIMEOUT_S):
        raise InstrumentError(scope.name, "did not capture when told to; press Default Setup on it")
    return float(scope.read(channel, _POINTS).volts.mean())
