"""Results as one typed DataFrame, or as a stream of them."""

import warnings
from collections.abc import Iterator

import pandas as pd
import pyarrow as pa

from ccd_reports.errors import ReportError
from ccd_reports.sources import reading, rows
from ccd_reports.sources.batch import IDENTITY, Batch, empty, joined, stacked
from ccd_reports.sources.notes import Notes
from ccd_reports.sources.reading import Sources
from ccd_reports.sources.selection import Moment, Names, Selection
from ccd_reports.stdf import pairing

_MOST_NAMED = 10


def load(
    source: Sources,
    *,
    part: Names = None,
    stage: Names = None,
    lot: Names = None,
    since: Moment = None,
    until: Moment = None,
    serials_per_lot: bool = False,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Every measurement in one or several sources, a row each, oldest attempt first.

    A source is a folder, or a CSV, STDF or Parquet file. `part`, `stage` and `lot` take a name or
    a list. `since` and `until` are inclusive dates or times, in UTC unless they name a zone.
    `attempt` counts a unit's PASS and FAIL attempts over its whole history, before any filter.
    With `serials_per_lot`, the same serial in another lot is another unit.

    A damaged file gives a warning and an entry in `.attrs["problems"]`, and the rest load. If
    nothing else could be read, it raises ReportError. What had to be assumed of a tester's file
    gives a warning too, and an entry in `.attrs["remarks"]`.
    """
    selection = Selection.of(part, stage, lot, since, until)
    with Notes(progress) as notes:
        frame = load_selected(source, selection, serials_per_lot, notes)
    for warning in warnings_of(notes):
        warnings.warn(warning, stacklevel=2)
    return frame


def load_selected(
    source: Sources, selection: Selection, serials_per_lot: bool, notes: Notes
) -> pd.DataFrame:
    batches: list[Batch] = []
    sources = reading.listed(source)
    history, changes, conditions = _survey(sources, selection, serials_per_lot, notes, batches)
    for batch in batches:
        rows.convert_units(batch, changes)
    measurements = dict(joined(batches).measurements.items())
    pa.default_memory_pool().release_unused()
    frame = rows.spread(history, measurements, conditions)
    frame.attrs["problems"] = tuple(notes.problems.values())
    frame.attrs["remarks"] = tuple(notes.remarks)
    return frame


class Stream:
    """What `load` gives, a batch at a time. It reads twice, and holds only a row an attempt."""

    def __init__(
        self, source: Sources, selection: Selection, serials_per_lot: bool, notes: Notes
    ) -> None:
        self._read = (reading.listed(source), selection, notes)
        survey = _survey(self._read[0], selection, serials_per_lot, notes, None)
        self.attempts, self._changes, self._conditions = survey

    def __iter__(self) -> Iterator[pd.DataFrame]:
        count = 0
        for batch in reading.read(*self._read):
            # An attempt sealed since the survey has no number, and waits for the next export.
            places = self.attempts.index.get_indexer(_keys(batch.attempts))
            if (known := places >= 0).any():
                attempts = self.attempts.iloc[places[known]].reset_index(drop=True)
                batch = Batch(attempts, batch.only(known).measurements)
                rows.convert_units(batch, self._changes)
                count += len(attempts)
                yield rows.spread(attempts, dict(batch.measurements.items()), self._conditions)
        if count < len(self.attempts):
            raise ReportError(
                f"{len(self.attempts) - count} attempts vanished while being read; try again"
            )


def warnings_of(notes: Notes) -> Iterator[str]:
    if notes.problems:
        yield describe_problems(list(notes.problems.values()))
    yield from notes.remarks[:_MOST_NAMED]
    if notes.remarks[_MOST_NAMED:]:
        yield f"There are {len(notes.remarks) - _MOST_NAMED} more such remarks."


def describe_problems(problems: list[str]) -> str:
    files = "1 file" if len(problems) == 1 else f"{len(problems)} files"
    more = [f"and {len(problems) - _MOST_NAMED} more"] if problems[_MOST_NAMED:] else []
    return "\n  ".join([f"{files} could not be read in full:", *problems[:_MOST_NAMED], *more])


def _survey(
    sources: list[reading.Source],
    selection: Selection,
    serials_per_lot: bool,
    notes: Notes,
    keep: list[Batch] | None,
) -> tuple[pd.DataFrame, list[tuple[str, ...]], dict[str, bool]]:
    """The selected attempts, numbered and as read; the units to convert; and the conditions."""
    histories, used = [], []
    conditions: dict[str, bool] = {}
    for batch in reading.read(sources, selection, notes):
        histories.append(batch.attempts)
        batch = batch.only(selection.matches(batch.attempts))
        if len(batch.attempts):
            used.append(rows.units_used(batch))
            rows.note_conditions(batch, conditions)
            if keep is not None:
                keep.append(batch)
    if notes.problems and not notes.attempts_read:
        problems = list(notes.problems.values())
        raise ReportError(describe_problems(problems) if problems[1:] else problems[0])
    history = stacked(histories) if histories else empty().attempts
    keys, selected = _keys(history), selection.matches(history)
    history = rows.with_dies(pairing.identified(history, notes, selection.stages))
    history = rows.numbered(history, serials_per_lot).set_axis(keys)
    return history[selected], rows.conversions(used), conditions


def _keys(attempts: pd.DataFrame) -> pd.Index:
    ids, serials = (attempts[name].astype(str) for name in IDENTITY)
    return pd.Index(ids + "\n" + serials)
