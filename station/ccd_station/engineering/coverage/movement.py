"""Follows an output through its edges, beside the healthy twin's."""

import numpy as np

from ccd_instruments.sim import Vector
from ccd_instruments.sim.specimen import Specimen
from ccd_reports.units import engineering
from ccd_station.engineering.coverage.ideal_bench import IdealBench, State, Subject
from ccd_station.engineering.coverage.observing import LEVEL
from ccd_station.engineering.coverage.windows import Finding, Truth

_MOMENTS_S = np.geomspace(10e-9, 50e-3, 120)
# An edge is timed from 10 to 90 %, so an output this far from its course is not yet there.
_OFF_COURSE_SHARE = 0.1
# Where the datasheet gives an output no time, it may take this long to settle.
_UNTIMED_S = 1e-3
_EDGES = 1000


def judge_course(
    subject: Subject,
    chips: tuple[Specimen, Specimen],
    pin: str,
    move: tuple[State, State],
    allowed_s: float | None,
) -> Finding:
    """`chips` are the twin and the defective one. `allowed_s` is how long an edge may take."""
    healthy = _course(subject, chips[0], pin, move)
    if np.ptp(healthy) < LEVEL.floor:
        # An output that cannot sink stays up on its capacitor, so it must start from below.
        move = move[1], move[0]
        healthy = _course(subject, chips[0], pin, move)
    defective = _course(subject, chips[1], pin, move)
    errors = np.abs(defective - healthy)
    off = errors > _OFF_COURSE_SHARE * np.ptp(healthy)
    if not off.any():
        return Finding(Truth.LIKE_GOOD_CHIPS if errors.max() > 1e-6 else Truth.NO_EFFECT)
    until_s = float(_MOMENTS_S[off.any(axis=0)].max())
    until = engineering(until_s, "s", 2)
    why = f"{pin} is off its course by up to {errors.max():.2g} V, until {until}"
    # A slow output only lags. One that turns back has a pulse that it was not asked for.
    if _detour(defective) - _detour(healthy) > 2 * _OFF_COURSE_SHARE * np.ptp(healthy):
        return Finding(Truth.BAD, f"{why}, and turns back")
    if allowed_s is not None:
        return Finding(Truth.BAD if until_s > 2 * allowed_s else Truth.UNDECIDED, why)
    return Finding(Truth.UNDECIDED if until_s > _UNTIMED_S else Truth.WITHIN_LIMITS, why)


def judge_repeats(subject: Subject, chip: Specimen, pin: str, move: tuple[State, State]) -> Finding:
    """Whether an input is still followed after many edges."""
    bench = IdealBench(subject, chip)
    for count in range(_EDGES):
        bench.enter(state := move[count % 2])
        if bench.chip.level[pin] != state.inputs.get(pin, subject.part.inputs[pin]):
            return Finding(Truth.BAD, f"{pin} misses its edge number {count + 1}")
    return Finding(Truth.NO_EFFECT)


def _detour(course: Vector) -> float:
    return float(np.abs(np.diff(course)).sum() - np.abs(course[:, -1] - course[:, 0]).sum())


def _course(subject: Subject, chip: Specimen, pin: str, move: tuple[State, State]) -> Vector:
    """A row of levels on the way there, and one on the way back."""
    bench, levels = IdealBench(subject, chip), []
    bench.enter(move[0])
    for state in reversed(move):
        bench.watching = False
        bench.settle()
        bench.watching = True
        bench.enter(state)
        for seconds in np.diff(_MOMENTS_S, prepend=0.0):
            bench.settle(float(seconds))
            levels.append(bench.world.solved(pin))
    return np.reshape(levels, (2, -1))
