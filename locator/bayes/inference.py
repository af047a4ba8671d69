"""Step Two of the default method: how well a current on each line of one zone explains the frames.

The zone is solved at the best hypothesis, all hypotheses are fitted, and so on until the voltages rest.
"""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from feeders.network.model import Matrix, Reals
from locator import thresholds
from locator.bayes.flows import Flows
from locator.bayes.hypotheses import Evidence, Hypotheses, fit
from locator.bayes.line_table import LineTable
from locator.bayes.linearisation import Linearisation
from locator.bayes.regimes import Regime, Regimes
from locator.bayes.uncertainty import Uncertainty
from locator.gaussian import cholesky, hopeless_margin, plausible_chi_squared
from locator.priors import ModelErrors
from locator.results import Settings
from locator.zones.zone import Zone

_MOST_PASSES = 7
_SETTLED = 0.02  # pu; once no voltage moves further in a pass, the next would change nothing that matters
_FAR = 0.1  # pu; weights from voltages so far off rule nothing out. After a lesser move they settle
# So few hypotheses are fitted under all regimes at once, since a pass for the leaders would cost more.
_FEW_ROWS, _ROWS_PER_NODE = 100, 0.1
_LEAST_VOLTS_SIGMA = 2e-3  # pu


class ZoneModel:
    """What is worked out once for a zone, when it is first suspected."""

    def __init__(self, zone: Zone, settings: Settings) -> None:
        self.zone, self.settings = zone, settings

    @cached_property
    def table(self) -> LineTable:
        return LineTable(self.zone, self.settings.min_fault_current)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return Uncertainty(self.zone)


@dataclass(frozen=True, eq=False)
class Inference:
    """A zone's fitted hypotheses, and the evidence that they were last fitted to."""

    hypotheses: Hypotheses
    evidence: Evidence
    regimes: tuple[Regime, ...]
    flows: Flows
    widening: float = 1.0  # by which all errors had to be multiplied before anything fitted

    @cached_property
    def plain_first(self) -> Reals:
        """The log weights, with a head start for a plain fault.

        DG that trips can pass for most of a light fault, and a current of any angle fits anywhere short of
        it. Neither may choose where to linearise, or crowd it out, while it is in the running.
        """
        handicap = [
            thresholds.HOPELESS if each.dg_trips else 0 if each.arc else thresholds.HOPELESS / 2
            for each in self.regimes
        ]
        return np.asarray(self.hypotheses.log_weight - np.array(handicap)[self.hypotheses.regime])

    @property
    def fits_as_fault(self) -> bool:
        found = self.hypotheses
        return bool(
            found.chi_squared[found.best] < self.evidence.residual.shape[1] and self.evidence.per_volt.all()
        )

    @property
    def has_dg_tripped(self) -> bool:
        """Whether it has in the best hypothesis."""
        return self.regimes[int(self.hypotheses.regime[self.hypotheses.best])].dg_trips

    def is_passive(self, table: LineTable) -> bool:
        """Whether the best hypothesis takes power, as far as its voltage is known. A reversed CT gives it."""
        found, row = self.hypotheses, self.hypotheses.best
        currents, base = found.currents[row], table.base_volts[found.line[row]]
        in_phase = np.vdot(currents, found.volts[row]).real / abs(np.vdot(currents, currents)) ** 0.5
        return bool(in_phase > -_FAR * base)

    def excess(self, rows: Hypotheses | None = None) -> float:
        """The least χ² of any hypothesis, over the most that is plausible."""
        found = rows or self.hypotheses
        freedom = np.maximum(self.evidence.residual.shape[1] - 2 * found.phases.sum(axis=1), 1)
        return float((found.chi_squared / (2 * plausible_chi_squared(freedom / 2))).min(initial=np.inf))

    def widened(self, table: LineTable, excess: float) -> "Inference":
        """With errors so wide that a χ² of this excess is an ordinary one."""
        checks = self.evidence.whitening.shape[1] / 2
        factor = math.sqrt(excess * plausible_chi_squared(checks) / checks)
        evidence = self.evidence.widened(factor)
        return replace(
            self, hypotheses=fit(table, self.hypotheses, evidence), evidence=evidence, widening=factor
        )


class _AtFault:
    """A linearisation whose probe is the reactive power of one hypothesis, the anchor, for each ampere."""

    def __init__(self, table: LineTable, linear: Linearisation) -> None:
        self._table, self._linear = table, linear
        self._volts: Matrix | None = None

    def move_to(self, hypotheses: Hypotheses, row: int) -> float:
        """Solve the zone with this hypothesis in it. Returns how far the voltages moved (pu)."""
        table, zone = self._table, self._linear.zone
        line, position, currents = hypotheses.line[row], hypotheses.position[row], hypotheses.currents[row]
        self._amperes = abs(np.vdot(currents, currents)) ** 0.5 + 1e-9
        columns = np.zeros((2, zone.size), dtype=complex)
        near, far = table.nodes[line]
        columns[0, near] = (1 - position) * currents
        columns[0, far] += position * currents
        columns[1] = columns[0].conj() * (-1j / self._amperes)
        volts, made = self._linear.solve(columns)
        self._open_volts, self._probe = volts[1].copy(), made[1:]
        volts[1] -= made[0]
        previous, self._volts = self._volts, volts
        self._base = float(table.base_volts[line])
        # The faulted line's own error adds to the probe alone, and so does the arc's angle.
        own_drop = position * (1 - position) * (table.series[line] @ currents)
        self._own_drop = abs(np.vdot(currents, own_drop)) / self._amperes
        self._solved_volts = (1 - position) * volts[1, near] + position * volts[1, far] - own_drop
        self._fault_volts = abs(np.vdot(currents, hypotheses.volts[row])) / self._amperes
        return math.inf if previous is None else float((np.abs(volts - previous) / zone.base_volts).max())

    def already_holds(self, found: Hypotheses) -> bool:
        """Whether the zone was solved at about the voltages that the best hypothesis has at its fault."""
        apart = np.abs(found.volts[found.best] - self._solved_volts) * found.phases[found.best]
        return bool(apart.max() < _SETTLED / 2 * self._base)

    def evidence(self, regimes: tuple[Regime, ...]) -> Evidence:
        assert self._volts is not None
        linear = self._linear
        linear.linearise(self._volts, self._probe)
        size, earlier, learnt = (
            2 * len(linear.zone.checks),
            linear.earlier_rows,
            linear.learnt(self._probe)[0],
        )
        self._inverses: dict[ModelErrors, tuple[Reals, Reals, float, float]] = {}
        self._scales = []
        whitening, residual = np.empty((len(regimes), size, size + 1)), np.empty((len(regimes), size + 1))
        per_volt, figures = [], []
        for k, regime in enumerate(regimes):
            if regime.errors not in self._inverses:
                self._inverses[regime.errors] = self._whitened(regime.errors, learnt)
            inverse, white, probe_sigma, log_density = self._inverses[regime.errors]
            whitening[k], residual[k] = inverse[earlier:, earlier:-1].T, white[earlier:]
            # Only the last row differs between the arcs, and only in its scale.
            sigma, scale, turn = probe_sigma, 0.0, 0j
            if regime.arc:
                sigma = math.hypot(probe_sigma, regime.arc.sigma * self._fault_volts)
                scale, turn = probe_sigma / sigma, cmath.rect(self._base / sigma, -regime.arc.mean)
                log_density += math.log(math.sqrt(2 * math.pi) * self._base / sigma)
            self._scales.append(scale)
            per_volt.append(turn)
            figures.append(
                (log_density + regime.log_prior, 2 * probe_sigma / self._base + _LEAST_VOLTS_SIGMA)
            )
        whitening[:, :, -1] *= np.array(self._scales)[:, None]
        residual[:, -1] *= self._scales
        log_densities, volts_sigmas = np.array(figures).T
        return Evidence(
            whitening, residual, np.array(per_volt), log_densities, volts_sigmas, self._open_volts
        )

    def _whitened(self, errors: ModelErrors, learnt: float) -> tuple[Reals, Reals, float, float]:
        """The inverse Cholesky factor, the whitened residual, the probe's σ, and the checks' log density."""
        residual, covariance = self._linear.gaussian(errors)
        own_sigma = math.hypot(errors.line, errors.lengths, errors.earth_return / 2) * self._own_drop
        covariance[-2, -2] += own_sigma**2 + 1e-6
        lower = cholesky(covariance[:-1, :-1])
        inverse = lapack.dtrtri(lower, lower=True)[0]
        white = inverse @ residual[:-1]
        # The hypotheses start from voltages that hold the last estimate, which the covariance allows for.
        white[-1] -= inverse[-1, -1] * learnt
        earlier, diagonal = white[: self._linear.earlier_rows], lower.diagonal()
        return (
            inverse,
            white,
            float(diagonal[-1]),
            float(-np.log(diagonal[:-1]).sum() - earlier @ earlier / 2),
        )

    def learn(self, found: Hypotheses, row: int, evidence: Evidence, regimes: tuple[Regime, ...]) -> None:
        """Estimate the nuisance parameters from what this hypothesis leaves unexplained."""
        k, currents = found.regime[row], found.currents[row]
        start, slope = currents.view(np.float64) @ self._table.signature[found.line[row]]
        left = evidence.residual[k] - (start + found.position[row] * slope) @ evidence.whitening[k]
        left[-1] += (evidence.per_volt[k] * np.vdot(currents, found.volts[row])).imag / (
            (np.linalg.norm(currents) + 1e-9) * self._table.base_volts[found.line[row]]
        )
        left[-1] *= self._scales[k]
        inverse, white, *_ = self._inverses[regimes[k].errors]
        self._linear.learn(
            regimes[k].errors, np.concatenate([white[: self._linear.earlier_rows], left]) @ inverse
        )


class Guesses(NamedTuple):
    """Where the regimes start: those of a plain fault, those of any angle, and those in which DG trips."""

    plain: Hypotheses
    any_angle: Hypotheses | None = None
    with_trips: Hypotheses | None = None

    def under(self, regime: Regime) -> Hypotheses:
        return (self.with_trips if regime.dg_trips else None if regime.arc else self.any_angle) or self.plain


def infer(table: LineTable, linear: Linearisation, regimes: Regimes, guesses: Guesses) -> Inference:
    """The leading regimes find the place roughly. All of them then weigh the places that are left."""
    at_fault, active = _AtFault(table, linear), regimes.each
    if len(guesses.plain.line) * len(active) > _FEW_ROWS + _ROWS_PER_NODE * linear.zone.size:
        active = active[: regimes.leaders]
    at_fault.move_to(guesses.plain, guesses.plain.best)
    guess = Hypotheses.joined([*map(guesses.under, active)])
    moved = math.inf
    for remaining in reversed(range(_MOST_PASSES)):
        evidence = at_fault.evidence(active)
        guess = fit(table, guess, evidence)
        result = Inference(guess, evidence, active, linear.flows)
        if active is regimes.each and (
            moved < _FAR or (result.fits_as_fault and at_fault.already_holds(guess))
        ):
            break
        weights = result.plain_first
        row, is_first = int(weights.argmax()), moved == math.inf
        at_fault.learn(guess, row, evidence, active)
        moved = at_fault.move_to(guess, row)
        if active is regimes.each and moved < _SETTLED:
            break
        if (moved > _FAR and remaining > 1) or (is_first and active is regimes.each):
            continue
        margin = hopeless_margin(guess.chi_squared.min(), evidence.residual.shape[1])
        guess = guess.take(np.flatnonzero(guess.log_weight > weights.max() - margin))
        if active is not regimes.each:
            guess, active = _joined_by_followers(guess, regimes), regimes.each
    return result


def _joined_by_followers(guess: Hypotheses, regimes: Regimes) -> Hypotheses:
    leaders = regimes.each[: regimes.leaders]
    ends = guess.regime.searchsorted(np.arange(len(leaders) + 1)).tolist()
    followed = [next(k for k, leader in enumerate(leaders) if each.follows(leader)) for each in regimes.each]
    rows = [np.arange(ends[k], ends[k + 1]) for k in followed]
    return guess.take(np.concatenate(rows))._replace(regime=np.arange(len(rows)).repeat([*map(len, rows)]))
