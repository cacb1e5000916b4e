"""One socket on its fixture: what lies behind `bench` and `dut`, from connecting to power-down."""

import math
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import TypeVar

from ccd_instruments import InstrumentError
from ccd_instruments.drivers.generator import Generator
from ccd_instruments.drivers.link import Trace
from ccd_instruments.drivers.switch import Switch
from ccd_reports import record
from ccd_station.config.calibration import Calibration
from ccd_station.config.fixture import Fixture
from ccd_station.config.part import Part
from ccd_station.config.sites import METERS
from ccd_station.config.station import StationConfig
from ccd_station.config.timing import DIRECT, RUN
from ccd_station.errors import NoAnswerError, OverloadError, PlanError, RefusedError, Stopped
from ccd_station.language.phrase import Phrase
from ccd_station.rack.abilities import Abilities
from ccd_station.rack.playback import Playback
from ccd_station.rack.rack import Rack
from ccd_station.rack.relay_life import RelayBank
from ccd_station.rack.routing import ROUTERS, MatrixRouter, SmuRoute
from ccd_station.site.board import Board
from ccd_station.site.direct_board import DirectBoard
from ccd_station.site.gate import Gate, Volts
from ccd_station.site.power import Power
from ccd_station.site.presets import send_presets
from ccd_station.site.proofs import Proofs
from ccd_station.site.rails import Rails
from ccd_station.site.registers import Registers
from ccd_station.site.sharing import Sharing
from ccd_station.site.shutdown import Shutdown
from ccd_station.site.stimuli import Stimulus
from ccd_station.site.stop import StopSwitch
from ccd_station.site.voltmeter import Voltmeter

S = TypeVar("S", bound=Stimulus)
_POLL_S = 0.25


class Site:
    def __init__(
        self,
        config: StationConfig,
        part: Part,
        fixture: Fixture,
        trace: Trace = lambda *_: None,
        stop: StopSwitch | None = None,
        on_trouble: Callable[[BaseException], None] = lambda _: None,
        playback: Playback | None = None,
    ) -> None:
        """`on_trouble` hears of every exception at its source, before a plan can swallow it."""
        self.config, self.part, self.fixture = config, part, fixture
        self.stop, self._on_trouble = stop or StopSwitch(), on_trouble
        self.rack = Rack(config, trace, playback)
        self.rack.wired = fixture.meters.keys()
        self.gate = Gate(part, fixture)
        self.board = (Board if fixture.chain else DirectBoard)(
            part, fixture, self.rack, config.adapter.serial, self.rack.trace
        )
        self.rails = Rails(part, fixture, self.rack)
        self.router = ROUTERS[fixture.router](fixture, self.rack, self.board)
        self.registers = Registers(part, self.gate, self.board, self.confirm_sound)
        self.power = Power(part, self.gate, self.rack, self.rails, self.board, self.stop.poll)
        self.voltmeter, self.proofs = Voltmeter(self), Proofs(self)
        self.sharing = Sharing(self, self._note_shared_sources)
        # Sources, other than the rails' supplies, whose output is not known to be off.
        self._live_sources = set(self.rack.sources) - self.rack.leased_away
        self._operations = 0
        self._stimuli: list[Stimulus] = []
        self._owed_checks = [name for name in part.protective_checks if name not in config.waivers]
        self._state: record.BenchState = "untouched"
        self._calibration: Calibration | None = None
        self._forgives_refusals = self._broken = False
        self._trouble: BaseException | None = None

    @cached_property
    def abilities(self) -> Abilities:
        return Abilities(self.config, self.part, self.fixture)

    @property
    def state(self) -> record.BenchState:
        return self._state

    @property
    def is_powered(self) -> bool:
        return self.power.is_on

    @property
    def calibration(self) -> Calibration | None:
        return self._calibration

    @property
    def loading(self) -> SmuRoute:
        """The pin that the SMU is on, and the nodes through which its current returns."""
        return next((each.smu_route for each in self._stimuli if each.smu_route), None)

    @property
    def is_using_smu(self) -> bool:
        return any(stimulus.uses_smu for stimulus in self._stimuli)

    @property
    def closed_relays(self) -> set[str]:
        return self.board.outputs_set("relay")

    @property
    def video_pins(self) -> tuple[str, ...]:
        """The pins that the timing circuit drives now."""
        timing, board = self.fixture.timing, self.board
        return timing.fed_pins(board.is_set(DIRECT)) if timing and board.is_set(RUN) else ()

    def relay_banks(self, serials: Mapping[str, str]) -> list[RelayBank]:
        """The fixture's relays, and the matrix's if `serials` has one under its name."""
        fixture, router, switch = self.fixture, self.router, self.rack.find(Switch)
        board = f"{fixture.id} in site {self.config.site}" if self.config.site else fixture.id
        own = RelayBank("fixture", board, fixture.relay_operations, self.board.closures)
        banks = [own] if fixture.chain else []
        if isinstance(router, MatrixRouter) and switch and switch.name in serials:
            closures = {switch.name_of(relay): count for relay, count in router.closures.items()}
            banks.append(
                RelayBank("switch", serials[switch.name], switch.rated_operations, closures)
            )
        return banks

    def clear_checks(self, names: Collection[str]) -> None:
        """Stop holding power back for these protective checks: they passed, or do not apply."""
        self._owed_checks = [name for name in self._owed_checks if name not in names]

    def use_calibration(self, calibration: Calibration | None) -> None:
        self._calibration = calibration

    def use_operator(self, confirm: Callable[[str], None]) -> None:
        """`confirm` returns once the operator has done what it asks, such as moving a lead."""
        self.router.confirm = confirm

    def forgive_refusals(self) -> None:
        """Carry on after a PlanError. At a prompt nothing was sent, and no verdict rests on it."""
        self._forgives_refusals = True

    def open(
        self,
        on_identity: Callable[[record.Instrument], None] = lambda _: None,
        before_commanding: Callable[[], None] = lambda: None,
    ) -> None:
        """Check that the right things are there, then make them safe and reset them."""
        try:
            self.power.vet(self.part.nominal)
        except PlanError as error:
            raise RefusedError(f"part.toml of {self.part.title}: {error}") from None
        for misfit in self.abilities.misfits():
            raise RefusedError(f"{misfit}; change station.toml or the fixture.")
        for name in self.rack.devices:
            if name not in self.rack.leased_away:
                on_identity(self.rack.connect(name))
        for instrument in self.sharing.identify():
            on_identity(instrument)
        on_identity(self.rack.describe_adapter(self.board.open()))
        inputs = self.board.read_inputs()
        if inputs.straps != self.fixture.straps:
            raise RefusedError(
                Phrase(
                    "The wrong fixture is fitted, or none: its straps read {found}, not {wanted}. "
                    "Fit fixture {fixture}, or choose the right part.",
                    found=inputs.straps,
                    wanted=self.fixture.straps,
                    fixture=self.fixture.id,
                )
            )
        before_commanding()
        self.power_down()
        if not inputs.lid_closed:
            raise RefusedError(Phrase("The fixture's lid is open. Close it and start again."))
        self.rack.reset()
        self.rails.arm()
        self.voltmeter.prepare()
        send_presets(self.rack, self.fixture)
        self.distrust_own_sources()

    def close(self) -> None:
        self._broken = True  # Links reopen by themselves, so a late fixture could power up again.
        self.sharing.close()
        self.board.close()
        self.rack.close()

    def power_to(self, targets: Volts) -> None:
        """Power up to these levels, or move there."""
        if self._owed_checks:
            raise PlanError(
                f"Refused: the chip gets no power before it passes {', '.join(self._owed_checks)}; "
                "check that in a test that does not ask for `dut`, or waive it in station.toml."
            )
        if not self.is_powered:  # The DMM reads the rails as they rise, so they never wait for it.
            self.sharing.take(METERS)
        self.proofs.before_first_use()
        self.router.connect()
        self._mark_live()
        self.power.go_to(targets, self.voltmeter.prove_rails)
        self.registers.note_rails(self.rails.volts)

    def make_safe(self) -> list[InstrumentError]:
        """Power down as far as can be done, set `state`, and return what went wrong."""
        self._state, self._stimuli = "live", []
        self.power.begin_power_down()
        with self.sharing.powering_down():
            shutdown = Shutdown(self, {*self._live_sources, *self.rack.own_sources})
            if shutdown.run():
                self._state = "safe"
            self._live_sources = shutdown.live_sources
            self.sharing.note_sources_after_power_down(shutdown.live_sources)
        self.registers.forget()
        return shutdown.problems

    def power_down(self) -> None:
        for problem in self.make_safe():
            raise problem

    def distrust_own_sources(self) -> None:
        """A plan may switch one on at any moment, by any means, so a last power-down is owed."""
        if self.rack.own_sources:
            self._state = "live"

    @contextmanager
    def sourcing(self, stimulus: S) -> Iterator[S]:
        """Apply a stimulus for the length of a `with` block. There is no other way to apply one.

        The gate judges it first. Its instrument counts as live until it is confirmed off.
        """
        is_plans_block = not self._operations
        with self.operation():
            stimulus.vet()
            if stimulus.smu_route and is_plans_block:
                self.sharing.before_holding(METERS)
            stimulus.connect(self._mark_live)
            self._stimuli.append(stimulus)
        try:
            yield stimulus
        except InstrumentError as trouble:
            self._note(trouble)
            raise
        finally:
            # After trouble the power-down switches it off, and a second error would hide the first.
            if self.is_sourcing(stimulus) and not self._broken:
                with self.operation():
                    self._stimuli.remove(stimulus)
                    self._live_sources.difference_update(stimulus.disconnect())

    def is_sourcing(self, stimulus: Stimulus) -> bool:
        return stimulus in self._stimuli

    def confirm_leads(self) -> None:
        """Before the chip loses power, see that the DMM and the supplies still reach it."""
        # An overload may have ended the power-up halfway.
        if any(self.rails.volts.values()) and self._resume_unless_at_fault():
            with self.operation():
                self.voltmeter.confirm_leads()

    def prove_again(self, failed: bool) -> None:
        """Once the chip is off, prove the relays that its verdict may be due to."""
        if self._state == "safe" and self._resume_unless_at_fault():
            with self.operation():
                self.proofs.after_unit(failed)

    def stop_waves(self, but: Collection[int] = ()) -> None:
        """Stop the generator's outputs that the last pixel stream left playing."""
        if generator := self.rack.at_hand(Generator):
            generator.quieten(but)

    def wait(self, seconds: float) -> None:
        """Let time pass on the bench's clock. A stop or an open lid ends the wait."""
        if not 0 <= seconds < math.inf:
            raise PlanError(f"Cannot wait {seconds} s.")
        for _ in range(slices := math.ceil(seconds / _POLL_S)):
            self.stop.poll()
            self.sharing.require_no_halt()
            self.power.confirm_lid()
            self.rack.clock.sleep(seconds / slices)

    def lid_is_open(self) -> bool:
        """False as well if the lid's switch cannot be read."""
        with suppress(InstrumentError):
            return self.board.is_open and not self.board.read_inputs().lid_closed
        return False

    def confirm_sound(self) -> None:
        """Raise unless readings taken until now can be trusted."""
        self.sharing.require_no_halt()
        self.rack.confirm_sound()
        self.power.confirm_sound()

    @contextmanager
    def operation(self) -> Iterator[None]:
        """Wraps all that a plan asks for: never interrupted halfway, and never after trouble."""
        with self.stop.exposure(False):
            self._operations += 1
            try:
                self.stop.poll()
                if self._broken:
                    # A `with` block that tidies up after the trouble must not hide its cause.
                    if self._trouble is not None and sys.exception() is self._trouble:
                        raise self._trouble
                    raise Stopped("The test had already been stopped.")
                yield
                self.stop.poll()
            except BaseException as trouble:
                self._note(trouble)
                raise
            finally:
                self._operations -= 1

    def _resume_unless_at_fault(self) -> bool:
        """Trouble that is blamed on the chip ends its tests, but not the checks of the bench."""
        if isinstance(self._trouble, OverloadError | NoAnswerError):
            self._broken, self._trouble = False, None
        return not self._broken

    def _note(self, trouble: BaseException) -> None:
        self.sharing.note_fault(trouble)
        if not self._broken and not (self._forgives_refusals and isinstance(trouble, PlanError)):
            self._broken, self._trouble = True, trouble
            self._on_trouble(trouble)

    def _note_shared_sources(self, sources: list[str], may_be_on: bool) -> None:
        self._live_sources.difference_update(sources)
        self._live_sources.update(sources if may_be_on else ())

    def _mark_live(self, *sources: str) -> None:
        self.power.confirm_lid()
        self._state = "live"
        self._live_sources.update(sources)
