"""Turns a file's mapping into a validated scenario, and pydantic's errors into plain mistakes."""

import copy
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from scenarios.document import Keys, Mistake, Origin, ScenarioError, nearest, read_document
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
    "too_short": "must not be empty",
    "float_parsing": "must be a plain number, with a decimal point and no unit",
    "float_type": "must be a number",
    "int_parsing": "must be a whole number",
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
    data = _without_blanks(kind, copy.deepcopy(dict(data)), ())
    mistakes: list[Mistake] = []
    kept: dict[Keys, list[int]] = {}
    while True:
        try:
            document = kind.model_validate(data)
        except ValidationError as failure:
            errors = failure.errors()
        else:
            document._origin = origin
            return document, mistakes, kept
        # Later rounds only echo what was dropped.
        mistakes = mistakes or [Mistake(tuple(e["loc"]), _explain(kind, e)) for e in errors]
        doomed = {tuple(e["loc"][:-1] if e["type"] == "missing" else e["loc"]) for e in errors}
        for keys in sorted(doomed, key=lambda keys: [(isinstance(k, str), k) for k in keys], reverse=True):
            if not _drop(data, keys, kept):
                return None, mistakes, kept


def _without_blanks(kind: type[BaseModel], data: Any, keys: Keys) -> Any:
    """A known key with nothing after it is as good as absent."""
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


def _drop(data: Any, keys: Keys, kept: dict[Keys, list[int]]) -> bool:
    """Remove the deepest part of `data` that `keys` reach."""
    parent, depth = None, 0
    for key in keys:
        if not isinstance(data, dict | list) or key not in (
            data if isinstance(data, dict) else range(len(data))
        ):
            break
        parent, data, depth = data, data[key], depth + 1  # type: ignore[index]
    if parent is None:
        return False
    if isinstance(parent, list):
        kept.setdefault(keys[: depth - 1], list(range(len(parent)))).pop(int(keys[depth - 1]))
    del parent[keys[depth - 1]]  # type: ignore[arg-type]
    return True


def _explain(kind: type[BaseModel], error: ErrorDetails) -> str:
    given = error["input"]
    if error["type"] == "extra_forbidden":
        return "is not a known key" + nearest(str(error["loc"][-1]), _keys_at(kind, tuple(error["loc"][:-1])))
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] in ("literal_error", "enum"):
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        return f"'{str(given)[:60]}' is not one of {', '.join(choices)}" + nearest(str(given), choices)
    message = _WORDING.get(error["type"]) or error["msg"].replace("Input should", "must")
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
