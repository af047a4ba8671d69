"""How well the feeder's own equipment explains a zone's checks: loads, DG, taps and the supply.

Each event adds a Gaussian to the checks, so its likelihood has a closed form.
"""

import cmath
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feeders.network.model import Matrix, Reals, Source
from feeders.network.nodal import Indices, run_starts
from locator import priors
from locator.bayes.flows import Flows
from locator.bayes.hypotheses import PHASE_SETS
from locator.bayes.inference import Inference
from locator.bayes.screening import Screening
from locator.gaussian import diagonals, log_sum
from locator.zones.zone import Zone

# The sizes of these events are our own estimates.
_OUTPUTS = np.linspace(0.1, 1, 10)  # of its rating, at which a unit may have been running
_OUTPUT_SIGMA = 0.05 + 0.1j  # of its rating, about each of those and about its schedule
_LOAD_STEPS = (0.2, 0.6)  # σ of one load's step, as a multiple of its forecast
_GREAT_STEP = 2.0  # the same, of a step by more than its whole forecast
_LOAD_TURN = 0.1  # rad; how far from its forecast power factor a load steps
_MOTOR, _MOTOR_TURN = 2 * cmath.exp(-0.4j), 0.18  # times the load's forecast, and σ of its angle (rad)
_COMMON_STEPS = (0.02, 0.1, 0.5)  # σ of a step of all loads, or of the supply
_TURNS_TOGETHER = 0.02  # rad; how far from their power factor all loads step together
_LEVEL_APART = 0.3  # σ of their common step, where each steps by itself with a σ of one
_UNBALANCE = 0.03  # σ of one phase's step against the others
_EXACT = 0.2  # as a share of those σ, for a unit that is just as its model has it
_TAP_STEPS = 2.0  # σ of a regulator's move, in steps


class _Events(NamedTuple):
    """Like events, in groups that share a covariance. Each array ends in the checks."""

    factors: Matrix  # (groups, factors): one σ of each
    odds: float | Reals  # of each event in a group
    means: Matrix | None = None  # (groups, events)


def _summed(entries: Matrix, owner: Indices) -> Matrix:
    """One row for each owner, from a column for each of its entries."""
    return np.add.reduceat(entries, run_starts(owner), axis=1).T


def _unbalance(legs: Matrix, owner: Indices) -> Matrix:
    """For each owner, the factors by which its legs may step unlike each other."""
    starts = run_starts(owner)
    factors = np.zeros((len(starts), 3, len(legs)), dtype=complex)
    factors[owner, (np.arange(len(owner)) - starts[owner]) % 3] = _UNBALANCE * legs.T
    return np.concatenate([factors, 1j * factors], axis=1)


def _at_scales(factors: Matrix, scales: tuple[float, ...], odds: float) -> _Events:
    return _Events(np.concatenate([scale * factors for scale in scales]), odds / len(scales))


def _load_events(zone: Zone, flows: Flows, widespread: float) -> Iterator[_Events]:
    legs = zone.load_response * flows.loads[1]
    each = _summed(legs, zone.loads.owner)
    unbalance = _unbalance(legs, zone.loads.owner)
    step = np.concatenate([np.stack([each, 1j * _LOAD_TURN * each], axis=1), unbalance], axis=1)
    yield _at_scales(step, _LOAD_STEPS, priors.LOAD_STEP)
    yield _Events(_GREAT_STEP * step, priors.GREAT_LOAD_STEP)
    # A motor starts behind one meter, and adds vars to what the load already draws.
    motor = _MOTOR * each[:, None]
    yield _Events(
        np.concatenate([motor / 2, _MOTOR_TURN * 1j * motor, 2 * unbalance], axis=1),
        priors.GREAT_LOAD_STEP,
        motor,
    )
    # All loads move: together, with a little scatter, or each by itself.
    level = each.sum(axis=0, keepdims=True)
    scatter = _compressed(np.concatenate([legs.T, 1j * _LOAD_TURN * legs.T]))
    together = np.concatenate([level, 1j * _TURNS_TOGETHER * level, _UNBALANCE * scatter])
    apart = np.concatenate([_LEVEL_APART * level, 1j * _LEVEL_APART * _LOAD_TURN * level, scatter])
    yield _at_scales(np.array([together, apart]), _COMMON_STEPS, widespread * priors.ALL_LOADS)


def _dg_events(zone: Zone, flows: Flows, widespread: float) -> Iterator[_Events]:
    units = zone.generators
    responses, across = units.across(zone.response), units.across(flows.volts[0])
    legs = responses * (flows.dg_kept * flows.dg_rated)
    rated, count = _summed(legs, units.owner), len(zone.piece.generators)
    delivered = flows.dg_kept * (units.sources(across) - units.excitation)
    delivered += priors.DG_FOLLOWS * flows.dg_following[1]
    # What a sag draws from a machine goes with it, whatever its output was.
    sag_current = _summed(responses * flows.dg_sag_current[1], units.owner)
    scheduled = _summed(responses * delivered, units.owner)
    size = np.stack([_OUTPUT_SIGMA.real * rated, 1j * _OUTPUT_SIGMA.imag * rated], axis=1)
    factors = np.concatenate([size, _unbalance(legs, units.owner)], axis=1)
    lost = np.concatenate([scheduled[:, None], _OUTPUTS[:, None] * rated[:, None]], axis=1)
    lost, scheduled = lost + sag_current[:, None], scheduled + sag_current
    shares = np.r_[priors.AT_SCHEDULE, np.full(len(_OUTPUTS), (1 - priors.AT_SCHEDULE) / len(_OUTPUTS))]
    odds = priors.DG_TRIP * np.r_[shares, shares / 4]
    yield _Events(factors, odds, np.concatenate([lost, -lost], axis=1))
    # A light fault is seldom as even as a three-phase unit, but on one phase the two are quite alike.
    if (is_even := np.bincount(units.owner) == 3).any():
        both_ways = np.stack([scheduled, -scheduled], axis=1)
        yield _Events(_EXACT * factors[is_even], priors.DG_TRIP, both_ways[is_even])
    if count > 1:  # all at once, or any few
        factors = _compressed(factors.reshape(-1, len(responses)))
        yield _Events(
            factors[None],
            widespread * priors.DG_TOGETHER * odds,
            np.concatenate([lost.sum(axis=0), -lost.sum(axis=0)])[None],
        )
        some = _compressed(np.concatenate([factors, scheduled / 2]))
        yield _Events(
            some[None],
            widespread * priors.DG_TOGETHER**2 * priors.DG_TRIP,
            scheduled.sum(axis=0)[None, None] / 2,
        )


def _supply_events(zone: Zone) -> Iterator[_Events]:
    """Any change of its voltages, or a fault on a neighbouring feeder, which draws current at its bus."""
    for index, part in enumerate(zone.terminals.elements):
        if isinstance(part, Source):
            responses = zone.terminal_response[:, zone.terminals.of(index)]
            each = (responses @ (part.admittance * part.emf)).T
            whole = each.sum(axis=0, keepdims=True)
            groups = [each, np.concatenate([whole, 0 * each[1:]])]
            if len(each) == len(PHASE_SETS[0]):
                groups += list(PHASE_SETS[:, :, None] * (responses * (part.admittance @ part.emf)).T)
            yield _at_scales(
                np.concatenate([groups, 1j * np.array(groups)], axis=1), _COMMON_STEPS, priors.ZONE_EVENT
            )


def _compressed(factors: Matrix) -> Matrix:
    """As few factors as give the same covariance."""
    return np.asarray(np.linalg.qr(np.ascontiguousarray(factors).view(np.float64), mode="r")).view(complex)


def _events(zone: Zone, flows: Flows, screening: Screening, number: int) -> Iterator[_Events]:
    """With no history nothing has stepped, and the uncertainty of the forecast stands in."""
    has_history, others_moved = screening.observation.has_history, screening.others_moved(number)
    is_only_cause = screening.has_sagged(number) and not others_moved
    no_event = (priors.UNSEEN_CAUSE if is_only_cause else priors.NO_EVENT) * max(len(zone.lines), 1)
    yield _Events(np.zeros((1, 1, len(zone.checks)), dtype=complex), no_event)
    widespread = priors.WIDESPREAD if others_moved else 1.0
    if zone.piece.sources:
        yield from _supply_events(zone)
    if has_history and len(zone.loads):
        yield from _load_events(zone, flows, widespread)
    if has_history and len(zone.generators):
        yield from _dg_events(zone, flows, widespread)
    if has_history and len(zone.taps.places):
        moved = _summed(zone.terminal_response[:, zone.taps.places] * flows.taps[1], zone.taps.owner)
        yield _Events(_TAP_STEPS * moved[None], priors.ZONE_EVENT)


def other_events(inference: Inference, screening: Screening, number: int) -> tuple[float, float]:
    """The log weight of all such events in one zone and of no event at all, and the least χ² of any."""
    chosen = [k for k, regime in enumerate(inference.regimes) if regime.arc is None]
    evidence, weights, least = inference.evidence, [], np.inf
    whitening, residual = evidence.whitening[chosen, None, :, :-1], evidence.residual[chosen, None, None, :-1]
    for events in _events(screening.screen.zones[number], inference.flows, screening, number):
        design = np.ascontiguousarray(events.factors).view(np.float64) @ whitening
        left = residual
        if events.means is not None:
            left = residual - np.ascontiguousarray(events.means).view(np.float64) @ whitening
        gram = design @ design.swapaxes(2, 3)
        diagonal = diagonals(gram)
        diagonal += 1 + 1e-12 * diagonal
        gradient = design @ left.swapaxes(2, 3)
        chi_squared = np.vecdot(left, left) - (gradient * np.linalg.solve(gram, gradient)).sum(axis=2)
        log_likelihood = -0.5 * (chi_squared + np.linalg.slogdet(gram)[1][:, :, None])
        weights.append(
            (evidence.log_density[chosen, None, None] + log_likelihood + np.log(events.odds)).ravel()
        )
        least = min(least, chi_squared.min())
    return log_sum(np.concatenate(weights)), float(least)
