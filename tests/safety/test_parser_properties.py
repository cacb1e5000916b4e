"""The parsers on both ends of the wire, under any input."""

import re
import socket
import threading
from contextlib import closing, contextmanager, suppress

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ccd_instruments import InstrumentError
from ccd_instruments.clock import WallClock
from ccd_instruments.drivers import replies
from ccd_instruments.drivers.dmm import Keysight34461A
from ccd_instruments.drivers.link import LONGEST_REPLY_BYTES, VisaLink
from ccd_instruments.sim.scpi_syntax import HeaderTree, ScpiError, split_outside_quotes
from ccd_reports.verdict import within
from ccd_station.config.folder import StationFolder
from support.stations import Served

PARSERS = (
    *(replies.number, replies.finite, replies.integer, replies.boolean),
    *(replies.error_number, replies.identity, replies.split_replies),
)
SCPI_LIKE = st.text("0123456789+-.eE;,\"' \t_#()@:?*ONFinfa٣\0") | st.text()
BARE = st.text("0123456789+-.E,ABC", min_size=1)
QUOTED = st.text(";,'( ABC0").map(lambda text: f'"{text}"')


@given(SCPI_LIKE, st.sampled_from(PARSERS))
def test_a_reply_parser_answers_or_raises_value_error(text, parse):
    with suppress(ValueError):
        assert parse(text) is not None or parse is replies.identity


@given(st.floats(-9.8e37, 9.8e37), st.sampled_from(["{:+.16E}", "{:.17g}", " {!r}\r"]))
def test_a_number_reads_back_exactly(value, form):
    assert replies.number(form.format(value)) == value


@given(SCPI_LIKE)
@example("1_000")
@example("nan")
@example("٣")
def test_only_scpi_spellings_are_numbers(text):
    with suppress(ValueError):
        replies.number(text)
        assert set(text.strip()) <= set("0123456789+-.eE")


@given(st.floats(9.9e37, 1e308), st.sampled_from("+-"))
def test_an_overload_passes_no_limit(magnitude, sign):
    assert not within(replies.number(f"{sign}{magnitude:.16E}"), None, None)


@pytest.mark.parametrize("parse", [replies.number, replies.error_number, replies.split_replies])
def test_the_longest_reply_is_refused_without_backtracking(parse):
    with pytest.raises(ValueError):
        parse("1" * (LONGEST_REPLY_BYTES - 1) + '"')


@given(st.lists(BARE | QUOTED, min_size=1))
def test_both_ends_split_a_message_into_what_was_joined(fields):
    assert replies.split_replies(";".join(fields)) == fields
    assert split_outside_quotes(";".join(fields), ";") == fields


@given(st.data())
def test_a_header_is_its_short_or_long_form_in_any_case_and_nothing_between(data):
    tree = HeaderTree()
    tree.add("[SOURce:]VOLTage:PROTection[:LEVel]", "found")
    words, whole = [], True
    for word, short in (("SOURCE", 4), ("VOLTAGE", 4), ("PROTECTION", 4), ("LEVEL", 3)):
        if word in ("VOLTAGE", "PROTECTION") or data.draw(st.booleans()):
            length = data.draw(st.sampled_from([short, len(word)]) | st.integers(1, len(word)))
            words.append(data.draw(st.sampled_from([str.upper, str.lower]))(word[:length]))
            whole &= length in (short, len(word))
    level = data.draw(st.floats(0, 30))
    message = f"{':'.join(words)} {level!r}, (@1,3:4)"
    if whole:
        ((handler, request),) = tree.parse(message)
        assert (handler, request.number(0, 30), request.channels) == ("found", level, (1, 3, 4))
    else:
        with pytest.raises(ScpiError, match="-113"):
            list(tree.parse(message))


@pytest.fixture(scope="module")
def served():
    with Served(StationFolder.starter(), "tda9962") as made:
        yield made


@settings(max_examples=400)
@given(st.data())
def test_no_message_breaks_a_simulated_instrument(served, data):
    name = data.draw(st.sampled_from(sorted(served.server.ports)))
    known = sorted(served.server.bench.instruments[name]._tree._handlers)
    # These wait for a trigger or take their time, as they should.
    known = [nodes for nodes in known if not {"DIG", "COUN", "COUNT"} & set(nodes)]
    headers = st.sampled_from(known).map(lambda nodes: f"{':'.join(nodes[:-1])}{nodes[-1]}")
    junk = st.binary(max_size=12).map(lambda raw: raw.decode("latin-1").replace("\n", ""))
    values = st.sampled_from(["0", "1", "-1", "1e999", "MAX", "ON", '"VOLT"', "(@1)", "(@9:1)"])
    command = st.tuples(headers | junk, st.lists(values | junk, max_size=2).map(",".join))
    message = ";".join(" ".join(parts) for parts in data.draw(st.lists(command, max_size=3)))
    with socket.create_connection(("127.0.0.1", served.server.ports[name]), 60) as link:
        link.sendall(f"{message}\n*RST;*ESE 77;*ESE?;*ESE?\n".encode("latin-1"))
        with link.makefile("rb") as stream:
            assert any(line.endswith(b"+77;+77\n") for line in stream), message


@contextmanager
def answering(*replies_to, timeout_s=60):
    """A driver, through PyVISA, whose instrument answers each message in turn and then hangs up.

    Each reply is bytes, or a function of the status and token that would end a sound one.
    """

    def serve():
        with suppress(OSError), listener.accept()[0] as link, link.makefile("rb") as stream:
            listener.close()
            for reply, line in zip(replies_to, stream, strict=False):
                token = re.search(rb"\*ESE (\d+)|$", line)[1] or b""
                status = b'+0;+0,"No error";+' + token + b"\n"
                link.sendall(reply(status) if callable(reply) else reply)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve)
        thread.start()
        address = f"TCPIP::127.0.0.1::{listener.getsockname()[1]}::SOCKET"
        with closing(VisaLink("scope", address, lambda *_: None, timeout_s=timeout_s)) as link:
            link.open()
            yield Keysight34461A(link, WallClock())
        thread.join()


def block(data, length, digits=8):
    return f"#{digits}{length:0{digits}}".encode() + data


PAYLOADS = st.binary(max_size=300) | st.text('\n;#"', max_size=300).map(str.encode)


@given(PAYLOADS, st.integers(3, 9), st.sampled_from([b"\n", b"\r\n", b""]))
def test_a_block_is_read_by_its_length_whatever_it_holds_and_whatever_ends_it(data, digits, end):
    blocks = [block(data, len(data), digits) + end] * (1 + data.endswith(b"\n"))
    with answering(*blocks, lambda status: status) as instrument:
        assert instrument.query_block("WAV:DATA?", most_bytes=1000) == (data, [])


@settings(max_examples=30)
@given(st.binary(min_size=2, max_size=300).map(bytes.hex).map(str.encode), st.integers(-3, 3))
@example(b"data", -1)
def test_a_block_that_gains_or_loses_bytes_is_never_returned(data, gained):
    sent = data[:gained] if gained < 0 else data + b"x" * (gained + 1)
    # Only a block that is one byte short is asked for again. Others wait, or spoil the next reply.
    later = {-1: [block(data, len(data)) + b"\n"]}.get(gained, [lambda s: s] * (gained >= 0))
    with (
        answering(block(sent, len(data)) + b"\n", *later) as instrument,
        pytest.raises(InstrumentError, match=r"^scope: "),
    ):
        instrument.query_block("WAV:DATA?", most_bytes=1000)


@settings(max_examples=30)
@given(st.binary(max_size=12) | st.text("#0123456789 +-", max_size=12).map(str.encode))
@example(b"#0data")
def test_any_other_start_is_an_error(start):
    with (
        answering(start + b"\n" + b"x" * 1000, lambda status: status, timeout_s=2) as instrument,
        pytest.raises(InstrumentError),
    ):
        instrument.query_block("WAV:DATA?", most_bytes=900)


@given(st.floats(-100, 100), st.data())
def test_a_reply_with_a_piece_cut_from_its_end_or_junk_before_it_is_never_read(volts, data):
    cut, junk = data.draw(st.integers(1, 40)), data.draw(st.sampled_from([b"", b"1;", b"1\n"]))

    def spoilt(tail):
        whole = f"{volts:+.8E}".encode() + b";" + tail[:-1]
        return (junk + whole if junk else whole[:-cut]) + b"\n"

    with answering(spoilt) as dmm, pytest.raises(InstrumentError):
        dmm.measure_volts(100, 1)
