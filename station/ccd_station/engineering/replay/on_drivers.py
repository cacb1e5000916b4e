"""Today's plan, methods and drivers, on the replies of a recording."""

import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import msgspec
import tomli_w
from msgspec.structs import replace

from ccd_reports import Record, Verdict
from ccd_reports.record import Measurement
from ccd_reports.traffic import EVENTS_FILE, Recording
from ccd_station.config.calibration import Calibration
from ccd_station.config.setup import Setup
from ccd_station.config.toml_file import convert
from ccd_station.engineering.replay.recorded_bench import NOWHERE, recorded_config
from ccd_station.errors import RefusedError
from ccd_station.rack.playback import Playback
from ccd_station.runner.in_process import replay_unit


class Replayed(NamedTuple):
    record: Record
    # Where today's run asked what the recording cannot answer, if it did.
    departure: str
    differences: list[str]


def replay_on_drivers(recording: Recording, setup: Setup, sealed: Record | None) -> Replayed:
    """`sealed` is the record that the run left, if it came with the recording."""
    conditions = recording.conditions
    if conditions.tests == ():
        raise RefusedError("This was a shell, which ran no test; replay it with --sim")
    config, kept = recorded_config(recording, setup), conditions.calibration
    playback = Playback(recording, convert(kept, Calibration, Path(EVENTS_FILE)) if kept else None)
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "station.toml")
        file.write_text(tomli_w.dumps(_without_nones(msgspec.to_builtins(config))), "utf-8")
        alone = replace(setup, config_file=file, results=Path(scratch, "results"))
        record = replay_unit(alone, alone.load_config(), playback)
    record = replace(record, reason=record.reason.replace(NOWHERE, ""))
    playback.note_the_unsent()
    differences = list(_outcomes(sealed, record, bool(playback.departure))) if sealed else []
    first_times: dict[str, list[float]] = {}
    for at, name, what in playback.changes:
        first_times.setdefault(f"{name}: {what}", []).append(at)
    differences += [
        f"{what} (at {times[0]:.3f} s{f', and {len(times) - 1} more' * (len(times) > 1)})"
        for what, times in first_times.items()
    ]
    return Replayed(record, playback.departure, differences)


def _without_nones(table: dict[str, object]) -> dict[str, object]:
    return {
        key: _without_nones(value) if isinstance(value, dict) else value
        for key, value in table.items()
        if value is not None
    }


def _outcomes(then: Record, now: Record, departed: bool) -> Iterator[str]:
    if not departed and then.verdict != now.verdict:
        yield f"The verdict was {then.verdict}, and is now {now.verdict}."
    before, after = (
        {(m.label, m.point, m.repeat): m for m in record.measurements} for record in (then, now)
    )
    # A stop comes at no exact place, and after a departure nothing more is measured.
    cut_short = departed or then.verdict == now.verdict == Verdict.ABORTED
    for key in {**before, **after}:
        old, new = before.get(key), after.get(key)
        if old and new:
            if not _agree(old, new, judged=not departed):
                yield f"{old.label}: was {_shown(old)}, and is now {_shown(new)}."
        elif new:
            yield f"{new.label}: was not measured, and is now {_shown(new)}."
        elif old and not cut_short:
            yield f"{old.label}: was {_shown(old)}, and is now not measured."


def _agree(old: Measurement, new: Measurement, judged: bool) -> bool:
    neither = math.isnan(old.value) and math.isnan(new.value)
    # Two computers' arithmetic may differ in its last digits.
    same = neither or math.isclose(old.value, new.value, rel_tol=1e-9, abs_tol=1e-15)
    return same and old.text == new.text and (old.result == new.result or not judged)


def _shown(measured: Measurement) -> str:
    value = f"{measured.value:.9g} {measured.unit}" if measured.text is None else measured.text
    return f"{value.strip()} ({measured.result})"
