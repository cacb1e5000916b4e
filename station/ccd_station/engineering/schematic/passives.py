"""Resistors, capacitors and diodes, with ordering codes made by their makers' schemes."""

import math

from ccd_reports.units import engineering as amount
from ccd_station.config.fixture import Component
from ccd_station.engineering.schematic.catalogue import Item

_ZENER_VOLTS = (2.7, 3, 3.3, 3.6, 3.9, 4.3, 4.7, 5.1, 5.6, 6.2, 6.8, 7.5, 8.2, 9.1, 10, 12, 15, 18)
_E96 = tuple(round(100 * 10 ** (step / 96)) for step in range(96))
_SMALL_WATTS, _DERATING = 0.125, 1.4
_SCHOTTKY_VOLTS, _SCHOTTKY_SPREAD_VOLTS, _MOST_PAIR_VOLTS = 0.3, 0.25, 1.2


def nearest_standard(ohms: float) -> float:
    """The nearest value of the 1 % series."""
    decade = 10.0 ** (math.floor(math.log10(ohms)) - 2)
    return float(f"{min((*_E96, 1000), key=lambda v: abs(v * decade - ohms)) * decade:.3g}")


def divider(ratio: float) -> tuple[float, float]:
    """The upper and the lower resistor that come nearest to passing this share of a voltage."""
    uppers = (100.0 * value for value in _E96)
    pairs = [(upper, nearest_standard(upper * ratio / (1 - ratio))) for upper in uppers]
    return min(pairs, key=lambda pair: abs(pair[1] / sum(pair) - ratio))


def resistor(ohms: float, tolerance: float, watts: float, leaded: bool) -> Item:
    what = f"Resistor, {amount(ohms, 'Ω')} ±{0.1 if tolerance < 0.01 else 1} %"
    if ohms < 10 and tolerance < 0.01:
        code = f"{ohms:.5f}"[:6].replace(".", "R")
        return Item("R", "Vishay Foil", f"Y1607{code}B9W", f"{what}, four terminals")
    if tolerance >= 0.01 and (watts > _SMALL_WATTS * (1 + leaded) or ohms < 1):
        code = _coded(ohms).ljust(3, "0")
        code = code.removesuffix("R") if len(code) > 3 else code
        return Item("R", "Ohmite", f"45F{code}E", f"{what}, 5 W")
    if leaded:
        series = "MFP-25BRD52" if tolerance < 0.01 else "MFR-25FBF52"
        return Item("R", "Yageo", f"{series}-{_coded(ohms)}", f"{what}, 0.25 W")
    series = "RT0805BRD07" if tolerance < 0.01 else "RC0805FR-07"
    return Item("R", "Yageo", f"{series}{_coded(ohms)}L", f"{what}, 0.125 W")


def capacitor(farads: float, tolerance: float, volts: float, leaded: bool) -> Item:
    offered = (25, 50) if farads > 10e-6 else (50,)
    rated = next((each for each in offered if volts * _DERATING <= each), 100)
    what = f"Capacitor, {amount(farads, 'F')}, {rated} V"
    what += f"; select to ±{tolerance * 100:g} %" * (farads > 22e-9 and tolerance < 0.05)
    if farads > 22e-6:
        rating = {25: "1E", 50: "1H", 100: "2A"}[rated]
        return Item("C", "Panasonic", f"EEU-FR{rating}{_digits(farads * 1e6)}", what)
    code, voltage = _digits(farads * 1e12), {25: 3, 50: 5, 100: 1}[rated]
    stable = farads <= 22e-9
    grade = "C" if farads < 10e-12 else "F" if tolerance < 0.05 else "J"
    kind = f"{grade}{voltage}G" if stable else f"K{voltage}R"
    size = ("C330", "C320") if leaded else ("C1210", "C0805")
    number = f"{size[farads <= 1e-6]}C{code}{kind}{'5TA' if leaded else 'ACTU'}"
    return Item("C", "KEMET", number, f"{what}, {'C0G' if stable else 'X7R'}")


def diodes(fitted: Component, leaded: bool) -> list[Item]:
    """The string of diodes that drops a component's volts."""
    if leaded:
        schottky = Item("D", "Vishay", "BAT48-TAP", "Schottky diode, 350 mA")
        silicon = Item("D", "onsemi", "1N4002G", "Silicon diode, 1 A")
    else:
        schottky = Item("D", "Vishay", "SD103AW-E3-08", "Schottky diode, 350 mA")
        silicon = Item("D", "onsemi", "S1B", "Silicon diode, 1 A")
    if fitted.value <= _SCHOTTKY_VOLTS * fitted.junctions + _SCHOTTKY_SPREAD_VOLTS:
        return [schottky] * fitted.junctions
    if fitted.value <= _MOST_PAIR_VOLTS:
        return [silicon, schottky]
    wanted = fitted.value - _SCHOTTKY_VOLTS
    volts = min(_ZENER_VOLTS, key=lambda v: abs(v - wanted))
    code = f"{volts:.1f}".replace(".", "V") if volts < 10 else f"{volts:.0f}"
    series = "BZX85C" if leaded else "BZG05C"
    return [Item("D", "Vishay", series + code, f"Zener diode, {volts:.3g} V"), schottky]


def _coded(ohms: float) -> str:
    """4700 is 4K7."""
    scale, letter = (1e6, "M") if ohms >= 1e6 else (1e3, "K") if ohms >= 1e3 else (1, "R")
    whole, _, rest = f"{ohms / scale:.3g}".partition(".")
    return f"{whole.lstrip('0')}{letter}{rest}"


def _digits(value: float) -> str:
    """4700 is 472, and 6.8 is 689."""
    mantissa, _, power = f"{value:.1e}".partition("e")
    return mantissa.replace(".", "") + str((int(power) - 1) % 10)
