"""Finds the driver for an instrument of station.toml: one of ours, or the station's own."""

import importlib
import inspect
import sys
from pathlib import Path
from types import ModuleType

from ccd_instruments.drivers.catalog import DRIVERS, ROLE_CLASSES
from ccd_instruments.drivers.instrument import Instrument
from ccd_reports.names import digest
from ccd_station.config.station import InstrumentConfig, role_of
from ccd_station.errors import RefusedError, suggestion


def driver_for(name: str, entry: InstrumentConfig) -> type[Instrument]:
    role, place = role_of(name) or "", f"station.toml: [instruments.{name}]"
    if entry.driver:
        return _own_driver(entry.driver, ROLE_CLASSES[role], f"{place}: driver {entry.driver}")
    if entry.model.upper() not in DRIVERS[role]:
        raise RefusedError(
            f"{place}: there is no driver for model {entry.model!r} (one of your own goes in "
            f"the key `driver`); {suggestion(entry.model, DRIVERS[role])}"
        )
    return DRIVERS[role][entry.model.upper()]


def _own_driver(reference: str, base: type[Instrument], place: str) -> type[Instrument]:
    source, _, class_name = reference.rpartition(":")
    try:
        module = _load(Path(source)) if source.endswith(".py") else importlib.import_module(source)
        driver = getattr(module, class_name)
    except Exception as error:
        raise RefusedError(
            f"{place} cannot be loaded ({type(error).__name__}: {error}); mend it or its name"
        ) from None
    if not (isinstance(driver, type) and issubclass(driver, base)):
        raise RefusedError(f"{place}: make it a subclass of {base.__module__}.{base.__name__}")
    declared = {name for each in driver.__mro__ for name in _class_variables(each)}
    lacking = {*driver.__abstractmethods__, *(n for n in declared if not hasattr(driver, n))}
    if lacking:
        raise RefusedError(f"{place}: give it {', '.join(sorted(lacking))}")
    return driver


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
