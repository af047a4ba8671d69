"""Turns a file's mapping into a validated scenario, and pydantic's errors into plain mistakes."""

import re
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from scenarios.document import MOST_MISTAKES, Keys, Mistake, Origin, ScenarioError, nearest, read_document
from scenarios.fields import Document
from scenarios.schema import Scenario

D = TypeVar("D", bound=Document)

_WORDING = {
    "missing": "is required",
    "model_type": "must be a mapping of keys",
    "dict_type": "must be a mapping of keys",
    "tuple_type": "must be a list, such as [a, b]",
    "list_type": "must be a list, such as [a, b]",
    "string_type": "must be one word or name",
    "too_short": "must list at least {min_length}",
    "too_long": "lists more than the limit of {max_length}",
    "string_too_short": "must be a name",
    "finite_number": "must be a finite number",
    "greater_than": "must be more than {gt:.10g}",
    "greater_than_equal": "must be at least {ge:.10g}",
    "less_than": "must be less than {lt:.10g}",
    "less_than_equal": "must be at most {le:.10g}",
    "float_parsing": "must be a plain number, with a decimal point and no unit",
    "float_type": "must be a number",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "bool_parsing": "must be true or false",
}


def load_scenario(path: str | Path) -> Scenario:
    """Read a scenario file, or raise `ScenarioError`. Names are checked against the feeder later."""
    return validate(Scenario, *read_document(Path(path)))


def validate(
    kind: type[D], data: Mapping[str, Any], origin: Origin, earlier: list[Mistake] | None = None
) -> D:
    document, mistakes, _ = salvage(kind, data, origin)
    mistakes = [*(earlier or ()), *mistakes]
    if mistakes or document is None:
        raise ScenarioError(origin, mistakes)
    return document


def salvage(
    kind: type[D], data: Mapping[str, Any], origin: Origin
) -> tuple[D | None, list[Mistake], dict[Keys, list[int]]]:
    """Validate, and go on without the wrong parts so that later checks can still find theirs.

    Returns what is left, the mistakes, and for each list that lost items, the first places of the rest.
    """
    data = _without_blanks(kind, dict(data), ())
    mistakes: list[Mistake] = []
    first_places: dict[int, tuple[list[Any], list[int]]] = {}  # by the id of a list, which is kept alive
    while True:
        try:
            document = kind.model_validate(data)
        except ValidationError as failure:
            errors = [error for error in failure.errors() if not _is_echo(error)]
        else:
            document._origin = origin
            kept = {keys: first_places[id(x)][1] for keys, x in _lists(data, ()) if id(x) in first_places}
            return document, mistakes, kept
        # Later rounds only echo what was dropped.
        mistakes = mistakes or _explained(kind, data, errors)
        doomed = {_reached(data, error["loc"]) for error in errors}
        if not doomed or () in doomed or len(errors) > MOST_MISTAKES:
            return None, mistakes, {}
        # From the back, so that no list shifts under a later removal.
        for *path, last in sorted(doomed, key=lambda keys: [(type(k) is str, k) for k in keys], reverse=True):
            parent: Any = reduce(getitem, path, data)
            if isinstance(parent, list):
                first_places.setdefault(id(parent), (parent, list(range(len(parent)))))[1].pop(int(last))
            del parent[last]


def _without_blanks(kind: type[BaseModel], data: Any, keys: Keys) -> Any:
    """A copy in which a known key with nothing after it is absent."""
    if isinstance(data, list):
        return [_without_blanks(kind, item, (*keys, k)) for k, item in enumerate(data)]
    if isinstance(data, dict):
        known = _keys_at(kind, keys)
        return {
            name: _without_blanks(kind, value, (*keys, name))
            for name, value in data.items()
            if value is not None or name not in known
        }
    return data


def _lists(data: Any, keys: Keys) -> Iterator[tuple[Keys, list[Any]]]:
    if isinstance(data, list):
        yield keys, data
    if isinstance(data, dict | list):
        for key, value in data.items() if isinstance(data, dict) else enumerate(data):
            yield from _lists(value, (*keys, key))


def _reached(data: Any, place: Keys) -> Keys:
    """The part of pydantic's place that is in the data: it adds the names of a union's members."""
    keys = []
    for key in place:
        if key in (data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ()):
            keys.append(key)
            data = data[key]
    return tuple(keys)


def _is_echo(error: ErrorDetails) -> bool:
    """pydantic also calls a list too short when its items are wrong."""
    return error["type"] == "too_short" and len(error["input"]) >= error["ctx"]["min_length"]


def _explained(kind: type[BaseModel], data: Any, errors: list[ErrorDetails]) -> list[Mistake]:
    mistakes = []
    for error in errors[:MOST_MISTAKES]:
        keys = _reached(data, error["loc"])
        if error["type"] == "missing" and keys[-1:] != error["loc"][-1:]:
            keys = (*keys, error["loc"][-1])
        mistakes.append(Mistake(keys, _explain(kind, keys, error)))
    if len(errors) > MOST_MISTAKES:
        mistakes.append(Mistake((), f"has {len(errors)} mistakes, of which {MOST_MISTAKES} are listed"))
    return mistakes


def _explain(kind: type[BaseModel], keys: Keys, error: ErrorDetails) -> str:
    given, context = error["input"], error.get("ctx", {})
    if error["type"] == "extra_forbidden":
        name = str(keys[-1])
        if given is None and name.isdigit():
            return "is not a known key; write numbers with a decimal point and no comma"
        if given is None and ":" in name:
            return "is not a known key; put a space after the colon"
        return "is not a known key" + nearest(name, _keys_at(kind, keys[:-1]))
    if error["type"] == "value_error":
        return str(context["error"])
    if error["type"] in ("literal_error", "enum"):
        choices = re.findall(r"'([^']*)'", context["expected"])
        if not isinstance(given, str):
            return f"must be one of {', '.join(choices)}"
        return f"'{given[:60]}' is not one of {', '.join(choices)}" + nearest(given, choices)
    if error["type"] in _WORDING:
        message = _WORDING[error["type"]].format_map(context)
    else:
        message = error["msg"].replace("Input should", "must")
    return f"{message}, not '{str(given)[:60]}'" if isinstance(given, str | int | float) else message


def _keys_at(kind: type[BaseModel], keys: Keys) -> list[str]:
    fields = {field.alias or name: field for name, field in kind.model_fields.items()}
    for position, key in enumerate(keys):
        if isinstance(key, str) and key in fields:
            section = _section_in(fields[key].annotation)
            return _keys_at(section, keys[position + 1 :]) if section else []
    return list(fields)


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
