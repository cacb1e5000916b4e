"""The TDA8786's tests. The control pulses idle at the levels that part.toml gives them."""

from ...tda8786.breakout_plan.test_breakout import *  # noqa: F403
