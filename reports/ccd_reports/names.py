"""Attempt identifiers, and file names that hold any text on any file system."""

import hashlib
import os
import re
import secrets
from pathlib import Path

_UNSAFE = re.compile(r"[^\w.+=@-]|^[._-]|\.$")
_RESERVED = re.compile(r"(con|prn|aux|nul|com[0-9¹²³]|lpt[0-9¹²³])(\.|$)", re.IGNORECASE)
LONGEST_NAME = 64
_ATTEMPT_ID = re.compile(r"a[0-9a-f]{12}x([0-9a-f]{4})")
NO_LOT = "_no_lot"


def file_name(text: str, longest_bytes: int = LONGEST_NAME) -> str:
    """Percent-encode whatever a path, a shell or Windows would take for more than text."""
    name = _UNSAFE.sub(lambda found: _encoded(found[0]), text)
    try:
        os.fsencode(name)
    except UnicodeEncodeError:  # An old locale's file names lack some letters.
        name = "".join(letter if letter.isascii() else _encoded(letter) for letter in name)
    if _RESERVED.match(name):
        name = _encoded(name[0]) + name[1:]
    if len(name.encode()) > longest_bytes:
        start = name.encode()[: longest_bytes - 11].decode(errors="ignore")
        name = f"{start}~{digest(text)[:10]}"
    return name


def _encoded(text: str) -> str:
    return "".join(f"%{byte:02X}" for byte in text.encode(errors="surrogatepass"))


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()


def new_attempt_id(serial: str) -> str:
    """A unique name that no spreadsheet takes for a number. It ends in a checksum of the serial."""
    return f"a{secrets.token_hex(6)}x{digest(serial)[:4]}"


def attempt_id_of(folder: Path) -> str:
    return folder.name.rpartition("_")[2]


def serial_was_altered(attempt_id: str, serial: str) -> bool:
    """Whether `serial` is not the one tested, as when a spreadsheet has turned 007 into 7."""
    ours = _ATTEMPT_ID.fullmatch(attempt_id)
    return ours is not None and ours[1] != digest(serial)[:4]
