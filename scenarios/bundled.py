"""The scenarios that come with the package."""

import shutil
from pathlib import Path

_HOME = Path(__file__).parent
_SUFFIXES = (".yaml", ".json", ".dss", ".glm", ".csv")


def copy_bundled(folder: Path) -> tuple[list[Path], list[Path]]:
    """Copy them into `folder`. Returns the files written, and those that were there already."""
    written: list[Path] = []
    kept: list[Path] = []
    for source in sorted(path for path in _HOME.rglob("*") if path.suffix in _SUFFIXES):
        target = folder / source.relative_to(_HOME)
        if target.exists() or target.is_symlink():
            kept.append(target)
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            written.append(shutil.copyfile(source, target))
    return written, kept
