"""Lines filed under keys, in files that show when they have lost or changed any."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from ccd_reports import durable
from ccd_reports.names import digest

_BLOCK_BYTES = 65_536
_MANIFEST = "manifest"


class DamagedError(Exception):
    """The log is missing or not as it was written, so it must be written again."""

    def __str__(self) -> str:
        return "it does not read back as it was written"


class _Manifest(Struct):
    # What a file holds beyond its length was never committed.
    lengths: dict[str, int]
    total: int


class CheckedLog:
    """Each line has a checksum, and a manifest has each file's length. Writers must hold a lock.

    Nothing is synced, since whatever a power cut spoils is found. `total` is a sum that the
    writers keep beside the lines.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @property
    def total(self) -> int:
        return self._manifest().total

    def newest_first(self, kind: str, key: str) -> Iterator[bytes]:
        name, prefix = _place(kind, key)
        length = self._manifest().lengths.get(name, 0)
        try:
            for line in _lines_backwards(self._folder / name, length):
                if (text := _checked(line)).startswith(prefix):
                    yield text.removeprefix(prefix)
        except OSError as error:
            raise DamagedError from error

    def salvage(self, kind: str) -> Iterator[bytes]:
        """Every line that is still sound. Those of one key come oldest first."""
        for file in self._folder.glob(f"{kind}-*"):
            with suppress(OSError):
                for line in file.read_bytes().split(b"\n"):
                    with suppress(DamagedError):
                        yield _checked(line).partition(b" ")[2]

    def append(self, lines: Iterable[tuple[str, str, bytes]], amount: int) -> None:
        """Add lines, each with its kind and key, and add `amount` to the total: all or nothing."""
        self._extend(self._manifest(), lines, amount)

    def rewrite(self, lines: Iterable[tuple[str, str, bytes]], total: int) -> None:
        durable.patiently(lambda: (self._folder / _MANIFEST).unlink(missing_ok=True))
        self._extend(_Manifest({}, 0), lines, total)

    def _extend(
        self, manifest: _Manifest, lines: Iterable[tuple[str, str, bytes]], amount: int
    ) -> None:
        additions: defaultdict[str, bytearray] = defaultdict(bytearray)
        for kind, key, text in lines:
            name, prefix = _place(kind, key)
            additions[name] += b"\n" + _with_checksum(prefix + text)
        for name, data in additions.items():
            length = manifest.lengths.get(name, 0)
            with (self._folder / name).open("ab") as file:
                if file.tell() < length:
                    raise DamagedError
                file.truncate(length)
                file.write(data)
            manifest.lengths[name] = length + len(data)
        manifest.total += amount
        draft = self._folder / f"{_MANIFEST}.new"
        draft.write_bytes(_with_checksum(msgspec.json.encode(manifest)))
        durable.patiently(lambda: draft.replace(self._folder / _MANIFEST))

    def _manifest(self) -> _Manifest:
        try:
            text = _checked((self._folder / _MANIFEST).read_bytes())
        except OSError as error:
            raise DamagedError from error
        return msgspec.json.decode(text, type=_Manifest)


def _place(kind: str, key: str) -> tuple[str, bytes]:
    """A kind has at most 256 files, so that the manifest stays small."""
    name = digest(key)[:24]
    return f"{kind}-{name[:2]}", f"{name} ".encode()


def _with_checksum(text: bytes) -> bytes:
    return b"%08x %s" % (zlib.crc32(text), text)


def _checked(line: bytes) -> bytes:
    if line != _with_checksum(line[9:]):
        raise DamagedError
    return line[9:]


def _lines_backwards(file: Path, end: int) -> Iterator[bytes]:
    unfinished = b""
    while end:
        start = max(end - _BLOCK_BYTES, 0)
        with file.open("rb") as stream:
            stream.seek(start)
            if len(block := stream.read(end - start)) < end - start:
                raise DamagedError
        unfinished, *lines = (block + unfinished).split(b"\n")
        yield from reversed(lines)
        end = start
    if unfinished:
        raise DamagedError
