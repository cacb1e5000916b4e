"""Burning one-time fields, which cannot be undone."""

from collections.abc import Callable, Mapping
from typing import Protocol

from ccd_station.config.timing import RUN
from ccd_station.errors import PlanError
from ccd_station.site.site import Site

# The supplies are read back as off first. This lets the chip's own capacitors follow them.
_OFF_S = 0.1


class BurnKeeper(Protocol):
    """Knows the unit, and keeps its record."""

    def announce(self, what: str) -> None:
        """Raise unless this chip may be burnt. Otherwise put on the disk that it is about to be."""

    def conclude(self, what: str, held: bool) -> None:
        """Record what was read back. If that is not what was burnt, fail the chip and raise."""


def burn(
    site: Site,
    keeper: BurnKeeper,
    wanted: Mapping[str, int],
    read: Callable[[str], int],
    power_up: Callable[[], None],
) -> None:
    with site.operation():
        written = site.registers.vet_burn(wanted)
        if site.board.is_set(RUN):
            raise PlanError("Refused: pixels are running; leave that block before a burn.")
    before = {name: read(name) for name in written}
    # Twice, since one garbled reading would be burnt into the register's other fields.
    steady = before == {name: read(name) for name in written}
    target = {**before, **wanted}
    if steady and target == before:
        return
    with site.operation():
        site.confirm_sound()
        if not steady:
            raise PlanError("Refused: two readings of the fuses differ; check the chip's contact.")
        for name, value in wanted.items():
            if before[name] not in (value, site.part.fields[name].blank):
                raise PlanError(
                    f"Refused: {name} is already burnt to {before[name]}, so it cannot become "
                    f"{value}; read it first, and burn only a blank chip."
                )
    keeper.announce(_listed(wanted))
    with site.operation():
        site.registers.burn(target, site.rack.clock.sleep)
        site.confirm_sound()
        site.power_down()
        site.wait(_OFF_S)
    # A trim kept in an ordinary register could hide a fuse that did not take.
    with site.registers.nothing_kept():
        power_up()
        after = {name: read(name) for name in written}
    keeper.conclude(_listed(after), held=after == target)
    power_up()


def _listed(fields: Mapping[str, int]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in fields.items())
