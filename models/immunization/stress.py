"""Net value after the curve moves."""

import numpy as np
import pandas as pd

from pensopt.core.cashflows import CashFlows
from pensopt.core.checks import Array
from pensopt.core.curves import Curve

PARALLEL = (-0.02, -0.01, -0.005, -0.002, 0.0, 0.002, 0.005, 0.01, 0.02)
TWISTS = (0.005, 0.01)
_KINDS = ["parallel"] * len(PARALLEL) + ["steepening"] * len(TWISTS) + ["flattening"] * len(TWISTS)


def _values(flows: CashFlows, curve: Curve) -> Array:
    """A steepening by s moves the spot rate by -s today, rising evenly to +s from 30 years on."""
    slope = np.minimum(flows.time / 15 - 1, 1)
    twists = np.outer(TWISTS, slope)
    moves = np.vstack([np.outer(PARALLEL, np.ones_like(slope)), twists, -twists])
    return curve.shifted_discount(flows.time, moves) @ flows.amount


def shift_table(assets: CashFlows, liabilities: CashFlows, curve: Curve) -> pd.DataFrame:
    held, owed = _values(assets, curve), _values(liabilities, curve)
    return pd.DataFrame(
        {
            "kind": _KINDS,
            "shift": [*PARALLEL, *TWISTS, *TWISTS],
            "assets": held,
            "liabilities": owed,
            "net_value": held - owed,
        }
    )
