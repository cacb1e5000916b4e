"""`ccd-station grr`."""

from pathlib import Path
from typing import Annotated

import typer

from ccd_station.cli import options, sources
from ccd_station.errors import RefusedError


def grr(
    file: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE",
            help="A CSV or workbook of part, appraiser and value; or results of repeated runs.",
        ),
    ],
    tolerance: Annotated[
        float | None, typer.Option(help="The high limit minus the low one, in the values' unit.")
    ] = None,
    appraiser: Annotated[
        str, typer.Option(help="In results, the column that names the appraiser, such as station.")
    ] = "operator",
    as_json: options.AsJson = False,
    part: sources.Parts = None,
    stage: sources.Stage = None,
    lot: sources.Lots = None,
    since: sources.Since = None,
    until: sources.Until = None,
    run_type: sources.OfRunType = None,
) -> None:
    """Study how repeatable the measurements are (gauge R&R).

    Give it the results of chips that were each tested several times, or a study made elsewhere.
    """
    from ccd_reports import ReportError, gauge_rr
    from ccd_reports.analysis.gauge import anova_table
    from ccd_reports.analysis.population import of_run_type
    from ccd_reports.analysis.study_file import is_study, read_study
    from ccd_reports.sources.reading import shown
    from ccd_station.cli import analysis_tables

    if len(file) == 1 and is_study(path := Path(file[0])):
        study = read_study(path)
        try:
            found = gauge_rr(study, tolerance=tolerance)
        except ReportError as error:
            raise RefusedError(f"{path}: {error}") from None
        if as_json:
            anova = sources.json_records(anova_table(found.iloc[0]))
            sources.print_json(sources.json_records(found)[0] | {"anova": anova})
        else:
            analysis_tables.show_study(found.iloc[0])
        return
    rows = sources.load_rows(file, part=part, stage=stage, lot=lot, since=since, until=until)
    rows = of_run_type(rows, run_type)
    found = gauge_rr(rows, appraiser=appraiser, tolerance=tolerance)
    if found["trials"].isna().all():
        cause = "no readings; check it and the filters"
        if len(found):
            cause = (
                f"{found['note'].iloc[0]}. These are {rows['run_type'].iloc[0]} runs: choose the "
                "study's own with --lot or --run-type"
            )
        raise RefusedError(f"{', '.join(map(shown, file))}: {cause}")
    if as_json:
        sources.print_json({"checks": sources.json_records(found)})
    else:
        analysis_tables.show_station_study(found)


def register(app: typer.Typer) -> None:
    app.command()(grr)
