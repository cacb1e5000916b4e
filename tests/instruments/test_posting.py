"""A message that is not waited for: it overlaps with others, and is confirmed before the next."""

import pytest

from ccd_instruments import InstrumentError
from support.stations import powered


def test_the_dmm_changes_range_while_the_relays_move():
    with powered("tda9962") as (_, bench, _):

        def seconds(pin, up_to):
            began = bench.now()
            bench.measure_volts(pin, up_to=up_to, resolve=1e-2)
            return bench.now() - began

        seconds("VCCA", 10.0)
        relays, both, ranging = seconds("VCCO", 10.0), seconds("VCCD", 100.0), seconds("VCCD", 10.0)
        assert relays > 0.008
        assert both == pytest.approx(ranging, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "message"),
    [("lost", "did not answer"), ("error", "-310.*VOLT:RANG"), ("quiet_restart", "restarted")],
)
def test_no_reading_is_taken_after_a_setting_that_went_astray(kind, message):
    sent = []
    with powered("tda9962", trace=lambda _, __, text: sent.append(text)) as (_, bench, served):
        sent.clear()
        served.control.call("inject", instrument="dmm", kind=kind, command="VOLT:RANG")
        with pytest.raises(InstrumentError, match=message):
            bench.measure_volts("OFDOUT", up_to=1.0)
        assert not [text for text in sent if "READ?" in text]


def test_a_wave_plays_on_between_streams_and_stops_at_a_reset():
    with powered("tda9962") as (dut, bench, served):

        def moving():
            bench.wait(0.05)
            channels = served.server.bench.instruments["generator"].channels
            return [n for n, channel in channels.items() if channel.on and channel.shape != "DC"]

        with dut.pixels((0.0, 0.5), hz=10e6):
            assert moving() == [1, 2]
        with dut.pixels((0.0, 0.5)):
            assert moving() == [1]
        dut.reset()
        assert moving() == []


def test_a_posted_query_takes_its_whole_time_but_beside_other_work():
    with powered("tda9962") as (_, bench, _):
        supply, found = bench._site.rack.supply("supply_a"), []

        def seconds(wait_s):
            began = bench.now()
            supply.survey([1, 2, 3], lambda modes, volts: found.append(round(volts[2], 1)))
            bench.wait(wait_s)
            supply.collect()
            return bench.now() - began

        assert seconds(0.0) == pytest.approx(0.0405, abs=1e-3)
        assert seconds(0.03) == pytest.approx(0.0405, abs=1e-3)
        assert seconds(0.1) == pytest.approx(0.1, abs=1e-3)
        assert found == [2.5] * 3
