"""The tables of station.toml that join a station to a line. Each is off until it is given."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta, field

from ccd_station.config.toml_file import Strict


class DatabaseConfig(Strict, frozen=True):
    url: Annotated[str, Meta(pattern="^postgres(ql)?://")]
    # How long a unit may wait to hear of its attempts on other stations.
    timeout_s: Annotated[float, Meta(ge=0, le=60)] = 0.25

    def __repr__(self) -> str:
        return "DatabaseConfig(...)"  # The URL may hold a password.


class HooksConfig(Strict, frozen=True):
    timeout_s: Annotated[float, Meta(gt=0, le=600)] = 5.0
    # What becomes of a unit when `ccd_before_unit` raises or is late.
    on_error: Literal["refuse", "test"] = "refuse"
    # Call the hooks for simulated units too, to try them out.
    simulated: bool = False


class CalibrationConfig(Strict, frozen=True):
    # The last day on which each instrument, by its serial, may be used.
    due: dict[str, date] | None = None
    warn_days: Annotated[int, Meta(ge=0)] = 30
    # How long what `ccd-station calibrate` measured of a fixture may be used.
    fixture_days: Annotated[int, Meta(ge=1, le=36_500)] = 365


class GoldenConfig(Strict, frozen=True):
    serial: Annotated[str, Meta(min_length=1)]
    each_lot: bool = True
    every_hours: Annotated[float, Meta(gt=0)] | None = None
    # How far a value may drift, as a fraction of its window.
    tolerance: Annotated[float, Meta(gt=0, le=1)] = 0.1
    # Instead, for some checks by name: how far, in the row's unit.
    allowed: dict[str, Annotated[float, Meta(ge=0)]] = field(default_factory=dict)
