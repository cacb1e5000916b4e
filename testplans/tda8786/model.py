"""A simulated TDA8786. It shares no constant with the tables, so no mistake agrees with itself."""

import math
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ccd_instruments.sim import (
    GND,
    BinaryDac,
    Branch,
    Capacitor,
    ClampLoop,
    DataOutputs,
    Flags,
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

DATA = tuple(f"D{bit}" for bit in range(10))
SAMPLES = ("CDSP1", "CDSP2")
CONTROLS = ("SDATA", "SCLK", "SEN", "STDBY", "OE", "PBK", "CLPOPB", "CLPADC", "CLPCDS")
CDS_CLAMPED = ("IN1", "IN2", "STGE")
ANALOG_INPUTS = (*CDS_CLAMPED, "PBIN", "ADCIN", "VREF")
AMPLIFIERS = ("AMPOUT", "AGCOUT", "PBOUT")
OFD, CLIPPER, GAIN, STANDBY, CLAMP = range(5)
BLOCKS = ("video", "blanking", "ofd", "amplifier")
# Assumed: the datasheet gives these only in figures, or not at all.
CDS_CLAMP_VOLTS, CLAMP_AMPS, OUTPUT_AMPS = 2.5, 400e-6, 8e-3
# Assumed: how much of an error on STGE counts as one at the input.
STORED_SHARE = 0.1
window = Parameter.window


class Model(FrontEndChip):
    ACTIVE_HIGH: ClassVar = True
    PINS: ClassVar = {
        GND: (5, 14, 25, 36, 40, 48),
        "VCCA": (6, 15, 45),
        "VCCD": (24, 39),
        "VCCO": (37,),
        **{pin: (n,) for n, pin in enumerate(("CLPOPB", "PBK", "OFDOUT", "AMPOUT"), 1)},
        **{pin: (n,) for n, pin in enumerate(("AGCOUT", "PBIN", "PBOUT", "ADCIN"), 7)},
        **{pin: (n,) for n, pin in enumerate(("CLPADC", "VREF", "DACOUT"), 11)},
        **{pin: (n,) for n, pin in enumerate(("VRB", "VRT", "DEC1", "STGE"), 16)},
        **{pin: (n,) for n, pin in enumerate(("SDATA", "SCLK", "SEN", "STDBY"), 20)},
        **{pin: (n,) for n, pin in enumerate(DATA, 26)},
        **{pin: (n,) for n, pin in enumerate(("CLK", "CLPCDS", *SAMPLES), 41)},
        "OE": (38,),
        "IN1": (46,),
        "IN2": (47,),
    }
    INPUTS = (*CONTROLS, *SAMPLES, "CLK")
    DATA = DATA
    OUTPUT_FARADS = 20e-12
    KELVINS_PER_WATT = 76
    PARAMETERS: ClassVar = {
        "diode_volts": window(0.45, 0.62, 0.8, "V", "drop of the protection diodes"),
        "icca": window(71e-3, 83e-3, 95e-3, "A", "analog supply current, cold"),
        "iccd": window(13.5e-3, 16e-3, 18.5e-3, "A", "digital supply current at 18 MHz"),
        "icco": window(0.04e-3, 0.1e-3, 0.16e-3, "A", "output supply current with steady outputs"),
        "standby_amps": window(3e-3, 4e-3, 5e-3, "A", "ICCA and ICCD in standby"),
        "supply_tempco": window(0, 2e-3, 3.3e-3, "1/K", "rise of ICCA as the chip warms"),
        **{
            f"{block}_amps": window(
                0.85 * amps, amps, 1.15 * amps, "A", f"share of ICCA of the {block} block"
            )
            for block, amps in zip(BLOCKS, (51e-3, 7e-3, 1e-3, 0.5e-3), strict=True)
        },
        "input_leakage": window(
            -2e-6, 0, 2e-6, "A", "into an input at VCCD; if negative, out of it at 0 V", CONTROLS
        ),
        "analog_leakage": window(
            -2e-6, 0, 2e-6, "A", "into a pin at 3.2 V; if negative, out at 1.4 V", ANALOG_INPUTS
        ),
        "clock_low_amps": window(-1e-6, 0, 1e-6, "A", "into CLK at 0.8 V"),
        "clock_high_amps": window(2.5e-6, 6e-6, 20e-6, "A", "into CLK at 2.0 V"),
        "sample_low_amps": window(-130e-6, -100e-6, -70e-6, "A", "into a LOW pin", SAMPLES),
        "sample_high_amps": window(-2e-6, 0, 2e-6, "A", "leakage into the pin at 2.2 V", SAMPLES),
        "input_low": window(0.6, 1.2, 1.4, "V", "highest level that reads LOW"),
        "input_high": window(1.4, 1.6, 2.2, "V", "lowest level that reads HIGH"),
        "clock_low": window(0.8, 1.2, 1.4, "V", "highest level that reads LOW, at CLK"),
        "clock_high": window(1.4, 1.6, 2.0, "V", "lowest level that reads HIGH, at CLK"),
        "bus_hz": window(5e6, 10e6, 15e6, "Hz", "fastest serial clock"),
        **BinaryDac.parameters("ofd", "OFDOUT", 8, zero=2.0, span=1.4, ohms=2000),
        "ofd_zero": window(1.91, 2.0, 2.09, "V", "OFDOUT at code 0"),
        "ofd_span": window(1.31, 1.4, 1.49, "V", "OFDOUT from code 0 to the last"),
        "ofd_ohms": window(1600, 2000, 2400, "Ω", "output resistance of OFDOUT"),
        **BinaryDac.parameters("clamp_dac", "DACOUT", 10, zero=1.4, span=0.9, ohms=150),
        "clamp_dac_zero": window(1.36, 1.4, 1.44, "V", "DACOUT at code 0"),
        "clamp_dac_span": window(0.84, 0.9, 0.96, "V", "DACOUT from code 0 to the last"),
        "clamp_dac_ohms": window(50, 150, 250, "Ω", "output resistance of DACOUT"),
        "ladder_ohms": window(450, 600, 750, "Ω", "from VRT to VRB; the datasheet gives none"),
        "vrb": window(1.36, 1.4, 1.44, "V", "bottom reference"),
        "vrt": window(3.11, 3.2, 3.29, "V", "top reference"),
        "regulator_volts": window(2.0, 3.0, 4.0, "V", "level at DEC1; the datasheet gives none"),
        "AMPOUT_black": window(1.0, 1.1, 1.2, "V", "black level at AMPOUT"),
        "AGCOUT_black": window(1.0, 1.1, 1.2, "V", "black level at AGCOUT"),
        "PBOUT_black": window(1.3, 1.4, 1.5, "V", "black level at PBOUT"),
        "AMPOUT_ohms": window(240, 300, 360, "Ω", "output resistance of AMPOUT"),
        "AGCOUT_ohms": window(3, 5, 8, "Ω", "output resistance of AGCOUT"),
        "PBOUT_ohms": window(1, 3, 5, "Ω", "output resistance of PBOUT"),
        "pbin_clamp": window(1.3, 1.4, 1.5, "V", "level to which PBIN is clamped"),
        "adc_clamp_offset": window(-12e-3, 0, 12e-3, "V", "clamped ADCIN minus VREF"),
        "cds_siemens": window(4e-3, 5.5e-3, 7e-3, "S", "a CDS clamp's strength", CDS_CLAMPED),
        "clamp_siemens": window(45e-3, 60e-3, 75e-3, "S", "a clamp's strength", ("PBIN", "ADCIN")),
        "amplifier_db": window(5.4, 6, 6.6, "dB", "gain to AMPOUT"),
        "amplifier_swing": window(2.3, 2.55, 2.8, "V", "how far AMPOUT can rise from black"),
        "gain_min_db": window(2.9, 3.5, 4.1, "dB", "AGC gain at code 0"),
        "gain_range_db": window(29.2, 30, 30.8, "dB", "AGC gain at code 319, above code 0"),
        "gain_bit_error": Parameter(0, 0.004, "dB", "error of a bit's weight", tuple("012345678")),
        "agc_swing": window(1.8, 2.0, 2.2, "V", "how far AGCOUT can rise from black"),
        "clipper_knee": window(0.67, 0.72, 0.77, "V", "soft clipper's knee at code 0, above black"),
        "clipper_step": window(0.067, 0.072, 0.077, "V", "rise of the knee for each code"),
        "clipper_bit_error": Parameter(0, 2e-3, "V", "error of a bit's weight", tuple("0123")),
        "clipper_slope": window(0.61, 0.66, 0.71, "", "soft clipper's slope above the knee"),
        "input_limit": window(1.2, 1.35, 1.5, "V", "largest video that the CDS takes"),
        "input_noise": window(120e-6, 150e-6, 180e-6, "V", "RMS noise at the CDS input"),
        "sampling_lag": window(1.1e-9, 1.5e-9, 1.9e-9, "s", "time constant of the sampling"),
        "blank_feedthrough": window(0, 3e-4, 1e-3, "", "share of the video that passes PBK"),
        **converter_parameters(
            DATA,
            dnl=(0.2, 0.4, 0.75),
            inl=(-2, 1, 2),
            noise=(0.3, 0.39, 0.55),
            fastest_hz=(18e6, 24e6, 30e6),
            hold=(5e-9, 8e-9, 9e-9),
            delay=(9e-9, 12e-9, 15e-9),
        ),
        "high_ohms": window(40, 150, 500, "Ω", "resistance of an output that is HIGH", DATA),
        "low_ohms": window(40, 110, 500, "Ω", "resistance of an output that is LOW", DATA),
        "output_leakage": window(
            -20e-6, 0, 20e-6, "A", "into a 3-state output; if negative, out of it", DATA
        ),
    }
    FAULTS: ClassVar = {
        **FrontEndChip.FAULTS,
        **SerialPort.FAULTS,
        **DataOutputs.FAULTS,
        "latch_up": "once powered, the chip shorts VCCA",
        "no_standby": "STDBY has no effect",
        "awake_outputs": "in standby, the data outputs keep their word",
    }
    DEFECTS = (
        "bit_stuck_low:4:6",
        "open:D7",
        "stuck_high:D3",
        "dead:OFDOUT",
        "bridge:D4:D5",
        "latch_up",
        "bit_stuck_low:2:3",
        "slow_output:D2",
    )
    RATINGS = (
        Rating(("VCCA", "VCCD", "VCCO"), GND, -0.3, 7.0),
        Rating(("VCCA",), "VCCD", -1.0, 1.0),
        Rating(("VCCA", "VCCD"), "VCCO", -1.0, 4.0),
        Rating((*INPUTS, *ANALOG_INPUTS), GND, -0.3, 7.0),
        Rating(("CLK",), "VCCD", most_volts=0.0),
        Rating((*DATA, *AMPLIFIERS, "OFDOUT", "DACOUT", "VRB", "VRT"), GND, most_amps=10e-3),
    )

    def start(self) -> None:
        self.port = SerialPort(self, address_bits=3, data_bits=10, clocks_after=0)
        self.ofd, self.clamp_dac = BinaryDac(self, "ofd", 8), BinaryDac(self, "clamp_dac", 10)
        self.outputs = DataOutputs(self, DATA, "VCCO")
        self.clamps = {
            pin: ClampLoop(
                self,
                pin,
                self.value(strength, pin),
                leak_amps=self.value("analog_leakage", pin) * share,
                most_amps=CLAMP_AMPS,
            )
            for pin, strength, share in (
                ("STGE", "cds_siemens", STORED_SHARE),
                ("PBIN", "clamp_siemens", 1),
                ("ADCIN", "clamp_siemens", 1),
            )
        }
        self.on_power()

    def has_power(self) -> bool:
        return min(self.volts("VCCA"), self.volts("VCCD")) > 3.8

    def pin_thresholds(self, pin: str) -> tuple[float, float]:
        kind = "clock" if pin == "CLK" else "input"
        low, high = self.value(f"{kind}_low"), self.value(f"{kind}_high")
        return min(low, high), high

    def on_power(self) -> None:
        # The datasheet promises no power-on values.
        self.registers = [self.port.as_stored(n, self.chance.getrandbits(10)) for n in range(5)]

    def on_edge(self, pin: str, high: bool) -> None:
        if word := self.port.edge(pin, high, self.value("bus_hz")):
            address, data = word
            if address <= CLAMP:
                # The datasheet asks for the clipper to be reloaded last, so here it is lost.
                self.registers[CLIPPER] = self.port.as_stored(CLIPPER, 0)
                self.registers[address] = data

    def on_step(self) -> None:
        # The witness sees only levels that stand, so the clock's pulses are watched here.
        if self.powered and self.pixels and "CLK" in self.pixels.pulses_high:
            low, high = self.pulse_volts("CLK")
            if high - low > self.volts("VCCD"):
                self.breach("the pulses on CLK swung by more than VCCD")

    def signal_chain(self, pixels: Pixels, pixel: Numbers) -> dict[str, Vector]:
        if not self._awake:
            return {}
        if "ADCIN" in pixels.direct:
            return {self.ADC: self._lsb(self.driven_volts(pixels, "ADCIN", pixel))}

        def active(pin: str) -> Flags:
            return self.active(pixels, pin, self.ACTIVE_HIGH, pixel)

        holds, lag_s = (("IN1", "CDSP1"), ("IN2", "CDSP2")), self.value("sampling_lag")
        sampled = self.double_sampled(pixels, pixel, *holds, self.ACTIVE_HIGH, lag_s)
        video = self.clamps["STGE"].cancel(sampled, active("CLPCDS"))
        video = np.minimum(video, self.value("input_limit"))
        agcout, pbin = self._agc(video), np.zeros(len(pixel))
        if self._runs("blanking") and self.linked("AGCOUT", "PBIN"):
            pbin = self.clamps["PBIN"].cancel(agcout, active("CLPOPB"))
        pbout = pbin * np.where(active("PBK"), self.value("blank_feedthrough"), 1.0)
        if self.linked("PBOUT", "ADCIN"):
            # The capacitor before ADCIN stores the step from PBOUT's black to the ADC's.
            black = self._adc_black
            step = self.value("PBOUT_black") - black
            adcin = black + self.clamps["ADCIN"].cancel(pbout + step, active("CLPADC"))
        else:
            adcin = self.driven_volts(pixels, "ADCIN", pixel)
        signals = {"AMPOUT": self._amplifier(video), "AGCOUT": agcout, "PBOUT": pbout}
        outputs = {pin: self.value(f"{pin}_black") + volts for pin, volts in signals.items()}
        return {**outputs, self.ADC: self._lsb(adcin)}

    def outputs_enabled(self) -> bool:
        return not self.level["OE"]

    def noise_lsb(self) -> float:
        chopped = bool(self.pixels and self.pixels.video)
        volts = self.value("input_noise") * self._gain * chopped
        return math.hypot(self.value("adc_noise"), volts / self._adc_span * 1023)

    def output_seconds(self, pin: str) -> tuple[float, float]:
        hold, delay = super().output_seconds(pin)
        slowing = np.interp(self.volts("VCCO"), (2.5, 2.7, 3.15, 4.75), (11, 9, 5, 0))
        return hold, delay + float(slowing) * 1e-9

    def structure(self) -> Iterator[Branch | Capacitor]:
        yield from protection(self.PINS, self.value("diode_volts"))
        yield resistor("VRT", "VRB", self.value("ladder_ohms"))
        for pin in DATA:
            yield from junction(pin, "VCCO", self.value("diode_volts"))
            yield leakage(pin, self.value("output_leakage", pin), "VCCO", 2.6, 2.1)
        for pin in CONTROLS:
            yield leakage(pin, self.value("input_leakage", pin), "VCCD", 4.75, 4.75)
        for pin in SAMPLES:
            yield leakage(pin, self.value("sample_high_amps", pin), "VCCD", 2.2, 4.75 - 2.2)
        for pin in ANALOG_INPUTS:
            yield leakage(pin, self.value("analog_leakage", pin), "VCCA", 3.2, 4.75 - 1.4)

    def behaviour(self) -> Iterator[Branch]:
        yield from self._supply_currents()
        if not self.powered:
            return
        yield from self.planted_leaks()
        if self.planted("latch_up"):
            yield diode("VCCA", GND, 3.9, 0.5)
        low, high = self.value("clock_low_amps"), self.value("clock_high_amps")
        yield input_current("CLK", (0.8, low), (2.0, high))
        for pin in SAMPLES:
            # A TTL input: its current switches off around the threshold.
            yield input_current(pin, (1.0, self.value("sample_low_amps", pin)), (1.8, 0.0))
        if self.outputs_enabled():
            awake = self._outputs_awake
            yield from self.data_branches(self.outputs) if awake else self.outputs.drive(0)
        if self._awake:
            yield from self._references()
            yield from self._video_stages()

    def _supply_currents(self) -> Iterator[Branch]:
        if self.powered and not self._awake:
            analog, digital = (share * self.value("standby_amps") for share in (0.8, 0.2))
        else:
            asleep = [block for block in BLOCKS if self.powered and not self._runs(block)]
            analog = self.value("icca") * (1 + self.value("supply_tempco") * self.kelvins_warmer)
            analog -= sum(self.value(f"{block}_amps") for block in asleep)
            hz = self.pixels.hz if self.pixels and "CLK" in self.pixels.pulses_high else 0
            digital = self.value("iccd") * (0.7 + 0.3 * hz / 18e6)
        yield load("VCCA", GND, analog, 4.0)
        yield load("VCCD", GND, digital, 4.0)
        yield load("VCCO", GND, self.value("icco"), 2.0)

    def _references(self) -> Iterator[Branch]:
        yield _output("DEC1", 100.0, self.value("regulator_volts"))
        yield _output("VRB", 0.01, self.value("vrb"))
        yield _output("VRT", 0.01, self.value("vrt"))
        yield _output("DACOUT", self.clamp_dac.ohms, self.clamp_dac.volts(self.registers[CLAMP]))
        if self._runs("ofd"):
            yield _output("OFDOUT", self.ofd.ohms, self.ofd.volts(self.registers[OFD]))

    def _video_stages(self) -> Iterator[Branch]:
        """Each stage as a meter sees it."""
        rises = {}
        for pin, block in zip(AMPLIFIERS, ("amplifier", "video", "blanking"), strict=True):
            black = self.value(f"{pin}_black")
            rises[pin] = self.mean_volts(pin, black) - black
            if self._runs(block):
                yield _output(pin, self.value(f"{pin}_ohms"), black + rises[pin])
        if self._runs("video") and self._clamping("CLPCDS"):
            for pin in CDS_CLAMPED:
                yield _clamp(pin, self.value("cds_siemens", pin), CDS_CLAMP_VOLTS)
        if self._runs("blanking") and self._clamping("CLPOPB"):
            volts = self.value("pbin_clamp") + rises["AGCOUT"]
            yield _clamp("PBIN", self.value("clamp_siemens", "PBIN"), volts)
        if self._clamping("CLPADC"):
            volts = self._adc_black + rises["PBOUT"]
            yield _clamp("ADCIN", self.value("clamp_siemens", "ADCIN"), volts)

    @property
    def _gain(self) -> float:
        code = min(self.registers[GAIN] & 0x1FF, 319)
        db = self.value("gain_min_db") + self.value("gain_range_db") * code / 319
        if code < 319:
            db += sum(self.value("gain_bit_error", bit) for bit in range(9) if code >> bit & 1)
        return math.pow(10, db / 20) * self._runs("video")

    def _amplifier(self, video: Vector) -> Vector:
        gain = math.pow(10, self.value("amplifier_db") / 20) * self._runs("video")
        return np.clip(video * gain, -0.3, self.value("amplifier_swing"))

    def _agc(self, video: Vector) -> Vector:
        code, signal = self.registers[CLIPPER] & 0xF, video * self._gain
        knee = self.value("clipper_knee") + code * self.value("clipper_step")
        knee += sum(self.value("clipper_bit_error", bit) for bit in range(4) if code >> bit & 1)
        signal -= np.maximum(signal - knee, 0) * (1 - self.value("clipper_slope"))
        return np.clip(signal, -0.3, self.value("agc_swing"))

    def _lsb(self, adcin: Vector) -> Vector:
        return (adcin - self.value("vrb")) / self._adc_span * 1023

    @property
    def _adc_span(self) -> float:
        return self.value("vrt") - self.value("vrb")

    @property
    def _adc_black(self) -> float:
        vref = 0.0 if ("VREF",) in self.planted("dead") else round(self.volts("VREF"), 6)
        return max(vref + self.value("adc_clamp_offset"), 0.3)

    @property
    def _awake(self) -> bool:
        return self.powered and not (self.level["STDBY"] and not self.planted("no_standby"))

    @property
    def _outputs_awake(self) -> bool:
        return self._awake or bool(self.planted("awake_outputs"))

    def _runs(self, block: str) -> bool:
        return not self.registers[STANDBY] >> BLOCKS.index(block) & 1

    def _clamping(self, pin: str) -> bool:
        pulsed = self.pixels is not None and pin in self.pixels.pulses_high
        return pulsed or self.level[pin] == self.ACTIVE_HIGH


def _output(pin: str, ohms: float, volts: float) -> Branch:
    return Branch(pin, GND, ohms, volts, -OUTPUT_AMPS, OUTPUT_AMPS)


def _clamp(pin: str, siemens: float, volts: float) -> Branch:
    return Branch(pin, GND, 1 / siemens, volts, -CLAMP_AMPS, CLAMP_AMPS)
