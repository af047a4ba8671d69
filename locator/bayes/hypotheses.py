"""Fits a current to each line of a zone, for all lines, sets of phases and regimes at once.

With i the currents and m the position, the whitened checks r are fitted by Gauss-Newton steps to

    r = i (S₀ + m S₁)                       S₀ is the signature at the line's start, and S₁ its slope
    0 = Im(e^(-jφ) iᴴ v)                    a fault's current lags its voltage v by the arc's angle φ
    v = v_open(m) - Z(m) i

The likelihood is then integrated over i and m by Laplace's method.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from feeders.network.model import Matrix, Reals
from feeders.network.nodal import Indices
from locator import priors, thresholds
from locator.bayes.line_table import LineTable
from locator.gaussian import diagonals

PHASE_SETS = np.array(list(product([False, True], repeat=3))[1:])

_ALONG = (1 - 2 * priors.AT_EACH_END) * math.sqrt(2 * math.pi)
_CENTRING = 2.0  # draws a position that the frames leave open towards the middle of its line
_LEAST_SHARE = 0.15  # of the greatest current, below which a faulted phase grows unlikely
_BOLTED = 0.05  # pu; the voltages of all bolted faults are about alike, which ends the spread by decade
# The rows of the least-squares problem: the derivatives by six parts of i and by m, and what is left of r.
_CURRENTS, _POSITION, _LEFT = slice(0, 6), 6, 7


class Evidence(NamedTuple):
    """The checks during the event, whitened given those before it. The first axis runs over the regimes.

    The last residual is that of the fault's angle. A hypothesis adds Im(`per_volt` iᴴ v) / |i| to it,
    with v in per unit, so that lines on both sides of a transformer meet the same test.
    """

    whitening: Reals  # (regimes, checks, checks + 1), applied from the right
    residual: Reals
    per_volt: Matrix  # zero where the current may have any angle
    log_density: Reals  # the regime's prior, and all of its likelihood that no hypothesis changes
    volts_sigma: Reals  # of the voltage at the fault (pu)
    open_volts: Matrix  # at every node, were the fault not there

    def widened(self, factor: float) -> "Evidence":
        """With all errors larger by this factor."""
        return self._replace(
            whitening=self.whitening / factor,
            residual=self.residual / factor,
            per_volt=self.per_volt / factor,
            volts_sigma=self.volts_sigma * factor,
        )


class Hypotheses(NamedTuple):
    """Currents on some phases of some lines, a row each, in the order of their regimes."""

    regime: Indices
    line: Indices
    phases: NDArray[np.bool_]
    position: Reals
    currents: Matrix
    volts: Matrix  # at that position
    sigma: Reals  # A, of the currents
    chi_squared: Reals
    log_weight: Reals  # for a current of any angle, with all angles alike
    curvature: Reals  # of χ²/2 in the position: one over its variance

    @classmethod
    def at_midpoints(cls, lines: Indices, phases: NDArray[np.bool_], currents: Matrix) -> "Hypotheses":
        """A start for `fit`, in the first regime."""
        zeros = np.zeros(len(lines))
        return cls(0 * lines, lines, phases, zeros + 0.5, currents, 0 * currents, zeros, zeros, zeros, zeros)

    @classmethod
    def joined(cls, by_regime: Sequence["Hypotheses"]) -> "Hypotheses":
        regime = np.arange(len(by_regime)).repeat([len(each.line) for each in by_regime])
        if all(each is by_regime[0] for each in by_regime):
            rows = np.arange(len(regime)) % len(by_regime[0].line)
            return by_regime[0].take(rows)._replace(regime=regime)
        return cls._make(map(np.concatenate, zip(*by_regime, strict=True)))._replace(regime=regime)

    def take(self, rows: Indices) -> "Hypotheses":
        return Hypotheses._make([column.take(rows, 0) for column in self])

    def on_phases(self, allowed: NDArray[np.bool_]) -> "Hypotheses":
        """Each hypothesis once for every one of `PHASE_SETS` that it includes and that is allowed."""
        rows, chosen = np.nonzero((self.phases[:, None] >= PHASE_SETS).all(axis=2) & allowed)
        taken, phases = self.take(rows), PHASE_SETS[chosen]
        # The whole set's hypothesis stays the best, since its currents are the ones that were fitted.
        log_weight = taken.log_weight - np.vecdot(np.abs(taken.currents), ~phases)
        return taken._replace(phases=phases, currents=taken.currents * phases, log_weight=log_weight)

    @property
    def best(self) -> int:
        return int(self.log_weight.argmax())


def fit(table: LineTable, guess: Hypotheses, evidence: Evidence) -> Hypotheses:
    """Improve every hypothesis by one step, and weigh it over all positions and currents."""
    line, regime, position, currents = guess.line, guess.regime, guess.position, guess.currents
    squared = np.vecdot(currents, currents).real + 1e-6
    per_var = evidence.per_volt[regime] / (np.sqrt(squared) * table.base_volts[line])
    impedance, volts, volts_slope = _at_position(table, guess, evidence.open_volts)

    start, slope = _whitened_signatures(table, guess, evidence)
    unknowns = currents.view(np.float64)[:, None]
    rows = np.empty((len(line), 8, start.shape[-1]))
    np.add(start, position[:, None, None] * slope, out=rows[:, _CURRENTS])
    rows[:, _POSITION] = (unknowns @ slope)[:, 0]
    rows[:, _LEFT] = evidence.residual.take(regime, 0) - (unknowns @ rows[:, _CURRENTS])[:, 0]
    turned = currents * per_var.conj()[:, None]
    angle_gradient = per_var[:, None] * volts + np.vecdot(impedance.transpose(0, 2, 1), turned[:, None])
    rows[:, _CURRENTS, -1] += (1j * angle_gradient).view(np.float64)
    rows[:, _POSITION, -1] -= np.vecdot(turned, volts_slope).imag
    rows[:, _LEFT, -1] += np.vecdot(turned, volts).imag
    is_free = guess.phases.repeat(2, axis=1)
    rows[:, _CURRENTS] *= is_free[:, :, None]

    # The currents are eliminated, which leaves χ² as a parabola in the position.
    gram = rows @ rows.transpose(0, 2, 1)
    information = gram[:, _CURRENTS, _CURRENTS]
    # A current that no check sees, as between the halves of a centre-tapped secondary, keeps its prior.
    least = 0.3 / (squared[:, None] + 1)
    diagonal = diagonals(gram)[:, _CURRENTS]
    diagonal += 1e-11 * diagonal + np.maximum(least, ~is_free)
    # Behind a delta winding, an unseen current to earth could otherwise buy any angle.
    damping = table.damping.take(line, 0) * (is_free[:, None] & is_free[:, :, None])
    solved = np.linalg.solve(information + damping, gram[:, _CURRENTS, _POSITION:])
    parabola = gram[:, _POSITION:, _POSITION:] - gram[:, _POSITION:, _CURRENTS] @ solved
    curvature, gradient, here = np.maximum(parabola[:, 0, 0], 0) + 1e-4, parabola[:, 0, 1], parabola[:, 1, 1]
    peak = position + gradient / curvature
    settled = settled_position(position, gradient, curvature)
    moved = settled - position
    change = (solved[:, :, 1] - solved[:, :, 0] * moved[:, None]).view(complex)
    currents = currents + change
    volts += moved[:, None] * volts_slope - times(impedance, change)

    count, log_information = guess.phases.sum(axis=1), np.linalg.slogdet(information)[1]
    sigma = np.exp(log_information / (-4 * count))
    log_likelihood = _log_mean_on_line(peak, curvature) - 0.5 * (
        here - gradient**2 / curvature + log_information
    )
    log_prior = table.log_prior[line, count - 1] + _log_current_prior(
        currents, guess.phases, np.maximum(sigma, table.least_amperes[line])
    )
    resistive = log_fault_prior(table, line, volts, currents, evidence.volts_sigma[regime])
    log_weight = evidence.log_density[regime] + log_likelihood + log_prior + resistive * (per_var != 0)
    chi_squared = np.maximum(here - moved * (2 * gradient - curvature * moved), 0)
    return Hypotheses(
        regime, line, guess.phases, settled, currents, volts, sigma, chi_squared, log_weight, curvature
    )


def settled_position(start: Reals | float, gradient: Reals, curvature: Reals) -> Reals:
    """Where on its line a parabola of χ² is least, given its gradient and curvature at `start`."""
    free = (curvature * start + gradient + _CENTRING / 2) / (curvature + _CENTRING)
    return np.asarray(np.minimum(np.maximum(free, 0), 1))


def _at_position(table: LineTable, guess: Hypotheses, open_volts: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Z(m), v, and the derivative of v by m."""
    ends, terms = open_volts.take(table.nodes.take(guess.line, 0)), table.impedance.take(guess.line, 0)
    m, open_slope = guess.position[:, None, None], ends[:, 1] - ends[:, 0]
    quadratic = m * terms[:, 2]
    secant = terms[:, 1] + quadratic
    impedance = terms[:, 0] + m * secant
    volts = ends[:, 0] + m[:, 0] * open_slope - times(impedance, guess.currents)
    return impedance, volts, open_slope - times(secant + quadratic, guess.currents)


def _whitened_signatures(table: LineTable, guess: Hypotheses, evidence: Evidence) -> tuple[Reals, Reals]:
    """S₀ and S₁, each under its own hypothesis's regime."""
    signatures = table.signature.take(guess.line, 0).reshape(12 * len(guess.line), -1)
    white = np.empty((len(signatures), signatures.shape[1] + 1))
    ends = (12 * guess.regime.searchsorted(np.arange(len(evidence.whitening) + 1))).tolist()
    for whitening, first, last in zip(evidence.whitening, ends, ends[1:], strict=False):
        if last > first:
            np.dot(signatures[first:last], whitening, out=white[first:last])
    start, slope = white.reshape(len(guess.line), 2, 6, -1).swapaxes(0, 1)
    return start, slope


def times(matrices: Matrix, vectors: Matrix) -> Matrix:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _log_current_prior(currents: Matrix, phases: NDArray[np.bool_], sigma: Reals) -> Reals:
    """The greatest current is as likely in one decade as in the next, and the others are of its order."""
    amperes = np.log(np.abs(currents) + 1e-9)
    most = amperes.max(axis=1, keepdims=True)
    # A current within its own error could be any such current.
    each = 6 * np.minimum(amperes - most - math.log(_LEAST_SHARE), 0) - 2 * np.maximum(
        most, np.log(sigma)[:, None]
    )
    return np.asarray(np.vecdot(each, phases) - math.log(priors.SIZE_RANGE))


def _log_mean_on_line(peak: Reals, curvature: Reals) -> Reals:
    """The log of the mean of exp(-curvature (m - peak)² / 2), over the positions m that faults take."""
    root, outside = np.sqrt(curvature), np.abs(peak - 0.5)
    to_nearer_end = (0.5 - outside) * root
    nearer, farther = log_ndtr(to_nearer_end), log_ndtr(to_nearer_end - root)
    along = nearer + np.log(-np.expm1(np.minimum(farther - nearer, -1e-300)) * (_ALONG / root))
    return np.asarray(np.logaddexp(along, math.log(priors.AT_EACH_END) - to_nearer_end**2 / 2))


def log_fault_prior(table: LineTable, line: Indices, volts: Matrix, currents: Matrix, sigma: Reals) -> Reals:
    """A resistance is not negative, and is about as likely in one decade as in the next.

    A trickle is no fault, unless it pulls the voltage down, as a ground fault does on an ungrounded feeder.
    """
    amperes = np.sqrt(np.vecdot(currents, currents).real) + 1e-9
    in_phase = np.vecdot(currents, volts).real / (amperes * table.base_volts[line])
    trickle = np.maximum(np.log(table.least_amperes[line] / amperes), 0) * (in_phase > thresholds.COLLAPSED)
    spread = log_ndtr(in_phase / sigma + 1) - np.log(np.maximum(in_phase, 0) + _BOLTED)
    return np.asarray(spread - priors.STEEPNESS * trickle)
