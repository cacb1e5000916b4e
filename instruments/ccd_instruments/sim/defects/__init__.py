"""Defects that can be planted in any model, since each is laid over it from outside."""

from collections.abc import Iterable

from ccd_instruments.sim.chip import Chip
from ccd_instruments.sim.converter import ConverterChip
from ccd_instruments.sim.defects.base import Defective
from ccd_instruments.sim.defects.corners import CornerDefects, DataCornerDefects
from ccd_instruments.sim.defects.decoders import AdcDefects, RegisterDefects
from ccd_instruments.sim.defects.outputs import DataOutputDefects, OutputDefects
from ccd_instruments.sim.defects.parts import ElementDefects, PinDefects
from ccd_instruments.sim.defects.streams import StreamDefects
from ccd_instruments.sim.front_end import FrontEndChip

_LAYERS: tuple[type[Defective], ...] = (
    StreamDefects,
    AdcDefects,
    DataOutputDefects,
    DataCornerDefects,
    CornerDefects,
    OutputDefects,
    RegisterDefects,
    ElementDefects,
    PinDefects,
)


def defects_of(model: type[Chip]) -> dict[str, str]:
    """The form of each defect that `with_defects` can plant in a model, and what it does."""
    return {form: text for layer in _layers_for(model) for form, text in layer.FORMS.items()}


def with_defects(model: type[Chip], faults: Iterable[str]) -> type[Chip]:
    """The model with whatever these faults need laid over it. Its own kinds take precedence."""
    kinds = _kinds(faults) - _kinds(model.FAULTS)
    layers = [layer for layer in _layers_for(model) if kinds & _kinds(layer.FORMS)]
    forms = {f: text for layer in layers for f, text in layer.FORMS.items() if _kinds([f]) <= kinds}
    return type(model.__name__, (*layers, model), {"FORMS": forms}) if layers else model


def _layers_for(model: type[Chip]) -> list[type[Defective]]:
    lacking = tuple(base for base in (ConverterChip, FrontEndChip) if not issubclass(model, base))
    return [layer for layer in _LAYERS if not issubclass(layer, lacking)]


def _kinds(faults: Iterable[str]) -> set[str]:
    return {fault.partition(":")[0] for fault in faults}
