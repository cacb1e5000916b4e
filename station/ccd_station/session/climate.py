"""Brings a unit to the temperature of its stage."""

from collections.abc import Iterator

from ccd_instruments.drivers.chamber import Chamber
from ccd_reports.record import Event
from ccd_station.config.part import Part
from ccd_station.config.stages import Stage
from ccd_station.errors import RefusedError
from ccd_station.language.phrase import Phrase
from ccd_station.limits.table import Row
from ccd_station.site.site import Site

TEMPERATURE = Row(
    line=0,
    number=0,
    name="stage_temperature",
    unit="°C",
    action="log",
    description=str(Phrase("Temperature at the socket")),
)
# Bare metal outside these is painful or harmful to hold for some seconds.
_COLDEST_TO_TOUCH, _HOTTEST_TO_TOUCH = 5.0, 50.0
_POLL_S = 1.0


def require_bearable(stage: Stage, part: Part) -> None:
    if stage.temperature_c is None:
        return
    if part.ambient_celsius is None:
        raise RefusedError(
            f"part.toml of {part.title} does not give the chip's temperature range; add "
            "ambient_celsius = [LEAST, MOST] from its datasheet, above the first [table]"
        )
    least, most = part.ambient_celsius
    if not least + stage.tolerance_c <= stage.temperature_c <= most - stage.tolerance_c:
        raise RefusedError(
            f"station.toml: {stage.temperature_c:g} ± {stage.tolerance_c:g} °C is beyond the "
            f"{part.title}'s rating of {least:g} to {most:g} °C; change the stage"
        )


def soak(site: Site, stage: Stage, celsius: float) -> float:
    """Wait until the temperature has been within tolerance for the soak, and return it."""
    chamber, clock = site.rack.find(Chamber), site.rack.clock
    if chamber is None:
        raise RefusedError(
            "station.toml: a stage has a temperature, but no chamber can set it; add "
            "[instruments.chamber], whose driver is a Chamber, or remove temperature_c"
        )
    chamber.set_celsius(celsius)
    give_up_at, steady_since = clock.now() + stage.timeout_s, None
    while True:
        now, found = clock.now(), chamber.read_celsius()
        if abs(found - celsius) <= stage.tolerance_c:
            steady_since = now if steady_since is None else steady_since
            if now - steady_since >= stage.soak_s:
                chamber.expect(celsius - stage.tolerance_c, celsius + stage.tolerance_c)
                return found
        elif now >= give_up_at:
            raise RefusedError(
                Phrase(
                    "The chip was not tested: the socket is at {found} °C, and not at {wanted} °C. "
                    "Check that the chamber is running.",
                    found=f"{found:.1f}",
                    wanted=f"{celsius:g} ± {stage.tolerance_c:g}",
                )
            )
        else:
            steady_since = None
        site.wait(_POLL_S)


def touch_warnings(stage: Stage) -> Iterator[Event]:
    celsius = stage.temperature_c
    if celsius is not None and celsius + stage.tolerance_c > _HOTTEST_TO_TOUCH:
        text = Phrase("The socket is too hot to touch ({celsius} °C).", celsius=f"{celsius:g}")
        yield Event("warning", text)
    if celsius is not None and celsius - stage.tolerance_c < _COLDEST_TO_TOUCH:
        text = Phrase("The socket is too cold to touch ({celsius} °C).", celsius=f"{celsius:g}")
        yield Event("warning", text)
