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
# For each bench and part, the names of the rows that stay on.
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
            *("range_start", "range_error"),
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
            "range_*",
        ),
    },
    "minimal": {"tda9962": _OFDOUT},
    "lcr": {"tda9962": ("*",)},
}
# The rows that only this bench can measure, with the cells that they then get.
ADDED = {"lcr": {"input_capacitance": {"bin": "8", "conditions": "100 kHz; 50 mV rms about 0 V"}}}


def tables() -> Iterator[tuple[Path, str]]:
    for bench, parts in KEPT.items():
        for part, kept in parts.items():
            full = (LIMITS / f"{part}.csv").read_text(encoding="utf-8-sig")
            rows, text = list(csv.DictReader(io.StringIO(full))), io.StringIO()
            for row in rows:
                row["revision"] = row["revision"] and f"{row['revision']}-{bench}"
                if row["action"] != "off" and not any(fnmatchcase(row["name"], k) for k in kept):
                    row.update(action="off", note=f"not tested on the {bench} bench")
                if row["name"] in ADDED.get(bench, ()):
                    row.update(ADDED[bench][row["name"]], action="judge", note="")
            writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
            yield LIMITS / bench / f"{part}.csv", text.getvalue()


if __name__ == "__main__":
    for path, table in tables():
        path.parent.mkdir(exist_ok=True)
        path.write_text(table, encoding="utf-8", newline="")
