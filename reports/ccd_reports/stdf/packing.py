"""The bytes of an STDF file, which may be compressed."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from io import BufferedIOBase
from pathlib import Path

from ccd_reports.stdf.codec import StdfError, is_stdf

_PLAIN = (".stdf", ".std")
_PACKED = (".gz", ".bz2", ".xz")
SUFFIXES = tuple(plain + packed for plain in _PLAIN for packed in ("", *_PACKED, ".zip"))

_FORMATS: dict[bytes, tuple[str, Callable[[Path], BufferedIOBase]]] = {
    b"\x1f\x8b": ("gzip", gzip.GzipFile),
    b"BZh": ("bzip2", bz2.BZ2File),
    b"\xfd7zXZ": ("xz", lzma.LZMAFile),
}
_ZIP = b"PK\x03\x04"
# Real results shrink about tenfold. A small file may shrink by any amount.
_MOST_TIMES_PACKED, _ALWAYS_UNPACKED, _MOST_UNPACKED = 200, 50_000_000, 500_000_000


def looks_like_stdf(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4)
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}
    return is_stdf(start) or (".csv" not in suffixes and not suffixes.isdisjoint(_PLAIN + _PACKED))


def unpacked(path: Path) -> tuple[bytes, str]:
    """A file's data, and the name of their compression if that ended early."""
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(_ZIP):
        raise StdfError("it is a zip archive; unpack it, and give the STDF file")
    found = [form for magic, form in _FORMATS.items() if start.startswith(magic)]
    if not found:
        return path.read_bytes(), ""
    (name, opener), data = found[0], bytearray()
    most = min(max(_MOST_TIMES_PACKED * path.stat().st_size, _ALWAYS_UNPACKED), _MOST_UNPACKED)
    try:
        with opener(path) as stream:
            while len(data) <= most and (piece := stream.read1(1 << 20)):
                data += piece
    except EOFError:
        return bytes(data), name
    except (zlib.error, lzma.LZMAError, OSError):
        # A checksum cannot say where the damage is, so what came before it may be wrong too.
        raise StdfError(f"its {name} data are damaged; fetch the file again") from None
    if len(data) > most:
        raise StdfError(
            f"it unpacks to more than {most // 1_000_000} MB, the limit for a {name} file of its "
            "size; if it truly holds results, unpack it yourself"
        )
    return bytes(data), ""
