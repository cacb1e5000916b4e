"""What an upgrade would change. A part's plan, fixture, model and tables change together."""

import shutil
import tempfile
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from ccd_reports.tables.text import unicode_text
from ccd_station.config.folder import StationFolder
from ccd_station.config.toml_file import LARGEST_BYTES, read_limited
from ccd_station.engineering.upgrade.backup import Writes, write_files
from ccd_station.engineering.upgrade.line_merge import YOURS_MARK, merge_lines
from ccd_station.engineering.upgrade.shipped import Files, read_stamp, shipped_files
from ccd_station.engineering.upgrade.table_merge import merge_tables
from ccd_station.errors import RefusedError
from ccd_station.limits import reader

COMMON = "common files"
# A file in which the user settles a clash between their edits and ours.
CLASH_SUFFIX = ".upgrade"
# The user's own from the start.
_NEVER_CHANGED = ("station.toml",)


@dataclass
class Upgrade:
    """The changes to one part and its variants, or to the files that all parts share."""

    name: str
    # The shipped files that have changed since the folder was given them.
    behind: list[str] = field(default_factory=list)
    writes: Writes = field(default_factory=dict)
    # Files that keep edits of the user's.
    merged: list[str] = field(default_factory=list)
    # Files in which the user's edits clash with ours, with both versions marked.
    clashes: dict[str, bytes] = field(default_factory=dict)
    # Any of these keeps the part as it is.
    obstacles: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    rewires: bool = False


class FolderChanges:
    def __init__(self, folder: StationFolder) -> None:
        self._folder = folder
        self.given: Files = read_stamp(folder.root)
        self.shipped: Files = shipped_files()

    def behind(self) -> list[Upgrade]:
        """Which of the folder's parts have newer shipped files. None is merged yet."""
        upgrades: dict[str, Upgrade] = {}
        if self._folder.root.resolve() == StationFolder.starter().root.resolve():
            return []
        for name in sorted({*self.given, *self.shipped} - {*_NEVER_CHANGED}):
            part = _part_of(name)
            # A part that the user has removed stays removed; one that is new is added.
            wanted = not part or part in self._folder.parts or not self._was_given(part)
            if wanted and self.given.get(name) != self.shipped.get(name):
                family = _family_of(part)
                upgrades.setdefault(family, Upgrade(family)).behind.append(name)
        return list(upgrades.values())

    def upgrades(self) -> Iterator[Upgrade]:
        for upgrade in self.behind():
            for name in upgrade.behind:
                try:
                    self._merge(name, upgrade)
                except RefusedError as refusal:
                    upgrade.obstacles.append(str(refusal))
            if upgrade.name != COMMON and not (upgrade.obstacles or upgrade.clashes):
                self._try_out(upgrade)
            yield upgrade

    def _was_given(self, part: str) -> bool:
        return any(_part_of(name) == part for name in self.given)

    def _merge(self, name: str, upgrade: Upgrade) -> None:
        base, new = self.given.get(name), self.shipped.get(name)
        if name.startswith("limits/") and _part_of(name) and base and new:
            self._merge_tables(name, base, new, upgrade)
            return
        file = self._folder.root / name
        if not file.exists():
            if base is None:
                upgrade.writes[name] = new
            return
        yours, old = _read_text(file), unicode_text(base or b"")
        settled = file.with_name(file.name + CLASH_SUFFIX)
        if new is None:
            if merge_lines(old, yours, old) == old:
                upgrade.writes[name] = None
            else:
                upgrade.notes.append(f"{name} is no longer shipped, but holds your edits and stays")
            return
        text = (
            _read_text(settled) if settled.exists() else merge_lines(old, yours, unicode_text(new))
        )
        if YOURS_MARK in text:
            upgrade.clashes[name] = text.encode()
            return
        if settled.exists():
            upgrade.writes[name + CLASH_SUFFIX] = None
        if text.splitlines() != yours.splitlines():
            upgrade.writes[name] = text.encode()
            upgrade.merged += [name] * (text.splitlines() != unicode_text(new).splitlines())
            upgrade.rewires |= file.name.startswith("fixture") and _differ(yours, text)

    def _merge_tables(self, name: str, base: bytes, new: bytes, upgrade: Upgrade) -> None:
        """A stage's own table is a copy of the part's, so it takes the same changes."""
        root, shipped = self._folder.root, PurePosixPath(name)
        for file in sorted((root / shipped.parent).glob(f"{shipped.stem}.*")):
            if file.suffix.lower() not in (".csv", ".xlsx"):
                continue
            yours, target = read_limited(file, reader.LARGEST_BYTES), file.with_suffix(".csv")
            own_name, new_name = (f.relative_to(root).as_posix() for f in (file, target))
            if yours == new:
                continue
            content, notes = merge_tables(file, base, yours, new)
            if yours == base and _revision(file, content) == _revision(file, new):
                content = new
            upgrade.writes |= {own_name: None, new_name: content}
            upgrade.merged += [new_name] * (yours != base)
            upgrade.notes += [f"{own_name}: {note}" for note in notes]
            if own_name != new_name:
                upgrade.notes.append(f"{own_name} becomes {new_name}, with no formulas")

    def _try_out(self, upgrade: Upgrade) -> None:
        """Read the merged files in a copy of the folder, so that none that is broken goes in."""
        with tempfile.TemporaryDirectory() as scratch:
            copy = StationFolder(Path(scratch))
            for kind in ("testplans", "limits"):
                shutil.copytree(self._folder.root / kind, copy.root / kind)
            write_files(copy.root, upgrade.writes)
            for name in upgrade.merged:
                try:
                    _read_back(copy, name)
                except (RefusedError, SyntaxError) as error:
                    problem = str(error).replace(scratch, str(self._folder.root))
                    upgrade.obstacles.append(f"with your edits, {name} would not load: {problem}")


def _read_back(folder: StationFolder, name: str) -> None:
    file = folder.root / name
    part, _ = folder.load_part(_part_of(name))
    if file.suffix == ".py":
        compile(file.read_bytes(), name, "exec")
    elif file.suffix == ".csv":
        reader.read_table(file, part.pins)


def _read_text(file: Path) -> str:
    try:
        return unicode_text(read_limited(file, LARGEST_BYTES))
    except UnicodeDecodeError:
        raise RefusedError(f"{file} is not UTF-8; save it as UTF-8") from None


def _revision(file: Path, content: bytes) -> str:
    return reader.parse_table(file, content).revision


def _differ(before: str, after: str) -> bool:
    """Whether two fixture files differ in more than comments and layout."""
    try:
        return tomllib.loads(before) != tomllib.loads(after)
    except tomllib.TOMLDecodeError:
        return True


def _part_of(name: str) -> str:
    """The part that a shipped file belongs to, or "" for a common one."""
    path = PurePosixPath(name)
    if path.parts[0] == "testplans":
        return path.parts[1] if path.parts[2:] else ""
    stem = path.name.partition(".")[0]
    return stem if path.parts[0] == "limits" and stem != "bins" else ""


def _family_of(part: str) -> str:
    """A variant shares its base's files, so it is upgraded with it."""
    starter = StationFolder.starter()
    return starter.lineage(part)[-1].name if part in starter.parts else part or COMMON
