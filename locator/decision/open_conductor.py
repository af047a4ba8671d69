"""How well a broken conductor between two μPMUs explains a zone's checks.

A break is a voltage e in series with the conductor, just so large that no current flows there. The voltages
show e, but not where it is. The currents tell that: each side now feeds only its own loads.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feeders.network.model import Matrix, Reals
from locator import priors, thresholds
from locator.bayes.first_guess import RoughFit
from locator.bayes.line_table import LineTable
from locator.bayes.linearisation import Linearisation
from locator.gaussian import cholesky, log_sum, plausible_chi_squared, whiten
from locator.priors import ModelErrors

_LEAST_DOWN_AMPERES = 1.0
_SLACK = 0.05  # of the zone's greatest current before the break
_POSITION_SIGMA = 12**-0.5  # of a place that is anywhere on its line


class _Fit(NamedTuple):
    log_weight: float
    chi_squared: float
    amperes: float  # from a fallen end
    volts: float  # at it


@dataclass(frozen=True, eq=False)
class Break:
    """`phases` are open on one of the table's `lines`. `amperes` flow from a fallen end, at `volts`."""

    lines: np.ndarray
    log_weights: Reals
    phases: np.ndarray
    excess: float  # its χ², over the most that is plausible
    amperes: float
    volts: float


def broken_conductor(
    table: LineTable, linear: Linearisation, rough: RoughFit, errors: ModelErrors
) -> Break | None:
    """None where the voltages show no gap."""
    admittance = np.linalg.pinv(table.series)
    signature = admittance @ table.signature_slope
    seen = np.abs(signature).max(axis=(1, 2)) * [not line.is_jumper for line in table.lines]
    lines = np.flatnonzero(seen > thresholds.SLIGHT * seen.max())  # the checks see no gap on a lateral
    if not len(lines):
        return None
    design = np.concatenate([signature[lines], table.midpoint_signature[lines]], axis=1) @ rough.whitening
    unknowns = rough.residual @ np.linalg.pinv(design, rcond=1e-6)
    left = rough.residual - (unknowns[:, None] @ design)[:, 0]
    chi_squared, gaps = np.vecdot(left, left).real, np.abs(unknowns[:, :3]) / table.base_volts[lines, None]
    is_kept = chi_squared < chi_squared.min() + 2 * thresholds.HOPELESS
    best = int(np.where(is_kept, chi_squared + gaps.sum(axis=1), np.inf).argmin())
    if gaps[best].max() < thresholds.NOTABLE:
        return None
    # A fallen end's current induces gaps of its own in the other phases, so its phase is tried alone too.
    down = unknowns[best, 3:]
    choices = [gaps[best] > thresholds.DOMINANT * gaps[best].max()]
    if np.sort(np.abs(down))[1] < thresholds.DOMINANT * np.abs(down).max():
        choices.append(np.abs(down) == np.abs(down).max())
    breaks = []
    for phases in np.unique(choices, axis=0):
        if len(own := lines[is_kept & table.has_phase[lines][:, phases].all(axis=1)]):
            fits = [
                _weigh(table, linear, k, admittance[k][phases], phases, down * phases, errors) for k in own
            ]
            excess = max(fits).chi_squared / (2 * plausible_chi_squared(len(rough.residual)))
            log_weights = np.array([fit.log_weight for fit in fits])
            breaks.append(Break(own, log_weights, phases, excess, max(fits).amperes, max(fits).volts))
    return max(breaks, key=lambda each: log_sum(each.log_weights), default=None)


def _weigh(
    table: LineTable,
    linear: Linearisation,
    line: int,
    admittance: Matrix,
    phases: np.ndarray,
    down: Matrix,
    errors: ModelErrors,
) -> _Fit:
    """One line, with neither end of the break on the ground, or with one that draws about `down`."""
    zone, count, (near, far) = linear.zone, len(admittance), table.nodes[line]
    columns = np.zeros((count + 1, zone.size), dtype=complex)
    columns[:count, near], columns[:count, far] = (
        admittance,
        -admittance,
    )  # these read each conductor's current
    columns[count, near] = columns[count, far] = down / 2
    volts, made = linear.solve(columns)
    readers, probes = columns[:count], made[:count]
    slope = admittance[:, phases] - readers @ probes.T  # of those currents, by -e
    # A fallen end can draw its current only on the side that has a source; elsewhere the voltages would soar.
    loaded = volts[1] - made[count]
    gaps = np.linalg.solve(slope, (readers @ loaded)[:, None] + np.outer(down[phases], [-0.5, 0.5])).T
    trials = loaded + gaps @ probes
    side = int((np.abs(trials) / zone.base_volts).max(axis=1).argmin())
    volts[1] = trials[side]
    inner, present = np.zeros((2, len(zone.terminals.node)), dtype=complex), table.has_phase[line]
    inner[1, table.terminals[line][:, present]] = np.outer([-1, 1], (gaps[side] @ admittance)[present])
    linear.linearise(volts, probes, inner)
    residual, covariance = linear.gaussian(errors)

    def effects(checks: Matrix, probed: Matrix) -> Matrix:
        return np.concatenate([np.zeros((len(checks), linear.earlier_rows // 2)), checks, probed], axis=1)

    gap = effects(-readers @ zone.response.T, slope.T)
    at_near, at_far = (
        effects(zone.response.T[nodes[phases]], probes.T[nodes[phases]]) for nodes in (near, far)
    )
    through = effects(np.zeros((count, len(zone.checks)), complex), np.eye(count, dtype=complex))
    # Loads that are starved of a phase are far from their model, so each side gets some slack.
    slack = _SLACK * np.abs(linear.flows.terminals[0]).max() * _as_reals(np.concatenate([at_near, at_far]))
    factor = cholesky(covariance + slack.T @ slack)
    white, scale = whiten(factor, residual), float(np.abs(down).max()) + _LEAST_DOWN_AMPERES
    log_density = 2 * np.linalg.slogdet(slope)[1] - np.log(factor.diagonal()).sum()
    moving = (_POSITION_SIGMA * down[phases] @ (at_far - at_near + through))[None].view(np.float64)
    fits = []
    for sign in (0,) if phases.all() else (0, 1, -1):  # no end is down; the near one is; the far one is
        fallen = abs(sign) * scale * _as_reals(at_near + at_far + sign * through) / 2
        design = whiten(factor, np.concatenate([_as_reals(gap), fallen, abs(sign) * moving]).T)
        has_prior = np.arange(design.shape[1]) >= 2 * count
        information = design.T @ design + np.diag(has_prior)
        estimate = np.linalg.solve(information, white @ design)
        left = white - design @ estimate
        share = (
            (priors.CONDUCTOR_DOWN / priors.SIZE_RANGE) ** count if sign else 1 - 2 * priors.CONDUCTOR_DOWN
        )
        penalty = left @ left + estimate**2 @ has_prior + np.linalg.slogdet(information)[1]
        amperes = scale * np.hypot(*estimate[2 * count : -1].reshape(2, -1)).max()
        during, end = left[linear.earlier_rows :], (near if sign > 0 else far)[phases]
        log_weight = log_density + math.log(share) - penalty / 2
        fits.append(_Fit(log_weight, during @ during, amperes, np.abs(volts[1, end]).max()))
    return max(fits)._replace(log_weight=log_sum(np.array([each.log_weight for each in fits])))


def _as_reals(effects: Matrix) -> Reals:
    """A row for the real part of each unknown, and then one for each imaginary part."""
    return np.concatenate([effects, 1j * effects]).view(np.float64)
