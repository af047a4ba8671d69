"""Whitening, through LAPACK directly: on matrices this small, scipy's checks cost more than the work."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from locator.thresholds import HOPELESS


def cholesky(covariance: NDArray[Any]) -> NDArray[Any]:
    """The lower factor, with just enough added to the diagonal to outweigh rounding."""
    factorise = lapack.zpotrf if covariance.dtype == complex else lapack.dpotrf
    diagonal = covariance.diagonal().real
    for jitter in (1e-13, 1e-10, 1e-7, 1e-3):
        padded = covariance.copy(order="F")
        padded.T.reshape(-1)[:: len(padded) + 1] = diagonal * (1 + jitter) + 1e-30
        factor, failed = factorise(padded, lower=True, overwrite_a=True)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("the covariance of the residual is not finite")


def diagonals(matrices: NDArray[Any]) -> NDArray[Any]:
    """A view, to write to, of each diagonal in a contiguous stack of square matrices."""
    *stack, size, _ = matrices.shape
    return matrices.reshape(*stack, size * size)[..., :: size + 1]


def whiten(factor: NDArray[Any], values: NDArray[Any]) -> NDArray[Any]:
    solve = lapack.ztrtrs if factor.dtype == complex else lapack.dtrtrs
    return np.asarray(solve(factor, values, lower=True)[0])


def hopeless_margin(least_chi_squared: float, rows: int) -> float:
    """How far a log weight may trail the best. Where even that fits ill, the errors are so much wider."""
    return HOPELESS * max(1.0, least_chi_squared / rows)


def plausible_chi_squared(rows: Any) -> Any:
    """What a sum of this many squared unit complex Gaussians exceeds about once in 2000 times."""
    return rows + 3.3 * rows**0.5 + 3.5


def log_sum(logs: NDArray[np.float64]) -> float:
    """The logarithm of the sum of the exponentials."""
    most = logs.max(initial=-np.inf)
    return float(most + np.log(np.exp(logs - most).sum())) if most > -np.inf else -np.inf
