"""Lee-Carter and Cairns-Blake-Dowd (CBD), fitted by binomial maximum likelihood.

The likelihood, the identifiability constraints and the count of parameters are those of Villegas,
Kaishev and Millossovich, "StMoMo: An R Package for Stochastic Mortality Modeling" (Journal of
Statistical Software, 2018). All parameters move at once, by Newton's method with step halving. CBD
is a logistic regression, so its maximum is unique. Lee-Carter is bilinear and may have several, so
it is started twice, and takes a step of Fisher scoring wherever its Hessian is indefinite.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from pensopt.core.checks import Array, Mask, choice, whole
from pensopt.core.errors import InputError, warn
from pensopt.scenarios.demography.experience import MortalityHistory, Window
from pensopt.scenarios.demography.trends import MortalityTrend, TrendFutures

TrendName: TypeAlias = Literal["lee-carter", "cbd"]

_MOST_STEPS, _MOST_HALVINGS = 100, 40
_SETTLED = 1e-8  # a full step that moves no logit by more than this ends the search
_LARGEST_LOGIT = 30.0  # a search that passes it is heading for a q of 0 or 1
_FEWEST_YEARS = 3  # two steps, for a sample covariance
_CANCELLING = 1e-6  # Σ b over Σ |b|, below which b cannot be scaled to sum to 1
_MISFIT, _BEYOND_CHANCE = 2, 5  # a factor on an age's deaths, and standard deviations of them
_MOSTLY = 0.5


@dataclass(frozen=True, eq=False)
class MortalityFit(MortalityTrend):
    """A `MortalityTrend` that was fitted, with the data and how well it fits them.

    Args:
        process: `lee-carter` or `cbd`.
        deaths: The deaths that were fitted, as ages x years, with 0 where a cell has no weight.
        exposure: Their central exposure in person-years, likewise.
        converged: Whether the search reached a maximum of the likelihood.
    """

    process: TrendName
    deaths: Array
    exposure: Array
    converged: bool

    @property
    def observations(self) -> int:
        """The number of cells that have weight."""
        return int(np.count_nonzero(self.exposure))

    @property
    def parameter_count(self) -> int:
        """ν, the number of free parameters. Lee-Carter's two sums each fix one."""
        return self.index.size + (2 * len(self.age) - 2 if self.process == "lee-carter" else 0)

    @property
    def log_likelihood(self) -> float:
        """L, with the binomial coefficient on counts that are rounded half to even."""
        from scipy.special import gammaln

        cells = _Cells.of(self.deaths, self.exposure)
        lives, deaths = np.round(cells.lives), np.round(cells.deaths)
        coefficients = gammaln(lives + 1) - gammaln(deaths + 1) - gammaln(lives - deaths + 1)
        return float(np.sum(cells.kernel(_logit(self)) + coefficients))

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2ν - 2L. Lower is better."""
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, ν ln(observations) - 2L. Lower is better."""
        return float(self.parameter_count * np.log(self.observations) - 2 * self.log_likelihood)

    @property
    def fitted_deaths(self) -> Array:
        """The deaths that the fit expects, as ages x years."""
        return _Cells.of(self.deaths, self.exposure).lives * _expit(_logit(self))

    @property
    def residuals(self) -> Array:
        """The deviance residuals, as ages x years. By chance alone they are standard normal."""
        from scipy.special import rel_entr

        lives, fitted = _Cells.of(self.deaths, self.exposure).lives, self.fitted_deaths
        half = rel_entr(self.deaths, fitted) + rel_entr(lives - self.deaths, lives - fitted)
        return np.asarray(np.sign(self.deaths - fitted) * np.sqrt(2 * np.maximum(half, 0)))

    def futures(self, paths: int, last_year: int, seed: int = 0) -> TrendFutures:
        """`MortalityTrend.futures`, with a warning if their spread is mostly sampling error."""
        if self._step_noise() > _MOSTLY * self.covariance[0, 0] > 0:
            warn(
                f"Chance in so few deaths explains most of the yearly moves of the {self.process} "
                "index, so its futures overstate the risk of the trend. Fit it to a larger "
                "population, such as a country's."
            )
        return super().futures(paths, last_year, seed)

    def _step_noise(self) -> float:
        """The variance that chance in two years' deaths gives to a step of the first index."""
        _, information = _Cells.of(self.deaths, self.exposure).derivatives(_logit(self))
        freedom = max(self.observations - self.parameter_count, 1)
        dispersion = min(np.sum(self.residuals**2) / freedom, 1)  # smoothed deaths have less
        return float(2 * dispersion * np.mean(1 / (self.loading[:, 0] ** 2 @ information)))


def fit_mortality(
    process: TrendName,
    history: MortalityHistory,
    ages: Sequence[int] | None = None,
    years: Sequence[int] | None = None,
    drop_cohorts: int = 0,
) -> MortalityFit:
    """Fit a trend of mortality to deaths and exposures, by maximum likelihood.

    The deaths D are binomial on E + D/2 lives, where E is the central exposure. A fit that has not
    converged is warned of.

    Args:
        process: `lee-carter`, in which logit q = a(x) + b(x) k(t), with Σ b = 1 and Σ k = 0; or
            `cbd`, Cairns-Blake-Dowd, in which it is k₁(t) + (x - the mean fitted age) k₂(t).
        history: The deaths and exposures, as from `read_mortality_history`.
        ages: The first and the last age to fit, in years. By default all.
        years: The first and the last calendar year to fit. By default all.
        drop_cohorts: How many of the oldest years of birth, and of the youngest, get no weight.

    Returns:
        The trend, which may be a life table's `improvement`. It has a(x) as `level`, b(x) as
            `loading` and k(t) as `index`; the `drift` and `covariance` of k's yearly steps;
            `log_likelihood`, `aic`, `bic`, `residuals` and `converged`; and the methods
            `dying(age, year)` and `futures(paths, last_year, seed)`, which go by calendar year.
    """
    choice("process", process, get_args(TrendName))
    if not isinstance(history, MortalityHistory):
        raise InputError(
            f"{process} needs a history of deaths and exposures. Give a MortalityHistory, as from "
            "read_mortality_history."
        )
    window = _without_cohorts(history.window(ages, years), drop_cohorts)
    _require_enough(process, window)
    trend, converged = _fit_cbd(window) if process == "cbd" else _fit_lee_carter(window)
    parameters = (trend.age, trend.year, trend.level, trend.loading, trend.index)
    fit = MortalityFit(*parameters, process, window.deaths, window.exposure, converged)
    if converged:
        _warn_of_misfit(fit)
    else:
        warn(
            f"The {process} fit has not converged, so its parameters and any projection are not to "
            "be relied on. That happens where deaths are few, or show no trend. Fit a larger "
            "population, or leave out the `ages` and `years` with the fewest deaths."
        )
    return fit


def _warn_of_misfit(fit: MortalityFit) -> None:
    """Warn if an age's deaths are far from those fitted, as a child's are from CBD's line."""
    actual, fitted = fit.deaths.sum(axis=1), fit.fitted_deaths.sum(axis=1)
    low, high = np.minimum(actual, fitted), np.maximum(actual, fitted)
    is_missed = (high > _MISFIT * low) & (high - low > _BEYOND_CHANCE * np.sqrt(high))
    if is_missed.any():
        first = np.argmax(is_missed)
        warn(
            f"The {fit.process} fit misses the deaths at {is_missed.sum()} of the ages by a factor "
            f"of over {_MISFIT}: at {fit.age[first]:g} it has {fitted[first]:,.0f}, where "
            f"{actual[first]:,.0f} died. Fit only pensioners' `ages`, or choose lee-carter."
        )


def _without_cohorts(window: Window, count: int) -> Window:
    """The `window` with nothing left of its `count` oldest and youngest years of birth."""
    whole("drop_cohorts", count, at_least=0)
    if len(window.age) < 2 or len(window.year) < _FEWEST_YEARS:
        raise InputError(
            f"a trend needs at least 2 ages and {_FEWEST_YEARS} years, and has {len(window.age)} "
            f"and {len(window.year)}. Widen `ages` and `years`, or give a longer history."
        )
    born = window.year - window.age[:, None]
    is_kept = (born >= born.min() + count) & (born <= born.max() - count)
    return window._replace(deaths=window.deaths * is_kept, exposure=window.exposure * is_kept)


def _require_enough(process: TrendName, window: Window) -> None:
    """Refuse a year or an age whose own parameters the data do not determine."""
    has_weight = window.exposure > 0
    fewest_ages = 2 if process == "cbd" else 1
    _require_data("year", window.year, has_weight.T, window.deaths.T, fewest_ages)
    if process == "lee-carter":
        _require_data("age", window.age, has_weight, window.deaths, 2)


def _require_data(name: str, axis: Array, has_weight: Mask, deaths: Array, fewest: int) -> None:
    if (is_short := has_weight.sum(axis=1) < fewest).any():
        raise InputError(
            f"{name} {axis[is_short][0]:g} has too few cells with weight to be fitted. Add its "
            f"rows to the history, lower drop_cohorts, or leave it out with `{name}s`."
        )
    if (has_none := ~deaths.any(axis=1)).any():
        raise InputError(
            f"{name} {axis[has_none][0]:g} has no deaths, so its mortality cannot be fitted. Leave "
            f"it out with `{name}s`, or fit a larger population."
        )


class _Cells(NamedTuple):
    """Binomial observations, as ages x years: `deaths` among `lives`, the initial exposure."""

    deaths: Array
    lives: Array

    @classmethod
    def of(cls, deaths: Array, exposure: Array) -> "_Cells":
        return cls(deaths, exposure + deaths / 2)

    def kernel(self, logit: Array) -> Array:
        """Each cell's log-likelihood, without the binomial coefficient."""
        return np.asarray(self.deaths * logit - self.lives * np.logaddexp(0, logit))

    def gain(self, logit: Array, move: Array) -> float:
        """What a `move` adds to the log-likelihood. A difference of two would drown in rounding."""
        growth = np.log1p(_expit(logit) * np.expm1(move))
        return float(np.sum(self.deaths * move - self.lives * growth))

    def derivatives(self, logit: Array) -> tuple[Array, Array]:
        """Each cell's score and information with respect to its `logit`."""
        dying = _expit(logit)
        return self.deaths - self.lives * dying, self.lives * dying * (1 - dying)


def _expit(logit: Array) -> Array:
    return np.asarray(np.exp(-np.logaddexp(0, -logit)))


def _logit(trend: MortalityTrend) -> Array:
    return np.asarray(trend.level[:, None] + trend.loading @ trend.index.T)


def _crude_logit(deaths: Array, lives: Array) -> Array:
    return np.asarray(np.log((deaths + 0.5) / (lives - deaths + 0.5)))


_Step: TypeAlias = tuple[Array | float, Array | float, Array]  # in level, loading and index


def _maximize(
    cells: _Cells, trend: MortalityTrend, newton_step: Callable[[_Cells, MortalityTrend], _Step]
) -> tuple[MortalityTrend, bool]:
    """Climb from a `trend`. Returns the last one reached, and whether it is a maximum.

    The test is on the logits and not on the likelihood, which also settles where no maximum exists.
    """
    for _ in range(_MOST_STEPS):
        logit = _logit(trend)
        try:
            step = newton_step(cells, trend)
        except np.linalg.LinAlgError:
            break
        if abs(_logit(_advance(trend, step, 1.0)) - logit).max() < _SETTLED:
            return _advance(trend, step, 1.0), True
        trials = (_advance(trend, step, 0.5**count) for count in range(_MOST_HALVINGS))
        better = next((trial for trial in trials if _is_ascent(cells, logit, _logit(trial))), None)
        if better is None:
            break
        trend = better
    return trend, False


def _advance(trend: MortalityTrend, step: _Step, share: float) -> MortalityTrend:
    level, loading, index = step
    return replace(
        trend,
        level=trend.level + share * level,
        loading=trend.loading + share * loading,
        index=trend.index + share * index,
    )


def _is_ascent(cells: _Cells, logit: Array, trial: Array) -> bool:
    move = trial - logit
    is_slight = abs(move).max() < 1000 * _SETTLED  # its gain is lost in the rounding of the logits
    return bool(abs(trial).max() < _LARGEST_LOGIT and (is_slight or cells.gain(logit, move) > 0))


def _fit_cbd(window: Window) -> tuple[MortalityTrend, bool]:
    cells, age = _Cells.of(window.deaths, window.exposure), window.age
    loading = np.column_stack([np.ones(len(age)), age - age.mean()])
    overall = _crude_logit(cells.deaths.sum(axis=0), cells.lives.sum(axis=0))
    index = np.column_stack([overall, np.zeros(len(overall))])
    start = MortalityTrend(age, window.year, np.zeros(len(age)), loading, index)
    return _maximize(cells, start, _cbd_step)


def _cbd_step(cells: _Cells, trend: MortalityTrend) -> _Step:
    """Each year is a regression of its own."""
    score, weight = cells.derivatives(_logit(trend))
    information = np.einsum("xt,xi,xj->tij", weight, trend.loading, trend.loading)
    return 0.0, 0.0, np.linalg.solve(information, (score.T @ trend.loading)[..., None])[..., 0]


def _fit_lee_carter(window: Window) -> tuple[MortalityTrend, bool]:
    cells = _Cells.of(window.deaths, window.exposure)
    ends = [_maximize(cells, start, _lee_carter_step) for start in _starts(window, cells)]
    # A search that has not converged wins only if it is clearly higher.
    trend, converged = max(ends, key=lambda end: cells.kernel(_logit(end[0])).sum() + 1e-3 * end[1])
    total, centre = trend.loading.sum(), trend.index.mean()
    if abs(total) < _CANCELLING * abs(trend.loading).sum():
        raise InputError(
            "mortality rises at some ages as much as it falls at others, so Lee-Carter's b cannot "
            "sum to 1. Choose other `ages`, or fit cbd."
        )
    level = trend.level + trend.loading[:, 0] * centre
    loading, index = trend.loading / total, (trend.index - centre) * total
    return replace(trend, level=level, loading=loading, index=index), converged


def _starts(window: Window, cells: _Cells) -> list[MortalityTrend]:
    """Two guesses: Lee and Carter's first singular vector, and the same b at every age."""
    level = _crude_logit(cells.deaths.sum(axis=1), cells.lives.sum(axis=1))
    excess = np.where(cells.lives > 0, _crude_logit(*cells) - level[:, None], 0)
    singular = np.linalg.svd(excess, full_matrices=False)[0][:, :1]
    flat = np.full_like(singular, len(level) ** -0.5)
    return [
        MortalityTrend(window.age, window.year, level, loading, excess.T @ loading)
        for loading in (singular, flat)
    ]


def _lee_carter_step(cells: _Cells, trend: MortalityTrend) -> _Step:
    """A step in a, b and k that is square to the two directions in which the logits stay put."""
    from scipy.linalg import cho_factor, cho_solve

    score, weight = cells.derivatives(_logit(trend))
    b, k, ages = trend.loading[:, 0], trend.index[:, 0], len(trend.age)
    gradient = np.concatenate([score.sum(axis=1), score @ k, b @ score])
    a_with_b, a_with_k = np.diag(weight @ k), weight * b[:, None]

    def solve(b_with_k: Array) -> Array:
        information = np.block(
            [
                [np.diag(weight.sum(axis=1)), a_with_b, a_with_k],
                [a_with_b, np.diag(weight @ k**2), b_with_k],
                [a_with_k.T, b_with_k.T, np.diag(b**2 @ weight)],
            ]
        )
        # Penalties on stretching b and on shifting k take the place of the two constraints.
        information[ages : 2 * ages, ages : 2 * ages] += np.outer(b, b) * np.mean(weight @ k**2)
        information[2 * ages :, 2 * ages :] += np.mean(b**2 @ weight)
        return np.asarray(cho_solve(cho_factor(information), gradient))

    try:
        step = solve(a_with_k * k - score)
    except np.linalg.LinAlgError:
        step = solve(a_with_k * k)
    return step[:ages], step[ages : 2 * ages, None], step[2 * ages :, None]
