"""Measures an empty fixture: each leakage pin's real capacitance, and what the meters read."""

import math
from contextlib import ExitStack
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from ccd_instruments import InstrumentError, Reading
from ccd_station.bench.bench import Bench
from ccd_station.bench.scope import Edge
from ccd_station.config.calibration import (
    VERSION,
    Calibration,
    EmptyLeakage,
    LeakageInstrument,
    PinCalibration,
    calibration_path,
    wiring_sha256,
    write_calibration,
)
from ccd_station.config.setup import Chips, Setup
from ccd_station.config.sites import require_one_socket
from ccd_station.engineering.marked_site import marked_site
from ccd_station.errors import OverloadError, PlanError, RefusedError, Stopped
from ccd_station.guard.whole_bench import WholeBench
from ccd_station.methods import dc, floating_pins, leakage
from ccd_station.methods.crossings import Progress
from ccd_station.site.lcr_signal import LcrSignal
from ccd_station.site.site import Site

_TIME_CONSTANTS_CAPTURED, _POINTS = 12, 50_000
_FROM, _TO = 0.05, 0.7
_NOTHING_STORED = "Nothing was stored."


def calibrate(setup: Setup, *, said_to_be_empty: bool) -> tuple[Path, Calibration]:
    """Measure the fixture and store the result, unless it shows a fault."""
    config = setup.load_config()
    require_one_socket(config)
    part, fixture = setup.folder.load_part(setup.part, config)
    if not (fixture.leakage or fixture.lcr):
        raise RefusedError(
            f"Fixture {fixture.id} measures no 3-state leakage; it needs no calibration."
        )
    with ExitStack() as held:
        whole, empty = replace(setup, site=0).load_config(), Chips(faults=("empty_socket",))
        claimed = held.enter_context(WholeBench(setup, whole, empty))
        config = claimed.site(config.site)
        for role in config.lacking(["scope"] * bool(fixture.leakage) + ["lcr"] * bool(fixture.lcr)):
            raise RefusedError(f"{setup.config_path} has no {role}; add [instruments.{role}].")
        if not (config.has("smu") or said_to_be_empty):
            raise RefusedError(
                "With no SMU the station cannot tell that the socket is empty; look, then add "
                "--socket-is-empty."
            )
        if claimed.markers.files():
            raise InstrumentError(
                "bench", "an earlier run died on this bench; run `ccd-station safe` first"
            )
        site = held.enter_context(
            marked_site(setup, config, part, fixture, claimed.markers_of(config))
        )
        try:
            calibration = _measure(site)
        except (Stopped, PlanError, OverloadError) as trouble:
            raise InstrumentError("fixture", f"{trouble} {_NOTHING_STORED}") from None
    if faults := list(calibration.problems(fixture)):
        raise InstrumentError(
            "fixture", f"{'; '.join(faults)}; clean or mend it. {_NOTHING_STORED}"
        )
    path = calibration_path(setup.station, fixture, config.simulator is not None, config.site)
    write_calibration(path, calibration)
    return path, calibration


def _measure(site: Site) -> Calibration:
    identities: dict[str, str] = {}
    site.open(lambda found: identities.update({found.name: found.identity}))
    bench = Bench(site)
    wiring, lcr_pins = site.fixture.leakage, site.fixture.lcr.pins if site.fixture.lcr else ()
    for pin in (wiring.pins if wiring else lcr_pins) if site.config.has("smu") else ():
        if math.isfinite(dc.diode_volts(bench, pin)):
            raise RefusedError(f"{pin} conducts, so the socket is not empty; take the chip out.")
    site.clear_checks(site.part.protective_checks)  # There is no chip to protect.
    site.power_to(site.part.nominal)
    now = datetime.now(UTC).replace(microsecond=0)
    calibration = Calibration(
        VERSION, site.fixture.id, wiring_sha256(site.fixture), now, identities, {}
    )
    for pin in lcr_pins:
        with site.sourcing(LcrSignal(site, pin)) as signal:
            farads = signal.added_farads()
        calibration.open_farads[pin] = float(farads), farads.uncertainty
    if wiring:
        _measure_leakage(site, calibration)
    site.confirm_sound()
    return calibration


def _measure_leakage(site: Site, calibration: Calibration) -> None:
    bench, pins = Bench(site), calibration.pins
    wiring = bench.bias.wiring
    with bench.relays(**dict.fromkeys(wiring.relays, True)):
        farads = _capacitances(bench)
    pins.update({pin: PinCalibration(float(c), c.uncertainty, {}) for pin, c in farads.items()})
    site.use_calibration(calibration)  # The slope method already needs the capacitances.
    instruments: tuple[LeakageInstrument, ...] = ("scope", "smu")
    for instrument in instruments:
        sides = (
            leakage.observe(bench, wiring.pins, instrument) if site.config.has(instrument) else []
        )
        for pin in wiring.pins if sides else ():
            low, high = (side[pin].amps - float(side[pin].probe_amps) for side in sides)
            uncertainty = max(low.uncertainty, high.uncertainty)
            pins[pin].empty[instrument] = EmptyLeakage((float(low), float(high)), uncertainty)


def _capacitances(bench: Bench) -> dict[str, Reading]:
    """From the time constant with the bias resistor, in which the scope's gain has no part."""
    wiring, found = bench.bias.wiring, {}
    swing = (wiring.low_volts, wiring.high_volts)
    ohms = floating_pins.source_ohms(bench) * Reading(1.0, wiring.ohms_tolerance)
    for group in bench.scope.groups(wiring.pins):
        expected_s = float(ohms * max(map(bench.bias.probed_farads, group)))
        with bench.scope.probing(*group), bench.bias.applied(group, wiring.low_volts):
            bench.wait(_TIME_CONSTANTS_CAPTURED * expected_s)
            waves = bench.scope.capture(
                dict.fromkeys(group, swing),
                _TIME_CONSTANTS_CAPTURED * expected_s,
                trigger=Edge(group[0], swing[0] + 0.15 * (swing[1] - swing[0])),
                stimulus=partial(bench.bias.switch, group, wiring.high_volts),
                points=_POINTS,
            )
        for pin, wave in waves.items():
            if (step := Progress.of_step(wave, swing)) is None:
                problem = f"{pin} does not charge as its load should; clean or mend it."
                raise InstrumentError("fixture", f"{problem} {_NOTHING_STORED}")
            time_constants = math.log((1 - _FROM) / (1 - _TO))
            found[pin] = (step.crossing(_TO) - step.crossing(_FROM)) / time_constants / ohms
    return {pin: found[pin] for pin in wiring.pins}
