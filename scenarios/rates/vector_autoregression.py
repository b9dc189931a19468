"""A monthly Gaussian VAR(1), stepped exactly over any time.

Over n months a deviation from the mean is multiplied by Φⁿ, and gains a normal shock of covariance
Σ Φᵏ Q Φᵏᵀ, summed over k < n. A fraction of a month is a step of the Ornstein-Uhlenbeck process
that has this law at whole months: its drift matrix is log Φ. Not every VAR embeds in such a
process, and one that does not takes whole months only.

Pope (1990), "Biases of estimators in multivariate non-Gaussian autoregressions", Journal of Time
Series Analysis 11(3).
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import InputError

MONTHS = 12  # in a year
_WHOLE = 1e-6  # months; a step this near to a whole number is one
_ROUNDING = 1e-10  # of a variance


class Transition(NamedTuple):
    """Over one step a deviation x becomes `persistence` x + `root` z, for standard normal z."""

    persistence: Array
    root: Array


@dataclass(frozen=True, eq=False)
class VectorAutoregression:
    """Each month x' = `persistence` x + a normal shock of this `covariance`."""

    persistence: Array
    covariance: Array
    _transitions: dict[float, Transition] = field(default_factory=dict, repr=False)

    def transition(self, years: float) -> Transition:
        """The exact law of a step of so many `years`. Its `root` is Cholesky's."""
        months = round(years * MONTHS, 12)
        if abs(months - round(months)) < _WHOLE:
            months = round(months)
        if months not in self._transitions:
            persistence, covariance = self._moments(months)
            self._transitions[months] = Transition(persistence, semidefinite_cholesky(covariance))
        return self._transitions[months]

    @property
    def spectral_radius(self) -> float:
        """The size of the largest eigenvalue. Only below 1 is there a mean to revert to."""
        return float(abs(np.linalg.eigvals(self.persistence)).max())

    def long_run_covariance(self) -> Array:
        """The limit of n times the covariance of the mean of n months, if there is a mean."""
        response = np.linalg.inv(np.eye(len(self.persistence)) - self.persistence)
        return np.asarray(response @ self.covariance @ response.T)

    def without_bias(self, months: int) -> "VectorAutoregression":
        """This least-squares fit to so many `months`, less Pope's bias. It must have a mean."""
        from scipy.linalg import solve_discrete_lyapunov

        inverse, identity = np.linalg.inv, np.eye(len(self.persistence))
        lag = self.persistence.T
        terms = inverse(identity - lag) + lag @ inverse(identity - lag @ lag)
        for root in np.linalg.eigvals(lag):  # complex ones come in pairs, whose sum is real
            terms += (root * inverse(identity - root * lag)).real
        stationary = solve_discrete_lyapunov(self.persistence, self.covariance)
        bias = -self.covariance @ terms @ np.linalg.pinv(stationary) / months
        return VectorAutoregression(self.persistence - bias, self.covariance)

    def _moments(self, months: float) -> tuple[Array, Array]:
        size, whole = len(self.persistence), int(months)
        power, covariance = np.eye(size), np.zeros((size, size))
        if months > whole:
            power, covariance = self._part_of_month(months - whole)
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(whole):
                power = self.persistence @ power
                covariance = self.persistence @ covariance @ self.persistence.T + self.covariance
        if not np.isfinite(covariance).all():
            raise InputError("the paths overflow. Check that persistence is that of one month.")
        if not is_semidefinite(covariance):
            raise _not_embeddable("no shocks within a month add up to this covariance")
        return power, covariance

    def _part_of_month(self, fraction: float) -> tuple[Array, Array]:
        from scipy.linalg import expm, logm

        eigenvalues = np.linalg.eigvals(self.persistence)
        if np.any((abs(eigenvalues.imag) < 1e-9) & (eigenvalues.real < 1e-9)):
            raise _not_embeddable("persistence has an eigenvalue of 0 or less")
        drift = np.real(logm(self.persistence))
        identity, entries = np.eye(len(drift)), drift.size
        # A covariance, as a vector, decays by the Kronecker sum of the drift. The exponential of
        # the augmented matrix holds the integral of that decay, even where the drift is singular.
        augmented = np.zeros((2 * entries, 2 * entries))
        augmented[:entries, :entries] = np.kron(drift, identity) + np.kron(identity, drift)
        augmented[:entries, entries:] = np.eye(entries)
        part, month = (expm(augmented * time)[:entries, entries:] for time in (fraction, 1.0))
        covariance = part @ np.linalg.solve(month, self.covariance.ravel())
        return expm(drift * fraction), covariance.reshape(drift.shape)


def _not_embeddable(cause: str) -> InputError:
    return InputError(
        f"these factors cannot be stepped by a part of a month, as {cause}. Take steps of whole "
        "months: 1, 2, 3, 4, 6 or 12 a year, to times that are multiples of 1/12."
    )


def is_semidefinite(covariance: Array) -> bool:
    """Whether a symmetric matrix is positive semidefinite, but for rounding."""
    eigenvalues = np.linalg.eigvalsh(covariance)
    return bool(eigenvalues[0] >= -_ROUNDING * eigenvalues[-1])


def semidefinite_cholesky(covariance: Array) -> Array:
    """The lower triangular L with L Lᵀ = `covariance`, with a column of 0 for each zero pivot."""
    root, rest = np.zeros_like(covariance), covariance.copy()
    for column in range(len(root)):
        pivot = rest[column, column]
        if pivot > _ROUNDING * max(covariance[column, column], _ROUNDING * covariance.max()):
            root[column:, column] = rest[column:, column] / np.sqrt(pivot)
            rest -= np.outer(root[:, column], root[:, column])
    return root
