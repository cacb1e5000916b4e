"""The station's configuration as a recording had it."""

from pathlib import Path

from msgspec.structs import replace

from ccd_reports.traffic import EVENTS_FILE, Recording
from ccd_station.config.setup import Setup
from ccd_station.config.station import StationConfig, load_station_config
from ccd_station.config.toml_file import convert
from ccd_station.errors import RefusedError
from ccd_station.session.recorder import BENCH_KEYS

# No VISA library can open an address that begins so.
NOWHERE = "RECORDED::"


def recorded_config(recording: Recording, setup: Setup) -> StationConfig:
    """A recording may come from anyone, so it can name no address to open and no code to run.

    A driver of the station's own is taken from today's station.toml.
    """
    kept = recording.conditions.config
    keys = (*BENCH_KEYS, "policy")
    config = convert({k: kept[k] for k in keys if k in kept}, StationConfig, Path(EVENTS_FILE))
    today = load_station_config(setup.config_path) if setup.config_path.exists() else None
    speakers, instruments = {event.who for event in recording.events}, {}
    for name, entry in config.instruments.items():
        own = today.instruments.get(name) if today and entry.driver else None
        if entry.driver and not (own and own.driver):
            raise RefusedError(
                f"The recording's {name} had a driver of the station's own, and "
                f"{setup.config_path} names none for it; name its station with --station"
            )
        if entry.driver and name not in speakers:
            raise RefusedError(
                f"Nothing was recorded of {name}, as its driver does not use the station's link; "
                "this run cannot be replayed"
            )
        instruments[name] = replace(
            entry,
            address=NOWHERE + (entry.address or name),
            backend="@py",
            driver=own.driver if own else "",
        )
    return replace(config, instruments=instruments)
