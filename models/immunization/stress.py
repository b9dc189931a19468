"""Stress tests: net value after the curve, or expected inflation, moves.

Every payment is valued again in full, so the figures include convexity.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.checks import Array
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve
from pensopt.finance.spread_curve import at_spread
from pensopt.models.sensitivities import PaymentStream

PARALLEL = (-0.02, -0.01, -0.005, -0.002, 0.0, 0.002, 0.005, 0.01, 0.02)
TWISTS = (0.005, 0.01)
INFLATION = tuple(shift for shift in PARALLEL if shift)
_KINDS = ["parallel"] * len(PARALLEL) + ["steepening"] * len(TWISTS) + ["flattening"] * len(TWISTS)


def _stressed_discounts(time: Array, curve: Curve) -> Array:
    """Shifts x times: the discount factors after each parallel shift and each twist.

    A steepening by s moves the spot rate by -s today, rising evenly to +s from 30 years on.
    """
    slope = np.clip(time / 15 - 1, -1, 1)
    twists = np.outer(TWISTS, slope)
    moves = np.vstack([np.outer(PARALLEL, np.ones_like(slope)), twists, -twists])
    return curve.shifted_discount(time, moves)


def shift_table(
    assets: CashFlows,
    liabilities: CashFlows,
    curve: Curve,
    values: Mapping[str, Any],
    spread: float = 0.0,
) -> pd.DataFrame:
    """The stressed values of `assets` and `liabilities`, for each move of the `curve`.

    The liabilities keep their `spread` over it. Any equities in a result's `values` move like a
    zero-coupon bond of their duration, and any growth assets keep today's amount.
    """
    held = _stressed_discounts(assets.time, curve) @ assets.amount + values.get("growth", 0.0)
    owed = _stressed_discounts(liabilities.time, at_spread(curve, spread)) @ liabilities.amount
    if "equity_value" in values:
        discounts = _stressed_discounts(np.array([values["equity_duration"]]), curve)[:, 0]
        held += values["equity_value"] * discounts / discounts[PARALLEL.index(0)]
    return pd.DataFrame(
        {
            "kind": _KINDS,
            "shift": [*PARALLEL, *TWISTS, *TWISTS],
            "assets": held,
            "liabilities": owed,
            "net_value": held - owed,
        }
    )


def with_inflation_shifts(
    table: pd.DataFrame, assets: PaymentStream, liabilities: PaymentStream, curve: Curve
) -> pd.DataFrame:
    """A shift `table` with rows for moves in expected inflation, while `curve` stays as it is."""

    def changes(side: PaymentStream) -> Array:
        by_shift = np.array([side.inflation_change(shift) for shift in INFLATION])
        return by_shift @ side.discount(curve)

    today = table.iloc[PARALLEL.index(0)]
    held, owed = today["assets"] + changes(assets), today["liabilities"] + changes(liabilities)
    rows = {"shift": INFLATION, "assets": held, "liabilities": owed, "net_value": held - owed}
    return pd.concat([table, pd.DataFrame({"kind": "inflation", **rows})], ignore_index=True)
