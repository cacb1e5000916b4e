"""The yield report as one self-contained page."""

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from plotly.offline import get_plotlyjs

from ccd_reports.analysis.part_average import LEAST_PARTS
from ccd_reports.analysis.population import check_key
from ccd_reports.analysis.yields import yields_of
from ccd_reports.csv_report import TAG_PREFIX
from ccd_reports.exporting import drafted
from ccd_reports.pages import environment
from ccd_reports.plots.design import DESIGN
from ccd_reports.plots.trend import yield_trend
from ccd_reports.record import check_label
from ccd_reports.sources.reading import Source, shown
from ccd_reports.yield_report import wording
from ccd_reports.yield_report.findings import CAPABLE, findings, too_few_readings
from ccd_reports.yield_report.packed import attempts_block, check_blocks, packed
from ccd_reports.yield_report.study import PartStudy, Study

_TITLES = {
    **{"fixture_id": "fixture", "site": "site", "station": "station", "operator": "operator"},
    **{"lot": "lot", "wafer": "wafer", "limits_revision": "limits revision", "day": "day"},
}
_MOST_LINES, _MOST_TAG_LEVELS = 16, 50


def write_page(report: Study, sources: list[Source], out: Path) -> None:
    page = (
        environment()
        .get_template("yield/page.html")
        .generate(
            report=report,
            parts=[_view(part, partial(_link, part.reports, out)) for part in report.parts],
            sources=list(map(shown, sources)),
            say=wording,
            capable=CAPABLE,
            least_parts=LEAST_PARTS,
            design=DESIGN,
            plotly=get_plotlyjs(),
        )
    )
    with drafted(out) as draft, draft.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(page)


def _link(reports: Mapping[str, Path], page: Path, attempt_id: str) -> str:
    """Relative, so that the page and the results can move together."""
    if not (report := reports.get(attempt_id)):
        return ""
    if report.anchor != page.absolute().anchor:
        return report.as_uri()
    return quote(os.fsencode(os.path.relpath(report, page.parent).replace(os.sep, "/")))


def _view(part: PartStudy, link: Callable[[str], str]) -> dict[str, Any]:
    attempts, splits, blocks = part.attempts, _splits(part), dict(check_blocks(part))
    numbers = {key: number for number, key in enumerate(blocks)}
    weakest_first = [*part.weakest.index, *part.checks.index.difference(part.weakest.index)]
    lines = [name for name in splits if name != "day" and attempts[name].nunique() <= _MOST_LINES]
    charted = ["", *lines] if part.total["units"] > 1 else []
    places = {attempt: n for n, attempt in enumerate(attempts["attempt_id"].astype(str))}
    return {
        "study": part,
        "findings": findings(part),
        "checks": part.checks.loc[weakest_first].to_dict("records"),
        "caution": too_few_readings(part),
        "splits": splits,
        "groups": {name: yields_of(attempts, name) for name in splits},
        "trends": {name: packed(yield_trend(attempts, name or None)) for name in charted},
        "attempts": attempts_block(part, list(splits), link),
        "blocks": blocks,
        "charted": [
            check_label(name, pin, corner, point) for name, pin, corner, _, point in blocks
        ],
        "chart_of": lambda check: numbers.get(check_key(check), ""),
        "place_of": places.get,
        "link": link,
    }


def _splits(part: PartStudy) -> dict[str, str]:
    """The columns that divide these units, and what the page calls each."""
    levels = part.attempts.nunique()
    tags = [name for name in part.attempts.columns if name.startswith(TAG_PREFIX)]
    few = [name for name in tags if levels[name] <= _MOST_TAG_LEVELS]
    names = dict.fromkeys([*part.by, *_TITLES, *few])
    return {name: _TITLES.get(name, name) for name in names if levels.get(name, 0) > 1}
