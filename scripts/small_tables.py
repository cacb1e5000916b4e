"""Writes the other benches' limit tables: the full tables, with some rows turned off or on.

Run `python scripts/small_tables.py` after changing a full table.
"""

import csv
import io
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path

LIMITS = Path(__file__).parents[1] / "limits"

_SUPPLY = ("supply_current", "standby_current")
_OFDOUT = ("ofd_zero", "ofd_full", "ofd_span", "ofd_bit_weight", "ofd_linearity")
_TDA8786 = (*_SUPPLY, *_OFDOUT, "bus_speed", "reference", "clamp_dac_*", "output_leakage")
# For each bench and table (PART or PART.STAGE), the names of the rows that stay on.
KEPT: dict[str, dict[str, tuple[str, ...]]] = {
    "small": {
        "tda9962": (*_SUPPLY, *_OFDOUT, "bus_speed", "output_leakage"),
        "tda9965": (*_SUPPLY, "reference"),
        "tda8786": _TDA8786,
        "tda8786a": _TDA8786,
        "tda9991hl": (
            *("power_down_current", "supply_current", "start_up_time", "oscillator*", "bus_speed"),
            *("regulator_error", "regulator_step", "cap*_headroom", "vl_level"),
            *("code_*", "oscillation", "start_up_output", "start_waits"),
            *("range_start", "range_error", "range_headroom", "late_glitch", "burst_error"),
            *("rise_time", "fall_time", "delay", "skew", "shutter_edge", "output_leakage"),
        ),
        "upd16520": (
            "supply_current",
            "function",
            "isolation",
            "input_levels",
            "delay_*",
            "edge_*",
            "read_glitch",
            "crosstalk",
            "burst_error",
            "range_function",
            "range_current",
        ),
    },
    "breakout": {
        "tda9962": (*_OFDOUT, "output_leakage"),
        "tda9965": ("reference",),
        "tda8786": (*_OFDOUT, "reference", "output_leakage"),
        "tda8786a": (*_OFDOUT, "reference", "output_leakage"),
        "tda9991hl": (
            *("regulator_error", "regulator_step", "output_leakage"),
            *("rise_time", "fall_time", "delay", "shutter_edge"),
        ),
        "upd16520": ("edge_*",),
    },
    "minimal": {"tda9962": _OFDOUT},
    "lcr": {"tda9962": ("*",)},
    "chamber": {"tda9991hl.hot": ("*",)},
}
# Pins that a bench's fixture does not reach, so that their rows are off whatever their names.
UNREACHED = {"small": ("LIM",)}
# The rows that only this bench can measure, with the cells that they then get.
ADDED = {
    "lcr": {"input_capacitance": {"bin": "8", "conditions": "100 kHz; 50 mV rms about 0 V"}},
    "chamber": {"regulator_drift": {"bin": "4"}},
}


_DEFEATED = "logged only: a breakout's inductance changes this time by an unknown amount"
_LOGGED = {"action": "log", "note": _DEFEATED}


def _guarded(band: str) -> dict[str, str]:
    return {"guard": band, "note": "narrowed by the breakout bench's uncertainty"}


def _pulled(band: str) -> dict[str, str]:
    return {**_guarded(band), "conditions": "through a pull resistor, so a leak moves its own pin"}


def _level_row(pins: str, volts: str, guard: str) -> dict[str, str]:
    return {
        **{"number": "9000", "name": "scope_level", "description": "Output level on the scope"},
        **{"pins": pins, "low": f"-{volts}", "high": volts, "unit": "V", "action": "judge"},
        **{"basis": "house", "bin": "7", "conditions": "the state that is furthest from its level"},
        **_guarded(guard),
    }


# For each bench and part, the cells that change in rows that stay on, and the rows of its own.
CHANGED: dict[str, dict[str, dict[str, dict[str, str]]]] = {
    "breakout": {
        **{p: {"output_leakage": _pulled("3.5")} for p in ("tda9962", "tda8786", "tda8786a")},
        "tda9991hl": {
            **dict.fromkeys(("rise_time", "fall_time", "delay", "shutter_edge"), _LOGGED),
            "regulator_error": _guarded("0.1"),
            "output_leakage": _pulled("0.2"),
        },
        "upd16520": {
            **dict.fromkeys(("edge_transfer", "edge_read"), _guarded("20")),
            "edge_shutter": _guarded("12"),
        },
    }
}
OWN_ROWS = {
    "breakout": {
        "tda9991hl": [_level_row("A1..A4 B1..B4 SHO", "1.5", "0.4")],
        "upd16520": [_level_row("TO1..TO6 BO1..BO4 SUBO", "1.5", "0.5")],
    }
}


def tables() -> Iterator[tuple[Path, str]]:
    for bench, parts in KEPT.items():
        for table, kept in parts.items():
            part = table.partition(".")[0]
            full = (LIMITS / f"{part}.csv").read_text(encoding="utf-8-sig")
            rows, text = list(csv.DictReader(io.StringIO(full))), io.StringIO()
            for row in rows:
                row["revision"] = row["revision"] and f"{row['revision']}-{bench}"
                is_kept = any(fnmatchcase(row["name"], name) for name in kept)
                is_reached = row["pins"] not in UNREACHED.get(bench, ())
                if row["action"] != "off" and not (is_kept and is_reached):
                    row.update(action="off", note=f"not tested on the {bench} bench")
                if row["name"] in ADDED.get(bench, ()):
                    row.update(ADDED[bench][row["name"]], action="judge", note="")
                row.update(CHANGED.get(bench, {}).get(part, {}).get(row["name"], {}))
            rows += OWN_ROWS.get(bench, {}).get(part, [])
            columns = list(dict.fromkeys(column for row in rows for column in row))
            writer = csv.DictWriter(text, columns, lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
            yield LIMITS / bench / f"{table}.csv", text.getvalue()


if __name__ == "__main__":
    for path, table in tables():
        path.parent.mkdir(exist_ok=True)
        path.write_text(table, encoding="utf-8", newline="")
