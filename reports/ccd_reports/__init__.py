"""Records of test attempts, their reports, and yield analysis."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ccd_reports.errors import ReportError
from ccd_reports.record import Measurement, Record, Verdict, read_record

if TYPE_CHECKING:
    from ccd_reports.analysis.capability import capability
    from ccd_reports.analysis.causes.ranking import causes
    from ccd_reports.analysis.comparison import compare, wide
    from ccd_reports.analysis.control import control_chart, drift
    from ccd_reports.analysis.gauge import gauge_rr
    from ccd_reports.analysis.part_average import outliers, pat_limits
    from ccd_reports.analysis.sampling import sampling
    from ccd_reports.analysis.yields import pareto, yields
    from ccd_reports.loading import load
    from ccd_reports.plots.notebook import plot

__all__ = [
    "Measurement",
    "Record",
    "ReportError",
    "Verdict",
    "capability",
    "causes",
    "compare",
    "control_chart",
    "drift",
    "gauge_rr",
    "load",
    "outliers",
    "pareto",
    "pat_limits",
    "plot",
    "read_record",
    "sampling",
    "wide",
    "yields",
]

# These need pandas, which testing a unit must not wait for.
_LAZY = {
    "capability": "ccd_reports.analysis.capability",
    "causes": "ccd_reports.analysis.causes.ranking",
    "sampling": "ccd_reports.analysis.sampling",
    "plot": "ccd_reports.plots.notebook",
    "compare": "ccd_reports.analysis.comparison",
    "wide": "ccd_reports.analysis.comparison",
    "control_chart": "ccd_reports.analysis.control",
    "drift": "ccd_reports.analysis.control",
    "gauge_rr": "ccd_reports.analysis.gauge",
    "outliers": "ccd_reports.analysis.part_average",
    "pat_limits": "ccd_reports.analysis.part_average",
    "pareto": "ccd_reports.analysis.yields",
    "yields": "ccd_reports.analysis.yields",
    "load": "ccd_reports.loading",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)
