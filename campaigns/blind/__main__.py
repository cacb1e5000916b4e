"""Runs each bad chip through its part's plan, and lists those that passed or came to harm."""

import argparse
import sys

from campaigns.blind.bench import excuse, try_chip
from campaigns.blind.chips import CHIPS


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m campaigns.blind", description=__doc__)
    parser.add_argument("--part", choices=sorted({chip.part for chip in CHIPS}))
    parser.add_argument("--only", metavar="NAME", action="append", help="a chip; may be repeated")
    asked = parser.parse_args()
    of_part = [chip for chip in CHIPS if asked.part in (None, chip.part)]
    names = [chip.name for chip in of_part]
    if unknown := set(asked.only or ()) - set(names):
        parser.error(f"there is no chip {min(unknown)}; choose from {', '.join(names)}")
    findings, escapes = [], []
    for chip in (chip for chip in of_part if chip.name in (asked.only or names)):
        record, breaches = try_chip(chip)
        title = f"{chip.part} {chip.name} ({'blind' if chip.blind else 'known'})"
        print(f"{title}: {record.verdict}. {record.reason}", flush=True)
        if reason := excuse(chip, record):
            escapes.append(f"{title} is a known escape. {chip.breaks} {reason}")
        elif record.verdict != "FAIL":
            findings.append(f"{title} ended as {record.verdict}. {chip.breaks}")
        findings += [f"{title} came to harm: {breach}" for breach in breaches]
    print(
        "", *escapes, *findings or ["No chip passed unexplained, and none came to harm."], sep="\n"
    )
    return 1 if findings else 0


if __name__ == "__main__":
    # A reason may hold µ or Ω, which a Windows pipe's encoding lacks.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.exit(main())
