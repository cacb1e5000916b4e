"""`ccd-station replay`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ccd_station.cli import options
from ccd_station.config.folder import StationFolder
from ccd_station.config.setup import Setup

if TYPE_CHECKING:
    from ccd_reports.traffic import Recording

_MOST_LINES = 40
_HEADINGS = {"error": "Errors", "shape": "Shapes of replies", "time": "Times (the median of each)"}


def replay(
    attempt: Annotated[Path, typer.Argument(help="An attempt's folder, or its traffic.zip.")],
    sim: Annotated[
        bool,
        typer.Option("--sim", help="Send its commands to the simulator, and compare the replies."),
    ] = False,
    as_json: options.AsJson = False,
    station: options.Station = None,
    config: options.Config = None,
    limits: options.Limits = None,
) -> None:
    """Run a recorded attempt again, with no hardware.

    Today's plan and drivers are given the replies that the instruments gave then. The exit status
    is 1 if anything comes out differently.
    """
    from ccd_reports.traffic import read_recording

    recording = read_recording(attempt)
    setup = Setup.resolve(
        recording.conditions.part,
        station=StationFolder.locate(station, or_starter=True).root,
        config=config,
        limits=limits,
        stage=recording.conditions.stage,
        run_type="engineering",
    )
    folder = attempt if attempt.is_dir() else attempt.parent
    said, lines = _on_simulator(recording, setup) if sim else _on_drivers(recording, setup, folder)
    print(json.dumps(said) if as_json else "\n".join(lines))
    raise typer.Exit(0 if said["same"] else 1)


def _on_drivers(
    recording: "Recording", setup: Setup, folder: Path
) -> tuple[dict[str, object], list[str]]:
    from ccd_reports.record import RECORD_FILE, read_record
    from ccd_station.engineering.replay.on_drivers import replay_on_drivers

    sealed = read_record(folder) if (folder / RECORD_FILE).exists() else None
    record, departure, differences = replay_on_drivers(recording, setup, sealed)
    count, same = len(record.measurements), not (departure or differences)
    lines = [f"Recorded: {sealed.verdict}. {sealed.reason}"] if sealed else []
    if departure:
        lines += [f"Replayed: no verdict, after {count} measurements. {departure}"]
    else:
        lines += [f"Replayed: {record.verdict}. {record.reason}"]
    lines += [f"  {line}" for line in differences[:_MOST_LINES]]
    if more := len(differences[_MOST_LINES:]):
        lines += [f"  There are {more} more, which --json lists."]
    if same and sealed:
        lines += [f"The same commands were sent, and all {count} measurements are the same."]
    elif same:
        lines += [f"The same commands were sent. There is no {RECORD_FILE} to compare values with."]
    said: dict[str, object] = {
        "same": same,
        "recorded_verdict": sealed and sealed.verdict,
        "verdict": None if departure else record.verdict,
        "reason": departure or record.reason,
        "measurements": count,
        "differences": differences,
    }
    return said, [*lines, "No instrument was touched, and no record was kept."]


def _on_simulator(recording: "Recording", setup: Setup) -> tuple[dict[str, object], list[str]]:
    from ccd_reports.traffic import Sent
    from ccd_station.engineering.replay.on_simulator import replay_on_simulator

    found, lines = replay_on_simulator(recording, setup), []
    for kind, heading in _HEADINGS.items():
        alike = [each for each in found if each.kind == kind]
        lines += [heading] * bool(alike)
        for each in alike:
            often = "once" if each.times == 1 else f"{each.times} times, first"
            lines += [
                f"  {each.instrument}, {each.command[:100]} ({often} at {each.first_at:.3f} s)",
                f"    bench:     {each.bench}",
                f"    simulator: {each.simulator}",
            ]
    sent = sum(isinstance(event, Sent) for event in recording.events)
    lines += [f"Messages sent to the simulator: {sent}. Differences: {len(found)}."]
    listed = [each._asdict() for each in found]
    return {"same": not found, "messages": sent, "differences": listed}, lines


def register(app: typer.Typer) -> None:
    app.command()(replay)
