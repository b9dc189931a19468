"""Warnings for values that rest on a curve beyond its data."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from pensopt.core.cashflows import CashFlows
from pensopt.core.checks import Array
from pensopt.core.curves import Curve
from pensopt.core.errors import listed, warn

MUCH = 0.05  # of a value
_NEAR = 0.25  # years; leap days alone can put a dated payment just past its tenor


def warn_of_flows_beyond(flows: CashFlows, curve: Curve) -> None:
    """Warn if much of the value of `flows`, counted without signs, lies past the curve's data."""
    beyond = flows.time > curve.data_end + _NEAR
    if not beyond.any():
        return
    values = abs(flows.amount) * curve.discount(flows.time)
    if values[beyond].sum() > MUCH * values.sum():
        warn(
            f"{values[beyond].sum() / values.sum():.0%} of the value of the payments to year "
            f"{flows.time[-1]:.4g} lies {_beyond(curve)}"
        )


def warn_of_bonds_beyond(
    ids: Sequence[str], time: Array, flows: sparse.csr_array, curve: Curve
) -> None:
    """The same for each of the bonds `ids`, whose `flows` are bonds x `time`."""
    beyond = time > curve.data_end + _NEAR
    if not beyond.any():
        return
    discount, sizes = curve.discount(time), abs(flows)
    much = sizes @ (discount * beyond) > MUCH * (sizes @ discount)
    if much.any():
        warn(f"Much of the curve's price of {listed(np.array(ids)[much], 3)} lies {_beyond(curve)}")


def _beyond(curve: Curve) -> str:
    end = curve.data_end
    at_end, year_on = curve.discount(np.array([end, end + 1]))
    return (
        f"beyond year {end:.4g}, the curve's last bond or point. From there it is extrapolated at "
        f"a forward rate of {at_end / year_on - 1:.2%} a year. Give a longer curve, or try others."
    )
