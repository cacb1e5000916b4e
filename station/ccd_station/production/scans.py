"""What a scanned code means: a chip's serial, or a label that sets part, lot or operator."""

import re
from typing import NamedTuple

from ccd_station.config.policy import Policy

_LABELS = {"PART": "part", "LOT": "lot", "OP": "operator"}
# ISO/IEC 15424's symbology identifier, such as ]C1 or ]d2, which many scanners send first.
_SYMBOLOGY = re.compile(r"^\][A-Za-z][0-9A-Za-z]")
# Scanners may frame a code with STX and ETX as well as with a tab or a line's end.
_FRAMING = " \t\r\n\x02\x03"


class Scan(NamedTuple):
    kind: str
    text: str


def read_site_label(scanned: str, policy: Policy) -> int | None:
    """The number on a socket's label, such as SITE:2."""
    found = re.fullmatch(r"SITE: *(\d{1,3})", read_scan(scanned, policy).text, re.I | re.ASCII)
    return int(found[1]) if found else None


def read_scan(scanned: str, policy: Policy) -> Scan:
    text = scanned.strip(_FRAMING).removeprefix(policy.scan_prefix)
    text = _SYMBOLOGY.sub("", text)
    label, colon, rest = text.partition(":")
    if colon and label.upper() in _LABELS:
        return Scan(_LABELS[label.upper()], rest.strip())
    return Scan("serial", text)
