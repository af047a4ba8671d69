"""Reads a GLM file as plain objects.

GridLAB-D's own reader would run the file's scripts, compile its classes and write its recordings.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from feeders.engine import FeederError
from feeders.files import MOST_NESTING
from feeders.gridlab.macros import Macros

_MOST_OBJECTS = 200_000
_TOKEN = re.compile(r"""[{};]|(?:"[^"]*"|'[^']*'|[^{};])+""")
_OBJECT = re.compile(r"(?:(\w+) )?object (?:\w+\.)?(\w+) ?(?:: ?(\S*))?")
_Statement = tuple[str, str, str]  # where it starts, its text, and the mark that ends it


@dataclass(eq=False)
class Object:
    """`handle` is the name under which GridLAB-D gets it, since GridLAB-D misreads some names."""

    kind: str
    handle: str
    label: str  # its class and number, as in node:3
    where: str
    properties: dict[str, str] = field(default_factory=dict)

    def word(self, key: str) -> str:
        return self.properties.get(key, "").strip("\"' ")

    @property
    def name(self) -> str:
        """Its name in the network. Colons part the fields of a channel's name."""
        return (self.word("name") or self.label).lower().replace(":", "_")

    def __str__(self) -> str:
        return f"{self.kind} '{self.name}' ({self.where})"


class Glm:
    def __init__(self, path: Path) -> None:
        self.objects: list[Object] = []
        self.clock: dict[str, str] = {}
        self.powerflow: dict[str, str] = {}
        self.schedules: list[str] = []
        self.warnings: list[str] = []
        self._known: dict[str, Object] = {}
        self.macros = Macros(path.parent, self.warnings)
        self._statements = _statements(self.macros.lines(path))
        for where, text, mark in self._statements:
            self._read_directive(where, text, mark)
        for name, value in self.macros.variables.items():
            if name.startswith("powerflow::"):
                self.powerflow[name.removeprefix("powerflow::")] = value
        named: dict[str, Object] = {}
        for each in self.objects:
            if (name := each.word("name")) and named.setdefault(name, each) is not each:
                raise FeederError(f"{each} has the same name as {named[name]}")
        self._known |= named

    def referred(self, source: Object, key: str) -> Object:
        """The object that one of `source`'s properties names."""
        if key not in source.properties:
            raise FeederError(f"{source} has no '{key}'")
        if source.word(key) not in self._known:
            raise FeederError(f"{source} has {key} '{source.word(key)}', but there is no such object")
        return self._known[source.word(key)]

    def add(self, kind: str, where: str, properties: dict[str, str], number: str | None = None) -> Object:
        count = len(self.objects)
        made = Object(kind, f"fg_{count}", f"{kind}:{number or f'n{count}'}", where, properties)
        self.objects.append(made)
        self._known[made.handle] = self._known[made.label] = made
        if count >= _MOST_OBJECTS:
            raise FeederError(f"{where}: there are more objects than the limit of {_MOST_OBJECTS}")
        return made

    def _read_directive(self, where: str, text: str, mark: str) -> None:
        word = text.partition(" ")[0]
        if mark == "}":
            raise FeederError(f"{where}: this }} closes nothing")
        if mark == "{" and word == "object":
            self._read_object(where, text, 0)
        elif mark == "{" and text in ("clock", "module powerflow"):
            settings = self.clock if text == "clock" else self.powerflow
            settings.update(_property(*statement[:2]) for statement in self._body(where) if statement[1])
        elif mark == "{" and word == "schedule":
            body = [f"{text} {{", *(f"{entry}{end}" for _, entry, end in self._body(where))]
            self.schedules.append("\n".join(body) + "\n")
        elif mark == "{" and word in ("module", "class"):
            list(self._body(where))
        elif word in ("script", "link", "export", "import", "extern"):
            self.warnings.append(f"{where}: '{word}' is not run")
            if mark == "{":
                list(self._body(where))
        elif text and word not in ("module", "global"):
            raise FeederError(f"{where}: '{text[:40]}' is not a GLM statement that can be read")

    def _body(self, opened: str) -> Iterator[_Statement]:
        """The statements up to and with the brace that closes a block."""
        depth = 1
        for statement in self._statements:
            yield statement
            depth += (statement[2] == "{") - (statement[2] == "}")
            if not depth:
                return
        raise FeederError(f"{opened}: this {{ is never closed")

    def _read_object(self, where: str, title: str, depth: int) -> Object:
        match = _OBJECT.fullmatch(title)
        if match is None or not re.fullmatch(r"\d*", match[3] or "") or depth > MOST_NESTING:
            raise FeederError(f"{where}: '{title[:60]}' cannot be read as one object")
        made = self.add(match[2], where, {}, match[3])
        for place, text, mark in self._statements:
            if mark == "{":
                inner = self._read_object(place, text, depth + 1)
                if text.startswith("object "):
                    inner.properties.setdefault("parent", made.handle)
                else:
                    made.properties[text.partition(" ")[0]] = inner.handle
            elif text:
                made.properties.update([_property(place, text)])
            if mark == "}":
                return made
        raise FeederError(f"{where}: this {{ is never closed")


def _property(where: str, text: str) -> tuple[str, str]:
    key, _, value = text.partition(" ")
    if not re.fullmatch(r"[\w.]+", key):
        raise FeederError(f"{where}: '{text[:40]}' is not a property and its value")
    return key, value


def _statements(lines: Iterable[tuple[str, str]]) -> Iterator[_Statement]:
    words: list[str] = []
    start = ""
    for where, line in lines:
        for token in _TOKEN.findall(line):
            if token in "{};":
                yield start if words else where, " ".join(words), token
                words = []
            else:
                start = start if words else where
                words += token.split()
    if words:
        raise FeederError(f"{start}: '{' '.join(words)[:40]}' is not a GLM statement, or lacks its semicolon")
