"""Keeps drivers working whose methods were written before these took `whole_cycles`."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any


def pass_whole_cycles_around(driver: type, *methods: str) -> None:
    """Such a method is called without it, and the base class then finds it in `_whole_cycles`."""
    for name in set(methods) & vars(driver).keys():
        if "whole_cycles" not in inspect.signature(getattr(driver, name)).parameters:
            setattr(driver, name, _taking_whole_cycles(getattr(driver, name)))


def _taking_whole_cycles(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def newer(self: Any, *arguments: Any, whole_cycles: bool = False, **options: Any) -> Any:
        before = self._whole_cycles
        self._whole_cycles = before or whole_cycles
        try:
            return method(self, *arguments, **options)
        finally:
            self._whole_cycles = before

    return newer
