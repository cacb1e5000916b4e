"""Each handler protocol against literal messages, under the unmodified pyvisa-py and pyftdi."""

import os
import socket
import sys
import threading
from collections import deque
from contextlib import ExitStack, closing, suppress

import pytest

from ccd_instruments import InstrumentError
from ccd_instruments.handler import Alarm, Loaded, OutOfChips, Released
from ccd_instruments.sim.handlers import vxi11
from ccd_instruments.sim.handlers.server import HandlerServer
from ccd_station.config.handler import HandlerConfig
from ccd_station.config.station import StationConfig
from ccd_station.rack.handlers import handler_for
from ccd_station.simulation.handler import serve_handler
from support.panels import PATIENCE_S, eventually

ONE = "00000000,00000000,00000000,00000001"
CHIP = Loaded({1: ""})


@pytest.fixture
def held():
    with ExitStack() as stack:
        yield stack


def opened(held, entry):
    handler = held.enter_context(closing(handler_for(entry, StationConfig(), lambda *_: None)))
    handler.open()
    return handler


class Gpib:
    """Gives the listed status bytes and replies in turn, and keeps what it hears."""

    def __init__(self, polls, replies):
        self.polls, self.replies, self.heard = deque(polls), deque(replies), []
        self.listen = self.heard.append

    def converse(self, link, stream):
        vxi11.serve(link, stream, self, threading.Lock())

    def serial_poll(self):
        return self.polls.popleft() if self.polls else 0

    def talk(self):
        return f"{self.replies.popleft()}\r\n" if self.replies else ""


def binon(held, polls, *replies, **keys):
    server = held.enter_context(closing(HandlerServer(device := Gpib(polls, replies))))
    address = f"TCPIP::127.0.0.1,{server.port}::INSTR"
    return opened(held, HandlerConfig("binon", address=address, **keys)), device.heard


def test_binon_s_cycle_for_four_sites(held):
    echo = "ECHO:00000000,00000000,00000000,00001152;"
    handler, heard = binon(held, [0, 0x01, 0x41], "Fullsites 0000000F", echo)
    assert [handler.poll(True) for _ in range(3)] == [
        None,
        None,
        Loaded(dict.fromkeys(range(1, 5), "")),
    ]
    handler.sort({1: 2, 2: 5, 3: 1, 4: 1})
    sent = "BINON:00000000,00000000,00000000,00001152;\r\n"
    assert heard == ["FULLSITES?\r\n", sent, "ECHOOK\r\n"]


def test_binon_asks_again_after_a_broken_reply_and_reads_codes(held):
    replies = "F", "FULLSITES 80000002", "QRC:,B7", "ECHO:F0000000,00000000,00000000,000000A0"
    handler, heard = binon(held, [0x41], *replies, reads_codes=True)
    assert handler.poll(True) == Loaded({2: "B7", 32: ""})
    handler.sort({2: 10, 32: 15})
    assert heard[:3] == ["FULLSITES?\r\n"] * 2 + ["QRC?\r\n"] and heard[-1] == "ECHOOK\r\n"


@pytest.mark.parametrize(
    ("polls", "echoes", "verdicts", "error"),
    [
        ([], ["ECHO:garbled", f"ECHO:{ONE};"], ["ECHONG", "ECHOOK"], None),
        ([], [f"ECHO:{ONE[:-1]}3;"] * 3, ["ECHONG"] * 3, "echoed"),
        ([], [], [], "did not answer"),
        ([0x41], [f"ECHO:{ONE};"], ["ECHONG"], "went on"),
    ],
    ids=["garbled once", "always wrong", "lost", "a new start meanwhile"],
)
def test_binon_confirms_only_the_right_echo(held, polls, echoes, verdicts, error):
    handler, heard = binon(held, polls, *echoes)
    with pytest.raises(InstrumentError, match=error) if error else ExitStack():
        handler.sort({1: 1})
    assert heard[::2] == [f"BINON:{ONE};\r\n"] * max(len(verdicts), 1)
    assert heard[1::2] == [f"{verdict}\r\n" for verdict in verdicts]


def test_binon_s_other_requests_start_nothing_and_are_not_lost_in_a_sort(held):
    handler, _ = binon(held, [0x48, 0x44], f"ECHO:{ONE};", "SRQKIND 8")
    handler.sort({1: 1})
    assert [handler.poll(True) for _ in range(3)] == [OutOfChips(), Alarm("0x44"), None]


def peer(held, **keys):
    """A handler whose other end is a socket in the test's hands."""
    listener = held.enter_context(socket.create_server(("127.0.0.1", 0)))
    address = f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
    handler = opened(held, HandlerConfig(**{k: v or address for k, v in keys.items()}))
    link = held.enter_context(listener.accept()[0])
    link.settimeout(PATIENCE_S)
    return handler, link


def test_binon_through_a_prologix_adapter(held):
    handler, link = peer(held, protocol="binon", address="GPIB0::7::INSTR", prologix="")
    link.sendall(b"65\r\nFullsites 00000001\r\n")
    assert handler.poll(True) == CHIP
    handler.close()
    with link.makefile("rb") as stream:
        assert b"++addr 7\n++spoll\n++addr 7\nFULLSITES?\x1b\r\x1b\n\n++read eoi\n" in stream.read()


class Exatron:
    def __init__(self, held, **keys):
        self.handler, self._link = peer(held, protocol="exatron", address="", **keys)

    def says(self, data, ready=True):
        """All the news that these bytes bring. A last $G shows that they have all been read."""
        self._link.sendall(data + b"$G\r")
        return list(iter(lambda: eventually(lambda: self.handler.poll(ready)), Alarm("")))

    def was_sent(self):
        self.handler.close()
        with self._link.makefile("rb") as stream:
            return stream.read()


def test_exatron_s_basic_dialect_with_a_second_plunge_and_stray_starts(held):
    exatron = Exatron(held)
    handler = exatron.handler
    assert exatron.says(b"H\r") == [] and handler.poll(True) is None
    assert exatron.says(b"S\rS\r") == [CHIP]
    assert handler.plunge_again()
    assert exatron.says(b"S\r") == [Loaded({1: ""}, again=True)]
    handler.sort({1: 2})
    assert exatron.says(b"S\r$B 1 0 0\r$R JAM\r$Y LOW AIR\r$E\r") == [
        Alarm("S came with no H before it, and was ignored"),
        *(Alarm("JAM"), Alarm("LOW AIR"), OutOfChips()),
    ]
    assert exatron.was_sent() == b"R02"


@pytest.mark.parametrize("message", [b"H\r", b"$L\r"])
def test_exatron_is_sent_no_sort_for_a_chip_that_went_and_no_ready_during_a_test(held, message):
    exatron = Exatron(held)
    assert exatron.says(b"S\r" + message, ready=False)[-1] == Released()
    assert exatron.handler.poll(False) is None
    with pytest.raises(InstrumentError, match="went on"):
        exatron.handler.sort({1: 1})
    assert exatron.was_sent() == b""


def test_exatron_s_super_dialect_holds_the_sort_until_asked_and_repeats_it(held):
    exatron = Exatron(held, timeout_s=0.05)
    assert exatron.says(b"TEST\r") == [CHIP]
    with pytest.raises(InstrumentError, match="END TEST"):
        exatron.handler.sort({1: 1})
    assert exatron.says(b"END TEST\r") == []
    exatron.handler.sort({1: 3})
    assert exatron.says(b"ERROR\rRETEST\rEND RETEST\r") == [Loaded({1: ""}, again=True)]
    exatron.handler.sort({1: 8})
    with pytest.raises(InstrumentError, match="did not understand"):
        exatron.says(b"TEST\rERROR\r")  # The last chip's sort must not go to this one.
    assert exatron.was_sent() == b"3\r3\r8\r"


@pytest.mark.parametrize("garbled", [b"h\r", b"\xc8\r", b"SS\r", b"TES\r"])
def test_exatron_s_garbled_line_is_an_error(held, garbled):
    with pytest.raises(InstrumentError, match="serial settings"):
        Exatron(held).says(b"S\r" + garbled)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminal")
def test_exatron_on_a_serial_port(held):
    ours, theirs = os.openpty()
    for end in (ours, theirs):
        held.callback(os.close, end)
    address = f"ASRL{os.ttyname(theirs)}::INSTR"
    handler = opened(held, HandlerConfig("exatron", address=address, baud_rate=9600))
    os.write(ours, b"S")
    assert handler.poll(True) is None
    os.write(ours, b"\r")
    assert eventually(lambda: handler.poll(True)) == CHIP
    handler.sort({1: 4})
    assert os.read(ours, 9) == b"4"


WIRINGS = [
    {},
    {"sort_active": "high", "waiting_active": "high"},
    {"binary_lines": 3},
    {"binary_lines": 4, "sort_active": "high"},
]


def ttl(held, wiring, **script):
    entry = HandlerConfig("ttl", timeout_s=0.05, **wiring)
    server, served = serve_handler(entry, {"index_s": "0", **script})
    held.callback(server.close)
    return opened(held, served), server.mechanism


@pytest.mark.parametrize("wiring", WIRINGS, ids=str)
def test_ttl_sorts_each_bin_and_a_reset_or_replug_pulses_no_line(held, wiring):
    handler, machine = ttl(held, wiring, chips="20")
    bins = range(1, handler.highest_bin + 1)
    for number in bins:
        assert eventually(lambda: handler.poll(True)) == CHIP
        handler.open()
        machine.replug()
        with pytest.raises(InstrumentError, match=r"^handler: the FTDI adapter"):
            handler.poll(True)
        handler.open()
        assert machine.chips == {1: number} and handler.poll(True) == CHIP
        handler.sort({1: number})
    assert (machine.trays, machine.complaints) == ({n: [n] for n in bins}, [])


@pytest.mark.parametrize("wiring", WIRINGS, ids=str)
def test_ttl_unplugged_at_any_step_of_a_sort_gives_the_right_bin_or_none(held, wiring):
    handler, machine = ttl(held, wiring, chips="99")
    show, outcomes = machine._engine._set_lines, set()
    for step in range(6):
        handler.open()
        eventually(lambda: handler.poll(True))
        chip, left = machine.chips[1], [step]

        def unplug_in_time(lines, left=left):
            show(lines)
            left[0] -= 1
            if left[0] == -1:
                machine.replug()

        machine._engine._set_lines = unplug_in_time
        with pytest.raises(InstrumentError):
            handler.sort({1: 3})
        outcomes.add(chip in machine.trays[3])
    assert set(machine.trays) == {3} and True in outcomes


def test_ttl_knows_a_sort_that_was_lost_and_a_chip_that_was_taken(held):
    handler, machine = ttl(held, {}, lose="1")
    eventually(lambda: handler.poll(True))
    with pytest.raises(InstrumentError, match="still waits"):
        handler.sort({1: 1})
    machine.drop(5)
    machine.wait(PATIENCE_S)
    assert handler.poll(False) == Released()
    with suppress(InstrumentError):
        handler.sort({1: 1})
    assert (machine.trays, machine.complaints) == ({5: [1]}, [])
