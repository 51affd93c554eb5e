"""Pydantic's validation errors, retold with the key's path as it stands in the file."""

import difflib
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

MAX_PROBLEMS = 10

_EXPECTED = {
    "model_type": "a table",
    "model_attributes_type": "a table",
    "dict_type": "a table",
    "list_type": "a list",
    "tuple_type": "a list",
    "string_type": "text in quotes",
    "path_type": "a path in quotes",
    "float_type": "a number",
    "float_parsing": "a number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "greater_than": "more than {gt}",
    "greater_than_equal": "at least {ge}",
    "less_than": "less than {lt}",
    "less_than_equal": "at most {le}",
    "literal_error": "{expected}",
}


@dataclass
class _Place:
    """Where an error is: the path to show, and the keys known in the table that holds it."""

    path: str = ""
    table: str = ""
    known: list[str] = field(default_factory=list)


def explain(error: ValidationError, model: type[BaseModel], table: Mapping[str, Any]) -> list[str]:
    """One sentence for each key at fault."""
    details = sorted(error.errors(include_url=False), key=lambda item: item["type"] != "extra_forbidden")
    sentences: dict[str, str] = {}
    misspelt = set()
    for detail in details[: 10 * MAX_PROBLEMS]:
        place = _locate(detail, model, table)
        if detail["type"] == "extra_forbidden":
            misspelt.add((place.table, nearest(str(detail["loc"][-1]), place.known)))
        elif detail["type"] == "missing" and (place.table, detail["loc"][-1]) in misspelt:
            continue
        # Each member of a union reports the same key; the first says enough.
        sentences.setdefault(place.path, _sentence(detail, place, model))
    problems = list(sentences.values())
    return problems if len(problems) <= MAX_PROBLEMS else [*problems[:MAX_PROBLEMS], "and more."]


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` was most likely meant to be."""
    spelt = {name.casefold(): name for name in known}
    word = word[:100].casefold().replace("-", "_").replace("µ", "u").replace("μ", "u")
    without_unit = [name for name in spelt if name.startswith(f"{word}_") and word not in spelt]
    close = without_unit or difflib.get_close_matches(word, spelt, n=1)
    return spelt[close[0]] if close else None


def _sentence(detail: ErrorDetails, place: _Place, model: type[BaseModel]) -> str:
    kind, context, value, path = detail["type"], detail.get("ctx", {}), detail["input"], place.path
    if kind == "extra_forbidden":
        return f"unknown key {path}. {_instead(str(detail['loc'][-1]), place, model)}"
    if kind == "missing":
        return f"{path} is missing. Add it."
    if kind in ("union_tag_invalid", "union_tag_not_found") and isinstance(value, Mapping):
        key = context["discriminator"].strip("'")
        if key in value:
            choices, given = context["expected_tags"], value[key]
            return f"{path}.{key} must be one of {choices}, not {_show(given)}.{_guess(given, choices)}"
        typo = nearest(key, value)
        return f"{path}.{key} is missing. " + (f"Is {typo} meant to be {key}?" if typo else "Add it.")
    if kind in ("list_type", "tuple_type") and isinstance(value, Mapping):
        return f"{path} must be a list. For a list of tables write [[{path}]], in double brackets."
    if kind in _EXPECTED:
        expected = _EXPECTED[kind].format_map(context).removesuffix(".0")
        return f"{path} must be {expected}, not {_show(value)}.{_guess(value, context.get('expected', ''))}"
    message = str(context["error"]) if kind == "value_error" else detail["msg"]
    message = message.replace(" after validation", "").rstrip(".")
    message += "" if message.endswith("?") else "."
    for subject in ("Input", "String", "Tuple", "List"):
        if message.startswith(f"{subject} should "):
            return f"{path} must {message.removeprefix(f'{subject} should ')}"
    return f"{path}: {message}" if path else message


def _instead(key: str, place: _Place, model: type[BaseModel]) -> str:
    close = nearest(key, place.known)
    homes = [name for name, keys in _tables(model) if key in keys and name != place.table.split("[")[0]]
    advice = f"Did you mean {close}?" if close else f"The keys here are {', '.join(place.known)}."
    if homes:
        advice += f" It is known in [{homes[0]}]." if homes[0] else " It is known above the first [table]."
    return advice


def _guess(value: Any, choices: str) -> str:
    close = nearest(value, choices.split("'")[1::2]) if isinstance(value, str) else None
    return f" Did you mean '{close}'?" if close else ""


def _show(value: Any) -> str:
    if isinstance(value, Mapping):
        return "a table"
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _locate(detail: ErrorDetails, model: type[BaseModel], value: Any) -> _Place:
    """Follow the error's location through the data and the types. Steps that name a union's member are
    no part of the file, so they only narrow the types."""
    place, types = _Place(), list[Any]([model])
    for index, step in enumerate(detail["loc"]):
        last = index == len(detail["loc"]) - 1
        members = [kind for kind in types if _is_called(kind, step)] if len(types) > 1 else []
        if members and not (last and detail["type"] in ("missing", "extra_forbidden")):
            types = members
        elif isinstance(step, int):
            place.path += f"[{step + 1}]"
            value = value[step] if isinstance(value, Sequence) and step < len(value) else None
            types = [kind for outer in types for inner in get_args(outer) for kind in _members(inner)]
        elif isinstance(value, Mapping) and (step in value or (last and detail["type"] == "missing")):
            shown = step if step.isprintable() and 0 < len(step) <= 60 else _show(step)
            known = list(dict.fromkeys(key for kind in types for key in _keys(kind)))
            place = _Place(f"{place.path}.{shown}" if place.path else shown, place.path, known)
            value = value.get(step)
            types = [kind for outer in types for kind in _members(_type_of(outer, step))]
    return place


def _members(kind: Any) -> list[Any]:
    if get_origin(kind) is Annotated:
        return _members(get_args(kind)[0])
    if get_origin(kind) in (Union, UnionType):
        return [member for inner in get_args(kind) for member in _members(inner)]
    return [] if kind in (None, type(None), ...) else [kind]


def _keys(kind: Any) -> dict[str, Any]:
    return {info.alias or name: info.annotation for name, info in getattr(kind, "model_fields", {}).items()}


def _type_of(outer: Any, key: str) -> Any:
    return get_args(outer)[1] if get_origin(outer) in (dict, Mapping) else _keys(outer).get(key)


def _is_called(kind: Any, label: str | int) -> bool:
    tags = [tag for inner in _keys(kind).values() if get_origin(inner) is Literal for tag in get_args(inner)]
    return label in tags or label == getattr(kind, "__name__", None)


def _tables(kind: Any, name: str = "", depth: int = 3) -> Iterator[tuple[str, list[str]]]:
    for member in _members(kind) if depth else []:
        if keys := _keys(member):
            yield name, list(keys)
        for key, inner in keys.items():
            yield from _tables(inner, f"{name}.{key}".lstrip("."), depth - 1)
        if get_origin(member) in (list, tuple):
            yield from _tables(get_args(member)[0], f"[{name}]", depth)
