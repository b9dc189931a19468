"""A smooth curve through bond prices."""

import numpy as np

from pensopt.core.bonds import Bonds
from pensopt.core.checks import Array
from pensopt.core.curves import Svensson
from pensopt.core.errors import InputError

_START_TAUS = ((1.0, 5.0), (2.0, 12.0), (5.0, 25.0), (0.5, 15.0), (10.0, 2.0))
_BOUNDS = ([-0.5, -1, -1, -1, 0.1, 0.1], [0.9, 1, 1, 1, 50, 50])


def fit_svensson(bonds: Bonds) -> Svensson:
    """Least squares on price errors over money duration, which are nearly yield errors.

    The problem has several local minima, so the best of five starts is kept.
    """
    from scipy.optimize import least_squares

    if bonds.price is None or len(bonds) < 6:
        raise InputError(
            "fitting a Svensson curve needs at least 6 bonds with prices. "
            "Give more, or give beta0 to beta3, tau1 and tau2."
        )
    # Bonds about to mature have noisy yields: do not let them steer the fit.
    duration = np.fmax(bonds.analytics["modified_duration"].to_numpy(), 0.5)
    level = float(np.clip(bonds.analytics["yield"].fillna(0).median(), -0.4, 0.8))

    def errors(parameters: Array) -> Array:
        model = bonds.flows @ Svensson(*parameters).discount(bonds.time)
        return np.asarray(1e4 * (model / bonds.dirty_price - 1) / duration)

    fits = [
        least_squares(errors, [level, 0, 0, 0, *taus], bounds=_BOUNDS, x_scale="jac")
        for taus in _START_TAUS
    ]
    return Svensson(*map(float, min(fits, key=lambda fit: fit.cost).x))
