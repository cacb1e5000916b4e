"""Finds the driver for an instrument of station.toml: one of ours, or the station's own."""

import importlib
import inspect
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from ccd_instruments import Device
from ccd_instruments.drivers.catalog import DRIVERS, ROLE_CLASSES
from ccd_reports.names import digest
from ccd_station.config.station import BASIC_ROLES, InstrumentConfig, role_of
from ccd_station.errors import RefusedError, suggestion


def driver_for(name: str, entry: InstrumentConfig) -> type[Device]:
    role, place = role_of(name) or "", f"station.toml: [instruments.{name}]"
    if entry.driver:
        base = ROLE_CLASSES[name] if name in BASIC_ROLES else Device
        return _own_driver(entry.driver, base, f"{place}: driver {entry.driver}")
    if entry.model.upper() not in DRIVERS[role]:
        raise RefusedError(
            f"{place}: there is no driver for model {entry.model!r} (one of your own goes in "
            f"the key `driver`); {suggestion(entry.model, DRIVERS[role])}"
        )
    return DRIVERS[role][entry.model.upper()]


def role_served(name: str, driver: type[Device]) -> str | None:
    """None for a device that only plans use, even if its name begins like a role's."""
    role = role_of(name)
    return role if role and issubclass(driver, ROLE_CLASSES[role]) else None


def own_class(reference: str, base: type, place: str) -> Any:
    """The subclass of `base` that FILE.py:Class or package.module:Class names."""
    source, _, class_name = reference.rpartition(":")
    try:
        module = _load(Path(source)) if source.endswith(".py") else importlib.import_module(source)
        driver = getattr(module, class_name)
    except Exception as error:
        raise RefusedError(
            f"{place} cannot be loaded ({type(error).__name__}: {error}); mend it or its name"
        ) from None
    if not (isinstance(driver, type) and issubclass(driver, base)):
        home = "ccd_instruments" if base is Device else base.__module__
        raise RefusedError(f"{place}: make it a subclass of {home}.{base.__name__}")
    declared = {name for each in driver.__mro__ for name in _class_variables(each)}
    lacking = {name for name in declared if not hasattr(driver, name)}
    lacking.update(getattr(driver, "__abstractmethods__", ()))
    if lacking:
        raise RefusedError(f"{place}: give it {', '.join(sorted(lacking))}")
    return driver


def _own_driver(reference: str, base: type[Device], place: str) -> type[Device]:
    driver: type[Device] = own_class(reference, base, place)
    # A source that cannot be read back, or only read back, could be called safe while it is on.
    inherited = [n for n in ("switch_off", "is_off") if getattr(driver, n) is getattr(Device, n)]
    if len(inherited) == 1 and not _is_role_driver(driver):
        raise RefusedError(f"{place}: give it {inherited[0]}")
    return driver


def _is_role_driver(driver: type[Device]) -> bool:
    return issubclass(driver, tuple(ROLE_CLASSES.values()))


def _class_variables(owner: type) -> list[str]:
    return [
        name for name, kind in inspect.get_annotations(owner).items() if "ClassVar" in str(kind)
    ]


def _load(file: Path) -> ModuleType:
    source = file.read_bytes()
    module = ModuleType(f"_ccd_driver_{digest(str(file))[:16]}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module  # Dataclasses look their module up.
    exec(compile(source, file, "exec"), vars(module))
    return module
