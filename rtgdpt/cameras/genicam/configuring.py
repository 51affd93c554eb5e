"""Writing the user's features to a camera, and checking that they took."""

import difflib
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

from genicam import genapi

from rtgdpt.cameras.genicam.features import ACCEPTS, allowed, list_features, stop_acquiring, value_of
from rtgdpt.cameras.settings import FeatureValue
from rtgdpt.errors import InputError

ROUNDING = 0.02
"""Cameras round times and rates to whole rows or clock cycles."""
STOP_S = 0.5
"""How long a camera may take to unlock its features once it is told to stop."""

# What a number that is too large raises depends on the binding's version.
_BAD_VALUE = (
    genapi.OutOfRangeException,
    genapi.InvalidArgumentException,
    OverflowError,
    TypeError,
    NotImplementedError,
)
_ROUNDING_DB = 0.1
_RATES = ("AcquisitionFrameRate", "AcquisitionFrameRateAbs")
_RATE_SWITCHES = ("AcquisitionFrameRateEnable", "AcquisitionFrameRateEnabled")
_REACHED_RATES = ("ResultingFrameRate", "ResultingFrameRateAbs", "AcquisitionResultingFrameRate")
# The usual reason why a standard feature is locked.
_UNLOCKED_BY = {
    "ExposureTime": 'ExposureAuto = "Off"',
    "Gain": 'GainAuto = "Off"',
    "AcquisitionFrameRate": 'AcquisitionFrameRateEnable = true and TriggerMode = "Off"',
}


def configure(nodes: Any, tables: Sequence[Mapping[str, FeatureValue]]) -> list[str]:
    """Write the features in order, and leave the camera stopped and in continuous mode. Returns warnings."""
    wanted = [item for table in tables for item in table.items()]
    if any(name == "AcquisitionMode" and value != "Continuous" for name, value in wanted):
        raise InputError(
            'camera.features.AcquisitionMode: only "Continuous" gives a stream of frames; '
            'for one frame per pulse set TriggerMode = "On"'
        )
    stop_acquiring(nodes)  # A program that crashed leaves it running, with most features locked.
    _run_continuously(nodes)
    names = {name for name, _ in wanted}
    for size, offset in (("Width", "OffsetX"), ("Height", "OffsetY")):
        # The offset that the last user left would limit the new size.
        if {size, offset} <= names and value_of(nodes, offset) and _is_writable(nodes, offset):
            _write(nodes, offset, nodes.get_node(offset).min)
    warnings: list[str] = []
    unchecked: dict[str, FeatureValue] = {}
    for name, value in wanted:
        if name.endswith("Selector"):  # From here on, the same names mean other registers.
            warnings += _not_applied(nodes, unchecked)
            unchecked.clear()
        if name in _RATE_SWITCHES and value is True and not nodes.has_node(name):
            _enable_rate(nodes)  # Without such a switch, the rate always holds.
            continue
        if name in _RATES and names.isdisjoint(_RATE_SWITCHES):
            _enable_rate(nodes)  # Some cameras take a rate while that is off, and ignore it.
        _write(nodes, name, value)
        unchecked[name] = value
    _run_continuously(nodes)  # again, because loading a user set brings its own mode
    return warnings + _not_applied(nodes, unchecked) + _rate_not_reached(nodes, dict(wanted))


def _run_continuously(nodes: Any) -> None:
    if value_of(nodes, "AcquisitionMode") not in (None, "Continuous"):
        _write(nodes, "AcquisitionMode", "Continuous")


def _enable_rate(nodes: Any) -> None:
    for name in _RATE_SWITCHES:
        if value_of(nodes, name) is False and _is_writable(nodes, name):
            _write(nodes, name, True)


def _write(nodes: Any, name: str, value: FeatureValue) -> None:
    key = f"camera.features.{name}"
    feature = nodes.get_node(name) if name.isidentifier() and nodes.has_node(name) else None
    if feature is None or type(feature) not in ACCEPTS or not genapi.is_implemented(feature):
        known = {each.name.lower(): each.name for each in list_features(nodes)}
        nearest = difflib.get_close_matches(name.lower(), known, n=1)
        hint = f"did you mean {known[nearest[0]]}? " if nearest else ""
        raise InputError(
            f"{key}: the camera has no such feature; {hint}`rtgdpt cameras --features` lists them"
        )
    if genapi.is_writable(feature):
        _set(key, feature, value)
    elif _has(nodes, name, value):
        return
    elif name.startswith("Trigger") and name != "TriggerMode" and value_of(nodes, "TriggerMode") == "On":
        # The standard lets a camera lock a trigger's settings while it is on.
        _write(nodes, "TriggerMode", "Off")
        _write(nodes, name, value)
        _write(nodes, "TriggerMode", "On")
    elif _unlocks_soon(nodes, name):
        _set(key, feature, value)
    else:
        now = "" if (held := value_of(nodes, name)) is None else f", and it is {held!r}"
        unlock = _UNLOCKED_BY.get(name, "any feature that unlocks it")
        raise InputError(f"{key}: the camera does not let it be written now{now}; put {unlock} before it")


def _set(key: str, feature: Any, value: FeatureValue) -> None:
    refusal = InputError(f"{key}: {value!r} is not allowed; the camera takes {allowed(feature)}")
    if type(value) not in ACCEPTS[type(feature)]:
        raise refusal
    try:
        if not isinstance(feature, genapi.ICommand):
            feature.value = value
        elif value:
            feature.execute()
    except _BAD_VALUE:
        raise refusal from None
    except genapi.AccessException:
        if isinstance(feature, genapi.IEnumeration) and value not in feature.symbolics:
            raise refusal from None
        raise


def _is_writable(nodes: Any, name: str) -> bool:
    return bool(nodes.has_node(name) and genapi.is_writable(nodes.get_node(name)))


def _unlocks_soon(nodes: Any, name: str) -> bool:
    """A camera that was running finishes its frame first. Its Width is locked until then."""
    deadline_s = time.monotonic() + STOP_S
    while not _is_writable(nodes, "Width") and time.monotonic() < deadline_s:
        time.sleep(0.02)
        nodes.pointer.invalidate_nodes()
    return _is_writable(nodes, name)


def _has(nodes: Any, name: str, value: FeatureValue) -> bool:
    held, feature = value_of(nodes, name), nodes.get_node(name)
    if held is None or type(value) not in ACCEPTS[type(feature)]:
        return False
    if not isinstance(feature, genapi.IFloat):
        return bool(held == value)
    step = feature.inc if feature.has_inc() else _ROUNDING_DB if "Gain" in name else 1e-9
    return math.isclose(held, float(value), rel_tol=ROUNDING, abs_tol=step)


def _not_applied(nodes: Any, written: Mapping[str, FeatureValue]) -> list[str]:
    nodes.pointer.invalidate_nodes()  # The cache holds what was written, not what the camera made of it.
    return [
        f"{name} was set to {value!r}, but the camera has {held!r}; another feature may limit or override it"
        for name, value in written.items()
        if value != "Once" and (held := value_of(nodes, name)) is not None and not _has(nodes, name, value)
    ]


def _rate_not_reached(nodes: Any, wanted: Mapping[str, FeatureValue]) -> list[str]:
    asked = next((float(wanted[name]) for name in _RATES if name in wanted), None)
    reached = next(filter(None, (value_of(nodes, name) for name in _REACHED_RATES)), None)
    if not (asked and reached) or reached >= asked * (1 - ROUNDING) or value_of(nodes, "TriggerMode") == "On":
        return []
    return [
        f"it reaches {reached:.4g} of the {asked:g} fps that were set; shorten the exposure or the region"
    ]
