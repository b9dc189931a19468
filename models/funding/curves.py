"""The curves on which a fund's liabilities and bond funds are valued, year by year."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np

from pensopt.core.checks import Array
from pensopt.core.errors import InputError, join_names, warn
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve
from pensopt.finance.extrapolation import MUCH
from pensopt.scenarios.path_curves import PathCurves

Discount: TypeAlias = Callable[[int, Array], Array]
"""v(t, t + term) from a year t and some terms: as paths x terms, or one row for all paths."""

_CHUNK_ENTRIES = 100_000  # paths x payments at once, which fit a processor's cache
_FEWEST_PATHS = 64  # in a chunk, however many payments there are
_TO_HAVE_CURVES = (
    "Give scenarios that have curves, such as columns spot_1 and spot_20 or an economy with a "
    "rate, or a short-rate curve with paths of `rate`."
)


def require_fixed_curve(curve: Curve | None, bond_funds: Mapping[str, float]) -> Curve:
    """The `curve`, for paths that have none of their own."""
    if bond_funds:
        raise InputError(
            "bond_funds need a curve on each path. On one fixed curve they would earn its rates "
            f"without risk. {_TO_HAVE_CURVES} Or give the bonds' returns as a series."
        )
    if curve is None:
        raise InputError(
            f"the liabilities cannot be valued. {_TO_HAVE_CURVES} Or add a curve, such as "
            'kind = "flat", to discount at fixed rates.'
        )
    return curve


def discounts_by_chunk(
    curves: PathCurves | Curve, paths: range, payments: int
) -> Iterator[tuple[slice, Discount]]:
    """The yearly `curves` of a few of the `paths` at a time, with their positions among them."""
    size = max(_CHUNK_ENTRIES // payments, _FEWEST_PATHS)
    for start in range(0, len(paths), size):
        chunk = slice(start, start + size)
        if isinstance(curves, Curve):
            yield chunk, partial(_forward_discount, curves)
        else:
            yield chunk, curves.select(np.array(paths[chunk])).discount


def _forward_discount(curve: Curve, year: int, terms: Array) -> Array:
    factors = curve.discount(year + np.append(0.0, terms))
    return np.asarray(factors[None, 1:] / factors[0])


def bond_fund_growth(discount: Discount, maturities: Array, years: int) -> Array:
    """What 1 in a bond of each maturity is worth a year later, as years x `maturities` x paths."""
    growth = [discount(t + 1, maturities - 1) / discount(t, maturities) for t in range(years)]
    return np.swapaxes(growth, 1, 2)


def warn_of_terms_beyond(
    curves: PathCurves, flows: CashFlows, bond_funds: Mapping[str, float]
) -> None:
    """Warn if much of the `flows`, or a bond fund, lies past the longest term of the `curves`."""
    end = curves.data_end
    beyond = (
        f"beyond {end:g} years, the longest term of the scenarios' curves, whose last forward "
        "rate is taken to go on. Give the scenarios longer rates."
    )
    values = abs(flows.amount) * curves.select(slice(1)).discount(0, flows.time)[0]
    if (late := values[flows.time > end].sum()) > MUCH * values.sum():
        warn(f"About {late / values.sum():.0%} of the liabilities' value lies {beyond}")
    if long := [name for name, maturity in bond_funds.items() if maturity > end]:
        warn(f"The bonds of {join_names(long)} mature {beyond}")
