"""The lines and the sets of phases that the screen's rough covariance allows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from feeders.network.model import Matrix, Reals
from feeders.network.nodal import Indices
from locator import priors, thresholds
from locator.bayes.hypotheses import PHASE_SETS, Hypotheses, settled_position, times
from locator.bayes.line_table import LineTable
from locator.gaussian import cholesky, diagonals, hopeless_margin

_MANY_LINES = 60  # of more, the trunk is fitted first, and then only the laterals that hang near the fault
_LEEWAY = 2.0  # on the margin for a hopeless line, since the rough covariance leaves some errors out
_MIDDLE_AND_SLOPE = np.array([[0.5, 0.5], [-1, 1]], dtype=complex)  # from the values at a line's two ends


class _Fits(NamedTuple):
    """Currents on some lines, a row each. At `moved` from a line's middle, χ² and the currents are

    chi_squared - 2 gradient moved + curvature moved²        currents - shift moved
    """

    lines: Indices
    phases: NDArray[np.bool_]
    currents: Matrix
    shift: Matrix
    covariance: Matrix  # of the currents
    chi_squared: Reals
    gradient: Reals
    curvature: Reals

    def with_residual(self, value: Reals, slope: Reals) -> "_Fits":
        """With one more whitened residual, which has this value at the middle."""
        return self._replace(
            chi_squared=self.chi_squared + value**2,
            gradient=self.gradient - value * slope,
            curvature=self.curvature + slope**2,
        )

    def at_best(self) -> tuple[Reals, Reals]:
        """How far from its middle each line fits best, and χ² there."""
        moved = settled_position(0.5, self.gradient, self.curvature) - 0.5
        return moved, self.chi_squared - moved * (2 * self.gradient - self.curvature * moved)


class RoughFit:
    """The currents that would explain a zone's rough residual, on each of its lines.

    `currents` are those of the best `line`, `amperes` their sizes, and `sigmas` their errors. A current
    under `noise` (A) may be none. `va` is what the phase that carries most would draw at its nominal voltage.
    """

    def __init__(self, table: LineTable, residual: Matrix, covariance: Matrix) -> None:
        self._table, size = table, table.midpoint_signature.shape[2]
        inverse = lapack.ztrtri(cholesky(covariance), lower=True)[0][-size:] * 2**0.5
        self.whitening: Matrix = inverse[:, -size:].T  # applied from the right
        self.residual: Matrix = inverse @ residual
        lines = self._near_the_fault() if len(table.lines) > _MANY_LINES else np.arange(len(table.lines))
        self._fits = fits = self._fitted(lines)
        # The checks cannot tell a transformer's two sides apart, so the upper one speaks for both.
        level = np.log(table.base_volts[lines])
        best = int((fits.at_best()[1] - level).argmin())
        self.line, self._level = int(lines[best]), level - level[best]
        self.currents: Matrix = fits.currents[best]
        self.amperes = np.abs(self.currents)
        self.sigmas = np.sqrt(fits.covariance[best].diagonal().real) * fits.phases[best]
        self.noise: float = thresholds.SIGMAS * max(self.sigmas.tolist())
        self.va: float = max(self.amperes.tolist()) * float(table.base_volts[self.line])

    def _near_the_fault(self) -> Indices:
        """The hopeful lines of the trunk, and those of their laterals that could carry what is drawn."""
        table = self._table
        fits = self._fitted(table.trunk)
        chi_squared = fits.at_best()[1]
        best = chi_squared.argmin()
        va = np.abs(fits.currents[best]).max() * table.base_volts[table.trunk[best]]
        near = np.flatnonzero(self._is_hopeful(chi_squared)[table.on_trunk_at])
        return near[table.could_carry(near, va)]

    def _fitted(self, lines: Indices, phases: NDArray[np.bool_] | None = None) -> _Fits:
        """On these phases of each line, or on all that it has."""
        table, size = self._table, len(self.residual)
        signatures, prior = table.midpoint_signature.take(lines, 0), table.prior_information.take(lines, 0)
        if phases is None:
            phases = table.has_phase.take(lines, 0)
        else:
            signatures *= phases[:, :, None]
            prior *= phases[:, None] & phases[:, :, None]
        design = (signatures.reshape(-1, size) @ self.whitening).reshape(-1, 3, size)
        conjugate = design.conj()
        information = conjugate @ design.transpose(0, 2, 1) + prior
        diagonal = diagonals(information)
        diagonal += 1e-9 * diagonal.real.max(axis=1, keepdims=True) + np.maximum(1e-12, ~phases)
        covariance = np.linalg.inv(information)
        estimator = covariance @ conjugate
        currents = estimator @ self.residual
        left = self.residual - (currents[:, None] @ design)[:, 0]
        # Of what moving along the line does, a change of the currents can make up a part.
        slope = (currents[:, None] @ table.signature_slope.take(lines, 0))[:, 0] @ self.whitening
        shift = times(estimator, slope)
        slope -= (shift[:, None] @ design)[:, 0]
        chi_squared = (np.vecdot(left, left) + np.vecdot(currents, times(prior, currents))).real
        parabola = chi_squared, np.vecdot(slope, left).real, np.vecdot(slope, slope).real
        return _Fits(lines, phases, currents, shift, covariance, *parabola)

    def _is_hopeful(self, chi_squared: Reals) -> NDArray[np.bool_]:
        least, real_rows = chi_squared.min(), 2 * len(self.residual)
        trails_by = (chi_squared - least) / 2  # in log weight
        return np.asarray(trails_by < _LEEWAY * hopeless_margin(least, real_rows))

    def hypotheses(self, open_volts: Matrix, may_have_any_angle: bool) -> Hypotheses:
        """Each hopeful line, with each set of phases that the currents could be on."""
        guess = self._placed(self._fits, open_volts, may_have_any_angle)
        is_kept = self._is_hopeful(guess.chi_squared)
        is_across = np.abs(self._level) > thresholds.SAME_LEVEL
        best = int(np.where(is_across, -np.inf, guess.log_weight).argmax())
        # Across a transformer, the same currents may belong to other phases.
        guess = guess.on_phases(
            is_kept[:, None] & (self._likely_sets(guess.currents[best]) | is_across[:, None])
        )
        if (is_kept & is_across).any():
            return self._placed(self._fitted(guess.line, guess.phases), open_volts, may_have_any_angle)
        return guess

    def _likely_sets(self, currents: Matrix) -> NDArray[np.bool_]:
        """Which of `PHASE_SETS` these currents could be on."""
        amperes = np.abs(currents)
        most = max(amperes.tolist())
        sure = amperes >= max(thresholds.DOMINANT * most, self.noise)
        possible = amperes >= thresholds.SLIGHT * most * (most > self.noise)
        return np.asarray(((sure <= PHASE_SETS) & (possible >= PHASE_SETS)).all(axis=1))

    def _placed(self, fits: _Fits, open_volts: Matrix, may_have_any_angle: bool) -> Hypotheses:
        """Each at its best position. A fault takes no reactive power, which places it along a lateral."""
        table, lines, currents = self._table, fits.lines, fits.currents
        drops = times(table.midpoint_impedance.take(lines, 0), currents).reshape(-1, 2, 3)
        volts = _MIDDLE_AND_SLOPE @ open_volts.take(table.nodes.take(lines, 0)) - drops
        if not may_have_any_angle:
            squared = np.vecdot(currents, currents).real + 1e-6
            own_variance = np.vecdot(currents, times(fits.covariance, currents)).real / squared
            var_sigma = table.base_volts[lines] * np.sqrt(priors.ROUGH_VOLTS**2 * squared + own_variance)
            fits = fits.with_residual(*np.vecdot(currents[:, None], volts).imag.T / var_sigma)
        moved, chi_squared = fits.at_best()
        # A narrow peak counts for less, and by Akaike's criterion so does each unknown.
        log_weight = -(chi_squared + np.log1p(fits.curvature)) / 2 - 2 * fits.phases.sum(axis=1)
        return Hypotheses(
            regime=0 * lines,
            line=lines,
            phases=fits.phases,
            position=0.5 + moved,
            currents=currents - moved[:, None] * fits.shift,
            volts=volts[:, 0] + moved[:, None] * volts[:, 1],
            sigma=0 * moved,
            chi_squared=chi_squared,
            log_weight=log_weight + table.log_prior[lines, 0],
            curvature=fits.curvature,
        )
