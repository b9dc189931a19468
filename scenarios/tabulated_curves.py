"""Curves on paths that are given at some tenors, as in a table or a generator's export.

As in `DiscountCurve`, ln v is linear between the tenors, from v = 1 at a term of 0, and the last
forward rate goes on after them.
"""

from dataclasses import dataclass

import numpy as np

from pensopt.core.checks import Array, Numbers, numbers, require, set_frozen_fields
from pensopt.core.errors import InputError
from pensopt.finance.curves import Compounding, to_continuous
from pensopt.scenarios.path_curves import PathCurves


def interpolate_logs(tenors: Array, logs: Array, terms: Numbers) -> Array:
    """ln v at the `terms`, from its values `logs`, whose last axis runs over the `tenors`."""
    terms, nodes = np.atleast_1d(terms), np.append(0, tenors)
    after = np.minimum(np.searchsorted(tenors, terms), len(tenors) - 1)
    share = (terms - nodes[after]) / (tenors[after] - nodes[after])
    before = np.where(after > 0, 1 - share, 0)  # ln v is 0 before the first tenor
    return np.asarray(logs[..., after - 1] * before + logs[..., after] * share)


def fill_blank_logs(tenors: Array, logs: Array) -> Array:
    """`logs`, as curves x `tenors`, with each NaN taken from the rest of its own curve.

    A point that lies on a curve does not change it, so this is as if the blank tenor were left out.
    """
    logs = logs.copy()
    patterns, pattern_of = np.unique(~np.isnan(logs), axis=0, return_inverse=True)
    for position, quoted in enumerate(patterns):
        if not quoted.all():
            rows = pattern_of.ravel() == position
            logs[rows] = interpolate_logs(tenors[quoted], logs[rows][:, quoted], tenors)
    return logs


def _checked_tenors(tenors: Numbers) -> Array:
    tenors = numbers("tenors", tenors, above=0)
    require(np.diff(tenors, prepend=0) > 0, "tenors", tenors, "must exceed the tenor before it.")
    return tenors


@dataclass(frozen=True, eq=False)
class TabulatedCurves(PathCurves):
    """Curves whose `factors` are their spot rates, as paths x `time` x `tenors`.

    Args:
        tenors: The terms of those rates, rising, in years.
        compounding: How often they compound: "annual", "semiannual" or "continuous".
    """

    tenors: Array
    compounding: Compounding = "annual"

    def __post_init__(self) -> None:
        set_frozen_fields(self, tenors=_checked_tenors(self.tenors))
        to_continuous(0, self.compounding)
        if self.factors.shape[1:] != (len(self.time), len(self.tenors)):
            raise InputError("give the spot rates as paths x times x tenors.")

    def discount(self, step: int, terms: Array) -> Array:
        logs = -to_continuous(self.factors[:, step], self.compounding) * self.tenors
        return np.asarray(np.exp(interpolate_logs(self.tenors, logs, terms)))

    @property
    def data_end(self) -> float:
        return float(self.tenors[-1])


@dataclass(frozen=True, eq=False)
class AffineCurves(PathCurves):
    """Curves with ln v(u, u + τ) = φ(τ, u) + Ψ(τ)·X(u), whose `factors` are the states X.

    Args:
        tenors: The terms τ at which φ and Ψ are given, rising, in years.
        years: The times u at which φ is given, rising. They stay when `time` is thinned or cut.
        intercepts: φ, as `tenors` x `years`.
        loadings: Ψ, as `tenors` x states.
    """

    tenors: Array
    years: Array
    intercepts: Array
    loadings: Array

    def __post_init__(self) -> None:
        set_frozen_fields(self, tenors=_checked_tenors(self.tenors))
        if (self.intercepts.shape, self.loadings.shape) != (
            (len(self.tenors), len(self.years)),
            (len(self.tenors), self.factors.shape[-1]),
        ):
            raise InputError("give φ as tenors x years, and Ψ as tenors x states.")

    def discount(self, step: int, terms: Array) -> Array:
        position = np.interp(self.time[step], self.years, np.arange(len(self.years)))
        before, after = self.intercepts[:, [int(position), int(np.ceil(position))]].T
        intercept = interpolate_logs(self.tenors, before + position % 1 * (after - before), terms)
        loadings = interpolate_logs(self.tenors, self.loadings.T, terms)
        return np.asarray(np.exp(intercept + self.factors[:, step] @ loadings))

    @property
    def data_end(self) -> float:
        return float(self.tenors[-1])
