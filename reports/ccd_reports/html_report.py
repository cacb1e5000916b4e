"""An attempt's HTML report: our summary, then pytest-html's page where there is one."""

from collections import defaultdict
from collections.abc import Iterable

from markupsafe import Markup

from ccd_reports import measurement_rows
from ccd_reports.pages import environment
from ccd_reports.record import LEAST_UNCERTAINTY_RATIO, Record, Step
from ccd_reports.svg_plot import Drawing, Lattice
from ccd_reports.sweep_figures import axis_label
from ccd_reports.verdict import shown_value

_POWER_DOWN = "power_down"


def load_templates() -> None:
    """Do the part of the work that needs no record, while nobody waits for a verdict."""
    pages = environment()
    for name in pages.list_templates(filter_func=lambda name: name.startswith("unit/")):
        pages.get_template(name)


def render_html(record: Record, details: str | None = None) -> str:
    head, _, body = (details or "").partition("<body>")
    style = head.partition("</style>")[0].partition("<style")[2].partition(">")[2]
    failures, plots = measurement_rows.place_plots(record)
    steps = [step for step in record.steps if step.name != _POWER_DOWN]
    template = environment().get_template("unit/page.html")
    return template.render(
        record=record,
        failures=failures,
        rows=measurement_rows.by_check(record.measurements),
        plots=plots,
        last_step=steps[-1] if steps else None,
        instrument_s=_instrument_seconds(record.steps),
        least_ratio=LEAST_UNCERTAINTY_RATIO,
        weak_ratio=measurement_rows.weak_ratio,
        gauge=measurement_rows.gauge,
        cells=measurement_rows.cells,
        tight=measurement_rows.tight,
        shown_result=measurement_rows.shown_result,
        shown_value=shown_value,
        Drawing=Drawing,
        Lattice=Lattice,
        axis_label=axis_label,
        details_style=Markup(style),
        details=Markup(body.replace("</body>", "").replace("</html>", "")),
    )


def _instrument_seconds(steps: Iterable[Step]) -> dict[str, float]:
    total: defaultdict[str, float] = defaultdict(float)
    for step in steps:
        for name, seconds in step.instrument_s.items():
            total[name] += seconds
    return total
