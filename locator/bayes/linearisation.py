"""A zone's residuals as a Gaussian, linearised at the voltages of one hypothesis.

    residual = F θ + what the hypothesis draws,        θ ~ N(0, σ²)

θ holds the nuisance parameters and the sensors' errors. The residuals are the zone's checks before the event,
if there is a history, its checks during the event, and one for each probe. A probe is a weighted sum of node
voltages that the hypothesis fixes: a fault's reactive power, or the current in a broken conductor. All are
complex, and are taken as pairs of reals.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from feeders.network.model import Matrix, Reals
from feeders.network.nodal import Indices
from locator import priors
from locator.bayes.flows import Circumstances, Flows
from locator.bayes.uncertainty import Uncertainty
from locator.measurement.observation import Observation
from locator.priors import ModelErrors
from locator.zones.zone import Zone

_OTHER_CURRENT = 0.3  # σ of another fault's current, against its estimate so far


@dataclass(frozen=True, eq=False)
class OtherFault:
    """A second fault in the zone: `amperes` drawn at one of `nodes`, with these probabilities."""

    nodes: Indices
    shares: Reals
    amperes: complex


def _sensor_errors(zone: Zone, observation: Observation) -> Matrix:
    """What each error adds to a zone's channels before and during: shape (2, channels, errors).

    In order: each channel's fixed error, its noise before and during, the drift, each channel's shift,
    each μPMU's clock, and any errors of relays. The shifts and clocks are for a σ of one.
    """
    own, size = zone.channels, len(zone.channels)
    values, each = observation.values[:, own], np.arange(size)
    errors = np.zeros((2, size, 4 * size + 1 + len(zone.buses)), dtype=complex)
    errors[:, each, each] = values * (observation.fixed_variance / 2) ** 0.5
    errors[0, each, size + each], errors[1, each, 2 * size + each] = np.sqrt(observation.variance[:, own] / 2)
    errors[1, :, 3 * size] = observation.drift[own] * 0.5**0.5
    errors[1, each, 3 * size + 1 + each] = observation.shifted[own]
    errors[:, :, 4 * size + 1 :] = values[:, :, None] * zone.of_each_pmu
    if observation.device_errors is not None:
        return np.concatenate([errors, observation.device_errors[:, own]], axis=2)
    return errors


@lru_cache(maxsize=256)
def _sensor_sigmas(shift: float, clock: float, channels: int, pmus: int, count: int) -> Reals:
    """The σ of each of `_sensor_errors`, and then of each at right angles."""
    sigmas = np.ones((2, count))
    sigmas[:, 3 * channels + 1 : 4 * channels + 1] = shift
    clocks = slice(4 * channels + 1, 4 * channels + 1 + pmus)
    sigmas[0, clocks], sigmas[1, clocks] = clock / 2, clock
    sigmas[1, clocks.stop :] = 0
    return sigmas.ravel()


class Linearisation:
    """Alternate `solve`, `linearise` and `learn`: each round starts from better voltages."""

    def __init__(
        self,
        uncertainty: Uncertainty,
        observation: Observation,
        circumstances: Circumstances,
        other: OtherFault | None = None,
    ) -> None:
        self._uncertainty, self._circumstances, self._other = uncertainty, circumstances, other
        self.zone = zone = uncertainty.zone
        self._has_history = observation.has_history
        self.earlier_rows = 2 * len(zone.checks) * observation.has_history
        values = observation.values[:, zone.channels].T
        self._driven, self._checked = zone.driving @ values, zone.checks @ values
        if other:
            drawn = np.zeros(zone.size, dtype=complex)
            np.add.at(drawn, other.nodes, other.shares * other.amperes)
            self._driven[:, 1] -= drawn
            self._checked[:, 1] -= zone.response @ drawn
        self._errors = _sensor_errors(zone, observation)
        self._error_effects = (zone.checks @ self._errors).reshape(2 * len(zone.checks), -1).T
        self._injected = self._driven + zone.supplied[:, None]
        self._inner = np.zeros((2, len(zone.terminals.node)), dtype=complex)
        self._sigmas: dict[ModelErrors, Reals] = {}

    def solve(self, currents: Matrix) -> tuple[Matrix, Matrix]:
        """The voltages before and during without the hypothesis, and those of each row of `currents`."""
        volts = self.zone.solve(np.concatenate([self._injected.T, currents]).T).T
        if not self._has_history:
            volts[0] = self.zone.modelled
        return volts[:2], volts[2:]

    def linearise(self, volts: Matrix, probes: Matrix, inner: Matrix | float = 0.0) -> None:
        """Set `factors`, which is F, and `residual`, in which the probes are at the forecast's voltages.

        By reciprocity, a row of `probes` is what `solve` gave for the probe's weights as currents. `inner` is
        what the hypothesis draws within a branch, at each terminal.
        """
        zone, uncertainty, skipped = (
            self.zone,
            self._uncertainty,
            len(self.zone.checks) * (not self._has_history),
        )
        self.flows = Flows(zone, volts, self._inner + inner)
        self._forecast, expected = uncertainty.forecast(self.flows)
        self._patterns = uncertainty.patterns(self.flows, self._circumstances)
        own = uncertainty.effects(self._patterns, probes)
        misread = self._errors[1].T @ (zone.driving_by_channel @ probes.T)
        sensors = np.concatenate([self._error_effects, misread], axis=1)
        rows = [own, 1j * own, sensors, 1j * sensors, *self._other_effects(probes)]
        self.factors: Reals = np.concatenate(rows)[:, skipped:].view(np.float64).T.copy()
        checks = (self._checked - expected).T.ravel()
        probed = probes @ (self._driven[:, 1] - self._forecast[:, 1])
        self.residual: Reals = np.concatenate([checks[skipped:], probed]).view(np.float64)

    def _other_effects(self, probes: Matrix) -> list[Matrix]:
        if not (other := self._other):
            return []
        during = self.zone.responses[other.nodes]
        each = np.concatenate([0 * during, during, probes[:, other.nodes].T], axis=1) * other.amperes
        mean = other.shares @ each
        size = _OTHER_CURRENT * mean
        return [np.vstack([np.sqrt(other.shares)[:, None] * (each - mean), size, 1j * size])]

    def sigmas(self, errors: ModelErrors) -> Reals:
        """The σ of each column of `factors`."""
        if errors not in self._sigmas:
            uncertainty, level = self._uncertainty, self._circumstances.load_level
            own = uncertainty.sigmas(errors)
            if level is not None and not errors.unmodelled_load and len(self.zone.loads):
                own = own.copy()
                own[:, uncertainty.spans["load_level"]] *= min(level / errors.load_level, 1)
            counts = len(self.zone.channels), len(self.zone.buses), self._errors.shape[2]
            sensors = _sensor_sigmas(errors.sensor_shift, errors.clock, *counts)
            others = np.ones(self.factors.shape[1] - own.size - sensors.size)
            self._sigmas[errors] = np.concatenate([own.ravel(), sensors, others])
        return self._sigmas[errors]

    def gaussian(self, errors: ModelErrors) -> tuple[Reals, Reals]:
        """The residual less its mean, and its covariance."""
        scaled = self.factors * self.sigmas(errors)
        residual = self.residual
        if errors.dg_trip:
            trips = self.factors[:, self._uncertainty.spans["dg_trip"]]
            residual = residual - priors.DG_TRIP_MEAN * trips.sum(axis=1)
        return residual, scaled @ scaled.T

    def learn(self, errors: ModelErrors, weighted: Reals) -> None:
        """Estimate θ from the residual that the hypothesis leaves, times its inverse covariance."""
        zone, uncertainty = self.zone, self._uncertainty
        estimates = self.sigmas(errors) ** 2 * (weighted @ self.factors[: len(weighted)])
        own, count = 2 * uncertainty.count, self._errors.shape[2]
        shares = estimates[: uncertainty.count] + 1j * estimates[uncertainty.count : own]
        if errors.dg_trip:
            shares[uncertainty.spans["dg_trip"]] += priors.DG_TRIP_MEAN
        misread = self._errors @ (
            estimates[own : own + count] + 1j * estimates[own + count : own + 2 * count]
        )
        drawn = self._forecast + uncertainty.drawn(self._patterns, shares)
        self._injected = self._driven - zone.driving @ misread.T - drawn
        if len(taps := zone.taps.places):
            self._inner[:, taps] = self.flows.tap_series * shares[zone.taps.owner]

    def learnt(self, probes: Matrix) -> Reals:
        """The probes at the voltages that `solve` gives, which hold the last estimate of θ."""
        return np.asarray(probes @ self._injected[:, 1]).view(np.float64)
