"""Converts a table from a code page that the user names to UTF-8."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from ccd_reports.tables.text import unicode_text
from ccd_station.errors import RefusedError


def require_code_page(name: str) -> None:
    try:
        "a".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise RefusedError(
            f"--encoding {name[:40]}: there is no such code page; try gbk, shift_jis, big5, "
            "mac_roman, cp1250 or cp1252"
        ) from None


def converted(file: Path, data: bytes, code_page: str) -> str | None:
    """A file's right text, or None if it has that already, in Unicode.

    It was either saved in the code page, or saved as UTF-8 by a program that had opened UTF-8 as
    if it were the code page.
    """

    def repaired(garbled: re.Match[str]) -> str:
        with suppress(UnicodeError):
            return garbled[0].encode(code_page).decode("utf-8")
        return garbled[0]

    with suppress(UnicodeDecodeError):
        text = unicode_text(data)
        right = re.sub("[^\x00-\x7f]+", repaired, text)
        return None if right == text else right
    try:
        return data.decode(code_page)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise RefusedError(f"{file}: line {line} is not {code_page}; name another") from None
