"""The lines and the sets of phases that the screen's rough covariance allows."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from feeders.network.model import Matrix, Reals
from feeders.network.nodal import Indices
from locator.bayes.hypotheses import PHASE_SETS, Evidence, Hypotheses, fit
from locator.bayes.line_table import SAME_LEVEL, LineTable
from locator.gaussian import cholesky, diagonals, inverse_diagonal

_ROUGH_VOLTS = 0.05  # pu; how well the voltage at the fault is known before any parameter is estimated
# A line stays while its χ² is within so many times the best, and so much more.
_KEPT_TIMES, _KEPT_MORE = 3.0, 50.0
_MANY_LINES = 60  # of more, the hopeless are dropped before they are fitted
_SURE_SHARE, _POSSIBLE_SHARE = 0.5, 0.04  # of the greatest current: a phase is faulted, or may be
_SIGMAS = 4.0
_MOST_REVERSED, _MOST_VOLTS = 0.5, 2.0  # pu at a fault; beyond these its line could not carry the current


class RoughFit:
    """The currents that would explain a zone's rough residual, halfway along each of its lines.

    `currents` are those of the best `line`, `amperes` their sizes, and `sigmas` their errors.
    """

    def __init__(self, table: LineTable, residual: Matrix, covariance: Matrix) -> None:
        self._table, size = table, table.midpoint_signature.shape[2]
        inverse = lapack.ztrtri(cholesky(covariance), lower=True)[0][-size:] * np.sqrt(2)
        self.whitening: Matrix = inverse[:, -size:].T  # applied from the right
        self.residual: Matrix = inverse @ residual
        self._lines = np.arange(len(table.lines))
        if len(self._lines) > _MANY_LINES:
            self._lines = self._near_the_fault()
        self._currents, self._gain, information = self._fitted(self._lines)
        # The checks cannot tell a transformer's two sides apart, so the upper one speaks for both.
        level = np.log(table.base_volts[self._lines]) if table.has_several_levels else 0.0
        best = int((self._gain + level).argmax())
        self.line = int(self._lines[best])
        self.currents: Matrix = self._currents[best]
        self.amperes = np.abs(self.currents)
        self.sigmas = np.sqrt(inverse_diagonal(information[best])) * table.has_phase[self.line]

    def _near_the_fault(self) -> Indices:
        """The hopeful lines of the trunk, and those of their laterals that could carry what is drawn."""
        table = self._table
        currents, gain, _ = self._fitted(table.trunk)
        is_near = self._is_hopeful(table.trunk, currents, gain)[table.on_trunk_at]
        drawn = np.abs(currents[gain.argmax()]).max() * table.base_volts[table.trunk[gain.argmax()]]
        strength = table.short_circuit_va
        return np.flatnonzero(is_near & (strength >= min(drawn / 2, strength[is_near].max())))

    def _fitted(self, lines: Indices) -> tuple[Matrix, Reals, Matrix]:
        """The currents on each line, how much they take off χ², and their information matrix."""
        table, size = self._table, len(self.residual)
        design = (table.midpoint_signature.take(lines, 0).reshape(-1, size) @ self.whitening).reshape(
            -1, 3, size
        )
        conjugate = design.conj()
        information, gradient = conjugate @ design.transpose(0, 2, 1), conjugate @ self.residual
        diagonal = diagonals(information)
        diagonal += 1e-9 * diagonal.real.max(axis=1, keepdims=True) + np.maximum(
            1e-12, ~table.has_phase[lines]
        )
        currents = np.linalg.solve(information, gradient[:, :, None])[:, :, 0]
        return currents, np.vecdot(currents, gradient).real, information

    @property
    def va(self) -> float:
        """What the phase that carries most would draw at its nominal voltage."""
        return float(self.amperes.max() * self._table.base_volts[self.line])

    def hypotheses(self, open_volts: Matrix, may_have_any_angle: bool) -> Hypotheses:
        table, lines, currents = self._table, self._lines, self._currents
        if len(lines) > _MANY_LINES:
            is_hopeful = self._is_hopeful(lines, currents, self._gain)
            lines, currents = lines[is_hopeful], currents[is_hopeful]
        guess = Hypotheses.at_midpoints(lines, table.has_phase[lines], currents)
        evidence = self._evidence(open_volts, may_have_any_angle)
        guess = fit(table, guess, evidence)
        if table.has_several_levels:
            guess = _within_reach(table, guess, may_have_any_angle)
        # Lines with fewer phases gain by Occam's razor here, so the others are kept by their χ².
        best, is_across = guess.best, np.zeros(len(guess.line), dtype=bool)
        is_kept = guess.chi_squared < _KEPT_TIMES * guess.chi_squared[best] + _KEPT_MORE
        if table.has_several_levels:
            # Across a transformer, the same currents may belong to other phases.
            is_across = np.abs(table.base_volts[guess.line] / table.base_volts[self.line] - 1) > SAME_LEVEL
            best = int(np.where(is_across, -np.inf, guess.log_weight).argmax())
        amperes = np.abs(guess.currents[best])
        most, noise = max(amperes.tolist()), _SIGMAS * max(self.sigmas.tolist())
        is_clear = most > noise
        sure = amperes >= max(_SURE_SHARE * most, noise)
        possible = amperes >= _POSSIBLE_SHARE * most * is_clear
        likely = ((sure <= PHASE_SETS) & (possible >= PHASE_SETS)).all(axis=1)
        guess = guess.on_phases((likely | is_across[:, None]) & is_kept[:, None])
        return fit(table, guess, evidence) if (is_across & is_kept).any() else guess

    def _is_hopeful(self, lines: Indices, currents: Matrix, gain: Reals) -> NDArray[np.bool_]:
        """Moving along its line can take no more from a fault's residual than half the line makes."""
        reach = (currents[:, None] @ self._table.half_change[lines])[:, 0] @ self.whitening
        left = np.sqrt(np.maximum(np.vdot(self.residual, self.residual).real - gain, 0))
        least = left - 1.2 * np.sqrt(np.vecdot(reach, reach).real)
        return np.asarray(least < np.sqrt(_KEPT_TIMES * left.min() ** 2 + _KEPT_MORE))

    def _evidence(self, open_volts: Matrix, may_have_any_angle: bool) -> Evidence:
        size = len(self.residual)
        whitening, residual = np.zeros((size, 2, 2 * size + 1)), np.zeros((1, 2 * size + 1))
        whitening[:, :, :-1] = (self.whitening[:, None] * np.array([[1], [1j]])).copy().view(np.float64)
        residual[0, :-1] = self.residual.view(np.float64)
        rest = (
            np.array([0 if may_have_any_angle else 1 / _ROUGH_VOLTS], complex),
            np.zeros(1),
            np.array([_ROUGH_VOLTS]),
        )
        return Evidence(whitening.reshape(1, 2 * size, -1), residual, *rest, open_volts)


def _within_reach(table: LineTable, guess: Hypotheses, may_have_any_angle: bool) -> Hypotheses:
    """Beyond a small transformer, the current of a fault before it would reverse the voltage."""
    volts = guess.volts / table.base_volts[guess.line, None]
    is_possible = (np.abs(volts) * guess.phases).max(axis=1) < _MOST_VOLTS
    if not may_have_any_angle:
        in_phase = np.vecdot(guess.currents, volts).real
        is_possible &= in_phase > -_MOST_REVERSED * np.linalg.norm(guess.currents, axis=1)
    return guess.take(np.flatnonzero(is_possible)) if is_possible.any() else guess
