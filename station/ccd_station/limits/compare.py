"""Compares two limit tables by what they mean."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ccd_reports.units import convert, parse_unit, window
from ccd_station.limits.table import LimitTable, Row

_WEAKER = ("loosened", "turned off", "removed")


class Change(NamedTuple):
    kind: str
    name: str
    corner: str
    pins: tuple[str, ...]
    detail: str

    @property
    def weakens(self) -> bool:
        """Whether a chip that failed before could pass now."""
        return self.kind in _WEAKER


def compare(before: LimitTable, after: LimitTable) -> list[Change]:
    """Those that weaken the table come first. Pins that changed alike share an entry."""
    old, new = _by_key(before), _by_key(after)
    pins: dict[tuple[str, str, str, str], list[str]] = {}
    for name, pin, corner in {**old, **new}:
        for kind, detail in _changes(old.get((name, pin, corner)), new.get((name, pin, corner))):
            pins.setdefault((kind, name, corner, detail), []).extend(filter(None, [pin]))
    changes = [Change(k, n, c, tuple(p), detail) for (k, n, c, detail), p in pins.items()]
    return sorted(changes, key=lambda change: not change.weakens)


def _by_key(table: LimitTable) -> dict[tuple[str, str, str], Row]:
    return {(r.name, pin, r.corner): r for r in table.rows for pin in r.pins or ("",)}


def _changes(old: Row | None, new: Row | None) -> Iterator[tuple[str, str]]:
    if old is None or new is None:
        row = old or new
        assert row is not None
        yield "added" if new else "removed", f"{_window(row)}, {row.action}"
        return
    if old.action != new.action:
        kind = {old.action: "turned off", new.action: "turned on"}.get("judge", "changed")
        yield kind, f"action {old.action} → {new.action}"
    moved = f"{_window(old)} → {_window(new)}"
    if parse_unit(old.unit).base != parse_unit(new.unit).base:
        yield "loosened", f"{moved}: another kind of unit, so the two cannot be compared"
    elif (was := _bounds(old)) != (now := _bounds(new)):
        yield "loosened" if now[0] < was[0] or now[1] > was[1] else "tightened", moved
    if old.text_pattern != new.text_pattern:
        yield "loosened", f"pattern {old.pattern} → {new.pattern}, which may match other text"
    if old.auto_guard != new.auto_guard:
        kind, state = ("tightened", "on") if new.auto_guard else ("loosened", "off")
        yield kind, f"the automatic guard band is now {state}"
    if old.every != new.every:
        kind = "loosened" if new.every % old.every == 0 or old.every % new.every else "tightened"
        yield kind, f"measured on 1 unit in {old.every} → 1 in {new.every}"
    if old.on_fail != new.on_fail:
        kind = "loosened" if old.on_fail == "stop" else "changed"
        yield kind, f"on_fail {old.on_fail or 'by policy'} → {new.on_fail or 'by policy'}"
    for column in ("basis", "bin", "number"):
        if getattr(old, column) != getattr(new, column):
            yield "changed", f"{column} {getattr(old, column)} → {getattr(new, column)}"


def _bounds(row: Row) -> tuple[float, float]:
    low, high = row.accepted
    base = parse_unit(row.unit).base
    return (
        -math.inf if low is None else convert(low, row.unit, base),
        math.inf if high is None else convert(high, row.unit, base),
    )


def _window(row: Row) -> str:
    return row.text_pattern or window(*row.accepted, row.unit) + (
        " after its guard band" if row.guard else ""
    )
