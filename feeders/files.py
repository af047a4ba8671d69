"""Reads a feeder's files as the machine that made them would have."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from feeders.engine import FeederError

MOST_FILE_BYTES = 256 * 2**20
MOST_NESTING = 32

_noted: ContextVar[set[Path]] = ContextVar("noted")


@contextmanager
def noting_files() -> Iterator[set[Path]]:
    """Collects every file that `find_file` finds meanwhile: all that another machine would need."""
    token = _noted.set(set())
    try:
        yield _noted.get()
    finally:
        _noted.reset(token)


def find_file(name: str, folder: Path) -> Path | None:
    """Find `name` from `folder` as Windows does: in any letter case, with either slash."""
    wanted = Path(name.replace("\\", "/"))
    found = Path(wanted.anchor) if wanted.is_absolute() else folder
    try:
        for part in wanted.parts[wanted.is_absolute() :]:
            if (found / part).exists():
                found /= part
            else:
                found = min(entry for entry in found.iterdir() if entry.name.casefold() == part.casefold())
    except (OSError, ValueError):
        return None
    if not found.is_file():
        return None
    _noted.get(set()).add(found)
    return found


def read_text(path: Path) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as the Western Windows code page."""
    try:
        if path.stat().st_size > MOST_FILE_BYTES:
            raise FeederError(f"{path} is larger than the limit of {MOST_FILE_BYTES >> 20} MiB")
        data = path.read_bytes()
    except OSError as error:
        raise FeederError(f"{path} cannot be read: {error.strerror}") from error
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    if text.count("\0") > len(text) / 5:
        raise FeederError(f"{path} is not a text file, or is UTF-16 with no byte-order mark")
    # DOS editors end a file with Ctrl-Z, and some exporters pad it with NULs.
    return text.replace("\x1a", "").replace("\0", "").replace("\xa0", " ")
