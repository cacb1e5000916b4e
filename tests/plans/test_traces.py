"""Each shipped part's trace agrees with its table, and a PASS counts what no row covers."""

import pytest

from ccd_station.config.folder import StationFolder
from ccd_station.errors import RefusedError
from ccd_station.limits.guarantees import rows_named
from ccd_station.limits.reader import read_table

STARTER = StationFolder.starter()
TRACED = [
    part
    for part in STARTER.parts
    if any((home / "trace.toml").exists() for home in STARTER.lineage(part))
]
TRACE = "testplans/tda9962/trace.toml"
UNPOWERED_ROWS = ("contact", "shorts", "rail_shorts")


@pytest.fixture(scope="module", params=TRACED)
def traced(request):
    part, fixture = STARTER.load_part(request.param)
    table = read_table(STARTER.limits / f"{request.param}.csv", part.pins)
    return part, fixture, table, STARTER.load_trace(request.param, part).statements


def test_each_row_that_a_statement_names_is_in_the_table(traced):
    _, _, table, statements = traced
    assert [row for each in statements for row in each.rows if not rows_named(table, row)] == []


def test_each_row_from_the_datasheet_is_traced_and_a_guaranteed_one_to_a_guarantee(traced):
    _, _, table, statements = traced

    def kinds(row):
        return {s.kind for s in statements if any(row in rows_named(table, r) for r in s.rows)}

    assert [row.number for row in table.rows if row.source and not kinds(row)] == []
    guaranteed = [row for row in table.rows if row.basis == "datasheet"]
    assert [row.number for row in guaranteed if "guarantee" not in kinds(row)] == []


def test_each_pin_has_more_than_a_contact_test(traced):
    part, fixture, table, statements = traced
    powered = [r for r in table.rows if r.action == "judge" and r.name not in UNPOWERED_ROWS]
    worked = {pin for each in (*powered, *(s for s in statements if s.rows)) for pin in each.pins}
    assert set(part.pins) - worked - {"GND", *fixture.grounded} == set()


def statement(name, **keys):
    keys = {"name": name, "source": "Table 6", "says": f"It <b>{name}</b>.", **keys}
    return "[[statements]]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())


def test_a_pass_counts_each_guarantee_that_no_judged_row_covers_once(station):
    station.short_plan(
        table="name,low,high,unit,action,basis,note\nofd_full,0.9,1.1,V,,,\n"
        "house_off,0,1,V,off,,no time\nprinted_off,0,1,V,off,datasheet,no meter\n"
    )
    trace = (
        statement("covered", rows=["ofd_full"]),
        statement("rowless", note="needs a chamber"),
        statement("deleted", rows=["ofd_full", "ofd_full hot"]),
        statement("idle", rows=["ofd_full", "house_off"]),
        statement("listed_already", rows=["printed_off"]),
        statement("no_promise", kind="typical", note="needs a chamber"),
    )
    station.write(TRACE, "".join(trace))
    run = station.run()
    assert [(row.name, row.note) for row in run.record.untested if row.why == "no row"] == [
        ("rowless", "needs a chamber"),
        ("deleted", "The table has no row ofd_full hot."),
        ("idle", "This unit is not judged on house_off."),
    ]
    assert (run.status, run.record.guaranteed_untested) == (0, 4)
    assert "4 guaranteed datasheet rows not tested" in run.stdout
    assert "It &lt;b&gt;rowless" in (run.folders[0] / "SN1.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (statement("bare"), "bare: give the rows that cover it, or a note"),
        (statement("twice", note="a") * 2, "twice: two statements have this name"),
        (statement("odd", rows=["a"], pins=["OFDUOT"]), "odd.pins: there is no pin OFDUOT"),
        (statement("odd", row=["a"]), r"statements\[0\]: unknown key `row`; did you mean rows"),
    ],
)
def test_a_faulty_trace_is_refused_with_its_place(station, text, message):
    station.write(TRACE, text)
    with pytest.raises(RefusedError, match=rf"trace\.toml: .*{message}"):
        station.folder.load_trace("tda9962", station.folder.load_part("tda9962")[0])
