import numpy as np
import pytest

from synchrophasors import Channel, Frame


@pytest.fixture(scope="session")
def channels():
    """Two μPMUs. The transformer's channels have names too long for CFG-2."""
    sets = [("800", None), ("800", "transformer.subxf"), ("828", None), ("828", "line.l14")]
    return [Channel(bus, element, phase) for bus, element in sets for phase in "abc"]


@pytest.fixture(scope="session")
def healthy():
    """Phasors of `channels` on a 24.9 kV feeder."""
    return np.kron([14400, 50 * np.exp(-0.4j), 14100 * np.exp(-0.02j), -40 + 9j], np.exp([0, -2.09j, 2.1j]))


@pytest.fixture(scope="session")
def frames(healthy):
    """Forty frames whose angles turn, and so wrap."""
    return [Frame(k / 120, healthy * (1 + k / 1000) * np.exp(0.1j * k)) for k in range(40)]


@pytest.fixture(scope="session")
def assert_same():
    def check(found, expected, start=0.0, tolerance=1e-6):
        found = list(found)
        assert [f.time - start for f in found] == pytest.approx([f.time for f in expected], abs=2e-6)
        np.testing.assert_allclose([f.values for f in found], [f.values for f in expected], rtol=tolerance)

    return check
