"""A simulated TDA9965. It shares no constant with the tables, so no mistake agrees with itself."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ccd_instruments.sim import (
    GND,
    Branch,
    Capacitor,
    ClampLoop,
    DataOutputs,
    FrontEndChip,
    Numbers,
    Parameter,
    Pixels,
    Rating,
    SerialPort,
    Vector,
    converter_parameters,
    diode,
    input_current,
    junction,
    leakage,
    load,
    protection,
    resistor,
)

DATA = tuple(f"D{bit}" for bit in range(12))
SAMPLES, CLAMPS = ("SHP", "SHD"), ("CLPADC", "CLPOB")
CONTROLS = ("SEN", "SCLK", "SDATA", "STDBY", "REGEN", *CLAMPS, *SAMPLES)
REFERENCES = ("VRB", "VRT")
CLAMP, CUTOFF, GAIN, POLARITY = range(4)
SAMPLE_LOW, CLAMPS_HIGH, CLOCK_RISING = range(3)
# For some cut-off codes, the sample width in which a step settles to 99 %.
SETTLING_NS = {0: 8, 1: 13, 2: 17, 4: 23, 8: 33, 15: 51}
# Assumed: the datasheet does not give it.
OUTPUT_AMPS = 8e-3
# The ends of the axis of Figure 9, and how far the ADC's clamp is assumed to move PGAOUT.
CLAMP_AMPS, ADC_CLAMP_VOLTS = 600e-6, 0.8
# The input current that the datasheet allows.
LEAKAGE_AMPS = {**dict.fromkeys(CONTROLS, 2e-6), **dict.fromkeys(SAMPLES, 10e-6)}
window = Parameter.window


class Model(FrontEndChip):
    PINS: ClassVar = {
        GND: (1, 3, 5, 7, 19, 29, 31, 41, 48),
        "VCCA": (6, 8, 18),
        "VCCD": (40, 47),
        "VCCO": (30, 32),
        "IN": (2,),
        "STGE": (4,),
        **{pin: (n,) for n, pin in enumerate(("VREF", "PGAOUT", "ADCIN"), 9)},
        **{pin: (n,) for n, pin in enumerate(("REGEN", *REFERENCES, "DEC", "REF32"), 13)},
        **{pin: (n,) for n, pin in enumerate(("SEN", "SCLK", "SDATA", *DATA[:6]), 20)},
        **{pin: (n,) for n, pin in enumerate((*DATA[6:], "STDBY"), 33)},
        **{pin: (n,) for n, pin in enumerate(("CLKADC", *CLAMPS, *SAMPLES), 42)},
    }
    INPUTS = (*CONTROLS, "CLKADC")
    DATA = DATA
    CLOCK = "CLKADC"
    OUTPUT_FARADS = 10e-12
    KELVINS_PER_WATT = 76
    PARAMETERS: ClassVar = {
        "diode_volts": window(0.45, 0.62, 0.8, "V", "drop of the protection diodes"),
        "icca": window(55e-3, 65e-3, 75e-3, "A", "analog supply current with the regulator, cold"),
        "iccd": window(16e-3, 19e-3, 22e-3, "A", "digital supply current at 30 MHz"),
        "icco": window(0.04e-3, 0.1e-3, 0.16e-3, "A", "output supply current with steady outputs"),
        "standby_amps": window(3e-3, 4e-3, 5e-3, "A", "ICCA and ICCD in standby"),
        "supply_tempco": window(0, 2e-3, 3.3e-3, "1/K", "rise of ICCA as the chip warms"),
        **{
            f"input_leakage.{pin}": window(
                -amps, 0, amps, "A", f"into {pin} at VCCD; if negative, out of it at 0 V"
            )
            for pin, amps in LEAKAGE_AMPS.items()
        },
        "video_leakage": window(
            -3e-6, 0.2e-6, 3e-6, "A", "into IN at 2.5 V; if negative, out of it at 0.5 V"
        ),
        "clock_low_amps": window(-1e-6, 0, 1e-6, "A", "into CLKADC at 0.8 V"),
        "clock_high_amps": window(2.5e-6, 6e-6, 20e-6, "A", "into CLKADC at 2.0 V"),
        "adcin_black_amps": window(-2e-6, 0.5e-6, 8e-6, "A", "into ADCIN at 1.475 V"),
        "adcin_white_amps": window(20e-6, 70e-6, 120e-6, "A", "into ADCIN at 3.475 V"),
        "input_low": window(0.8, 1.2, 1.4, "V", "highest level that reads LOW"),
        "input_high": window(1.4, 1.6, 2.0, "V", "lowest level that reads HIGH"),
        "bus_hz": window(5e6, 10e6, 15e6, "Hz", "fastest serial clock"),
        "ladder_ohms": window(450, 600, 750, "Ω", "from VRT to VRB; the datasheet gives none"),
        "vrb": window(1.23, 1.3, 1.37, "V", "bottom reference"),
        "vrt": window(3.52, 3.65, 3.78, "V", "top reference"),
        "DEC_volts": window(2.0, 3.0, 4.0, "V", "level at DEC; the datasheet gives none"),
        "REF32_volts": window(3.05, 3.2, 3.35, "V", "level at REF32, taken from its name"),
        "off_volts": Parameter(0, 0, "V", "what the regulator holds up when off", REFERENCES),
        "black_volts": window(1.39, 1.475, 1.56, "V", "black level at PGAOUT with clamp code 0"),
        "pgaout_ohms": window(3, 5, 8, "Ω", "output resistance of PGAOUT"),
        "pga_swing": window(2.1, 2.25, 2.4, "V", "how far PGAOUT can rise from its lowest black"),
        "gain_min_db": window(-0.6, 0, 0.6, "dB", "gain at code 0"),
        "gain_range_db": window(35.2, 36, 36.8, "dB", "gain at code 767, above that at code 0"),
        "gain_bit_error": Parameter(0, 0.002, "dB", "error of a bit's weight", tuple("0123456789")),
        "adc_span": window(1.92, 2.0, 2.08, "V", "ADCIN from code 0 to 4095"),
        "input_noise": window(70e-6, 90e-6, 110e-6, "V", "RMS noise at IN"),
        "settling": window(0.87, 1, 1.125, "", "the track-and-hold's settling time over typical"),
        "offset_range": window(0.2, 0.28, 0.36, "V", "largest black offset that costs no video"),
        "clamp_siemens": window(3e-3, 5e-3, 15e-3, "S", "strength of the clamps; none is given"),
        "storage_leakage": window(-10e-9, 0, 10e-9, "A", "out of a clamp's storage capacitor"),
        "clamp_offset": window(-6, 0, 6, "LSB", "black level minus the clamp code"),
        "clamp_bit_error": Parameter(0, 0.04, "LSB", "error of a clamp bit", tuple("0123456789")),
        **converter_parameters(
            DATA,
            dnl=(0.2, 0.5, 0.9),
            inl=(-4, 1.5, 4),
            noise=(0.6, 0.78, 1.0),
            fastest_hz=(30e6, 38e6, 46e6),
            hold=(10e-9, 13e-9, 16e-9),
            delay=(22e-9, 26e-9, 31e-9),
        ),
        "high_ohms": window(40, 150, 500, "Ω", "resistance of an output that is HIGH", DATA),
        "low_ohms": window(40, 110, 500, "Ω", "resistance of an output that is LOW", DATA),
    }
    FAULTS: ClassVar = {
        **FrontEndChip.FAULTS,
        **SerialPort.FAULTS,
        **DataOutputs.FAULTS,
        "latch_up": "once powered, the chip shorts VCCA",
        "no_standby": "STDBY has no effect",
        "awake_outputs": "in standby, the data outputs keep their word",
        "regulator_always_on": "REGEN has no effect",
    }
    DEFECTS = (
        "bit_stuck_low:2:5",
        "open:D10",
        "stuck_low:D1",
        "dead:VRT",
        "bridge:D2:D3",
        "latch_up",
        "bit_stuck_high:1:2",
        "slow_output:D8",
    )
    RATINGS = (
        Rating(("VCCA", "VCCD", "VCCO"), GND, -0.3, 7.0),
        Rating(("VCCA",), "VCCD", -1.0, 1.0),
        Rating(("VCCD",), "VCCO", -1.0, 4.0),
        Rating((*INPUTS, "IN", "ADCIN"), GND, -0.3, 7.0),
        Rating((*DATA, *REFERENCES, "PGAOUT"), GND, most_amps=10e-3),
    )

    def start(self) -> None:
        self.port = SerialPort(self, address_bits=2, data_bits=10, clocks_after=0)
        self.outputs = DataOutputs(self, DATA, "VCCO")
        self.black_clamp, self.adc_clamp = (
            ClampLoop(
                self,
                pin,
                self.value("clamp_siemens"),
                leak_amps=self.value("storage_leakage"),
                most_amps=CLAMP_AMPS,
                most_volts=volts,
            )
            for pin, volts in (("STGE", 2.5), ("VREF", ADC_CLAMP_VOLTS))
        )
        self.on_power()

    def has_power(self) -> bool:
        return min(self.volts("VCCA"), self.volts("VCCD")) > 3.8

    def thresholds(self) -> tuple[float, float]:
        low, high = self.value("input_low"), self.value("input_high")
        return min(low, high), high

    def on_power(self) -> None:
        self.registers = [self.port.as_stored(n, data) for n, data in enumerate((0, 0, 0, 0b110))]

    def on_edge(self, pin: str, high: bool) -> None:
        if word := self.port.edge(pin, high, self.value("bus_hz")):
            address, data = word
            self.registers[address] = data
            if address == CLAMP:
                # The datasheet asks for the gain to be refreshed, so here it is lost.
                self.registers[GAIN] = self.port.as_stored(GAIN, self.chance.getrandbits(10))

    def signal_chain(self, pixels: Pixels, pixel: Numbers) -> dict[str, Vector]:
        if not self._awake:
            return {}
        if "ADCIN" in pixels.direct or not self.linked("PGAOUT", "ADCIN"):
            stages, adcin = {}, self.driven_volts(pixels, "ADCIN", pixel)
        else:
            stages = {"PGAOUT": (adcin := self._pgaout(pixels, pixel))}
        return {**stages, self.ADC: self._lsb(adcin)} if self._regulating else stages

    def clock_rising(self) -> bool:
        return self._polarity(CLOCK_RISING)

    def noise_lsb(self) -> float:
        chopped = bool(self.pixels and self.pixels.video)
        volts = self.value("input_noise") * self._gain * chopped
        return math.hypot(self.value("adc_noise"), volts / self._lsb_volts)

    def output_seconds(self, pin: str) -> tuple[float, float]:
        hold, delay = super().output_seconds(pin)
        slowing = np.interp(self.volts("VCCO"), (2.5, 3.0, 5.25), (4e-9, 0, -6e-9))
        return hold, delay + float(slowing)

    def structure(self) -> Iterator[Branch | Capacitor]:
        yield from protection(self.PINS, self.value("diode_volts"))
        yield resistor("VRT", "VRB", self.value("ladder_ohms"))
        yield leakage("IN", self.value("video_leakage"), "VCCA", 2.5, 5.0 - 0.5)
        yield from junction("ADCIN", "VCCA", self.value("diode_volts"))
        for pin in DATA:
            yield from junction(pin, "VCCO", self.value("diode_volts"))
        for pin in CONTROLS:
            yield leakage(pin, self.value("input_leakage", pin), "VCCD", 5.0, 5.0)

    def behaviour(self) -> Iterator[Branch]:
        yield from self._supply_currents()
        if not self.powered:
            return
        yield from self.planted_leaks()
        if self.planted("latch_up"):
            yield diode("VCCA", GND, 3.9, 0.5)
        low, high = self.value("clock_low_amps"), self.value("clock_high_amps")
        yield input_current("CLKADC", (0.8, low), (2.0, high))
        awake = self._outputs_awake
        yield from self.data_branches(self.outputs) if awake else self.outputs.drive(0)
        if not self._awake:
            return
        low, high = self.value("adcin_black_amps"), self.value("adcin_white_amps")
        yield input_current("ADCIN", (1.475, low), (3.475, high))
        limits = (-OUTPUT_AMPS, OUTPUT_AMPS)
        pgaout = self.mean_volts("PGAOUT", self.value("black_volts"))
        yield Branch("PGAOUT", GND, self.value("pgaout_ohms"), pgaout, *limits)
        for pin in ("DEC", "REF32") if self._regulating else ():
            yield Branch(pin, GND, 100.0, self.value(f"{pin}_volts"), *limits)
        for pin in REFERENCES:
            if self._regulating:
                yield Branch(pin, GND, 0.01, self.value(pin.lower()), *limits)
            else:
                yield Branch(pin, GND, 0.01, self.value("off_volts", pin), -OUTPUT_AMPS, 0.0)

    def _supply_currents(self) -> Iterator[Branch]:
        if self.powered and not self._awake:
            analog, digital = (share * self.value("standby_amps") for share in (0.8, 0.2))
        else:
            hz = self.pixels.hz if self.pixels and "CLKADC" in self.pixels.pulses_high else 0
            analog, digital = self.value("icca"), self.value("iccd") * (0.7 + 0.3 * hz / 30e6)
        analog *= 1 + self.value("supply_tempco") * self.kelvins_warmer
        yield load("VCCA", GND, analog, 4.0)
        yield load("VCCD", GND, digital, 4.0)
        yield load("VCCO", GND, self.value("icco"), 2.0)

    @property
    def _time_constant_s(self) -> float:
        ns = np.interp(self.registers[CUTOFF] & 0xF, list(SETTLING_NS), list(SETTLING_NS.values()))
        return float(ns) * 1e-9 * self.value("settling") / math.log(100)

    @property
    def _gain(self) -> float:
        code = min(self.registers[GAIN], 767)
        db = self.value("gain_min_db") + self.value("gain_range_db") * code / 767
        if code < 767:
            db += sum(self.value("gain_bit_error", bit) for bit in range(10) if code >> bit & 1)
        return math.pow(10, db / 20)

    @property
    def _lsb_volts(self) -> float:
        return self.value("adc_span") / 4095

    def _pgaout(self, pixels: Pixels, pixel: Numbers) -> Vector:
        holds, sample_high = (("IN", "SHP"), ("IN", "SHD")), not self._polarity(SAMPLE_LOW)
        sampled = self.double_sampled(pixels, pixel, *holds, sample_high, self._time_constant_s)
        clpadc, clpob = (self.active(pixels, p, self._polarity(CLAMPS_HIGH), pixel) for p in CLAMPS)
        video = self.black_clamp.cancel(sampled, clpob)
        video = self.within_headroom(video, self.black_clamp.volts, self.value("offset_range"))
        bits = (bit for bit in range(10) if self.registers[CLAMP] >> bit & 1)
        code = sum(math.pow(2, bit) + self.value("clamp_bit_error", bit) for bit in bits)
        lift = code * self._lsb_volts
        signal = lift + self.adc_clamp.cancel(video * self._gain - lift, clpadc)
        return self.value("black_volts") + np.clip(signal, -0.3, self.value("pga_swing"))

    def _lsb(self, adcin: Vector) -> Vector:
        """The clamp loop puts black on the clamp code, so the range starts near `black_volts`."""
        return (adcin - self.value("black_volts")) / self._lsb_volts + self.value("clamp_offset")

    @property
    def _awake(self) -> bool:
        return self.powered and not (self.level["STDBY"] and not self.planted("no_standby"))

    @property
    def _outputs_awake(self) -> bool:
        return self._awake or bool(self.planted("awake_outputs"))

    @property
    def _regulating(self) -> bool:
        return self._awake and (self.level["REGEN"] or bool(self.planted("regulator_always_on")))

    def _polarity(self, bit: int) -> bool:
        return bool(self.registers[POLARITY] >> bit & 1)
