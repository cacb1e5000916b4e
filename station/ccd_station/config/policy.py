"""The [policy] table of station.toml."""

from typing import Annotated

from msgspec import Meta

from ccd_station.config.toml_file import Strict


class Policy(Strict, frozen=True):
    serial_pattern: str = r"[A-Za-z0-9][A-Za-z0-9._-]*"
    # Shown beside a serial that does not fit. Without it, one is made up from the pattern.
    serial_example: str = ""
    serials_ignore_case: bool = False
    # What the scanner sends before each code.
    scan_prefix: str = ""
    serials_restart_each_lot: bool = False
    # For chips that carry no code.
    number_units: bool = False
    require_lot: bool = False
    require_operator: bool = False
    stop_at_first_failure: bool = False
    # For these two, 0 turns the rule off.
    most_attempts: Annotated[int, Meta(ge=0)] = 0
    hold_after_failures: Annotated[int, Meta(ge=0)] = 0
    # The bins whose chips are reseated and tested once more before they go in a tray.
    retest_bins: tuple[int, ...] = (2,)
    warn_if_lid_stays_shut: bool = True
    # As `ccd-station pin` prints it.
    lead_pin_hash: Annotated[
        str, Meta(pattern=r"^(pbkdf2-sha256:[1-9][0-9]{0,6}:[0-9a-f]{32}:[0-9a-f]{64})?\Z")
    ] = ""
    language: str = "en"
    # Wall time after which a unit is stopped, however far it got.
    deadline_s: Annotated[float, Meta(gt=0, le=86_400)] = 900.0
