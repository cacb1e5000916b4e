"""What `bench.instrument` gives a plan: a driver whose every use the station knows of."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from ccd_instruments import Device
from ccd_station.rack.own_device import blaming
from ccd_station.site.site import Site

_LONGEST_TRACED = 500


class LentDevice:
    """A stop cannot cut a call in two, and an error ends the unit even if the plan catches it."""

    __slots__ = ("_device", "_site")
    _device: Device
    _site: Site

    def __init__(self, site: Site, device: Device) -> None:
        object.__setattr__(self, "_site", site)
        object.__setattr__(self, "_device", device)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._device)

    def __getattr__(self, name: str) -> Any:
        # A property may talk to the instrument. A name that is missing is the plan's mistake.
        if not isinstance(inspect.getattr_static(self._device, name, None), property):
            found = getattr(self._device, name)
            return self._guarded(name, found) if inspect.ismethod(found) else found
        with self._use(name):
            return getattr(self._device, name)

    def __setattr__(self, name: str, value: object) -> None:
        with self._use(f"{name} = {value!r}"):
            setattr(self._device, name, value)

    def _guarded(self, name: str, method: Callable[..., object]) -> Callable[..., object]:
        @wraps(method)
        def call(*arguments: object, **options: object) -> object:
            given = [*map(repr, arguments), *(f"{key}={v!r}" for key, v in options.items())]
            with self._use(f"{name}({', '.join(given)})"):
                result = method(*arguments, **options)
                if result is not None:
                    self._site.rack.trace(self._device.name, ":", f"= {result!r}"[:_LONGEST_TRACED])
                return result

        return call

    @contextmanager
    def _use(self, what: str) -> Iterator[None]:
        site, name = self._site, self._device.name
        with site.operation(), blaming(name):
            site.sharing.keep_for_plan(name)
            site.power.confirm_lid()
            site.rack.clock.turn_to(name)
            site.rack.trace(name, ":", what[:_LONGEST_TRACED])
            yield
