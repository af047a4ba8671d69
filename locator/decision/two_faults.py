"""Tells two ground faults in one zone, on different phases, from one fault that joins those phases.

Each is located in turn, with the other's place as a nuisance parameter.
"""

import math
from typing import NamedTuple

import numpy as np

from feeders.network.model import Matrix, Reals
from locator import priors, thresholds
from locator.bayes.first_guess import RoughFit
from locator.bayes.hypotheses import Hypotheses
from locator.bayes.inference import Guesses, Inference, ZoneModel, infer
from locator.bayes.line_table import LineTable
from locator.bayes.linearisation import Linearisation, OtherFault
from locator.bayes.regimes import regimes
from locator.bayes.screening import Screening
from locator.decision.answer import location_of_fault
from locator.gaussian import log_sum
from locator.results import Location

_ROUNDS = 4
_MOST_PLACES = 60  # of the other fault, drawn by their probability


class Pair(NamedTuple):
    locations: list[Location]  # the heavier first
    log_weight: float
    excess: float  # its χ², over the most that is plausible


def two_faults(model: ZoneModel, screening: Screening, number: int, rough: RoughFit) -> Pair | None:
    """None unless just two phases draw current, at places that fit and lie apart."""
    table, observation, currents = model.table, screening.observation, rough.currents.copy()
    *phases, third = np.argsort(-rough.amperes).tolist()
    second = rough.amperes[phases[1]]
    if (
        second <= thresholds.SIGMAS * rough.sigmas[phases[1]]
        or rough.amperes[third] > thresholds.DOMINANT * second
    ):
        return None
    if abs(currents.sum()) < thresholds.DOMINANT * second:  # it returns in the other phase
        return None
    chosen = regimes(model.settings, observation.has_history, dg_may_trip=False, is_surely_fault=True)
    places = {phase: _on_every_line(table, phase, currents) for phase in phases}
    results: dict[int, Inference] = {}
    for turn in range(_ROUNDS):
        own, other = phases[turn % 2], phases[1 - turn % 2]
        other_fault = OtherFault(*_places(table, places[other], other), complex(currents[other]))
        linear = Linearisation(model.uncertainty, observation, screening.circumstances(number), other_fault)
        start = places[own].line[places[own].best] if turn > 1 else rough.line
        guess = _on_every_line(table, own, currents)
        results[own] = infer(
            table, linear, chosen, Guesses(guess._replace(log_weight=1.0 * (guess.line == start)))
        )
        places[own] = found = results[own].hypotheses
        currents[own] = found.currents[found.best, own]

    locations = [location_of_fault(model, results[p], places[p].log_weight, "located") for p in phases]
    first, last = (set(model.zone.network.lines[each.line].buses) for each in locations)
    if first & last or (np.abs(currents[phases]) < table.least_amperes.min()).any():
        return None
    # The other fault's size had a narrow prior, in place of one over all decades.
    log_weight = log_sum(found.log_weight) + math.log(priors.SECOND_FAULT / priors.SIZE_RANGE)
    return Pair(locations, log_weight, results[own].excess())


def _on_every_line(table: LineTable, phase: int, currents: Matrix) -> Hypotheses:
    """One phase's current, halfway along each line that has that phase."""
    lines = np.flatnonzero(table.has_phase[:, phase])
    is_own = np.tile(np.arange(3) == phase, (len(lines), 1))
    return Hypotheses.at_midpoints(lines, is_own, is_own * currents)


def _places(table: LineTable, found: Hypotheses, phase: int) -> tuple[np.ndarray, Reals]:
    """The nodes at which a fault draws its current, and how much of it on average."""
    cumulative = np.cumsum(np.exp(found.log_weight - found.log_weight.max()))
    rows = cumulative.searchsorted((np.arange(_MOST_PLACES) + 0.5) / _MOST_PLACES * cumulative[-1])
    position = found.position[rows]
    shares = np.column_stack([1 - position, position]) / _MOST_PLACES
    return table.nodes[found.line[rows], :, phase].ravel(), shares.ravel()
