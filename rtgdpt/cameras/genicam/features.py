"""Reading, describing and writing a camera's GenICam features."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from genicam import genapi, gentl

from rtgdpt.cameras.settings import FeatureValue
from rtgdpt.errors import InputError

DRIVER_ERRORS: tuple[type[Exception], ...] = (genapi.GenericException, gentl.GenericException)

_ACCEPTS = {
    genapi.IInteger: (int,),
    genapi.IFloat: (int, float),
    genapi.IBoolean: (bool,),
    genapi.IEnumeration: (str,),
    genapi.IString: (str,),
    genapi.ICommand: (bool,),
}
# The usual reason why a standard feature is locked.
_UNLOCKED_BY = {
    "ExposureTime": 'ExposureAuto = "Off"',
    "Gain": 'GainAuto = "Off"',
    "AcquisitionFrameRate": "AcquisitionFrameRateEnable = true",
}


@dataclass(frozen=True)
class Feature:
    category: str
    name: str
    value: FeatureValue | None
    allowed: str
    """Empty when the feature cannot be written."""


def cause_of(error: Exception) -> str:
    """A driver's message without its source file and line."""
    return " ".join(str(error).split(" : ")[0].split(" (file ")[0].split())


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
            allowed = _allowed(feature) if genapi.is_writable(feature) else ""
            features.append(Feature(category, name, value_of(node_map, name), allowed))
    return features


def configure(node_map: Any, tables: Sequence[Mapping[str, FeatureValue]]) -> None:
    """Write the features in order, and leave the camera in continuous mode."""
    wanted = [item for table in tables for item in table.items()]
    if any(name == "AcquisitionMode" and value != "Continuous" for name, value in wanted):
        raise InputError(
            'camera.features.AcquisitionMode: only "Continuous" gives a stream of frames; '
            'for one frame per pulse set TriggerMode = "On"'
        )
    _run_continuously(node_map)
    names = {name for name, _ in wanted}
    for size, offset in (("Width", "OffsetX"), ("Height", "OffsetY")):
        # The offset that the last user left would limit the new size.
        if {size, offset} <= names and value_of(node_map, offset):
            _write(node_map, offset, node_map.get_node(offset).min)
    for name, value in wanted:
        _write(node_map, name, value)
    _run_continuously(node_map)  # again, because loading a user set brings its own mode


def _run_continuously(node_map: Any) -> None:
    if value_of(node_map, "AcquisitionMode") not in (None, "Continuous"):
        _write(node_map, "AcquisitionMode", "Continuous")


def _write(node_map: Any, name: str, value: FeatureValue) -> None:
    key = f"camera.features.{name}"
    feature = node_map.get_node(name) if name.isidentifier() and node_map.has_node(name) else None
    if feature is None or type(feature) not in _ACCEPTS or not genapi.is_implemented(feature):
        known = {each.name.lower(): each.name for each in list_features(node_map)}
        nearest = difflib.get_close_matches(name.lower(), known, n=1)
        hint = f"did you mean {known[nearest[0]]}? " if nearest else ""
        raise InputError(
            f"{key}: the camera has no such feature; {hint}`rtgdpt cameras --features` lists them"
        )
    if not genapi.is_writable(feature):
        unlock = _UNLOCKED_BY.get(name, "any feature that unlocks it")
        raise InputError(f"{key}: the camera does not let it be written now; put {unlock} before it")
    refusal = InputError(f"{key}: {value!r} is not allowed; the camera takes {_allowed(feature)}")
    if type(value) not in _ACCEPTS[type(feature)]:
        raise refusal
    try:
        if not isinstance(feature, genapi.ICommand):
            feature.value = value
        elif value:
            feature.execute()
    except (genapi.OutOfRangeException, genapi.InvalidArgumentException, OverflowError, TypeError):
        raise refusal from None
    except genapi.AccessException:
        if isinstance(feature, genapi.IEnumeration) and value not in feature.symbolics:
            raise refusal from None
        raise


def _allowed(feature: Any) -> str:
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
        elif type(feature) in _ACCEPTS:
            yield category.node.name, feature
