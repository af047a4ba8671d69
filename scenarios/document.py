"""Reads YAML as text with line numbers, so that nothing is retyped and every mistake has a place."""

import codecs
import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

MOST_BYTES = 4 * 2**20
MOST_DEPTH = 32
MOST_VALUES = 500_000

Keys = tuple[str | int, ...]
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass(frozen=True)
class Mistake:
    """What is wrong with the value that `keys` lead to."""

    keys: Keys
    message: str
    line: int | None = None


@dataclass(frozen=True)
class Origin:
    """A file, and the line of each value in it."""

    path: Path = Path("scenario")
    lines: dict[Keys, int] = field(default_factory=dict)

    def line_of(self, mistake: Mistake) -> int:
        keys = mistake.keys
        while keys and keys not in self.lines:
            keys = keys[:-1]
        return mistake.line or self.lines.get(keys, 1)

    def describe(self, mistake: Mistake) -> str:
        name = "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in mistake.keys).lstrip(".")
        return f"{self.path}:{self.line_of(mistake)}: {name + ': ' if name else ''}{mistake.message}"


class ScenarioError(ValueError):
    """A scenario or study file is refused. The message lists every mistake, one a line."""

    def __init__(self, origin: Origin, mistakes: Sequence[Mistake]) -> None:
        super().__init__(origin, mistakes)
        self.origin, self.mistakes = origin, tuple(mistakes)

    def __str__(self) -> str:
        ordered = sorted(self.mistakes, key=self.origin.line_of)
        return "\n".join(dict.fromkeys(map(self.origin.describe, ordered)))


def nearest(word: str, choices: Iterable[str]) -> str:
    """The end of a message that offers the valid name nearest to `word`."""
    by_lower = {choice.lower(): choice for choice in choices}
    found = difflib.get_close_matches(word.lower()[:100], by_lower, n=1, cutoff=0)
    return f"; the nearest is '{by_lower[found[0]]}'" if found else ""


def read_document(path: Path) -> tuple[dict[str, Any], Origin, list[Mistake]]:
    """A file's mapping, with every scalar as a string, and the mistakes that did not stop the reading."""
    origin = Origin(path)

    def refusal(message: str, line: int = 1) -> ScenarioError:
        return ScenarioError(origin, [Mistake((), message, line)])

    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise refusal(f"cannot be read: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise refusal(f"is larger than the limit of {MOST_BYTES >> 20} MiB")
    text = _decoded(data)
    try:
        depth = 0
        for event in yaml.parse(text, _Loader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > MOST_DEPTH:
                raise refusal(f"is nested deeper than the limit of {MOST_DEPTH}")
        root = yaml.compose(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        has_tab = "\t" in "".join(text.splitlines()[line - 1 : line])
        hint = "; indent with spaces, not tabs" if has_tab else ""
        raise refusal(
            f"is not valid YAML: {error.problem} {error.context or ''}".strip() + hint, line
        ) from None
    except yaml.YAMLError as error:
        raise refusal(f"is not a YAML text file: {' '.join(str(error).split())}") from None
    if not isinstance(root, yaml.MappingNode):
        raise refusal("must be a mapping of keys, such as 'feeder: ieee34'")
    reader = _Reader(origin)
    return reader.value(root, ()), origin, reader.mistakes


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    # Text pasted from a web page brings no-break spaces, and DOS editors end with Ctrl-Z.
    return text.replace("\xa0", " ").rstrip("\x1a")


class _Reader:
    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.mistakes: list[Mistake] = []
        self._count = 0

    def value(self, node: yaml.Node, keys: Keys, merges: int = 0) -> Any:
        self._count += 1
        if self._count > MOST_VALUES or len(keys) + merges > MOST_DEPTH:
            message = f"its aliases expand past the limits of {MOST_VALUES} values and {MOST_DEPTH} levels"
            raise ScenarioError(self.origin, [Mistake((), message)])
        self.origin.lines.setdefault(keys, node.start_mark.line + 1)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, (*keys, k), merges) for k, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, keys, merges)
        return None if not getattr(node, "style", None) and node.value in _NULLS else node.value

    def _mapping(self, node: yaml.MappingNode, keys: Keys, merges: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, child in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                self.mistakes.append(Mistake(keys, "a key must be plain text", line))
            elif key.value == "<<":
                for source in child.value if isinstance(child, yaml.SequenceNode) else [child]:
                    if isinstance(found := self.value(source, keys, merges + 1), dict):
                        merged = found | merged
                    else:
                        self.mistakes.append(Mistake(keys, "'<<' must name a mapping", line))
            elif key.value in own:
                first = self.origin.lines[*keys, key.value]
                self.mistakes.append(Mistake((*keys, key.value), f"repeats the key of line {first}", line))
            else:
                self.origin.lines[*keys, key.value] = line
                own[key.value] = self.value(child, (*keys, key.value), merges)
        return merged | own
