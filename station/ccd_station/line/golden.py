"""The golden-unit check: a known chip shows whether the station still measures as it did."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

from ccd_reports import Record, Verdict, read_record
from ccd_reports.names import file_name
from ccd_reports.record import Event
from ccd_reports.store import Store
from ccd_station.config.setup import Setup
from ccd_station.config.station import StationConfig
from ccd_station.errors import RefusedError, suggestion
from ccd_station.language.phrase import Phrase


def reference_file(setup: Setup, config: StationConfig) -> Path:
    """The record of the run that the station learnt the chip's values from."""
    names = (
        setup.part,
        setup.stage,
        config.golden[setup.part].serial,
        *[f"site{config.site}"] * bool(config.site),
        *["simulated"] * bool(config.simulator),
    )
    return setup.station / "golden" / f"{'.'.join(map(file_name, names))}.json"


def read_reference(setup: Setup, config: StationConfig) -> Record:
    file = reference_file(setup, config)
    if not file.exists():
        site = f" --site {config.site}" if config.site else ""
        raise RefusedError(
            f"{file} does not exist; on a station known to be good, store the golden chip's values "
            f"with `ccd-station golden --part {setup.part} --learn{site}`"
        )
    reference = read_record(file)
    names = sorted({m.name for m in reference.measurements})
    for name in config.golden[setup.part].allowed.keys() - set(names):
        raise RefusedError(
            f"{setup.config_path}: [golden.{setup.part}]: `allowed` names {name}, which has no "
            f"stored value; {suggestion(name, names)}"
        )
    return reference


def require_check(setup: Setup, config: StationConfig, lot: str) -> Event | None:
    """Refuse production unless this station's last golden run passed and still counts."""
    golden = config.golden.get(setup.part)
    if golden is None:
        return None
    last = _last_run(setup, config, golden.serial)
    if last is not None and last.verdict != Verdict.PASS:
        raise RefusedError(
            Phrase(
                "Test golden chip {serial} again. Its last check did not pass: {reason}",
                reason=last.reason,
                serial=golden.serial,
            )
        )
    age = datetime.now(UTC) - last.started if last else timedelta.max
    stale = golden.every_hours is not None and not timedelta(minutes=-1) < age < timedelta(
        hours=golden.every_hours
    )
    if last is None or stale or (golden.each_lot and last.lot != lot):
        raise RefusedError(Phrase("Test golden chip {serial} first.", serial=golden.serial))
    when = f"{last.started:%Y-%m-%d %H:%M} UTC"
    return Event(
        "note", f"Golden chip {golden.serial} passed on {when}, in attempt {last.attempt_id}."
    )


def _last_run(setup: Setup, config: StationConfig, serial: str) -> Record | None:
    store, run_type = Store(setup.results), "simulated" if config.simulator else "golden"
    wanted = (setup.part, setup.golden_stage, run_type, config.name, config.site or 1)
    runs = [
        run
        for run in store.index.attempts(serial)
        if (run.part, run.stage, run.run_type, run.station, run.site) == wanted
    ]
    # Not by the clock, which may have been wrong for one of them.
    last = max(runs, key=lambda run: (run.sequence, run.started), default=None)
    return read_record(store.root / last.folder) if last else None
