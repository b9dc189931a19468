"""A smooth curve through bond prices."""

from dataclasses import replace

import numpy as np

from pensopt.core.bonds import Bonds
from pensopt.core.checks import Array
from pensopt.core.curves import Svensson
from pensopt.core.errors import InputError, listed, warn

_START_TAUS = ((1.0, 5.0), (2.0, 12.0), (5.0, 25.0), (0.5, 15.0), (10.0, 2.0))
_BOUNDS = ([-0.5, -1, -1, -1, 0.1, 0.1], [0.9, 1, 1, 1, 50, 50])
_NAMES = ("beta0", "beta1", "beta2", "beta3", "tau1", "tau2")
_POOR_RMS, _POOR_WORST = 20.0, 75.0  # basis points of yield
_LATE_START = 5.0  # years


def fit_svensson(bonds: Bonds) -> Svensson:
    """Least squares on price errors over money duration, which are nearly yield errors.

    The problem has several local minima, so the best of five starts is kept. `bonds` are at
    least six, with prices. The curve holds a nearly level forward rate past the last of them. A
    poor fit is warned of.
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
    best = min(fits, key=lambda fit: fit.cost)
    _warn_of_poor_fit(bonds, best.x, best.fun)
    maturity = (bonds.flows != 0).multiply(bonds.time).max(axis=1).toarray()
    if maturity.min() > _LATE_START:
        warn(
            f"The first bond matures in {maturity.min():.3g} years, so the fitted curve is "
            "extrapolated before that. Add shorter bonds."
        )
    return replace(Svensson(*map(float, best.x)), last_maturity=float(maturity.max()))


def _warn_of_poor_fit(bonds: Bonds, parameters: Array, errors: Array) -> None:
    """The parameters offset each other, so one at its bound matters only if the fit suffers."""
    rms, worst = float(np.sqrt(np.mean(errors**2))), np.argsort(-abs(errors))[:3]
    if rms <= _POOR_RMS and abs(errors[worst[0]]) <= _POOR_WORST:
        return
    misses = listed(f"{bonds.id[bond]} by {abs(errors[bond]):.0f} bp" for bond in worst)
    at_bound = np.isclose(parameters, _BOUNDS, rtol=1e-3).any(axis=0)
    stuck = f" At a search bound: {listed(np.array(_NAMES)[at_bound])}." if at_bound.any() else ""
    warn(
        f"The Svensson curve is a poor fit: its rms yield error is {rms:.0f} bp, and it misses "
        f"{misses}.{stuck} Check the prices, and fit to bonds of one issuer and kind."
    )
