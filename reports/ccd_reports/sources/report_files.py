"""Finds each attempt's HTML report, so that an analysis can lead to it."""

import os
from pathlib import Path

from ccd_reports.names import NO_LOT, attempt_id_of
from ccd_reports.record import RECORD_FILE
from ccd_reports.sources.reading import Sources, listed


def report_files(sources: Sources) -> dict[str, Path]:
    """The absolute path of each report under the folders among `sources`, by attempt id."""
    reports: dict[str, Path] = {}
    for source in listed(sources):
        for folder, inner, files in os.walk(Path(source).expanduser().absolute()):
            inner[:] = [name for name in inner if name[0] not in "._" or name == NO_LOT]
            pages = [name for name in files if name.endswith(".html")]
            if pages and RECORD_FILE in files:
                reports.setdefault(attempt_id_of(Path(folder)), Path(folder, pages[0]))
    return reports
