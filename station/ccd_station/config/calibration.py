"""What `ccd-station calibrate` measured of an empty fixture, kept in the station folder."""

import hashlib
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import tomli_w
from msgspec import Meta

from ccd_reports import durable
from ccd_station.config.fixture import Fixture
from ccd_station.config.part import Positive
from ccd_station.config.toml_file import Strict, convert, read_toml
from ccd_station.errors import RefusedError

VERSION = 1
LeakageInstrument = Literal["scope", "smu"]
Uncertainty = Annotated[float, Meta(ge=0)]
# Beyond these a fixture is dirty or broken, and correcting for it would only hide that.
_MOST_EMPTY_SHARE, _MOST_LOAD_ERROR, _MOST_STRAY_FARADS = 0.05, 0.1, 100e-12
# No track has less, so its relay does not move.
_LEAST_STRAY_FARADS = 0.3e-12


class EmptyLeakage(Strict, frozen=True):
    """What an instrument reads with no chip, at the low and the high level."""

    amps: tuple[float, float]
    uncertainty_amps: Uncertainty


class PinCalibration(Strict, frozen=True):
    # All that is on the pin, with the probe.
    farads: Positive
    uncertainty_farads: Uncertainty
    empty: dict[LeakageInstrument, EmptyLeakage]


class Calibration(Strict, frozen=True):
    version: int
    fixture_id: str
    wiring_sha256: str
    measured: datetime
    instruments: dict[str, str]
    pins: dict[str, PinCalibration]
    # What each pin adds to the LCR meter's reading with no chip, and the uncertainty of that.
    open_farads: dict[str, tuple[float, Uncertainty]] = msgspec.field(default_factory=dict)

    def problems(self, fixture: Fixture) -> Iterator[str]:
        for pin, (farads, _) in self.open_farads.items():
            if not _LEAST_STRAY_FARADS <= farads <= _MOST_STRAY_FARADS:
                yield f"{pin} adds {farads * 1e12:z.2f} pF to the LCR meter's reading"
        wiring = fixture.leakage
        for pin in wiring.pins if wiring else ():
            assert wiring is not None
            if pin not in self.pins:
                yield f"{pin} is missing"
                continue
            found, fitted = self.pins[pin], fixture.load_on(pin, fixture.leakage_relays)
            slack = fitted.uncertainty + _MOST_LOAD_ERROR * fitted
            if not -slack <= found.farads - fitted <= slack + _MOST_STRAY_FARADS:
                yield f"{pin} has {found.farads * 1e12:.0f} pF, not {fitted * 1e12:.0f} pF"
            # An instrument at the edge of its accuracy must not make a clean board look dirty.
            most = _MOST_EMPTY_SHARE * wiring.full_scale_amps
            readings = [(abs(a), e.uncertainty_amps) for e in found.empty.values() for a in e.amps]
            if leaks := [amps for amps, error in readings if not amps - error <= most]:
                yield f"{pin} leaks {max(leaks) * 1e6:.3g} µA with no chip"


def wiring_sha256(fixture: Fixture) -> str:
    """A digest of all in fixture.toml that a calibration depends on."""
    pins = fixture.leakage.pins if fixture.leakage else ()
    loads = [float(fixture.load_on(pin, fixture.leakage_relays)) for pin in pins]
    wiring = (fixture.scope, fixture.leakage, loads, *filter(None, [fixture.lcr]))
    return hashlib.sha256(msgspec.json.encode(wiring)).hexdigest()


def calibration_path(station: Path, fixture: Fixture, simulated: bool, site: int = 0) -> Path:
    """A simulated bench has a file of its own, which can never correct a real reading."""
    name = "".join(c if c.isalnum() or c in "-_" else f"%{ord(c):02X}" for c in fixture.id)
    name += f".site{site}" if site else ""
    return station / "calibration" / f"{name}{'.simulated' * simulated}.toml"


def write_calibration(path: Path, calibration: Calibration) -> None:
    text = tomli_w.dumps(msgspec.to_builtins(calibration, builtin_types=(datetime,)))
    try:
        durable.write_atomically(path, text.encode("utf-8"))
    except OSError as error:
        raise RefusedError(
            f"{path}: cannot be written ({error.strerror}); check the folder and its permissions"
        ) from None


def read_calibration(path: Path, fixture: Fixture) -> Calibration | None:
    """None if there is no file. One that cannot be trusted is refused."""
    if not (fixture.leakage or fixture.lcr) or not path.exists():
        return None
    remedy = "run `ccd-station calibrate` again, or delete the file"
    try:
        table = read_toml(path)
        if table.get("version") != VERSION:
            raise RefusedError(f"{path}: this program reads version {VERSION} only")
        calibration = convert(table, Calibration, path)
    except RefusedError as error:
        raise RefusedError(f"{str(error).partition('; ')[0]}; {remedy}") from None
    if (calibration.fixture_id, calibration.wiring_sha256) != (fixture.id, wiring_sha256(fixture)):
        raise RefusedError(f"{path}: fixture.toml has changed since it was measured; {remedy}")
    for problem in calibration.problems(fixture):
        raise RefusedError(f"{path}: {problem}; {remedy}")
    return calibration
