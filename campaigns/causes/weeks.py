"""A seeded week of production, as `load` would give it. No chip is simulated."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

HOURS = 7 * 24
_START = pd.Timestamp("2025-03-03", tz="UTC")
_SHIFT_HOURS = 8
_CONTACT, _LEAKAGE = 0, 1
Mask = NDArray[np.bool_]


@dataclass
class Week:
    """A line drawn at random: its size, its benches, how lots reach them, and how lots differ.

    Each unit has a chance of failing contact and one of being bad, and readings in sigmas.
    """

    chance: np.random.Generator
    units: pd.DataFrame
    sigmas: NDArray[np.float64]
    contact: NDArray[np.float64]
    bad: NDArray[np.float64]
    retests: bool
    # Each unit's limits on the levels, in sigmas.
    limit: NDArray[np.float64] = field(init=False)

    def __post_init__(self) -> None:
        self.limit = np.full(len(self.units), 10.0)

    def pick(self, column: str) -> tuple[str, Mask]:
        """One level, chosen by its share of the units, and those units."""
        level = self.units[column].iloc[self.chance.integers(len(self.units))]
        return str(level), (self.units[column] == level).to_numpy()

    def during(self, start: float, hours: float) -> Mask:
        return self.units["hour"].between(start, start + hours).to_numpy()


def sound_week(
    seed: int, *, sites: int = 1, own_fixtures: bool = False, lot_sigma: float | None = None
) -> Week:
    chance = np.random.default_rng(seed)
    count, stations = int(chance.choice([1500, 3000, 5000])), int(chance.integers(2, 5))
    hour, station = np.sort(chance.uniform(0, HOURS, count)), chance.integers(stations, size=count)
    size = int(chance.choice([100, 200, 400]))
    if chance.random() < 0.5:
        lot = np.arange(count) // size
    else:  # Each lot goes whole to one station.
        lot = pd.Series(station).groupby(station).cumcount().to_numpy() // size * stations + station
    shift, day = (hour // _SHIFT_HOURS).astype(int), (hour // 24).astype(int)
    # Fixtures, one of them spare, change places each day.
    places = np.array([chance.permutation(stations + 1) for _ in range(7)])
    operator = shift % 3 * stations + (station + day * chance.integers(2)) % stations
    units = pd.DataFrame(
        {
            "hour": hour,
            "lot": np.char.mod("L%02d", lot),
            "station": np.char.mod("bench-%d", station),
            "fixture_id": np.char.mod("FX%d", station if own_fixtures else places[day, station]),
            "operator": np.char.mod("op%02d", operator),
            "site": chance.integers(1, sites + 1, count),
            "limits_revision": "A",
        }
    )
    checks, lots = int(chance.choice([8, 20, 40])), lot.max() + 1
    lot_sigma = chance.choice([0, 0.2, 0.5]) if lot_sigma is None else lot_sigma
    sigmas = chance.normal(size=(count, checks))
    sigmas += lot_sigma * chance.normal(size=(lots, checks))[lot]
    sigmas += 0.1 * chance.normal(size=(stations, checks))[station]
    bad = chance.choice([0.002, 0.01, 0.03]) * np.exp(lot_sigma / 2 * chance.normal(size=lots))[lot]
    contact = np.full(count, chance.choice([0.001, 0.01]))
    return Week(chance, units, sigmas, contact, bad, retests=chance.random() < 0.5)


def rows_of(week: Week) -> pd.DataFrame:
    """The checks are contact, a lognormal leakage, a coarsely read level, and further levels."""
    chance, (count, checks) = week.chance, week.sigmas.shape
    defect = np.where(chance.random(count) < week.bad, chance.integers(1, checks, count), -1)
    units = week.units.assign(unit=np.arange(count), attempt=1)
    first = _readings(week, units, defect, week.contact)
    failed = _outside(week, units, first).any(axis=1) & week.retests
    again = units.assign(hour=units["hour"] + 0.02, attempt=2).loc[np.flatnonzero(failed)]
    values = np.concatenate([first, _readings(week, again, defect, week.contact)])
    attempts = pd.concat([units, again], ignore_index=True)
    order = attempts["hour"].argsort().to_numpy()
    attempts, values = attempts.iloc[order].reset_index(drop=True), values[order]
    outside, (low, high) = _outside(week, attempts, values), _limits(week, attempts)
    # A unit that fails contact is tested no further.
    measured = ~outside[:, [_CONTACT]] | (np.arange(checks) == _CONTACT)
    at, check = np.nonzero(measured)
    names = ["contact", "leakage", *(f"level_{n}" for n in range(2, checks))]
    rows = _facts(attempts, outside).iloc[at].reset_index(drop=True)
    return rows.assign(
        name=pd.Categorical.from_codes(check, pd.Index(names)),
        unit=pd.Categorical.from_codes((check == _LEAKAGE).astype(int), pd.Index(["V", "nA"])),
        result=pd.Categorical.from_codes(outside[measured].astype(int), pd.Index(["PASS", "FAIL"])),
        value=values[measured],
        low=low[measured],
        high=high[measured],
        repeat=1,
    )


def _readings(
    week: Week, units: pd.DataFrame, defect: NDArray[np.int64], contact: NDArray[np.float64]
) -> NDArray[np.float64]:
    unit = units["unit"].to_numpy()
    sigmas = week.sigmas[unit] + 0.05 * week.chance.normal(size=(len(unit), week.sigmas.shape[1]))
    sigmas[:, 2] = sigmas[:, 2].round()
    sigmas[np.arange(sigmas.shape[1]) == defect[unit, None]] = 25
    sigmas[week.chance.random(len(unit)) < contact[unit], _CONTACT] = 200
    values = 1 + sigmas / 100
    values[:, _LEAKAGE] = np.exp(0.6 * sigmas[:, _LEAKAGE])
    return values


def _limits(week: Week, units: pd.DataFrame) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    reach = np.full((len(units), week.sigmas.shape[1]), 0.1)
    reach[:, -1] = week.limit[units["unit"].to_numpy()] / 100
    low, high = 1 - reach, 1 + reach
    low[:, _LEAKAGE], high[:, _LEAKAGE] = np.nan, 200
    return low, high


def _outside(week: Week, units: pd.DataFrame, values: NDArray[np.float64]) -> Mask:
    low, high = _limits(week, units)
    return (values < low) | (values > high)


def _facts(attempts: pd.DataFrame, outside: Mask) -> pd.DataFrame:
    failed, serial = outside.any(axis=1), np.char.mod("SN%05d", attempts["unit"].to_numpy())
    facts = attempts.drop(columns=["hour", "unit"]).assign(
        serial=serial,
        chip=serial,
        attempt_id=np.char.mod("a%05d", np.arange(len(attempts))),
        started=(_START + pd.to_timedelta(attempts["hour"], unit="h")).dt.floor("us"),
        verdict=np.where(failed, "FAIL", "PASS"),
        bin=np.where(outside[:, _CONTACT], 2, np.where(failed, 4, 1)),
        **{"part": "amp", "stage": "final", "run_type": "production", "basis": "house"},
        **dict.fromkeys(("pin", "corner", "bin_name"), ""),
    )
    texts = [name for name in facts if pd.api.types.is_string_dtype(facts[name])]
    return facts.astype(dict.fromkeys(texts, "category"))
