"""The quick way to read CSV reports that are still as a program wrote them."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import pyarrow as pa
from pyarrow import csv

from ccd_reports.csv_report import REQUIRED_COLUMNS
from ccd_reports.names import serial_was_altered
from ccd_reports.sources.batch import FLOATS, LABELS, MEASURED, Batch, from_rows, is_known
from ccd_reports.tables.text import is_garbled

_CHUNK_BYTES = 16 << 20


def split(data: bytes) -> tuple[bytes, memoryview]:
    """A file's first line, and the rest."""
    end = data.find(b"\n") + 1
    return data[:end], memoryview(data)[end:]


@lru_cache(maxsize=256)
def _columns(header: bytes) -> list[str]:
    names = [name.strip('"') for name in header.decode("utf-8-sig").rstrip("\r\n").split(",")]
    tidy = all(name == name.strip() and (is_known(name) or name == name.lower()) for name in names)
    if not tidy or len(set(names)) < len(names) or not set(names) >= set(REQUIRED_COLUMNS):
        raise ValueError("not a plain header")
    return names


def parse(header: bytes, bodies: Sequence[bytes | memoryview], trusted: bool = False) -> Batch:
    """Rows under one header. Raises ValueError for anything unusual, without saying where."""
    if not all(body[-1:] == b"\n" for body in bodies):
        raise ValueError("a file is empty or cut short")
    names = _columns(header)
    types = dict.fromkeys(names, pa.string())
    types |= dict.fromkeys((*LABELS, "text"), pa.dictionary(pa.int32(), pa.string()))
    types |= {name: pa.float64() for name in FLOATS if name in MEASURED}
    types |= {"number": pa.int64(), "repeat": pa.int32()}
    data = b"".join(bodies)
    if b"'" in data:
        data = data.replace(b",'-inf,", b",-inf,")
    rows = csv.read_csv(
        pa.BufferReader(data),
        csv.ReadOptions(column_names=names, block_size=4 << 20),
        csv.ParseOptions(newlines_in_values=b'"' in data),
        csv.ConvertOptions(
            column_types=types, null_values=[""], include_columns=list(filter(is_known, names))
        ),
    )
    if trusted:
        return from_rows(rows, lambda _, text: text.removeprefix("'"))
    batch = from_rows(rows, _unguarded)
    ids, serials = batch.attempts["attempt_id"].tolist(), batch.attempts["serial"].tolist()
    if any(map(serial_was_altered, ids, serials)):
        raise ValueError("a serial was altered")
    if "?" in (units := "".join(batch.measurements["unit"].cat.categories)) or is_garbled(units):
        raise ValueError("a unit lost its Ω or µ")
    return batch


def parse_file(path: Path) -> Iterator[Batch]:
    """A file of any size, in pieces that may divide an attempt."""
    with path.open("rb") as file:
        header = file.readline(1 << 16)
        _columns(header)
        while chunk := file.read(_CHUNK_BYTES) + file.readline():
            yield parse(header, [chunk.replace(header, b"")])


def _unguarded(column: str, text: str) -> str:
    # What a text row read may hold any white space.
    if column != "text" and (text != text.strip() or "\n" in text):
        raise ValueError("a cell is padded, or a stray quote has joined lines")
    if "\n" in text and text.count(",") >= len(REQUIRED_COLUMNS):
        raise ValueError("a stray quote has joined lines")
    return text.removeprefix("'")
