"""Step Two of the default method: how well a fault on each line of one zone explains the frames."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import lapack

from locator.doubts import Doubts, Flows, Outlook
from locator.hypotheses import Evidence, Hypotheses, LineTable, fit
from locator.legs import Reals
from locator.location import Settings
from locator.screening import Calibration, Screening, cholesky, plausible_misfit, whiten
from locator.zones import Zone

_MOST_PASSES = 7
_SETTLED = 2e-3  # pu; once no voltage moves further in a pass, the next would change nothing that matters
_KEPT_AT_FIRST, _KEPT = 25.0, 40.0  # how far a hypothesis's log weight may trail the best
_PHASE_SETS = np.array(list(product([False, True], repeat=3))[1:])


class ZoneModel:
    """What is worked out once for a zone, when it is first suspected."""

    def __init__(self, zone: Zone, settings: Settings) -> None:
        self.zone, self.settings = zone, settings
        self._doubts: dict[tuple[bool, bool], Doubts] = {}

    @cached_property
    def table(self) -> LineTable:
        return LineTable(self.zone)

    @cached_property
    def ordinary_power(self) -> float:
        """What all of the zone's loads, DG and capacitors could change together (VA)."""
        zone, units = self.zone, self.zone.generators
        bases = zone.network.base_volts
        banks = sum(abs(s.admittance.trace()) * bases[s.terminal.bus] ** 2 for s in zone.piece.shunts)
        machines = np.abs(units.stator) @ units.volts**2
        return float(np.abs(zone.loads.power).sum() + units.rated @ units.volts + machines + banks)

    def doubts(self, history: bool, loose: bool) -> Doubts:
        if (history, loose) not in self._doubts:
            self._doubts[history, loose] = Doubts(self.zone, self.settings, history, loose)
        return self._doubts[history, loose]


@dataclass(frozen=True, eq=False)
class Explanation:
    """The fitted hypotheses of one zone, and the evidence that they were last fitted to."""

    hypotheses: Hypotheses
    evidence: Evidence
    flows: Flows
    earlier_misfit: float  # χ² of the checks before the fault
    is_loose: bool

    @property
    def misfit(self) -> float:
        return float(self.hypotheses.misfit[self.hypotheses.best])

    @property
    def freedom(self) -> int:
        unknowns = 2 * int(self.hypotheses.phases[self.hypotheses.best].sum())
        return max(len(self.evidence.residual) - unknowns, 1)

    @property
    def fits(self) -> bool:
        checks = len(self.evidence.whitening)
        return bool(
            self.misfit < 2 * plausible_misfit(self.freedom / 2)
            and self.earlier_misfit < 2 * plausible_misfit(checks / 2)
        )


def explain(model: ZoneModel, screening: Screening, number: int) -> Explanation:
    """Fit with the stated errors, and again with looser ones if that fails."""
    history = screening.observation.has_history
    calibration = screening.calibrate(number, trust_others=True)
    first = _first_guess(model, screening, number, calibration)
    outlook = Outlook(screening.observation.angle_doubt)
    explanation = _refine(model, calibration, _on_likely_phases(first), outlook, history, loose=False)
    if explanation.fits:
        return explanation
    if screening.earlier_misfits[number] > 1:
        residual = screening.rough(number)[0][: len(model.zone.checks)]
        stray = np.abs(residual / np.abs(model.zone.response).max(axis=1)).max()
        outlook = Outlook(outlook.angle_doubt, float(stray))
    calibration = screening.calibrate(number, trust_others=False)
    return _refine(model, calibration, first.on_phases(_PHASE_SETS), outlook, history, loose=True)


def _first_guess(model: ZoneModel, screening: Screening, number: int, calibration: Calibration) -> Hypotheses:
    """Every line with all its phases free, under the screen's rough covariance."""
    zone, table = model.zone, model.table
    residual, covariance = screening.rough(number)
    size = len(zone.checks)
    inverse = lapack.ztrtri(cholesky(covariance), lower=True)[0] * np.sqrt(2)
    trailing = inverse[-size:, -size:].T
    whitening = np.zeros((2 * size, 2 * size + 1))
    whitening[:, :-1] = np.stack([trailing, 1j * trailing], axis=1).reshape(2 * size, size).view(np.float64)
    white = np.append((inverse[-size:] @ residual).view(np.float64), 0.0)
    open_volts = zone.solve(zone.driving @ calibration.values[1] + zone.supplied)
    doubt = 0.03
    guess = fit(table, Hypotheses.on_every_line(table), Evidence(whitening, white, 0.0, open_volts, 1.0), 1)
    best = guess.best
    per_var = 1 / (doubt * table.base_volts[guess.line[best]] * (np.linalg.norm(guess.currents[best]) + 1e-6))
    guess = fit(table, guess, Evidence(whitening, white, float(per_var), open_volts, doubt), 2)
    # Lines with fewer phases gain by Occam's razor here, so the others are judged by their misfit too.
    best = guess.best
    scale = max(1.0, guess.misfit[best] / size)
    return guess.take(np.flatnonzero(guess.misfit < guess.misfit[best] + 2 * _KEPT_AT_FIRST * scale))


def _on_likely_phases(guess: Hypotheses) -> Hypotheses:
    """Phases that carry a doubtful share of the current stay in competition."""
    amperes = np.abs(guess.currents[guess.best])
    sure, possible = amperes >= 0.5 * amperes.max(), amperes >= 0.04 * amperes.max()
    return guess.on_phases(_PHASE_SETS[((sure <= _PHASE_SETS) & (possible >= _PHASE_SETS)).all(axis=1)])


def _refine(
    model: ZoneModel,
    calibration: Calibration,
    guess: Hypotheses,
    outlook: Outlook,
    history: bool,
    loose: bool,
) -> Explanation:
    """Linearise the doubts at the best hypothesis, fit all hypotheses, and repeat until the voltages rest."""
    zone, table, doubts = model.zone, model.table, model.doubts(history, loose)
    size = len(zone.checks)
    first_row = 0 if history else size
    driven = zone.driving @ calibration.values.T
    checked = zone.checks @ calibration.values.T
    spread = calibration.spread * np.sqrt(0.5)
    meter_effects = np.zeros((2 * size + 1, spread.shape[-1]), dtype=complex)
    meter_effects[:-1] = (zone.checks @ spread).reshape(2 * size, -1)
    injected = driven + zone.supplied[:, None]
    shifted = np.zeros((2, len(doubts.taps.places)), dtype=complex)
    volts = np.full((2, zone.size), np.inf, dtype=complex)
    result = None
    for count in range(_MOST_PASSES):
        best = guess.best
        line, position, currents = guess.line[best], guess.position[best], guess.currents[best]
        amperes = float(np.linalg.norm(currents)) + 1e-9
        columns = np.zeros((zone.size, 4), dtype=complex)
        columns[:, :2] = injected
        shares = np.array([[1 - position], [position]]) * currents
        columns[table.nodes[line], 2] = shares
        columns[:, 3] = columns[:, 2].conj() * (-1j / amperes)
        earlier, open_volts, drop, probe = zone.solve(columns).T
        previous, volts = volts, np.array([earlier if history else zone.modelled, open_volts - drop])
        if result and count > 1 and (np.abs(volts - previous) / zone.base_volts).max() < _SETTLED:
            break
        flows = Flows(zone, doubts.taps, volts, shifted, outlook)
        mean, patterns = doubts.mean_drawn(flows), doubts.patterns(flows)
        meter_effects[-1] = (probe @ zone.driving) @ spread[1]
        effects = doubts.effects(patterns, probe)[first_row:].T
        meters = meter_effects[first_row:].T
        factors = np.ascontiguousarray(
            np.concatenate([*(doubts.sigmas[:, :, None] * effects), meters, 1j * meters])
        ).view(np.float64)[:, :-1]
        covariance = factors.T @ factors
        # The faulted line's own error, and an arc that is not quite a resistor.
        own = position * (1 - position) * abs(np.vdot(currents, table.series[line] @ currents)) / amperes
        impure = (1e-2 if loose else 3e-4) * float(np.linalg.norm(guess.volts[best]))
        covariance[-1, -1] += (model.settings.line_error / 3 * own) ** 2 + impure**2 + 1e-6
        lower = cholesky(covariance)

        residual = np.empty(2 * size + 1, dtype=complex)
        residual[:-1] = (checked - zone.response @ mean).T.ravel()
        # `open_volts` hold the doubts' last estimate, which the covariance already accounts for.
        residual[-1] = probe @ (driven[:, 1] - mean[:, 1] - injected[:, 1])
        white = whiten(lower, residual[first_row:].view(np.float64)[:-1])
        trailing = lapack.dtrtri(lower[-2 * size - 1 :, -2 * size - 1 :], lower=True)[0]
        per_var = float(trailing[-1, -1]) / amperes
        volts_doubt = 2 / trailing[-1, -1] / table.base_volts[line] + 2e-3
        evidence = Evidence(
            trailing[:, :-1].T.copy(), white[-2 * size - 1 :], per_var, open_volts, volts_doubt
        )
        guess = fit(table, guess, evidence, 2 if count == 0 else 1)
        earlier_white = white[: -2 * size - 1]
        result = Explanation(guess, evidence, flows, float(earlier_white @ earlier_white), loose)

        left = np.concatenate([earlier_white, _left_over(table, guess, evidence)])
        estimates = factors @ lapack.dtrtrs(lower, left, lower=True, trans=1)[0]
        count_doubts = len(effects)
        doubt_factors = (estimates[: 2 * count_doubts].reshape(2, -1) * doubts.sigmas).sum(axis=0)[
            doubts.owner
        ]
        errors = estimates[2 * count_doubts :].reshape(2, -1)
        wrong = zone.driving @ (spread @ (errors[0] + 1j * errors[1])).T
        injected = driven - wrong - mean - doubts.incidence @ (patterns * doubt_factors).T
        if shifted.size:
            shifted = flows.tap_series * doubt_factors[: shifted.shape[1]]
        slack = _KEPT * max(1.0, result.misfit / result.freedom) * (3 if count == 0 else 1)
        guess = guess.take(np.flatnonzero(guess.log_weight > guess.log_weight.max() - slack))
    assert result is not None
    return result


def _left_over(table: LineTable, hypotheses: Hypotheses, evidence: Evidence) -> Reals:
    """The whitened residual that the best hypothesis leaves."""
    best = hypotheses.best
    position, currents = hypotheses.position[best], hypotheses.currents[best]
    near, far = currents.view(np.float64) @ table.signature[hypotheses.line[best]]
    left: Reals = evidence.residual - ((1 - position) * near + position * far) @ evidence.whitening
    left[-1] += evidence.per_var * np.vdot(currents, hypotheses.volts[best]).imag
    return left


def line_probabilities(explanation: Explanation, table: LineTable) -> dict[str, float]:
    """Each line's probability, best first. Where even the best fault misfits, the errors are taken as wider."""
    hypotheses = explanation.hypotheses
    log_weight = hypotheses.log_weight
    if not explanation.fits:
        widening = max(1.0, 2 * explanation.misfit / explanation.freedom)
        log_weight = log_weight / widening
    weights = np.bincount(hypotheses.line, np.exp(log_weight - log_weight.max()))
    weights /= weights.sum()
    order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 1e-6)]
    return {
        table.lines[row].name: weight
        for row, weight in zip(order.tolist(), weights[order].tolist(), strict=True)
    }
