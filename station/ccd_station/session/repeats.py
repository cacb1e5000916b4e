"""Finds the tests that a plugin has copied, as pytest-repeat does with a parameter of its own."""

import inspect
from collections import Counter

import pytest


class RepeatFinder:
    def __init__(self) -> None:
        # The names that the plan's fixtures take as arguments, or are parametrised under.
        self._fixture_parameters: set[str] = set()
        self._runs: Counter[str] = Counter()

    @pytest.hookimpl(tryfirst=True)
    def pytest_fixture_setup(self, fixturedef: pytest.FixtureDef[object]) -> None:
        self._fixture_parameters.update(fixturedef.argnames)
        if fixturedef.params:
            self._fixture_parameters.add(fixturedef.argname)

    def earlier_copies(self, item: pytest.Item) -> int:
        """Call once for each test that has run: how many before it were the same test."""
        identity = self._identity(item)
        self._runs[identity] += 1
        return self._runs[identity] - 1

    def _identity(self, item: pytest.Item) -> str:
        given = item.callspec.params if hasattr(item, "callspec") else {}
        own = self._own_parameters(item) & given.keys()
        if own == given.keys():
            return item.nodeid
        return f"{item.nodeid.partition('[')[0]} {[given[name] for name in sorted(own)]!r}"

    def _own_parameters(self, item: pytest.Item) -> set[str]:
        names = set(self._fixture_parameters)
        if isinstance(item, pytest.Function):
            names.update(inspect.signature(item.function).parameters)
        for mark in item.iter_markers("parametrize"):
            listed = mark.args[0] if mark.args else mark.kwargs["argnames"]
            names.update(map(str.strip, listed.split(",") if isinstance(listed, str) else listed))
        return names
