"""`ccd-station upgrade`."""

import difflib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccd_station.cli import options
from ccd_station.config.folder import StationFolder
from ccd_station.errors import RefusedError

if TYPE_CHECKING:
    from ccd_station.engineering.upgrade.backup import Writes
    from ccd_station.engineering.upgrade.changes import Upgrade

_PREVIEW_LINES, _LARGEST_BYTES = 20, 100_000_000


def upgrade(
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="With --encoding: the tables. Default: all those in limits/."),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Apply the changes without asking.")] = False,
    rewire: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PART",
            help="Take this part's new fixture, once its board is rebuilt. May be `all`.",
        ),
    ] = None,
    diff: Annotated[bool, typer.Option("--diff", help="Show each changed line.")] = False,
    encoding: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Instead, convert tables from this code page to UTF-8."),
    ] = None,
    station: options.Station = None,
) -> None:
    """Update a station folder's shipped plans, and keep your edits.

    It lists the changes and asks before it makes them. Each file that changes is first copied into
    backups/.
    """
    if encoding is not None:
        _convert(files or [], encoding, station, yes)
    elif files:
        raise RefusedError(f"{files[0]}: files are for --encoding; name a folder with --station")
    else:
        _upgrade(StationFolder.locate(station, or_starter=False), rewire or [], yes, diff)


def _upgrade(folder: StationFolder, rewire: list[str], yes: bool, diff: bool) -> None:
    from ccd_station.engineering.upgrade.backup import write_files, write_with_backup
    from ccd_station.engineering.upgrade.changes import CLASH_SUFFIX, COMMON, FolderChanges
    from ccd_station.engineering.upgrade.shipped import STAMP, stamp_of

    agreed = folder.parts if "all" in rewire else map(folder.part_named, rewire)
    consent = {folder.lineage(part)[-1].name for part in agreed}
    changes = FolderChanges(folder)
    if not (upgrades := list(changes.upgrades())):
        print(f"{folder.root} is up to date.")
        return
    for each in upgrades:
        _show(folder.root, each, diff)
    if not (yes or _agrees("Apply these changes?")):
        print("Nothing was changed. Add --yes to apply them without being asked.")
        return
    writes: Writes = {}
    stamped = dict(changes.given)
    for each in upgrades:
        if each.clashes or each.obstacles:
            write_files(folder.root, {n + CLASH_SUFFIX: text for n, text in each.clashes.items()})
            print(f"{each.name} stays as it is. Mend what is listed above, and upgrade again.")
        elif each.rewires and not (
            each.name in consent
            or (not yes and _agrees(f"Change the wiring of {each.name}, and rebuild its board?"))
        ):
            print(
                f"{each.name} stays as it is, since its new plan needs the new board. When that "
                f"is built, run `ccd-station upgrade --rewire {each.name}`."
            )
        else:
            writes |= each.writes
            for name in each.behind:
                stamped.pop(name, None)
            stamped |= {n: changes.shipped[n] for n in each.behind if n in changes.shipped}
            print(f"{each.name} {'are' if each.name == COMMON else 'is'} up to date.")
    if stamped != changes.given:
        backup = write_with_backup(folder.root, {**writes, STAMP: stamp_of(stamped)})
        print(f"The files as they were are in {backup}." if backup.exists() else "Done.")


def _show(root: Path, upgrade: "Upgrade", diff: bool) -> None:
    from ccd_station.engineering.upgrade.changes import CLASH_SUFFIX

    print(upgrade.name)
    for name, content in upgrade.writes.items():
        file = root / name
        verb = "remove" if content is None else "update" if file.exists() else "add"
        print(f"  {verb:7}{name}{', keeping your edits' * (name in upgrade.merged)}")
        if diff and file.suffix != ".xlsx":
            old, new = (
                text.decode("utf-8-sig", "replace").splitlines()
                for text in (file.read_bytes() if file.exists() else b"", content or b"")
            )
            print(*difflib.unified_diff(old, new, name, name, lineterm=""), sep="\n")
    for name in upgrade.clashes:
        print(
            f"  Your edits to {name} clash with ours. Applying writes both versions to "
            f"{name}{CLASH_SUFFIX}. There, keep the lines that you want and delete the marks; "
            "then upgrade again."
        )
    for line in (*upgrade.obstacles, *upgrade.notes):
        print(f"  {line}")
    if upgrade.rewires:
        print("  The fixture's wiring changes: its board must be rebuilt, and calibrated again.")


def _convert(files: list[Path], code_page: str, station: Path | None, yes: bool) -> None:
    from ccd_station.config.toml_file import read_limited
    from ccd_station.engineering.upgrade.backup import write_with_backup
    from ccd_station.engineering.upgrade.encoding import converted, require_code_page

    require_code_page(code_page)
    tables = files or sorted(StationFolder.locate(station, or_starter=False).limits.rglob("*.csv"))
    texts: dict[Path, str] = {}
    for file in tables:
        if (file.parent / "record.json").exists() or file.resolve().parent.name == "_tables":
            raise RefusedError(f"{file} belongs to a sealed record; convert a copy of it")
        if (text := converted(file, read_limited(file, _LARGEST_BYTES), code_page)) is not None:
            texts[file.resolve()] = text
            special = [(n, s) for n, s in enumerate(text.splitlines(), 1) if not s.isascii()]
            print(f"{file}, read as {code_page}:")
            print(*(f"  {n:4}  {line}" for n, line in special[:_PREVIEW_LINES]), sep="\n")
    if not texts:
        print("No table needs converting.")
    elif yes or _agrees("If that text is right, save it as UTF-8?"):
        for file, text in texts.items():
            limits = next((folder for folder in file.parents if folder.name == "limits"), file)
            name = file.relative_to(limits.parent).as_posix()
            backup = write_with_backup(limits.parent, {name: text.encode("utf-8-sig")})
            print(f"Converted {file}. It is kept as it was in {backup}.")
    else:
        print("Nothing was changed. Add --yes to convert without being asked.")


def _agrees(question: str) -> bool:
    try:
        return typer.confirm(question)
    except typer.Abort:
        print()
        return False


def register(app: typer.Typer) -> None:
    app.command()(upgrade)
