"""Turns the [timing] table of fixture.toml into the simulator's timing circuit, as built."""

import random

from ccd_instruments.sim.timing import TimingCircuit
from ccd_station.config.fixture import Fixture
from ccd_station.config.part import GND
from ccd_station.config.timing import POD_TOLERANCE, REFERENCE_TOLERANCE


def build_timing(
    fixture: Fixture, bits: dict[str, int], chance: random.Random
) -> TimingCircuit | None:
    timing = fixture.timing
    if timing is None:
        return None

    def as_built(value: float, tolerance: float) -> float:
        return value * (1 + chance.uniform(-tolerance, tolerance))

    controls = (*timing.needed_outputs, *timing.optional_outputs)
    return TimingCircuit(
        bits={name: bits[name] for name in controls if name in bits},
        oscillator_hz=timing.oscillator_hz,
        roles=timing.pulses,
        video_nodes=timing.video_pins,
        reset_volts=timing.reset_volts,
        video_levels=timing.levels,
        black_offsets=timing.offsets,
        direct_node=timing.direct_pin,
        direct_black_volts=timing.direct_black_volts,
        data_nodes=timing.data_pins,
        sample_s=timing.sample_s,
        clamp_pixels=timing.clamp_pixels,
        filter_s=timing.filter_s,
        noise_volts=timing.noise_volts * chance.uniform(0.6, 1),
        pulse_ohms=timing.pulse_ohms if fixture.parasitics else None,
        pod_farads=tuple(as_built(timing.pod_farads, POD_TOLERANCE) for _ in timing.data_pins),
        reference_s=as_built(timing.reference_s, REFERENCE_TOLERANCE),
        data_rail_node=timing.data_rail or GND,
        mark_line=timing.mark_line,
    )
