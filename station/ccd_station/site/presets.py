"""Slow settings that the fixture decides. They go out while the unpowered tests run."""

from ccd_instruments.drivers.generator import Generator, Wave
from ccd_station.config.fixture import Fixture
from ccd_station.rack.rack import Rack

VIDEO_CHANNEL, CLOCK_CHANNEL = 1, 2
CLOCK_LIMITS = (-0.1, 3.5)


def clock_wave(hz: float) -> Wave:
    return Wave("square", 0.0, 3.3, hz)


def send_presets(rack: Rack, fixture: Fixture) -> None:
    if (generator := rack.at_hand(Generator)) and fixture.timing:
        least, most = limits = fixture.timing.video_range
        rest = min(max(0.0, least), most)
        generator.preset(VIDEO_CHANNEL, Wave("level", rest, rest), limits)
        generator.preset(CLOCK_CHANNEL, clock_wave(1e6), CLOCK_LIMITS)
    for instrument in rack.instruments.values():
        instrument.post()
