"""STDF V4 records to and from bytes."""

import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from ccd_reports.tables.text import short_text

Fields = dict[str, Any]

# Each record's type, subtype and fields, as far as we use them. A field's code is `struct`'s, or
# T for text, D for a bit field, and CODE*COUNT for an array (of nibbles if the code is N).
_RECORDS = {
    "FAR": (0, 10, "cpu_type:B stdf_ver:B"),
    "MIR": (
        *(1, 10),
        "setup_t:I start_t:I stat_num:B mode_cod:c rtst_cod:c prot_cod:c burn_tim:H cmod_cod:c "
        "lot_id:T part_typ:T node_nam:T tstr_typ:T job_nam:T job_rev:T sblot_id:T oper_nam:T "
        "exec_typ:T exec_ver:T test_cod:T tst_temp:T",
    ),
    "MRR": (1, 20, "finish_t:I"),
    "PCR": (1, 30, "head_num:B site_num:B part_cnt:I rtst_cnt:I abrt_cnt:I good_cnt:I"),
    "HBR": (1, 40, "head_num:B site_num:B bin_num:H bin_cnt:I bin_pf:c bin_nam:T"),
    "SBR": (1, 50, "head_num:B site_num:B bin_num:H bin_cnt:I bin_pf:c bin_nam:T"),
    "PMR": (1, 60, "pmr_indx:H chan_typ:H chan_nam:T phy_nam:T log_nam:T head_num:B site_num:B"),
    "SDR": (1, 80, "head_num:B site_grp:B site_cnt:B site_num:B*site_cnt"),
    "WIR": (2, 10, "head_num:B site_grp:B start_t:I wafer_id:T"),
    "WRR": (
        *(2, 20),
        "head_num:B site_grp:B finish_t:I part_cnt:I rtst_cnt:I abrt_cnt:I good_cnt:I func_cnt:I "
        "wafer_id:T",
    ),
    "PIR": (5, 10, "head_num:B site_num:B"),
    "PRR": (
        *(5, 20),
        "head_num:B site_num:B part_flg:B num_test:H hard_bin:H soft_bin:H x_coord:h y_coord:h "
        "test_t:I part_id:T",
    ),
    "TSR": (
        *(10, 30),
        "head_num:B site_num:B test_typ:c test_num:I exec_cnt:I fail_cnt:I alrm_cnt:I test_nam:T "
        "seq_name:T test_lbl:T opt_flag:B test_tim:f test_min:f test_max:f tst_sums:f tst_sqrs:f",
    ),
    "PTR": (
        *(15, 10),
        "test_num:I head_num:B site_num:B test_flg:B parm_flg:B result:f test_txt:T alarm_id:T "
        "opt_flag:B res_scal:b llm_scal:b hlm_scal:b lo_limit:f hi_limit:f units:T",
    ),
    "MPR": (
        *(15, 15),
        "test_num:I head_num:B site_num:B test_flg:B parm_flg:B rtn_icnt:H rslt_cnt:H "
        "rtn_stat:N*rtn_icnt rtn_rslt:f*rslt_cnt test_txt:T alarm_id:T opt_flag:B res_scal:b "
        "llm_scal:b hlm_scal:b lo_limit:f hi_limit:f start_in:f incr_in:f rtn_indx:H*rtn_icnt "
        "units:T",
    ),
    "FTR": (
        *(15, 20),
        "test_num:I head_num:B site_num:B test_flg:B opt_flag:B cycl_cnt:I rel_vadr:I rept_cnt:I "
        "num_fail:I xfail_ad:i yfail_ad:i vect_off:h rtn_icnt:H pgm_icnt:H rtn_indx:H*rtn_icnt "
        "rtn_stat:N*rtn_icnt pgm_indx:H*pgm_icnt pgm_stat:N*pgm_icnt fail_pin:D vect_nam:T "
        "time_set:T op_code:T test_txt:T",
    ),
    "DTR": (50, 30, "text_dat:T"),
}
_NAMES = {(kind, subtype): name for name, (kind, subtype, _) in _RECORDS.items()}
_FIELDS = {
    name: [
        (field, *code.partition("*")[::2])
        for field, code in (text.split(":") for text in layout.split())
    ]
    for name, (_, _, layout) in _RECORDS.items()
}
_BYTE_ORDERS = {b"\x00\x02\x00\x0a": ">", b"\x02\x00\x00\x0a": "<"}
# The kinds that we pass over: the rest of V4 and of V4-2007, then all of the vendors' own types.
_UNREAD = {
    *((0, 20), (0, 30), (1, 62), (1, 63), (1, 70), (2, 30), (15, 30), (20, 10), (20, 20), (50, 10)),
    *((1, subtype) for subtype in range(90, 96)),
}
_FIRST_VENDORS_TYPE = 180
_STANDARD = {*_NAMES, *_UNREAD}
_KNOWN_KIND = re.compile(b"|".join(re.escape(bytes(kind)) for kind in _NAMES))
# A big-endian file that follows the padding begins with a zero of its own.
_PADDING = re.compile(rb"[\0\x1a\r\n]*?(?=\0\x02\0\x0a|[^\0\x1a\r\n]|\Z)")
# So many standard records in a row are no accident.
_CONVINCING_RUN = 3
_LARGEST_FLOAT = 3.4028234e38

LONGEST_TEXT = 255
ALL_SITES = 255
NO_BIN, NO_COORDINATE, NO_COUNT = 65535, -32768, 2**32 - 1
# Before each part, text records with this prefix hold, as JSON, what STDF has no field for.
OUR_PREFIX = "ccd-station:"


class TestFlag:
    ALARM, INVALID, UNRELIABLE, TIMEOUT, NOT_RUN, ABORTED, NO_VERDICT, FAILED = (
        1 << bit for bit in range(8)
    )


class ParameterFlag:
    ERRORS, ABOVE, BELOW, LIMITS_INCLUSIVE = 0b111, 1 << 3, 1 << 4, 0b11 << 6


class OptionFlag:
    NO_SPECS, DEFAULT_LOW, DEFAULT_HIGH, NO_LOW, NO_HIGH = 0b1110, 1 << 4, 1 << 5, 1 << 6, 1 << 7


class PartFlag:
    RETEST_OF_ID, RETEST_OF_DIE, ABNORMAL_END, FAILED, NO_VERDICT = (1 << bit for bit in range(5))


class StdfError(ValueError):
    """The bytes are not STDF V4, or stop being so."""


def encode(record: str, **values: Any) -> bytes:
    """Little-endian. A field that is not given is zero or empty."""
    body = bytearray()
    for field, code, count in _FIELDS[record]:
        value = values.get(field)
        if count:
            body += bytes(value or ())
        elif code == "T":
            text = (value or "").encode("ascii", errors="backslashreplace")[:LONGEST_TEXT]
            body += bytes([len(text)]) + text
        elif code == "c":
            body += (value or " ").encode("ascii")
        elif code == "f" and abs(value or 0) > _LARGEST_FLOAT:
            body += struct.pack("<f", (value or 0) * float("inf"))
        else:
            body += struct.pack("<H" if code == "D" else "<" + code, value or 0)
    return struct.pack("<HBB", len(body), *_RECORDS[record][:2]) + body


def is_stdf(start: bytes) -> bool:
    return start[:4] in _BYTE_ORDERS


class Gap(NamedTuple):
    """Bytes that hold no whole record. `cut_short` if they are a last record's beginning."""

    start: int
    end: int
    cut_short: bool = False


def records(data: bytes) -> Iterator[tuple[str, Fields] | Gap]:
    """Each record that we know, without the fields that it leaves off its end, and each gap.

    Damage shows only at the next header, so the record before a bad header is part of the gap.
    """
    if not is_stdf(data) or data[5:6] != b"\x04":
        raise StdfError(
            "it does not begin as an STDF V4 file does; check that it is the right file"
        )
    order, at = _BYTE_ORDERS[data[:4]], 6
    header = struct.Struct(order + "HBB")
    while at < len(data):
        try:
            length, kind, subtype = header.unpack_from(data, at)
            end, name = at + header.size + length, _NAMES.get((kind, subtype))
            sound = _is_header(data, header, at) and end <= len(data)
            if sound and (name == "MRR" or _is_header(data, header, end)):
                if name:
                    yield name, _decode(name, data[at + header.size : end], order)
                at = _after_padding(data, end) if name == "MRR" else end
                continue
        except (struct.error, IndexError):
            end = at + header.size
        resumed = _next_records(data, header, at + 1)
        yield Gap(at, resumed, cut_short=end > resumed == len(data))
        at = resumed


def _is_header(data: bytes, header: struct.Struct, at: int) -> bool:
    """A kind that we do not know counts if a standard record follows it. So does the file's end."""
    if at + header.size > len(data):
        return True
    length, kind, subtype = header.unpack_from(data, at)
    if (kind, subtype) in _STANDARD or kind >= _FIRST_VENDORS_TYPE:
        return True
    following = at + header.size + length
    return kind > 0 and tuple(data[following + 2 : following + 4]) in _STANDARD


def _after_padding(data: bytes, at: int) -> int:
    """Some testers fill a file's last block."""
    return _PADDING.match(data, at).end()  # type: ignore[union-attr]


def _next_records(data: bytes, header: struct.Struct, start: int) -> int:
    for found in _KNOWN_KIND.finditer(data, start + 2):
        at = first = found.start() - 2
        for _ in range(_CONVINCING_RUN):
            if tuple(data[at + 2 : at + 4]) not in _STANDARD:
                break
            at += header.size + header.unpack_from(data, at)[0]
            if at == len(data):
                return first
        else:
            return first
    return len(data)


def _decode(record: str, body: bytes, order: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    at = 0
    for field, code, count in _FIELDS[record]:
        if at >= len(body):
            break
        if code == "T":
            text = body[at + 1 : at + 1 + body[at]]
            values[field] = short_text(text).strip(" \0")
            at += 1 + body[at]
        elif code == "N":
            at += (values[count] + 1) // 2
        elif code == "D":
            at += 2 + (struct.unpack_from(order + "H", body, at)[0] + 7) // 8
        else:
            layout = f"{order}{values[count]}{code}" if count else order + code
            found = struct.unpack_from(layout, body, at)
            values[field] = found if count else found[0]
            at += struct.calcsize(layout)
    return values
