"""`upgrade`: a folder made by the last release, users' edits, and tables in other code pages."""

import shutil
import zipfile
from importlib.resources import files
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ccd_station.engineering.upgrade.line_merge import YOURS_MARK, merge_lines
from ccd_station.engineering.upgrade.shipped import STAMP, read_stamp, shipped_files, stamp_of
from ccd_station.engineering.upgrade.table_merge import merge_tables
from ccd_station.errors import RefusedError
from ccd_station.limits.reader import parse_table, read_table

PLAN, TABLE = "testplans/tda9962/test_leakage.py", "limits/tda9962.csv"
HEADER = "number,name,low,high,unit,revision\n"
BASE = HEADER + "10,zero,-0.005,0.0125,V,A\n20,leak,-2,2,µA,\n30,old,1,2,V,\n"
SHIPPED = HEADER + "10,zero,-0.005,0.015,V,B\n15,new,1.475,2.5,V,\n20,leak,-2,2,µA,\n"


def contents(root):
    found = (file for file in root.rglob("*") if file.is_file() and "__pycache__" not in file.parts)
    return {file.relative_to(root).as_posix(): file.read_bytes() for file in found}


@pytest.fixture
def released(station):
    """A station folder as the last release made it."""
    shutil.rmtree(station.root)
    with zipfile.ZipFile(files("ccd_station.engineering.upgrade") / "unstamped.zip") as archive:
        archive.extractall(station.root)
    return station


@pytest.fixture
def behind(station):
    """A folder that was given a plan whose first line we have changed since."""
    old = (station.root / PLAN).read_bytes().replace(b'"""', b'"""Old. ', 1)
    (station.root / PLAN).write_bytes(old)
    (station.root / STAMP).write_bytes(stamp_of({**read_stamp(station.root), PLAN: old}))
    return station


def test_a_released_folder_is_rewired_only_with_consent(released):
    released.replace(TABLE, "OFDOUT,,0.9,1.0,1.1,V", "OFDOUT,,0.89,1.0,1.1,V")
    old = released.cli("run", "--sim", "--part=tda9962", "--serial=OLD", "--sim-fault=open:D0")
    assert old.record.verdict == "FAIL"
    assert "BEHIND" in released.cli("doctor", "--sim", "--part=tda9962").stdout
    before = contents(released.root)
    shown = released.cli("upgrade")
    assert "board must be rebuilt" in shown.stdout and contents(released.root) == before
    for stdin, flags in (("y\nn\n", ()), ("", ("--yes",))):
        assert "--rewire tda9962" in released.cli("upgrade", *flags, stdin=stdin).stdout
        now = contents(released.root)
        assert all(now[name] == before[name] for name in before if "tda9962" in name)

    assert released.cli("upgrade", "--yes", "--rewire", "all").status == 0
    now, shipped = contents(released.root), shipped_files()
    assert {name for name in shipped if now[name] != shipped[name]} <= {TABLE, "station.toml"}
    assert all(now[name] == before[name] for name in before if name.startswith("results/"))
    assert before[TABLE] in [now[name] for name in now if name.startswith("backups/")]
    run = released.cli("run", "--sim", "--part=tda9962", "--serial=NEW")
    assert run.status == 0 and "Warning" not in run.output, run.output
    assert {m.low for m in run.record.measurements if m.name == "ofd_full"} == {0.89}
    assert "is up to date" in released.cli("upgrade").stdout


def test_an_edit_to_a_plan_is_kept_however_it_was_saved(behind):
    edited = (behind.root / PLAN).read_text("utf-8") + "# Ours.\n"
    (behind.root / PLAN).write_text(edited, "utf-8-sig", newline="\r\n")
    assert "keeping your edits" in behind.cli("upgrade", stdin="y\n").stdout
    assert (behind.root / PLAN).read_bytes() == shipped_files()[PLAN] + b"# Ours.\n"


def test_a_clash_holds_the_part_back_until_it_is_settled(behind):
    behind.replace(PLAN, "Old.", "Ours.")
    ours = (behind.root / PLAN).read_bytes()
    for _ in range(2):
        assert "stays as it is" in behind.cli("upgrade", "--yes").stdout
        assert (behind.root / PLAN).read_bytes() == ours
    assert YOURS_MARK in (behind.root / f"{PLAN}.upgrade").read_text("utf-8")
    (behind.root / f"{PLAN}.upgrade").write_bytes(b"def broken(:\n")
    assert "would not load" in behind.cli("upgrade", "--yes").stdout
    (behind.root / f"{PLAN}.upgrade").write_bytes(ours + b"# Settled.\n")
    assert "tda9962 is up to date" in behind.cli("upgrade", "--yes").stdout
    assert (behind.root / PLAN).read_bytes() == ours + b"# Settled.\n"
    assert not (behind.root / f"{PLAN}.upgrade").exists()


def test_a_damaged_stamp_is_refused(station):
    (station.root / STAMP).write_bytes(bytes(100))
    run = station.cli("upgrade", "--yes")
    assert run.status == 2 and f"{STAMP} is damaged" in run.stderr


@given(st.lists(st.sampled_from("kys"), max_size=12))
def test_edits_to_different_lines_are_all_kept(owners):
    def text(*editors):
        return "".join(f"{n} {who * (who in editors)}\n-{n}\n" for n, who in enumerate(owners))

    assert merge_lines(text(), text("y"), text("s")) == text("y", "s")
    assert merge_lines(text(), text("y", "s"), text("s")) == text("y", "s")


def merged(yours):
    content, notes = merge_tables(Path("t.csv"), BASE.encode(), yours, SHIPPED.encode())
    table = parse_table(Path("t.csv"), content)
    return {row.name: (row.low, row.high) for row in table.rows}, table, notes


def test_a_table_that_was_only_saved_again_becomes_the_shipped_one():
    german = BASE.replace(",", ";").replace(".", ",").replace("-2;2;µA", "-2000;2000;nA")
    _, table, notes = merged(german.encode("utf-16"))
    shipped = parse_table(Path("t.csv"), SHIPPED.encode())
    assert (table.meaning, table.revision, notes) == (shipped.meaning, "B", [])


def test_a_tables_edits_rows_columns_and_remarks_stay():
    yours = (
        "Our limits\nname,number,min,max,unit,rev,owner\nzero,10,-5,11,mV,C,Quality\n"
        "# Agreed in May\nold,30,1,3,V,,\nmine,40,0,1,V,,\n"
    )
    limits, table, notes = merged(yours.encode())
    assert limits == {"zero": (-0.005, 0.011), "new": (1.475, 2.5), "mine": (0, 1)}
    assert table.revision == "C+B"
    assert all(kept in table.source for kept in (b"owner", b"Quality", b"# Agreed", b"Our limits"))
    assert "keeps your high, 0.011; ours is now 0.015" in notes[0] and "dropped" in notes[1]
    assert merged(table.source)[1].meaning == table.meaning


SIGNS = "name,low,high,unit\nleak,-2,2,μA\nload,1,2,kΩ\n"


@pytest.mark.parametrize(
    ("code_page", "saved"),
    [
        ("gbk", SIGNS.encode("gbk")),
        ("shift_jis", SIGNS.encode("cp932")),
        ("mac_roman", SIGNS.replace("μ", "µ").encode("mac_roman")),
        ("cp1252", SIGNS.replace("μ", "µ").encode().decode("cp1252").encode()),
    ],
)
def test_a_garbled_unit_is_refused_until_the_table_is_converted(station, code_page, saved):
    file = station.root / TABLE
    file.write_bytes(saved)
    with pytest.raises(RefusedError, match=r"row \d, column unit: .* upgrade --encoding NAME"):
        read_table(file)
    assert "kΩ" in station.cli("upgrade", "--encoding", code_page).stdout
    assert file.read_bytes() == saved
    assert station.cli("upgrade", "--encoding", code_page, "--yes").stdout.count("Converted") == 1
    assert [row.unit for row in read_table(file).rows] == ["µA", "kΩ"]
    assert saved in contents(station.root / "backups").values()


@pytest.mark.parametrize(("words", "code_page"), [("输出电压", "gbk"), ("Łukasz", "cp1250")])
def test_words_in_a_code_page_are_read_rightly(words, code_page):
    source = f"name,low,high,unit,description\nofd,0.9,1.1,V,{words}\n".encode(code_page)
    assert parse_table(Path("t.csv"), source).rows[0].description == words


def test_an_unknown_code_page_is_refused(station):
    run = station.cli("upgrade", "--encoding", "base64")
    assert run.status == 2 and "no such code page" in run.stderr
