"""Turns weighed hypotheses into a `Location`."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import compress

import numpy as np

from feeders.network.model import Branch, Reals
from locator import thresholds
from locator.bayes.hypotheses import Hypotheses
from locator.bayes.inference import Inference, ZoneModel
from locator.bayes.line_table import LineTable
from locator.bayes.regimes import STATED
from locator.decision.open_conductor import Break
from locator.fault_type import classify
from locator.results import LOOSE_FIT, OFF_MODEL, Location, Status
from synchrophasors.channels import PHASES

_REFUTED = 1e-3  # the probability that the feeder is as stated
_CT_ERROR = 3e-3


def _ranked(model: ZoneModel, lines: np.ndarray, weights: Reals) -> tuple[int, dict[str, float]]:
    """The likeliest of the table's lines, and each one's probability, best first."""
    shares = np.bincount(lines, weights) / weights.sum()
    order = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares > thresholds.NEGLIGIBLE)]
    names = [model.table.lines[k].name for k in order.tolist()]
    return int(order[0]), dict(zip(names, shares[order].tolist(), strict=True))


def _distance(line: Branch, position: float) -> float | None:
    return None if line.length is None else position * line.length


class _Positions(Mapping[str, tuple[float, float]]):
    """Each line's position and its σ. Few answers are asked for them, so they are worked out only then."""

    def __init__(self, table: LineTable, found: Hypotheses, weights: Reals) -> None:
        self._lines, self._found, self._weights = [] if table.bus else table.lines, found, weights

    @cached_property
    def _known(self) -> dict[str, tuple[float, float]]:
        found, weights = self._found, self._weights
        shares = np.bincount(found.line, weights) + 1e-300
        means = np.bincount(found.line, weights * found.position) / shares
        squares = (found.position - means[found.line]) ** 2 + np.minimum(1 / found.curvature, 1)
        sigmas = np.sqrt(np.bincount(found.line, weights * squares) / shares)
        lines = np.unique(found.line[weights > 0]).tolist() if self._lines else []
        return {self._lines[k].name: (float(means[k]), float(sigmas[k])) for k in lines}

    def __getitem__(self, line: str) -> tuple[float, float]:
        return self._known[line]

    def __iter__(self) -> Iterator[str]:
        return iter(self._known)

    def __len__(self) -> int:
        return len(self._known)


def location_of_fault(model: ZoneModel, inference: Inference, log_weights: Reals, status: Status) -> Location:
    table, found = model.table, inference.hypotheses
    weights = np.exp(log_weights - log_weights.max())
    best, probabilities = _ranked(model, found.line, weights)
    row = int(np.where(found.line == best, weights, -1).argmax())
    line, phases, regime = table.lines[best], found.phases[row], found.regime[row]
    currents, volts, position = (
        found.currents[row][phases],
        found.volts[row][phases],
        float(found.position[row]),
    )
    amperes = float(np.abs(currents).max())
    volts_sigma = inference.evidence.volts_sigma[regime] * table.base_volts[best]
    amperes_sigma = (_CT_ERROR + inference.regimes[regime].errors.sensor_shift) * amperes + found.sigma[row]
    kind, resistance = classify(volts, currents, volts_sigma, amperes_sigma)

    notes = []
    is_stated = np.array([each.quality == STATED for each in inference.regimes])[found.regime]
    if status == "unlocated":
        notes.append(OFF_MODEL)
        if found.curvature[row] < 1:
            # The frames leave the position open. The shortest spur that would do starts at the far end.
            position = float(
                np.abs(table.impedance[best].sum(axis=0)).sum() > np.abs(table.impedance[best, 0]).sum()
            )
    elif weights @ is_stated < _REFUTED * weights.sum():
        notes.append(LOOSE_FIT)
    if table.bus:
        position = float(line.buses[1] in model.zone.buses)
        notes.append(f"the fault is at bus {table.bus} itself, and not on a line")
    letters, zone = "".join(compress(PHASES, phases)), model.zone.name
    place = (line.name, position, _distance(line, position))
    return Location(
        *place,
        kind,
        letters,
        resistance,
        amperes,
        probabilities,
        zone,
        tuple(notes),
        status=status,
        positions=_Positions(table, found, weights),
    )


def location_of_break(model: ZoneModel, gap: Break, status: Status) -> Location:
    """Nothing tells where on its line a conductor has broken, so the answer is the middle."""
    best, probabilities = _ranked(model, gap.lines, np.exp(gap.log_weights - gap.log_weights.max()))
    line, letters = model.table.lines[best], "".join(compress(PHASES, gap.phases))
    resistance = gap.volts / gap.amperes if gap.amperes else 0.0
    place = (line.name, 0.5, _distance(line, 0.5))
    return Location(
        *place, "open", letters, resistance, gap.amperes, probabilities, model.zone.name, status=status
    )
