"""The kinds of value that scenario and study files share."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    WithJsonSchema,
)

from scenarios.document import Origin

FORMAT = 1


def _name(value: Any) -> Any:
    if isinstance(value, int | str) and not isinstance(value, bool):
        return str(value).strip().lower()
    return value


def _upper(value: Any) -> Any:
    return value.strip().upper() if isinstance(value, str) else value


def _fault_type(value: Any) -> Any:
    return "open" if _upper(value) == "OPEN" else _upper(value)


def _phases(value: str) -> str:
    letters = sorted(value.replace(",", "").replace(" ", ""))
    if not letters or len(set(letters)) < len(letters) or not set(letters) <= set("abc"):
        raise ValueError(f"'{value}' is not a set of phases such as a, bc or abc")
    return "".join(letters)


def _format(value: int) -> int:
    if value != FORMAT:
        raise ValueError(f"this release reads format {FORMAT}, not {value}")
    return value


Lower = BeforeValidator(_name)
Upper = BeforeValidator(_upper)
Name = Annotated[str, Field(min_length=1), Lower, WithJsonSchema({"type": ["string", "number"]})]
Phases = Annotated[str, Lower, AfterValidator(_phases)]
FaultType = Annotated[Literal["LG", "LL", "LLG", "LLL", "LLLG", "open"], BeforeValidator(_fault_type)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Format = Annotated[int, AfterValidator(_format)]


def key(default: Any, description: str, unit: str = "", **limits: Any) -> Any:
    """A key with its entry in the reference.

    `...` as the default makes it required, and a section's class gives that section's own defaults.
    """
    limits["default_factory" if isinstance(default, type) else "default"] = default
    return Field(description=description, json_schema_extra={"unit": unit} if unit else None, **limits)


class Section(BaseModel):
    # Most federates are handed a checked scenario, and never need a validator built.
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class Document(Section):
    """The whole of a file. It remembers where it came from, for relative paths and for messages."""

    _origin: Origin = PrivateAttr(default_factory=Origin)

    format: Format = key(FORMAT, "The version of the file format.")

    @property
    def origin(self) -> Origin:
        return self._origin

    @property
    def folder(self) -> Path:
        return self._origin.path.parent

    def moved_to(self, folder: Path) -> Self:
        """A copy whose relative paths lead from another folder."""
        moved = self.model_copy()
        moved._origin = Origin(folder / self._origin.path.name)
        return moved
