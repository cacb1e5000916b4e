"""`ccd-station limits rejudge`."""

import json

from ccd_station.cli import options
from ccd_station.cli.commands.limits.inputs import (
    Lot,
    PartOfTable,
    Source,
    Table,
    judged_rows,
    station_of,
)

_MOST_LISTED = 40


def rejudge(
    file: Table,
    source: Source,
    part: PartOfTable = None,
    lot: Lot = None,
    stage: options.Stage = "final",
    as_json: options.AsJson = False,
) -> None:
    """Try a table on stored results, and show which verdicts would change.

    It also gives the yield before and after. No record is changed.
    """
    from ccd_station.limits import rejudge as rejudging
    from ccd_station.limits.reader import read_table, with_grades

    table = with_grades(read_table(file), station_of(file, None).limits)
    rows = judged_rows(source, part, lot, stage, table)
    attempts = rejudging.rejudge(table, rows)
    unknown = attempts["after"] == rejudging.UNKNOWN
    flips = attempts[~unknown & (attempts["after"] != attempts["verdict"])]
    before = rejudging.yields(attempts, attempts["verdict"])
    after = rejudging.yields(attempts, attempts["after"].mask(unknown, attempts["verdict"]))
    if as_json:
        flipped, undecided = (
            frame[["serial", "attempt_id", "verdict", "after", "why"]].to_dict("records")
            for frame in (flips, attempts[unknown])
        )
        print(
            json.dumps({"before": before, "after": after, "flips": flipped, "unknown": undecided})
        )
        return
    part, run_type = rows.iloc[0][["part", "run_type"]]
    print(f"{part}: {len(attempts)} {run_type} attempts, of which {len(flips)} would flip.")
    for a in flips.head(_MOST_LISTED).to_dict("records"):
        print(f"  {a['serial']}  #{a['attempt']}  {a['verdict']} → {a['after']}  {a['why']}")
    if len(flips) > _MOST_LISTED:
        print(f"  ... and {len(flips) - _MOST_LISTED} more; --json lists them all")
    if unknown.any():
        print(f"{unknown.sum()} lack a value that the table needs, so they count as they were:")
        for why, count in attempts.loc[unknown, "why"].value_counts().items():
            print(f"  {why} ({count})")
    for key, label in (("first_pass_yield", "First-pass yield"), ("final_yield", "Final yield")):
        if before[key] is None:
            print(f"{label}: none, as all of these attempts are retests")
        else:
            print(f"{label}: {before[key]:.2%} → {after[key]:.2%}")
