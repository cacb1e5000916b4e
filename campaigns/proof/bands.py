"""The band of doubt near a limit, and whether the uncertainty that sets it is honest."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from campaigns.proof.cases import LimitCase
from ccd_reports.record import LEAST_UNCERTAINTY_RATIO, Measurement

LEAST_COVERAGE = 0.95
# An uncertainty is inflated if it is this many times every error, and wide enough to matter.
_INFLATION, _HARMLESS_RATIO = 20, 10
_COLUMNS = (
    *("part", "check", "side", "basis", "unit", "limit", "guard", "uncertainty"),
    *("in_doubt_from", "in_doubt_to", "ratio", "largest_error"),
)


@dataclass(frozen=True)
class Band:
    """What chips of known value showed of one limit, each on a bench of its own."""

    case: LimitCase
    # The reading of the chip that is right at the limit.
    at_limit: Measurement
    # For each chip: its reading less its true value, and the uncertainty that was stated.
    errors: Sequence[tuple[float, float]]

    @property
    def uncertainty(self) -> float:
        return self.at_limit.uncertainty or 0.0

    @property
    def ratio(self) -> float:
        return self.at_limit.uncertainty_ratio or 0.0

    @property
    def largest_error(self) -> float:
        return max(abs(error) for error, _ in self.errors)

    @property
    def covered(self) -> list[bool]:
        return [abs(error) <= stated for error, stated in self.errors]

    @property
    def is_inflated(self) -> bool:
        return self.ratio < _HARMLESS_RATIO and self.uncertainty > _INFLATION * self.largest_error

    @property
    def lacks_guard(self) -> bool:
        row = self.case.row
        weak = row.basis == "datasheet" and self.ratio < LEAST_UNCERTAINTY_RATIO
        return weak and (self.at_limit.guard or 0.0) < self.uncertainty


def in_doubt(reading: Measurement) -> bool:
    """Whether a failed reading is near enough to its limit to have come from a good chip."""
    limits = [limit for limit in (reading.low, reading.high) if limit is not None]
    beyond = min((abs(reading.value - limit) for limit in limits), default=0.0)
    return 0 < beyond <= (reading.guard or 0.0) + (reading.uncertainty or 0.0)


def write_bands(bands: Iterable[Band], file: Path) -> None:
    with file.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(_COLUMNS)
        for band in sorted(bands, key=lambda b: (b.case.part, b.case.row.line, b.case.side)):
            case, row, width = band.case, band.case.row, band.uncertainty
            names = case.part, band.at_limit.label, case.side, row.basis, row.unit
            ends = (f"{case.accepted + sign * width:.6g}" for sign in (-1, 1))
            printed = row.high if case.side == "high" else row.low
            figures = (
                f"{printed:g}",
                f"{band.at_limit.guard or 0:g}",
                f"{width:.2g}",
                *ends,
                f"{band.ratio:.1f}",
            )
            writer.writerow((*names, *figures, f"{band.largest_error:.2g}"))
