import os
import queue
import signal
import threading
import time

import pytest
from pyftdi.ftdi import Ftdi

from ccd_station.guard.messages import Done, Pipe
from ccd_station.guard.supervision import Peer
from support.stations import powered


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="Windows has no timer signal")
def test_a_wait_for_a_session_ends_although_a_signal_outlasts_it():
    reading, writing = os.pipe()
    pipe = Pipe(os.fdopen(reading, "rb"), os.fdopen(writing, "wb"))
    peer, rescue = Peer(pipe), threading.Timer(30, pipe.send, [Done()])
    before = signal.signal(signal.SIGALRM, lambda *_: time.sleep(0.3))
    try:
        rescue.start()
        signal.setitimer(signal.ITIMER_REAL, 0.05)
        with pytest.raises(queue.Empty):
            peer.receive(0.2)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
        rescue.cancel()
        peer.close()


@pytest.mark.parametrize("stalled", ["write_data", "read_data_bytes"])
def test_a_computer_that_stalls_loses_no_reply_of_the_adapter(monkeypatch, stalled):
    def stall(*arguments):
        monkeypatch.undo()
        result = bytearray() if stalled == "read_data_bytes" else Ftdi.write_data(*arguments)
        time.sleep(0.6)
        return result

    with powered("tda9962") as (dut, bench, _):
        monkeypatch.setattr(Ftdi, stalled, stall)
        dut.program(ofd_code=255)
        assert bench.measure_volts("OFDOUT") == pytest.approx(1.0, abs=0.1)
