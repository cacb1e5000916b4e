"""`ccd-station yield`."""

from pathlib import Path
from typing import Annotated

import typer

from ccd_station.cli import options, sources


def yield_report(
    source: sources.Sources,
    html: Annotated[
        Path | None, typer.Option(help="Write the whole report, as one self-contained page.")
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(help="Split yield by a column, such as lot, fixture_id, site or day."),
    ] = None,
    as_json: options.AsJson = False,
    serials_per_lot: sources.SerialsPerLot = None,
    part: sources.Parts = None,
    stage: sources.Stage = None,
    lot: sources.Lots = None,
    since: sources.Since = None,
    until: sources.Until = None,
    run_type: sources.OfRunType = None,
) -> None:
    """Report the yield, and what needs attention.

    It shows one stage: `final`, the only one that there is, or the one named with --stage.
    """
    from ccd_reports.exporting import require_replaceable
    from ccd_reports.yield_report.page import write_page
    from ccd_reports.yield_report.study import study
    from ccd_station.cli import analysis_tables

    if html is not None:
        require_replaceable(html, [*source])
    rows = sources.load_rows(
        source,
        part=part,
        stage=stage,
        lot=lot,
        since=since,
        until=until,
        serials_per_lot=serials_per_lot,
    )
    report = study(rows, run_type, by or [], source)
    if html is not None:
        filters = {"part": part, "stage": stage, "lot": lot, "since": since, "until": until}
        left_out = [*_filtered_out(filters), *report.left_out]
        write_page(report._replace(left_out=left_out), [*source], html)
    if as_json:
        sources.print_json(analysis_tables.yield_json(report))
    else:
        analysis_tables.show_yield(report, html)


def _filtered_out(filters: dict[str, list[str] | str | None]) -> list[str]:
    given = [
        f"{name} {wanted if isinstance(wanted, str) else ' or '.join(wanted)}"
        for name, wanted in filters.items()
        if wanted
    ]
    return [f"Only what was asked for is counted: {', '.join(given)}."] if given else []


def register(app: typer.Typer) -> None:
    app.command("yield")(yield_report)
