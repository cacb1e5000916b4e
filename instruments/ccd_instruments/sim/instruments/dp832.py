"""A simulated Rigol DP832."""

from typing import ClassVar

from ccd_instruments.sim.instruments.base import Work
from ccd_instruments.sim.instruments.supply import Output, Range, SimulatedSupply
from ccd_instruments.sim.scpi_syntax import Request, ScpiError

_REFRESH_S = 0.4


class SimulatedDP832(SimulatedSupply):
    identity = "RIGOL TECHNOLOGIES,DP832,{},00.01.14"
    no_error = '0,"No error"'
    ranges: ClassVar = {
        1: Range(32.0, 0.0, 3.2, 0.01, 33.0, 10e-3),
        2: Range(32.0, 0.0, 3.2, 0.01, 33.0, 10e-3),
        3: Range(5.3, 0.0, 3.2, 0.01, 5.5, 5e-3),
    }
    trips_from_reset = False

    def define(self) -> None:
        super().define()
        # The time and value of each output's last voltage reading.
        self._shown: dict[int, tuple[float, float]] = {}
        self.field("[SOURce:]VOLTage:PROTection:STATe", "trip_on_volts", lambda r, _: r.boolean())
        self.query("OUTPut:MODE?", lambda output: "CC" if self.limiting(output) else "CV")
        self.query("OUTPut:OVP:QUES?", lambda output: "YES" if output.voltage_tripped else "NO")
        self.query("OUTPut[:STATe]?", lambda output: output.active)
        self.on("OUTPut:OVP:CLEAR", self._clear_trip)
        self.setting("SYSTem:BEEPer:STATe", "beeper", "ON", lambda r: self.show(r.boolean()))
        self.on("SYSTem:OTP?", lambda _: "ON")
        self.query("MEASure:POWEr?", lambda o: self.measure_volts(o) * self._measure_amps(o))
        for panel in ("SYSTem:LOCal", "SYSTem:REMote"):
            self.on(panel, lambda _: None)

    def show(self, value: object) -> str:
        if isinstance(value, bool):
            return "ON" if value else "OFF"
        return f"{value:.3f}" if isinstance(value, float) else str(value)

    def chosen(self, request: Request) -> list[Output]:
        if request.channels is not None:
            raise ScpiError(-102)
        return super().chosen(request)

    def measure_volts(self, output: Output) -> float:
        taken, volts = self._shown.get(output.number, (-_REFRESH_S, 0.0))
        if self.world.now - taken >= _REFRESH_S:
            volts = super().measure_volts(output)
            self._shown[output.number] = self.world.now, volts
        return volts

    def _clear_trip(self, request: Request) -> Work:
        output = self.outputs[int(request.choice("CH1", "CH2", "CH3")[2])]
        yield self.command_s
        if output.voltage_tripped:
            self.change(output, "on", False)
            self.change(output, "voltage_tripped", False)
        return None
