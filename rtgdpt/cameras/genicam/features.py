"""Reading and describing a camera's GenICam features."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from genicam import genapi

from rtgdpt.cameras.genicam.errors import DRIVER_ERRORS
from rtgdpt.cameras.settings import FeatureValue

ACCEPTS = {
    genapi.IInteger: (int,),
    genapi.IFloat: (int, float),
    genapi.IBoolean: (bool,),
    genapi.IEnumeration: (str,),
    genapi.IString: (str,),
    genapi.ICommand: (bool,),
}


@dataclass(frozen=True)
class Feature:
    category: str
    name: str
    value: FeatureValue | None
    allowed: str
    """Empty when the feature cannot be written."""


def value_of(node_map: Any, name: str) -> Any:
    """None if the camera lacks the feature or will not give it."""
    try:
        return getattr(node_map.get_node(name), "value", None) if node_map.has_node(name) else None
    except DRIVER_ERRORS:
        return None


def list_features(node_map: Any) -> list[Feature]:
    """In the camera's own order, as it is set now."""
    features = []
    for category, feature in _walk(node_map.get_node("Root"), set()):
        if genapi.is_available(feature) and feature.node.visibility != genapi.EVisibility.Invisible:
            name = feature.node.name
            choices = allowed(feature) if genapi.is_writable(feature) else ""
            features.append(Feature(category, name, value_of(node_map, name), choices))
    return features


def stop_acquiring(node_map: Any) -> None:
    """Harmless if it is not. Some cameras then refuse it, and a lost one refuses everything."""
    with contextlib.suppress(*DRIVER_ERRORS):
        if node_map.has_node("AcquisitionStop"):
            node_map.get_node("AcquisitionStop").execute()
    with contextlib.suppress(*DRIVER_ERRORS):
        lock_transfer(node_map, False)
        node_map.pointer.invalidate_nodes()


def lock_transfer(node_map: Any, locked: bool) -> None:
    """While locked, the camera takes no change to the size of its frames."""
    if node_map.has_node("TLParamsLocked"):
        node_map.get_node("TLParamsLocked").value = int(locked)


def allowed(feature: Any) -> str:
    if isinstance(feature, genapi.IEnumeration):
        return ", ".join(feature.symbolics)
    if isinstance(feature, genapi.IBoolean):
        return "true or false"
    if isinstance(feature, genapi.ICommand):
        return "true, which runs the command"
    if isinstance(feature, genapi.IString):
        return "text"
    unit = f" {feature.unit}" if feature.unit else ""
    if isinstance(feature, genapi.IFloat):
        return f"{feature.min:.10g} to {feature.max:.10g}{unit}"
    if feature.inc_mode == genapi.EIncMode.listIncrement:
        return ", ".join(map(str, feature.list_of_valid_values)) + unit
    return f"{feature.min} to {feature.max}{unit} in steps of {feature.inc}"


def _walk(category: Any, seen: set[str]) -> Iterator[tuple[str, Any]]:
    for feature in category.features:
        if feature.node.name in seen:
            continue
        seen.add(feature.node.name)
        if isinstance(feature, genapi.ICategory):
            yield from _walk(feature, seen)
        elif type(feature) in ACCEPTS:
            yield category.node.name, feature
