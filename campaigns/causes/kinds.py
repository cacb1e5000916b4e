"""Kinds of week. Each makes one from a seed, and says what its first finding must be."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from campaigns.causes.weeks import HOURS, Week, rows_of, sound_week
from ccd_reports.yield_report.findings import findings
from ccd_reports.yield_report.study import study

_LAST = -1


class Planted(NamedTuple):
    """`expected` is a pattern for the start of the first finding, or None if there must be none."""

    week: Week
    expected: str | None


def sound(seed: int) -> Planted:
    return Planted(sound_week(seed), None)


def sound_with_four_sites(seed: int) -> Planted:
    return Planted(sound_week(seed, sites=4), None)


def sound_with_lots_a_sigma_apart(seed: int) -> Planted:
    return Planted(sound_week(seed, lot_sigma=1.0), None)


def fixture_fails_contact_for_half_a_day(seed: int, rate: float = 0.4) -> Planted:
    week = sound_week(seed)
    start = 24 * week.chance.integers(7) + week.chance.uniform(0, 12)
    spell = week.during(start, 12)
    fixture = week.chance.choice(week.units["fixture_id"][spell])
    week.contact[spell & (week.units["fixture_id"] == fixture)] = rate
    return Planted(week, f"Fixture {fixture} yields")


def fixture_fails_one_contact_in_five_for_half_a_day(seed: int) -> Planted:
    return fixture_fails_contact_for_half_a_day(seed, 0.2)


def station_reads_three_sigma_high(seed: int) -> Planted:
    week = sound_week(seed)
    station, own = week.pick("station")
    week.sigmas[own, _LAST] += 3
    return Planted(week, f"Station {station} reads .* high on level")


def station_and_its_only_fixture_read_high(seed: int) -> Planted:
    week = sound_week(seed, own_fixtures=True)
    station, own = week.pick("station")
    week.sigmas[own, _LAST] += 3
    return Planted(week, f"Station {station} reads .*cannot tell .*fixture FX{station[-1]}")


def station_drifts(seed: int) -> Planted:
    week = sound_week(seed)
    station, own = week.pick("station")
    week.sigmas[own, _LAST] += 4 * week.units["hour"][own] / HOURS
    return Planted(week, f"Station {station} has drifted up")


def site_of_one_station_fails(seed: int) -> Planted:
    week = sound_week(seed, sites=4)
    (station, own), (site, at) = week.pick("station"), week.pick("site")
    week.contact[own & at] = 0.15
    return Planted(week, f"Station {station}, site {site} yields")


def site_reads_low(seed: int) -> Planted:
    week = sound_week(seed, sites=4)
    site, own = week.pick("site")
    week.sigmas[own, _LAST] -= 2
    return Planted(week, f"Site {site} reads .* low")


def lot_is_bad(seed: int) -> Planted:
    week = sound_week(seed)
    lot, own = week.pick("lot")
    week.bad[own] = 0.25
    return Planted(week, f"Lot {lot} yields")


def lot_is_shifted(seed: int) -> Planted:
    week = sound_week(seed)
    lot, own = week.pick("lot")
    week.sigmas[own, _LAST] += 4
    return Planted(week, f"Lot {lot} reads .* high")


def operator_misloads(seed: int) -> Planted:
    week = sound_week(seed)
    operator, own = week.pick("operator")
    week.contact[own] = 0.12
    return Planted(week, f"Operator {operator} yields")


def revision_tightens_a_limit(seed: int) -> Planted:
    week = sound_week(seed)
    later = week.during(week.chance.uniform(24, HOURS - 24), HOURS)
    week.units.loc[later, "limits_revision"] = "B"
    week.limit[later] = 1.6
    return Planted(week, "Limits revision B yields")


def check_steps_in_time(seed: int) -> Planted:
    week = sound_week(seed)
    week.sigmas[week.during(week.chance.uniform(24, HOURS - 24), HOURS), _LAST] += 2.5
    return Planted(week, r"level_\d+ has stepped up")


def check_drifts(seed: int) -> Planted:
    week = sound_week(seed)
    week.sigmas[:, _LAST] += 4 * week.units["hour"] / HOURS
    return Planted(week, r"level_\d+ has drifted up")


def rare_failures_come_from_one_fixture(seed: int) -> Planted:
    week = sound_week(seed)
    fixture, own = week.pick("fixture_id")
    week.bad[:], week.contact[:] = 0.001, 0.0002
    week.contact[own] = 20 / own.sum()
    return Planted(week, f"Fixture {fixture} yields")


def fixture_fails_while_a_station_reads_high(seed: int) -> Planted:
    week, expected = fixture_fails_contact_for_half_a_day(seed)
    station, own = week.pick("station")
    week.sigmas[own, _LAST] += 3
    return Planted(week, f"{expected}.*\nStation {station} reads")


KINDS: list[Callable[[int], Planted]] = [
    *(sound, sound_with_four_sites, sound_with_lots_a_sigma_apart),
    *(fixture_fails_contact_for_half_a_day, fixture_fails_one_contact_in_five_for_half_a_day),
    *(station_reads_three_sigma_high, station_and_its_only_fixture_read_high, station_drifts),
    *(site_of_one_station_fails, site_reads_low, lot_is_bad, lot_is_shifted, operator_misloads),
    *(revision_tightens_a_limit, check_steps_in_time, check_drifts),
    *(rare_failures_come_from_one_fixture, fixture_fails_while_a_station_reads_high),
]


def tried(kind: Callable[[int], Planted], seed: int) -> tuple[bool, list[str]]:
    """Whether the report is right about this week, and its findings."""
    week, expected = kind(
        int(np.random.SeedSequence([KINDS.index(kind), seed]).generate_state(1)[0])
    )
    (part,) = study(rows_of(week), None, []).parts
    found = list(map(str, findings(part)))
    return not found if expected is None else bool(re.match(expected, "\n".join(found))), found
