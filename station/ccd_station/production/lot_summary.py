"""What End lot saves: the count for each tray, as HTML and CSV."""

import csv
import io
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from ccd_reports import durable
from ccd_reports.csv_report import as_text
from ccd_reports.names import NO_LOT, file_name
from ccd_reports.store import Store
from ccd_station.config.setup import Setup
from ccd_station.language.phrase import Phrase
from ccd_station.language.templates import render
from ccd_station.language.translator import Translator
from ccd_station.limits.reader import read_bins
from ccd_station.production.sent_bins import Sorting, sorting_of
from ccd_station.production.tally import Counts, Lot, Tally

FOLDER = "_lots"
_MOST_NAMED = 5
_STAMP = "%Y%m%dT%H%M%S%fZ"
_COLUMNS = (
    *("part", "stage", "lot", "run_type", "station", "operator", "ended"),
    *("tray", "bin", "bin_name", "count", "tray_count"),
)


class BinCount(NamedTuple):
    number: int
    name: str
    chips: int


class Tray(NamedTuple):
    number: int
    bins: tuple[BinCount, ...]

    @property
    def chips(self) -> int:
        return sum(each.chips for each in self.bins)


@dataclass(frozen=True)
class LotSummary:
    lot: Lot
    station: str
    # Everyone who tested a chip of the lot.
    operators: str
    began: datetime | None
    ended: datetime
    counts: Counts
    trays: tuple[Tray, ...]
    html: Path
    # What a handler was sent, if one sorted this lot.
    sorting: Sorting | None = None

    @property
    def chips_by_tray(self) -> dict[int, int]:
        """What the trays should hold: by the bins that a handler was sent, or by the records."""
        return self.sorting.trays if self.sorting else {t.number: t.chips for t in self.trays}

    @property
    def disagreement(self) -> str:
        if not (self.sorting and (unsorted := self.sorting.unsorted)):
            return ""
        return Phrase(
            "No bin was confirmed for these chips, so the trays may differ from the records: "
            "{serials}",
            serials=", ".join(unsorted[:_MOST_NAMED]) + (", …" if unsorted[_MOST_NAMED:] else ""),
        )


def save_summary(setup: Setup, tally: Tally, station: str, tr: Translator) -> LotSummary:
    lot, store, ended = tally.lot, Store(setup.results), datetime.now(UTC)
    names = {entry.number: entry.name for entry in read_bins(setup.folder.limits)}
    trays = tuple(
        Tray(tray, tuple(BinCount(bin_, names.get(bin_, ""), n) for (_, bin_), n in rows))
        for tray, rows in groupby(sorted((+tally.trays).items()), key=lambda row: row[0][0])
    )
    stem = f"{file_name(lot.name) or NO_LOT}_{lot.stage}_{ended:{_STAMP}}"
    html = store.root / FOLDER / file_name(lot.part) / f"{stem}.html"
    operators = ", ".join(tally.operators)
    sorting = sorting_of(store, tally, setup.by_handler)
    summary = LotSummary(
        lot, station, operators, tally.first_started, ended, tally.counts, trays, html, sorting
    )
    try:
        durable.write_atomically(html.with_suffix(".csv"), _csv(summary))
        durable.write_atomically(html, render("lot.html", tr, summary=summary).encode())
    except OSError as error:
        raise store.unwritable(error) from None
    return summary


class SavedSummary(NamedTuple):
    ended: datetime
    part: str
    lot: str
    html: Path


def saved_summaries(store: Store, stage: str) -> list[SavedSummary]:
    """Every summary of this stage in the results folder, newest first."""
    saved = []
    for html in (store.root / FOLDER).glob(f"*/*_{stage}_*Z.html"):
        lot, _, stamp = html.stem.rpartition(f"_{stage}_")
        with suppress(ValueError):
            ended = datetime.strptime(stamp, _STAMP).replace(tzinfo=UTC)
            name = "" if lot == NO_LOT else unquote(lot)
            saved.append(SavedSummary(ended, unquote(html.parent.name), name, html))
    return sorted(saved, reverse=True)


def _csv(summary: LotSummary) -> bytes:
    texts = (*summary.lot, summary.station, summary.operators)
    identity = (*map(as_text, texts), f"{summary.ended:%Y-%m-%dT%H:%M:%SZ}")
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(_COLUMNS)
    writer.writerows(
        (*identity, tray.number, each.number, as_text(each.name), each.chips, tray.chips)
        for tray in summary.trays
        for each in tray.bins
    )
    return text.getvalue().encode("utf-8-sig")
