"""The yields of many bonds at once."""

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array


def yields_and_durations(
    flows: sparse.csr_array, time: Array, price: Array, frequency: Array
) -> tuple[Array, Array]:
    """Each bond's yield and modified duration at its dirty `price`; NaN where there is none.

    `time` has the years to each stored entry of `flows`, and yields compound `frequency` times
    a year. This is Newton's method on ln P(y), which is convex, so it converges.
    """
    counts, ones = np.diff(flows.indptr), np.ones(flows.shape[1])
    values, force = flows.copy(), np.zeros(len(price))
    with np.errstate(all="ignore"):
        for _ in range(50):
            value = values @ ones
            values.data *= time
            duration = values @ ones / value
            step = np.log(value / price) / duration
            force += step
            if not np.any(abs(step) > 1e-11):
                break
            values.data = flows.data * np.exp(np.repeat(-force, counts) * time)
        growth = np.where(abs(step) <= 1e-11, np.exp(force / frequency), np.nan)
        return frequency * (growth - 1), duration / growth
