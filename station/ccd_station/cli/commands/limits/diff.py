"""`ccd-station limits diff`."""

import json

import typer

from ccd_reports.record import check_label
from ccd_station.cli import options
from ccd_station.cli.commands.limits.inputs import Table


def diff(before: Table, after: Table, as_json: options.AsJson = False) -> None:
    """List what has changed between two tables.

    Units are converted, so 1 mA equals 1000 µA. The exit status is 1 if a limit was loosened,
    turned off or removed.
    """
    from ccd_station.limits.compare import compare
    from ccd_station.limits.reader import read_table

    old, new = read_table(before), read_table(after)
    changes = compare(old, new)
    weakened = sum(change.weakens for change in changes)
    if as_json:
        print(json.dumps([{**change._asdict(), "weakens": change.weakens} for change in changes]))
    else:
        for change in changes:
            kind = change.kind.upper() if change.weakens else change.kind
            label = check_label(change.name, " ".join(change.pins), change.corner)
            print(f"{kind:11} {label}: {change.detail}")
        print(
            f"Changes: {len(changes)}. Of those, {weakened} weaken the test."
            if changes
            else "The tables mean the same."
        )
        if old.meaning != new.meaning and old.revision == new.revision:
            print(f"Both are revision {new.revision or 'empty'}: production needs a new one.")
    raise typer.Exit(1 if weakened else 0)
