"""What a fund takes from contributions, and the one yearly rate that sums up all its costs.

That rate is a reduction in yield: Italy's indicatore sintetico dei costi, which the regulator,
COVIP, has every fund state for the same standard saver.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pensopt.core.checks import Array, number
from pensopt.core.errors import InputError
from pensopt.programs.irr import InternalRate, least_net_growth

_STANDARD_PAYMENT, _STANDARD_RETURN, _HORIZONS = 2500.0, 0.04, (2, 5, 10, 35)
_ROUNDING = 1e-12  # relative, so that charges may take exactly all of a contribution


@dataclass(frozen=True)
class Charges:
    """What a fund takes from each contribution before it is invested.

    Of a contribution C, it invests C(1 - `on_contributions`) - `yearly`, less `joining` in the
    first year. What is already saved bears none. The internal rate of return still counts all of C
    as paid in. Charges that exceed a contribution are refused.

    Args:
        joining: taken once, in the first year, in money.
        yearly: taken every year, in money.
        on_contributions: the share of each contribution that is taken, as a decimal.
    """

    joining: float = 0.0
    yearly: float = 0.0
    on_contributions: float = 0.0

    def __post_init__(self) -> None:
        number("joining", self.joining, at_least=0)
        number("yearly", self.yearly, at_least=0)
        number("on_contributions", self.on_contributions, at_least=0, at_most=1)


def net_contributions(charges: Charges, contributions: Array) -> Array:
    """What is invested of `contributions`, which are years x (scenarios, or 1)."""
    net = _after_charges(charges, contributions)
    if (net < 0).any():
        year = int(np.argmax((net < 0).any(axis=1)))
        scenario = np.argmin(net[year])
        paid = contributions[year, scenario]
        raise InputError(
            f"charges of {paid - net[year, scenario]:,.6g} exceed the contribution of {paid:,.6g} "
            f"in year {year + 1}{' of a scenario' if np.ptp(net[year]) else ''}. Lower the "
            "charges, or raise contribution_rate."
        )
    return net


def cost_indicator(profiles: Sequence[str], fees: Array, charges: Charges) -> pd.DataFrame:
    """By profile and horizon, the yearly return that its fee and the `charges` take away."""
    columns = {f"years_{years}": _reduction_in_yield(fees, charges, years) for years in _HORIZONS}
    return pd.DataFrame({"profile": profiles, **columns})


def _after_charges(charges: Charges, contributions: Array) -> Array:
    """Each contribution less its charges. It is below 0 only where they really exceed it."""
    net = contributions * (1 - charges.on_contributions) - charges.yearly
    net[0] -= charges.joining
    return np.where(abs(net) <= _ROUNDING * contributions, 0.0, net)


def _reduction_in_yield(fees: Array, charges: Charges, years: int) -> Array:
    """By fee, the standard return less the saver's IRR, or NaN if the charges exceed a payment."""
    paid_in = np.full((years, 1), _STANDARD_PAYMENT)
    invested = _after_charges(charges, paid_in)
    if (invested < 0).any():
        return np.full(len(fees), np.nan)
    growth = (1 + _STANDARD_RETURN) * (1 - fees)
    wealth = growth[:, None] ** np.arange(years, 0, -1) @ invested[:, 0]
    irr = InternalRate(paid_in, least_net_growth(paid_in, invested, growth.min()), growth.max())
    is_free = (fees == 0) & (invested == paid_in).all()  # exactly 0, whatever the root's rounding
    return np.where(is_free, 0.0, _STANDARD_RETURN - irr.rate(wealth))
