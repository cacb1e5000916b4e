"""`dut`: the chip in the socket, powered, with its registers and inputs."""

import operator
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Literal

from ccd_instruments.drivers.mpsse import real_rate
from ccd_station.bench.fuses import BurnKeeper, burn
from ccd_station.bench.pixel_source import Pattern, Video
from ccd_station.bench.pixels import RAMP_PIXELS, PixelStream
from ccd_station.config.part import GND
from ccd_station.config.timing import RUN
from ccd_station.errors import PlanError, suggestion
from ccd_station.site.site import Site


class Dut:
    """The chip under test. Each test gets it powered, with idle inputs and default registers."""

    def __init__(self, site: Site, keeper: BurnKeeper | None = None) -> None:
        self._site, self._keeper = site, keeper
        self._bus_hz: float | None = None
        self._pixel_hz: float | None = None

    @property
    def rails(self) -> Mapping[str, float]:
        """What each rail is set to, in volts."""
        return dict(self._site.rails.volts)

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields that `program` can write."""
        return tuple(self._site.part.writable_fields)

    @property
    def kept(self) -> Mapping[str, int]:
        """The fields that `keep` has set for this unit."""
        return dict(self._site.registers.kept)

    @property
    def idle_levels(self) -> Mapping[str, bool]:
        """Each logic input's idle level: True for HIGH."""
        return dict(self._site.part.inputs)

    def reset(self) -> None:
        """Power at nominal levels, inputs idle, relays and registers at their defaults."""
        site = self._site
        with site.operation():
            if site.board.is_set(RUN):
                raise PlanError("Refused: pixels are running; leave that block before a reset.")
            site.stop_waves()
            if site.is_powered:
                site.board.rest(power=True, drivers=True)
            self.set_rails()
            site.registers.restore_defaults()

    def set_rails(self, corner: str | None = None, /, **volts: float) -> None:
        """Ramp to a corner of part.toml, or to given levels. Rails not named go to nominal."""
        site = self._site
        with site.operation():
            if corner is not None and corner not in site.part.corners:
                raise PlanError(
                    f"There is no corner {corner}; {suggestion(corner, site.part.corners)}"
                )
            for rail in volts.keys() - site.part.rails.keys():
                raise PlanError(f"There is no rail {rail}; {suggestion(rail, site.part.rails)}")
            targets = {**site.part.nominal, **site.part.corners.get(corner or "", {}), **volts}
            if site.is_powered and targets == site.rails.volts:
                return
            if site.loading is not None:
                raise PlanError(
                    "Refused: the rails cannot move inside bench.load or bench.hold; leave that "
                    "block first."
                )
            if site.board.is_set(RUN) or site.board.outputs_set("margin"):
                raise PlanError(
                    "Refused: the rails cannot move inside dut.pixels or dut.margin; leave "
                    "that block first."
                )
            site.power.vet(targets)
            site.gate.relays(site.closed_relays, targets, site.fixture.driven)
            site.power_to(targets)

    def program(self, **fields: int) -> None:
        """Write fields of part.toml by name. Other fields keep their values."""
        with self._powered():
            self._site.registers.write(_whole(fields), self._bus_hz)

    def keep(self, **fields: int) -> None:
        """Write fields, and have each later test of this unit begin with them, as for a trim."""
        self.program(**fields)
        self._site.registers.keep(_whole(fields))

    def burn(self, reader: Callable[[str], int] | None = None, /, **fields: int) -> None:
        """Write one-time fields for good, cycle the power, and check that they hold.

        Fields that already hold these values are left alone. `reader` finds a field's value in a
        chip that cannot be read over its bus. Afterwards the chip is as `reset` leaves it.
        """
        with self._powered():
            if self._keeper is None:
                raise PlanError("Refused: a burn must be recorded, so only a plan can make one.")
            if reader is None and not (self._site.part.bus and self._site.part.bus.reply):
                raise PlanError(
                    "Refused: a burn must be verified, and this bus cannot be read; give dut.burn "
                    "a function that measures a field's value."
                )
        burn(self._site, self._keeper, _whole(fields), reader or self.read, self.reset)

    def transfer(self, word: int, bits: int, read_bits: int = 0) -> int:
        """Send a frame that `raw_frames` in part.toml allows, and return the bits read after it."""
        with self._powered():
            return self._site.registers.send_raw(
                operator.index(word), bits, read_bits, self._bus_hz
            )

    def read(self, field: str) -> int:
        """Read a field of part.toml back from the chip, over SPI or I²C."""
        with self._powered():
            return self._site.registers.read(field, self._bus_hz)

    @contextmanager
    def bus_rate(self, hz: float) -> Iterator[float]:
        """Clock the bus at the fastest rate within `hz` for a `with` block, and yield that rate."""
        bus = self._site.part.bus
        before, self._bus_hz = self._bus_hz, hz
        try:
            yield real_rate(hz, bus.is_three_phase) if bus and hz > 0 else hz
        finally:
            self._bus_hz = before

    @contextmanager
    def pixel_rate(self, hz: float) -> Iterator[None]:
        """Make this the default rate of `pixels`, for the length of a `with` block."""
        before, self._pixel_hz = self._pixel_hz, hz
        try:
            yield
        finally:
            self._pixel_hz = before

    @contextmanager
    def strobe_withheld(self) -> Iterator[None]:
        """Send words without the bus's strobe, so that the plan can move that pin itself."""
        with self._site.registers.strobe_withheld():
            yield

    @contextmanager
    def enable_withheld(self) -> Iterator[None]:
        """Send words with a three-wire bus's enable line idle, as if they were for another chip."""
        with self._site.registers.enable_withheld():
            yield

    @property
    def last_bus_hz(self) -> float:
        """The rate at which the last word was really sent."""
        return self._site.registers.last_hz

    def drive(self, **levels: bool) -> None:
        """Set logic inputs: True for HIGH. Those on the adapter's fast lines move together."""
        with self._powered():
            fixture = self._site.fixture
            # A board line with nothing on it, such as a scope's trigger, can reach no pin.
            fitted = {node for component in fixture.components for node in component.between}
            driven = [*fixture.driven, *(fixture.board_lines.keys() - fitted)]
            for pin in levels.keys() - set(driven):
                raise PlanError(f"The fixture does not drive {pin}; {suggestion(pin, driven)}")
            self._site.board.drive({pin: bool(high) for pin, high in levels.items()})

    @contextmanager
    def margin(self, level: Literal["low", "high"], pin: str = "") -> Iterator[float]:
        """Drive the inputs' LOW, or their HIGH, at the datasheet's limit for a `with` block.

        It yields that level, which is one of the fixture's `margins`. A pin that is listed in
        `pin_margins` moves only if you name it, and then no other pin does.
        """
        site, name = self._site, f"{pin}.{level}" if pin else level
        with self._powered():
            if (margin := site.fixture.margin_outputs.get(f"margin:{name}")) is None:
                table = "pin_margins" if pin else "margins"
                raise PlanError(f"The fixture has no {name} margin; add it to `{table}`.")
            pins, _, volts = margin
            for moved in pins:
                site.gate.force(moved, GND, volts, 0.0, site.rails.volts)
            site.board.switch({f"margin:{name}": True})
            site.voltmeter.prove_margin(f"margin:{name}")
        try:
            yield volts
            with site.operation():  # An input may have come to that level only now.
                site.voltmeter.prove_margin(f"margin:{name}")
        finally:
            with site.operation():
                site.board.switch({f"margin:{name}": False})

    @contextmanager
    def pixels(
        self,
        video: Video,
        *,
        hz: float | None = None,
        pattern: Pattern | None = None,
        black_offset: float = 0.0,
        blank: bool = False,
        direct: bool = False,
        ramp_pixels: float = RAMP_PIXELS,
    ) -> Iterator[PixelStream]:
        """Clock pixels in from the fixture's timing circuit, for the length of a `with` block.

        `video` is a level that the fixture names, volts above black from the generator, or the
        two ends of a ramp. A named level fills every pixel (`pattern="flat"`); other video comes
        in lines that start with black pixels. A clamp cancels flat video, so a meter needs
        `pattern="meter"`: lines, where the fixture makes them. `hz` is by default the fixture's
        own rate. `blank` blanks the lit pixels, and `direct` drives the ADC's own input.
        """
        with self._powered():
            pattern = pattern or ("flat" if isinstance(video, str) else "lines")
            hz = self._pixel_hz if hz is None else hz
            stream = PixelStream(self._site, hz, black_offset, pattern, direct, ramp_pixels)
        with stream.running(video, blank):
            yield stream

    @contextmanager
    def _powered(self) -> Iterator[None]:
        with self._site.operation():
            if not self._site.is_powered:
                raise PlanError("Refused: the chip is not powered; call dut.reset() first.")
            yield


def _whole(fields: Mapping[str, int]) -> dict[str, int]:
    """NumPy's integers become Python's. Anything else is left for the gate to refuse."""
    return {n: operator.index(v) if hasattr(v, "__index__") else v for n, v in fields.items()}
