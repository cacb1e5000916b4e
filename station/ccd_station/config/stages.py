"""`[stages.NAME]` in station.toml."""

from typing import Annotated

from msgspec import Meta

from ccd_station.config.toml_file import Strict

STAGE_NAME = r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}"
Seconds = Annotated[float, Meta(ge=0, le=86_400)]


class Stage(Strict, frozen=True):
    # With none, the stage is only a name, and no chamber is used.
    temperature_c: Annotated[float, Meta(ge=-80, le=225)] | None = None
    tolerance_c: Annotated[float, Meta(gt=0, le=50)] = 2.0
    # How long the temperature must have been within tolerance before a chip is tested.
    soak_s: Seconds = 30.0
    # How long the chamber may take to get there.
    timeout_s: Seconds = 1800.0

    @property
    def longest_wait_s(self) -> float:
        return 0.0 if self.temperature_c is None else self.timeout_s + self.soak_s
