"""Writes the tables in docs/parts/, from the limit tables, the traces and the proof files."""

import argparse
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from campaigns.proof.cases import LimitCase, PartCases
from ccd_reports.units import GO_NO_GO, engineering, parse_unit
from ccd_station.config.folder import StationFolder
from ccd_station.config.trace import Statement
from ccd_station.errors import RefusedError
from ccd_station.limits.table import Row

BEGIN, END = "<!-- generated: begin -->", "<!-- generated: end -->"
_MOST_PINS_NAMED = 6
_KINDS = {"guarantee": "Guarantee", "typical": "Typical value", "condition": "Condition to obey"}


def page_path(folder: StationFolder, part: str) -> Path:
    return folder.root / "docs" / "parts" / f"{part}.md"


def current_page(folder: StationFolder, part: str) -> str:
    """A part's page as it should be: its own prose, round tables that are up to date."""
    cases, path = PartCases(folder, part), page_path(folder, part)
    text = path.read_text(encoding="utf-8") if path.exists() else f"# {cases.part.title}\n"
    before, _, rest = text.partition(BEGIN)
    if rest and END not in rest:
        raise RefusedError(f"{path}: the generated part has no end; add a line {END}")
    tables = "\n\n".join(_sections(cases, part, folder.load_trace(part, cases.part).statements))
    return f"{before.rstrip()}\n\n{BEGIN}\n\n{tables}\n\n{END}\n" + rest.partition(f"{END}\n")[2]


def _sections(cases: PartCases, part: str, statements: Sequence[Statement]) -> Iterator[str]:
    rows = cases.table.rows
    guaranteed = Counter(_status(row) for row in rows if row.basis == "datasheet")
    house = Counter(_status(row) for row in rows if row.basis == "house")
    statuses = ("Every unit", "Sampled", "Not judged")
    yield "## Coverage"
    yield (
        f"From [`limits/{part}.csv`](../../limits/{part}.csv), revision {cases.table.revision}. "
        "A row is one check at one corner, on all of its pins."
    )
    yield _table(
        ("Rows", *statuses),
        [
            ("Guaranteed by the datasheet", *(str(guaranteed[each]) for each in statuses)),
            ("House limits", *(str(house[each]) for each in statuses)),
        ],
    )
    yield "## What is tested"
    yield "Limits in **bold** are the datasheet's. The others are house limits."
    yield _table(
        ("Row", "Check", "Pins", "Limits", "Conditions"),
        [
            (_name(row), _title(row), _pins(row), _limits(row), _conditions(row))
            for row in rows
            if row.action == "judge"
        ],
    )
    yield "## What is not tested"
    untested = [
        (_name(row), _title(row), _pins(row), _limits(row), row.note or "recorded only")
        for row in rows
        if row.action != "judge"
    ]
    yield _table(("Row", "Check", "Pins", "Limits", "Why"), untested) or "Every row is judged."
    if rowless := [each for each in statements if each.kind == "guarantee" and not each.rows]:
        yield "These guarantees have no row. Each PASS counts them as not tested."
        yield _table(("Guarantee", "Source", "Why"), [(s.says, s.source, s.note) for s in rowless])
    yield from _trace([each for each in statements if each not in rowless])
    yield from _proof(cases)


def _trace(statements: Sequence[Statement]) -> Iterator[str]:
    if statements:
        yield "## The datasheet, statement by statement"
        yield "From the part's [trace](../limits.md#the-datasheets-trace), which is model-written."
    for kind, heading in _KINDS.items():
        lines = [
            (each.says, each.source, ", ".join(f"`{row}`" for row in each.rows), each.note)
            for each in statements
            if each.kind == kind
        ]
        if lines:
            yield _table((heading, "Source", "Rows", "Note"), lines)


def _proof(cases: PartCases) -> Iterator[str]:
    limits = list(cases.limits(seed=0))
    planted = [case for case in limits if case.entry and case.entry.is_defect]
    stepped = [case for case in limits if case.entry and case.entry.margin is not None]
    missing = sum(case.entry is None for case in limits)
    yield "## Proof"
    yield (
        f"The [proof campaign](../proof.md) has {len(limits)} limits and "
        f"{len(list(cases.defects()))} defects for this part. It tries "
        f"{len(limits) - len(planted) - len(stepped) - missing} of the limits at twice the stated "
        "uncertainty, from inside and from outside."
    )
    exceptions = [
        (f"`{name}`", f"{count}", how, why)
        for (name, how, why), count in Counter(map(_exception, planted + stepped)).items()
    ]
    if exceptions:
        yield _table(("Row", "Limits", "Proved instead by", "Why"), exceptions)
    if unseen := cases.proof.defects.unseen:
        yield _table(
            ("Defect that no test sees", "Why"), [(f"`{f}`", w) for f, w in unseen.items()]
        )


def _exception(case: LimitCase) -> tuple[str, str, str]:
    entry = case.entry
    assert entry is not None
    if entry.is_defect:
        causes = [entry.fault] if entry.fault else list(entry.set)
        how = "planting " + ", ".join(f"`{cause}`" for cause in causes)
    else:
        how = f"a step of {engineering(entry.margin or 0, parse_unit(case.row.unit).base)} each way"
    return case.row.name, how, entry.why


def _status(row: Row) -> str:
    if row.action != "judge":
        return "Not judged"
    return "Sampled" if row.every > 1 else "Every unit"


def _name(row: Row) -> str:
    return f"`{row.name}`" + (f" {row.corner}" if row.corner else "")


def _title(row: Row) -> str:
    return row.description + (f" ({row.symbol})" if row.symbol else "")


def _pins(row: Row) -> str:
    return " ".join(row.pins) if len(row.pins) <= _MOST_PINS_NAMED else f"{len(row.pins)} pins"


def _limits(row: Row) -> str:
    if row.unit == GO_NO_GO:
        text = "yes"
    elif row.low is not None and row.high is not None:
        text = f"{row.low:g} to {row.high:g} {row.unit}"
    elif row.low is not None:
        text = f"≥ {row.low:g} {row.unit}"
    elif row.high is not None:
        text = f"≤ {row.high:g} {row.unit}"
    else:
        return ""
    return f"**{text.strip()}**" if row.basis == "datasheet" else text


def _conditions(row: Row) -> str:
    sampling = f"1 unit in {row.every}" if row.every > 1 else ""
    return "; ".join(filter(None, (row.conditions, row.note, sampling)))


def _table(heads: Sequence[str], rows: Sequence[Iterable[str]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows] if rows else []
    return "\n".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="only name the pages that are stale")
    parser.add_argument("--station", type=Path, help="a station folder other than this checkout")
    options = parser.parse_args()
    folder, stale = StationFolder.locate(options.station, or_starter=True), False
    for part in folder.parts:
        path, page = page_path(folder, part), current_page(folder, part)
        if path.exists() and path.read_text(encoding="utf-8") == page:
            continue
        name, stale = path.relative_to(folder.root).as_posix(), True
        if options.check:
            print(f"{name}: out of date; run `python -m campaigns.part_pages`")
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(page, encoding="utf-8", newline="\n")
            print(f"{name}: written")
    return int(stale and options.check)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except RefusedError as refusal:
        sys.exit(str(refusal))
