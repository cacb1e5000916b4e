"""The whole simulated bench, and what its control socket can ask of it."""

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ccd_instruments.sim.board import Board
from ccd_instruments.sim.chip import Chip
from ccd_instruments.sim.defects import with_defects
from ccd_instruments.sim.elements import GND, resistor
from ccd_instruments.sim.faults import ADAPTER, Fault, Faults, frame_command
from ccd_instruments.sim.fuses import FuseStore
from ccd_instruments.sim.instruments import dmm, smu
from ccd_instruments.sim.instruments.base import SimulatedInstrument
from ccd_instruments.sim.instruments.chambers import SimulatedF4T, SimulatedThermoStream
from ccd_instruments.sim.instruments.dmm import Simulated34461A
from ccd_instruments.sim.instruments.dmm6500 import SimulatedDMM6500
from ccd_instruments.sim.instruments.dp832 import SimulatedDP832
from ccd_instruments.sim.instruments.generator import Simulated33522B, Simulated33622A
from ccd_instruments.sim.instruments.hmp4040 import SimulatedHMP4030, SimulatedHMP4040
from ccd_instruments.sim.instruments.hp34401a import Simulated34401A
from ccd_instruments.sim.instruments.keithley2400 import Simulated2400
from ccd_instruments.sim.instruments.lcr import SimulatedE4980A
from ccd_instruments.sim.instruments.mso5000 import (
    SimulatedDHO804,
    SimulatedDHO924S,
    SimulatedMSO5074,
)
from ccd_instruments.sim.instruments.numato import SimulatedNumato32, SimulatedNumato64
from ccd_instruments.sim.instruments.pods import SimulatedMixedSignalScope
from ccd_instruments.sim.instruments.smu import Simulated2450
from ccd_instruments.sim.instruments.supply import SimulatedE36312A
from ccd_instruments.sim.instruments.switch import Simulated34980A
from ccd_instruments.sim.mpsse import MpsseEngine
from ccd_instruments.sim.netlist import Netlist, probe_tip
from ccd_instruments.sim.specimen import SPREAD, Specimen
from ccd_instruments.sim.wear import Wear
from ccd_instruments.sim.world import World

ADAPTER_SERIAL = "SIMULATED"
# A lead that slips may short a capacitor into a pin. This is a tenth of a 2 kV human-body pulse.
_TOUCHABLE_VOLTS, _TOUCHABLE_JOULES = 1.0, 20e-6
SOCKET_FAULTS = {
    "empty_socket": "there is no chip",
    "wrong_chip:PART": "another part is in the socket",
}
BENCH_SEED, MAINS_HZ = "bench_seed", "mains_hz"
COMMON_SETTINGS = {
    SPREAD: "1 for a factory's chips; 2 spreads them evenly over their windows, and 5 to the ends",
    BENCH_SEED: "a whole number that chooses the instruments' and the fixture's own errors",
    MAINS_HZ: "the mains' frequency, 50 or 60",
}
MODELS: dict[str, type[SimulatedInstrument]] = {
    "34461A": Simulated34461A,
    "DMM6500": SimulatedDMM6500,
    "34401A": Simulated34401A,
    "2400": Simulated2400,
    "HMP4040": SimulatedHMP4040,
    "HMP4030": SimulatedHMP4030,
    "E4980A": SimulatedE4980A,
    "NUMATO32": SimulatedNumato32,
    "NUMATO64": SimulatedNumato64,
    "DP832": SimulatedDP832,
    "2450": Simulated2450,
    "E36312A": SimulatedE36312A,
    "34980A": Simulated34980A,
    "MSO5000": SimulatedMSO5074,
    "DHO800": SimulatedDHO804,
    "DHO900": SimulatedDHO924S,
    "MSOX3034T": SimulatedMixedSignalScope,
    "33622A": Simulated33622A,
    "33522B": Simulated33522B,
    "THERMOSTREAM": SimulatedThermoStream,
    "F4T": SimulatedF4T,
}


@dataclass(frozen=True)
class Batch:
    """The chips that go into the socket: all alike, but for their serials and sown defects."""

    settings: Mapping[str, float] = field(default_factory=dict)
    faults: Sequence[str] = ()
    defect_rate: float = 0.0
    fuses: FuseStore = field(default_factory=FuseStore)

    @property
    def bench_seed(self) -> int:
        return round(self.settings.get(BENCH_SEED, 0))


class SimulatedBench:
    def __init__(
        self,
        netlist: Netlist,
        instruments: Mapping[str, str],
        model_of: Callable[[str | None], type[Chip]],
        batch: Batch,
    ) -> None:
        """`instruments` maps names to models. `model_of` finds a part's chip, by default ours."""
        self.world = World(batch.bench_seed)
        self.board = Board(self.world, netlist)
        self.instruments = {n: MODELS[model](n, self.board) for n, model in instruments.items()}
        self.ports = (
            MpsseEngine(self.world, self.board.set_fast_lines, self.board.fast_inputs),
            MpsseEngine(self.world, self.board.set_control_lines, self.board.control_inputs),
        )
        self.faults = Faults(self.instruments, self.board)
        self.breaches: list[str] = []
        self._model_of, self._batch = model_of, batch
        self._insertions, self.adapter_serial = 0, ADAPTER_SERIAL
        self._plug, self._plugged_in = 1, True
        # A fixture with no chain gets an FT232H.
        self.adapter_ports = 2 if netlist.chain_length else 1
        for source in self.instruments.values():
            for switch in self.instruments.values():
                if isinstance(source, Simulated2450) and isinstance(switch, Simulated34980A):
                    source.sense_point = switch.sense_point
        self.op_insert("SIM")

    def control(self, operation: str, arguments: Mapping[str, Any]) -> object:
        """Run the `op_` method of that name. A ValueError is a refusal."""
        action = getattr(self, f"op_{operation}", None)
        if action is None:
            raise ValueError(f"the simulator has no operation {operation!r}")
        return action(**arguments)

    def op_now(self) -> float:
        return self.world.now

    def op_sleep(self, seconds: float) -> None:
        if not 0 <= seconds <= 86_400:
            raise ValueError(f"cannot wait {seconds} s")
        self.world.elapse(seconds)

    def op_attend(self, address: str, waiting: bool) -> None:
        """A socket cannot show whether its client has begun to wait, so the client says."""
        for instrument in self.instruments.values():
            if f"::{instrument.port}::" in address:
                instrument.attended = waiting
        self.run_to_replies()

    def run_to_replies(self) -> None:
        instruments = self.instruments.values()
        self.world.run_while(lambda: any(i.unanswered and i.attended for i in instruments))

    def op_insert(
        self,
        serial: str,
        settings: Mapping[str, float] | None = None,
        faults: Sequence[str] = (),
        defect_rate: float = 0.0,
    ) -> None:
        """Put the chip with this serial in the socket. The other arguments add to the batch's."""
        planted, model = [*self._batch.faults, *faults], self._model_of(None)
        chance = random.Random(f"{serial}/defect")
        if model.DEFECTS and chance.random() < (defect_rate or self._batch.defect_rate):
            # Real defects are not equally common.
            weights = [1 / rank for rank in range(1, len(model.DEFECTS) + 1)]
            planted += chance.choices(model.DEFECTS, weights)
        own = tuple(f for f in planted if f != "empty_socket" and not f.startswith("wrong_chip:"))
        values = {**self._batch.settings, **(settings or {})}
        if round(values.pop(BENCH_SEED, self.world.seed)) != self.world.seed:
            raise ValueError(f"{BENCH_SEED} is chosen when the simulated bench starts")
        if (mains_hz := values.pop(MAINS_HZ, 50.0)) not in (50, 60):
            raise ValueError(f"{MAINS_HZ} is {mains_hz:g}; give 50 or 60")
        self.world.mains = replace(self.board.netlist.mains, nominal_hz=mains_hz)
        specimen = Specimen(serial, values, own, self._batch.fuses.of(serial))
        for fault in planted:
            if fault.startswith("wrong_chip:"):
                model, specimen = self._model_of(fault.partition(":")[2]), Specimen(serial)
        model = with_defects(model, specimen.faults)
        chip = model(self.world, specimen, self.board.netlist.socket, self.breaches)
        self.board.seat(None if "empty_socket" in planted else chip)
        self._insertions += 1
        self.world.noise.seed(f"{serial}/{self._insertions}")

    def op_state(self) -> dict[str, object]:
        """What only a simulator can know: rating breaches so far, and outputs that are on."""
        self.world.catch_up()
        live = [name for each in self.instruments.values() for name in each.live_outputs()]
        return {"now": self.world.now, "breaches": self.breaches, "live": live}

    def op_inject(self, instrument: str, kind: str, **when: Any) -> None:
        """Plant a fault of the bench. `when` may hold `command`, `power` and `skip`."""
        self.faults.plant(Fault(instrument, kind, **when))

    def op_mend(self) -> int:
        """Take every fault out, close the lid and plug the adapter in. Counts those that struck."""
        struck = sum(fault.struck for fault in self.faults.planted)
        self.faults.mend()
        self.board.set_wear(Wear())
        self.board.move_lid(closed=True)
        self._plugged_in = True
        return struck

    def op_lid(self, closed: bool) -> None:
        self.board.move_lid(closed)

    def op_button(self, pressed: bool) -> None:
        self.board.button_pressed = pressed

    def op_hands(self, places: Sequence[str]) -> None:
        """Do what the operator was asked to. A place is dmm_hi, dmm_lo or probe, then :NODE."""
        probes, leads = self.board.netlist.hand_probes, {"dmm_hi": dmm.HI, "dmm_lo": dmm.LO}
        if probes is not None:
            self._witness_hands()
        wanted = [place.partition(":") for place in places]
        self.board.move_leads(
            [resistor(leads[lead], node, 0.1) for lead, _, node in wanted if lead in leads],
            [probes[node] for lead, _, node in wanted if probes and lead == "probe"],
        )

    def _witness_hands(self) -> None:
        self.world.catch_up()
        dangers = [f"{n} was on" for i in self.instruments.values() for n in i.live_outputs()]
        for capacitor in self.board.netlist.capacitors:
            volts = abs(self.world.solved(capacitor.a) - self.world.solved(capacitor.b))
            if volts > _TOUCHABLE_VOLTS and capacitor.farads * volts**2 / 2 > _TOUCHABLE_JOULES:
                dangers.append(f"{capacitor.a} held {volts:.1f} V")
        self.breaches += [f"a hand moved a lead while {danger}" for danger in dangers]

    def op_pull_lead(self, terminal: str) -> None:
        """Take the lead off a meter's terminal, a rail's supply or a probe, until it is mended."""
        _require("terminal", terminal, self.terminals)
        self._wear(leads={**self.board.wear.leads, terminal: None})

    def op_swap_leads(self, first: str, second: str) -> None:
        for terminal in (first, second):
            _require("terminal", terminal, self.terminals)
        if first.startswith("scope") != second.startswith("scope"):
            raise ValueError("a probe fits only another of the scope's channels")
        self._wear(leads={**self.board.wear.leads, first: second, second: first})

    def op_stick_relay(self, relay: str | int, state: str, node: str = "") -> None:
        """Leave a relay `open` or `welded`, whatever it is told, until it is mended.

        It is a channel of the matrix, the same as TERMINAL:NODE, or an output of the fixture's
        chain. With `node`, only that output's contacts on the node are worn.
        """
        _require("state", state, ("open", "welded"))
        wear, netlist, welded = self.board.wear, self.board.netlist, state == "welded"
        if isinstance(relay, int) or relay.startswith(("dmm.", "smu.")):
            self._wear(crosspoints={**wear.crosspoints, self._channel(relay): welded})
            return
        _require("relay", relay, netlist.chain)
        bit = netlist.chain.index(relay)
        if node:
            contacts = (*netlist.relays.get(bit, ()), *netlist.closed_at_rest.get(bit, ()))
            _require(f"contact of {relay} on", node, sorted({n for x in contacts for n in x[:2]}))
            self._wear(contacts={**wear.contacts, (bit, node): welded})
        else:
            self._wear(relays={**wear.relays, bit: welded != (bit in netlist.closed_at_rest)})

    def op_freeze(self, instrument: str) -> None:
        """Have a DMM or an SMU repeat its last reading, until it is mended."""
        _require("meter", instrument, [n for n in self.instruments if n[:3] in ("dmm", "smu")])
        self._wear(frozen=self.board.wear.frozen | {instrument})

    @property
    def terminals(self) -> list[str]:
        netlist = self.board.netlist
        supplies = [ends for outputs in netlist.outputs.values() for ends in outputs.values()]
        return [
            *(dmm.HI, dmm.LO, smu.HI, smu.LO),
            *(end for ends in supplies for end in ends if end != GND),
            *dict.fromkeys(probe_tip(probe.channel) for probe in netlist.all_probes),
        ]

    def _channel(self, relay: str | int) -> int:
        if isinstance(relay, int):
            if not Simulated34980A.has_channel(relay):
                raise ValueError(f"the matrix has no channel {relay}")
            return relay
        terminal, _, node = relay.partition(":")
        columns = [column.removeprefix("column.") for column in self.board.netlist.columns]
        _require("terminal", terminal, self.terminals[:4])
        _require("column", node, list(filter(None, columns)))
        return Simulated34980A.channel_of(terminal, columns.index(node))

    def _wear(self, **changes: Any) -> None:
        self.board.set_wear(replace(self.board.wear, **changes))

    def op_straps(self, value: int) -> None:
        self.board.straps = value

    def op_usb_plug(self, plugged_in: bool) -> None:
        self._plug, self._plugged_in = self._plug + 1, plugged_in
        for port in reversed(self.ports):
            port.release()

    def op_usb_serial_open(self) -> None:
        """Another program, such as a search for modems, opens both ports as serial ones."""
        for port in self.ports:
            port.open_as_serial_port()

    def op_usb_devices(self) -> list[tuple[str, int, int]]:
        """A serial, a count of pluggings and of ports."""
        return [(self.adapter_serial, self._plug, self.adapter_ports)] * self._plugged_in

    def op_usb_control(self, plug: int, port: int, request: int, value: int) -> None:
        self._port(plug, port).control(request, value)

    def op_usb_write(self, plug: int, port: int, data: str) -> None:
        engine, frame = self._port(plug, port), bytes.fromhex(data)
        kinds = self.faults.striking(ADAPTER, (frame_command(port, frame),))
        if kinds & {"unplug", "unreachable"}:
            engine.write(frame[: len(frame) // 2])
            self.op_usb_plug("unreachable" not in kinds)
            raise ValueError("the adapter was unplugged")
        engine.write(frame)
        if "missing" in kinds:
            engine.read(len(frame))

    def op_usb_read(self, plug: int, port: int, count: int) -> str:
        return self._port(plug, port).read(count).hex()

    def _port(self, plug: int, port: int) -> MpsseEngine:
        if plug != self._plug or not self._plugged_in:
            raise ValueError("the adapter was unplugged")
        return self.ports[port]


def _require(what: str, name: str, known: Sequence[str]) -> None:
    if name not in known:
        raise ValueError(f"there is no {what} {name!r}; choose from {', '.join(known)}")
