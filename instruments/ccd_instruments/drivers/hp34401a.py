"""The HP or Agilent 34401A multimeter, on GPIB or RS-232."""

from typing import ClassVar

from ccd_instruments.drivers.dmm import Keysight34461A

_REMOTE_S = 0.5


class HP34401A(Keysight34461A):
    models = ("34401A",)
    link_options: ClassVar = {"stop_bits": 2, "flow_control": "dtr_dsr"}
    short_noise_volts = 20e-6
    _autozero, _high_impedance = "ZERO:AUTO", "INP:IMP:AUTO"

    def greet(self) -> None:
        # On RS-232 it takes no reading until it is told this. On GPIB the command is an error.
        if self.link.address.upper().startswith("ASRL"):
            self.link.write("SYST:REM")
            self.clock.sleep(_REMOTE_S)
