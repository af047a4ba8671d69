from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from feeders.catalogue import open_engine

DATA = Path(__file__).parent / "data"


@pytest.fixture
def data():
    return DATA


@pytest.fixture
def load():
    """Opens a feeder by its name, its path or its name in data/. Gives the engine and its network."""
    with ExitStack() as stack:

        def opened(feeder):
            if str(feeder).endswith(".glm"):
                pytest.importorskip("gridlabd")
            engine = stack.enter_context(
                closing(open_engine(DATA / feeder if "." in str(feeder) else feeder))
            )
            return engine, engine.describe()

        yield opened


@pytest.fixture
def edited(tmp_path):
    """Writes a file of data/ again, with some text replaced and some added."""

    def write(name, replacements=(), extra=""):
        text = (DATA / name).read_text(encoding="utf-8")
        for old, new in dict(replacements).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "works.player").write_bytes((DATA / "works.player").read_bytes())
        (tmp_path / name).write_text(f"{text}\n{extra}\n", encoding="utf-8")
        return tmp_path / name

    return write
