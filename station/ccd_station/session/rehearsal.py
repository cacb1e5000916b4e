"""A waiting session goes through a unit's paperwork once, so that the unit finds it warm."""

from msgspec.structs import replace

from ccd_reports.csv_report import render_csv
from ccd_reports.html_report import render_html
from ccd_reports.journal import Journal, Opening
from ccd_reports.pages import environment
from ccd_reports.record import Step, encode_record
from ccd_reports.verdict import conclude
from ccd_station.guard.locks import rehearse_locking
from ccd_station.session.header import blank_header
from ccd_station.session.plan import Plan


def rehearse(plan: Plan) -> None:
    """Nothing is stored. The reports remember the parts of each row that no reading changes."""
    rehearse_locking()
    environment().get_template("plot.svg")
    due, excused = plan.demands(1)
    opening = Opening(header=blank_header(plan), due=due, excused=excused, bins=plan.bins)
    readings = [replace(row.blank, value=row.low or 1.0) for row in plan.table.rows]
    steps = [Step(name=test.title, outcome="skipped") for test in plan.tests]
    record = conclude(Journal(opening, measurements=readings, steps=steps))
    render_html(record)
    render_csv(record)
    encode_record(record)
