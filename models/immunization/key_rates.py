"""Key-rate sensitivities: a fund's rate and inflation risks, split among key tenors.

A move of the curve is taken to be linear between the tenors, and level beyond them. Its first-order
effect is then a sum over the tenors, with each payment shared between its two neighbours. See Ho
(1992), Journal of Fixed Income 2(2).
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array
from pensopt.finance.risk_measures import key_rate_weights
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.instruments import weighted_sums

_FEW_TENORS = 12  # up to which a product with dense weights is the quicker


def key_rate_risks(fund: Fund, tenors: Sequence[float], by: str) -> tuple[dict[str, Array], Array]:
    """Σ wₖ t x v at each tenor k: the portfolio's by variable, and the liabilities' less equities'.

    `by` names the term that asks, for the error if the model has no curve.
    """
    curve, owed = fund.required_curve(by), fund.liabilities
    assets = {
        i.name: _by_tenor(i.flows, i.time, i.time * curve.discount(i.time) / i.nominal, tenors)
        for i in fund.risky_instruments
    }
    risk = owed.time * owed.amount * fund.liability_curve(by).discount(owed.time)
    equities = fund.equity_exposure(lambda time: key_rate_weights(time, tenors).toarray() * time)
    weights = key_rate_weights(owed.time, tenors)
    # With a curve for each path, the risk is paths x 1 x times.
    by_tenor = weights @ risk if risk.ndim == 1 else weighted_sums(weights, risk[:, 0])
    return assets, by_tenor - equities


def key_inflation_risks(
    fund: Fund, tenors: Sequence[float], by: str
) -> tuple[dict[str, Array], Array]:
    """Σ wₖ τ x* v at each tenor k: the portfolio's by variable, and the liabilities'.

    `by` names the term that asks, for the error if the model has no curve.
    """
    curve, owed = fund.required_curve(by), fund.liabilities
    assets = {
        i.name: _by_tenor(i.inflation_risk, i.time, curve.discount(i.time) / i.nominal, tenors)
        for i in fund.risky_instruments
    }
    moving = 0.0 if owed.moving is None else owed.moving
    risk = owed.time * moving * fund.liability_curve(by).discount(owed.time)
    return assets, key_rate_weights(owed.time, tenors) @ risk


def _by_tenor(
    payments: sparse.csr_array, time: Array, factor: Array, tenors: Sequence[float]
) -> Array:
    """Tenors x positions: the sums of the `payments` × `factor` that fall to each tenor.

    A `factor` of paths x 1 x times gives such a table for each path.
    """
    weights = key_rate_weights(time, tenors)
    if factor.ndim > 1:
        sums = weighted_sums(_split_payments(payments, weights), factor)
        return sums.reshape(len(factor), len(tenors), payments.shape[0])
    if len(tenors) <= _FEW_TENORS:
        return weighted_sums(payments, weights.toarray() * factor)
    return np.asarray((payments @ (weights @ sparse.diags_array(factor)).T).toarray().T)


def _split_payments(payments: sparse.csr_array, weights: sparse.csr_array) -> sparse.csr_array:
    """The part of each of the `payments` that falls to each tenor: a block of rows for each."""
    (positions, times), entries = payments.shape, payments.tocoo()
    shares = weights.tocsc()[:, entries.col].tocoo()
    tenor, entry = shares.row, shares.col
    places = tenor * positions + entries.row[entry], entries.col[entry]
    shape = weights.shape[0] * positions, times
    return sparse.csr_array((shares.data * entries.data[entry], places), shape=shape)
