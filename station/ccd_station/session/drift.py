"""Compares the golden chip's readings with its stored values."""

import math
from collections.abc import Iterable, Iterator

from ccd_reports.record import Event, Measurement
from ccd_reports.units import GO_NO_GO, TEXT, UnitError, convert, engineering
from ccd_station.config.line import GoldenConfig
from ccd_station.language.phrase import Phrase

GOLDEN_INSTRUCTION = Phrase("Put the golden chip back in its box.")


def drifts(
    reference: Iterable[Measurement], measured: Iterable[Measurement], golden: GoldenConfig
) -> Iterator[str]:
    """Each value that has moved too far from the stored one."""
    stored = {(m.key, m.point): m for m in reference}
    for now in (m for m in measured if m.result == "PASS" and m.unit not in (GO_NO_GO, TEXT)):
        try:
            then = stored[now.key, now.point]
            value, uncertainty = (
                convert(v, then.unit, now.unit) for v in (then.value, then.uncertainty or 0)
            )
        except (KeyError, UnitError):
            yield f"{now.label} has no stored value; learn the golden chip again"
            continue
        limits = [limit for limit in (now.low, now.high) if limit is not None]
        width = (
            limits[1] - limits[0] if len(limits) == 2 else max(abs(limits[0] - value), abs(value))
        )
        noise = math.hypot(uncertainty, now.uncertainty or 0)
        allowed = golden.allowed.get(now.name, max(golden.tolerance * width, 2 * noise))
        if abs(now.value - value) > allowed:
            read, was, most = (engineering(v, now.unit, 5) for v in (now.value, value, allowed))
            yield f"{now.label} reads {read}, not {was} ± {most}"


def drift_fault(found: list[str]) -> Event:
    more = f" (and {len(found) - 1} more)" if found[1:] else ""
    message = (
        f"The station has drifted: the golden chip's {found[0]}{more}. Have the bench checked."
    )
    return Event("fault", message, "bench")
