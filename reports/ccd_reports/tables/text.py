"""Bytes to text. This is the one place that decides what a user's file is encoded in."""

import codecs
import re

from ccd_reports.tables.cells import TableError

CONVERT_IT = (
    "the file may have been saved in another code page; preview and convert it with "
    "`ccd-station upgrade --encoding NAME FILE`, where NAME is gbk, shift_jis, mac_roman, "
    "cp1252 or whichever its computer uses"
)
# No spreadsheet saves these today, and a lone µ is easily mistaken for one of them.
_UNLIKELY = ("hz", "utf-7", "mac-latin2", "mac-cyrillic", "mac-greek", "mac-iceland", "mac-turkish")
# What a unit may hold besides ASCII.
_FOREIGN = re.compile("[^\x00-\x7fµ\u03bc\u03a9\u2126°²³·√‰Δ]")


def encoding_of(data: bytes) -> str:
    """The encoding of a table, or of its start. A spreadsheet does not say which it used."""
    import chardet

    # DOS ends a file with Ctrl-Z, which would make a short one look binary.
    found = chardet.detect(
        data.rstrip(b"\x1a"),
        max_bytes=len(data) + 1,
        encoding_era=chardet.EncodingEra.MODERN_WEB | chardet.EncodingEra.LEGACY_MAC,
        exclude_encodings=_UNLIKELY,
    )["encoding"]
    if found is None:
        raise TableError("it is not text; check that it is the right file, and save it as CSV")
    return "utf-8" if found == "ascii" else found


def unicode_text(data: bytes) -> str:
    """A file whose format demands Unicode, as an editor saved it. Raises UnicodeDecodeError."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig")


def short_text(data: bytes) -> str:
    """A few bytes of a tester's file, which are too few to tell a code page by."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def is_garbled(unit: str) -> bool:
    """Whether a unit holds signs that only the wrong code page would put there."""
    return _FOREIGN.search(unit) is not None
