"""Residual risk: the tracking error that key tenors miss, and the tenors that would catch it.

A few key tenors see only part of the risk: K bonds can cancel the exposures at K tenors, and leave
all that lies between and beyond them. The full figure follows the rate at every payment date, or
at all the tenors of a history.

The correlation (shorter / longer)^decay is that of an Ornstein-Uhlenbeck process in the logarithm
of the tenor. That process is Markov, so the variance of a sum over n dates takes n steps, and no
matrix.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pensopt.core.checks import Array, Indices, Mask
from pensopt.core.errors import collect_warnings
from pensopt.finance.curve_history import CurveHistory
from pensopt.finance.risk_measures import key_rate_weights
from pensopt.models.immunization.fund import Fund, asset_payments
from pensopt.models.immunization.tracking import RiskModel

# Two figures differ materially if their gap passes both of these.
_MATERIAL_SHARE = 0.1  # of the smaller figure
_MATERIAL_FLOOR = 0.005  # of the tracking error with no bonds
_RESIDUAL_SHARE = 0.4  # of a figure: so much independent risk adds under a tenth to it


def differ_materially(at_tenors: float, full: float, unhedged: float) -> bool:
    """Whether the figure `at_tenors` would mislead, given the `full` and `unhedged` ones."""
    margin = max(_MATERIAL_SHARE * min(at_tenors, full), _MATERIAL_FLOOR * unhedged)
    return bool(abs(full - at_tenors) > margin)


@dataclass(frozen=True, eq=False)
class DatedRisk:
    """By `time`, the value that the assets and the liabilities gain per unit move in a rate."""

    time: Array
    assets: Array
    liabilities: Array


def dated_risks(fund: Fund, point: Mapping[str, Array]) -> tuple[DatedRisk, DatedRisk]:
    """The risks from interest rates, and from inflation, of the positions in a `point`."""
    curve = fund.required_curve("tracking error")
    sides = asset_payments(fund, point), fund.liability_payments
    equity_years = [] if fund.equity is None else [fund.equity.duration]
    time = np.unique(np.concatenate([sides[0].time, sides[1].time, equity_years]))
    time = time[time > 0] if time[-1] > 0 else np.ones(1)

    def by_date(when: Array, risk: Array) -> Array:
        return np.asarray(np.bincount(np.searchsorted(time, when), risk, len(time)), float)

    rate, inflation = [], []
    for side in sides:
        discount = side.discount(curve)
        rate.append(by_date(side.time, side.time * side.amount * discount))
        inflation.append(by_date(side.time, side.inflation_risk * discount))
    if equity_years:  # a duration below 0 goes with the shortest rate
        rate[1] -= by_date(np.array(equity_years), np.array([fund.equity_exposure(np.asarray)]))
    return DatedRisk(time, *rate), DatedRisk(time, *inflation)


@dataclass(frozen=True, eq=False)
class AssumedMoves:
    """Rates whose `volatility` is linear between the `tenors`, and level beyond them."""

    tenors: Array
    volatility: Array
    decay: float

    def volatility_at(self, time: Array) -> Array:
        """The yearly standard deviation of the rate for each `time`."""
        return np.asarray(np.interp(time, self.tenors, self.volatility))

    def deviation(self, time: Array, risk: Array) -> float:
        """The standard deviation of Σ `risk` × the move in the rate for each rising `time`."""
        correlation = np.append(0.0, (time[:-1] / time[1:]) ** self.decay)  # with the date before
        loadings, later_exposure = [], 0.0
        exposure = risk * self.volatility_at(time)
        for dated_exposure, link in zip(
            exposure[::-1].tolist(), correlation[::-1].tolist(), strict=True
        ):
            loadings.append(dated_exposure + later_exposure)
            later_exposure = link * loadings[-1]
        return float(np.linalg.norm(np.sqrt(1 - correlation**2) * loadings[::-1]))

    def interpolation_error(self, time: Array, tenors: Array) -> Array:
        """The standard deviation of each `time`'s move, less what the `tenors` imply for it."""
        after = np.searchsorted(tenors, time)
        lower, upper = tenors[np.maximum(after - 1, 0)], tenors[np.minimum(after, len(tenors) - 1)]
        share = np.divide(time - lower, upper - lower, np.zeros(len(time)), where=upper > lower)
        parts = (time, 1.0), (lower, share - 1), (upper, -share)
        variance = sum(a * b * self._covariance(s, t) for s, a in parts for t, b in parts)
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    def _covariance(self, first: Array, second: Array) -> Array:
        ratio = np.minimum(first, second) / np.maximum(first, second)
        scale = self.volatility_at(first) * self.volatility_at(second)
        return np.asarray(scale * ratio**self.decay)


@dataclass(frozen=True, eq=False)
class PastMoves:
    """Rates that move as they did in a history: by this `covariance` between all its `tenors`."""

    tenors: Array
    covariance: Array

    def deviation(self, time: Array, risk: Array) -> float:
        """The standard deviation of Σ `risk` × the move in the rate for each `time`."""
        exposure = key_rate_weights(time, self.tenors) @ risk
        return float(np.sqrt(max(exposure @ self.covariance @ exposure, 0)))


Moves = AssumedMoves | PastMoves


def moves_of(model: RiskModel) -> tuple[Moves | None, Moves | None]:
    """How interest rates move in a `model`, and how inflation does. None if they do not."""

    def moves(
        volatility: float | Sequence[float] | None, past: CurveHistory | None
    ) -> Moves | None:
        if past is not None:
            with collect_warnings():  # those that bear on the model's own tenors have been given
                return PastMoves(past.tenors, past.covariance(past.tenors))
        if volatility is None or not np.any(volatility):
            return None
        tenors = np.array(model.tenors, float)
        return AssumedMoves(tenors, np.full(len(tenors), volatility, float), model.decay)

    return (
        moves(model.volatility, model.history),
        moves(model.inflation_volatility, model.inflation_history),
    )


class FullRisk:
    """A portfolio's `risks` by date, under the `moves` of interest rates and of inflation.

    `other_error` is its tracking error from growth assets and spreads, which no tenor affects.
    """

    def __init__(
        self, risks: Sequence[DatedRisk], moves: Sequence[Moves | None], other_error: float = 0.0
    ) -> None:
        pairs = list(zip(risks, moves, strict=True))
        self._sources = [(risk, move) for risk, move in pairs if move is not None]
        self.rate_error, self.inflation_error = (
            0.0 if move is None else move.deviation(risk.time, risk.assets - risk.liabilities)
            for risk, move in pairs
        )
        self.error = float(np.hypot(np.hypot(self.rate_error, self.inflation_error), other_error))
        unhedged = [move.deviation(risk.time, risk.liabilities) for risk, move in self._sources]
        self.unhedged = float(np.linalg.norm(unhedged))

    @property
    def has_moves(self) -> bool:
        """Whether rates or inflation move at all, so that the tenors matter."""
        return bool(self._sources)

    @property
    def where(self) -> str:
        """In words, where the rates are followed."""
        places = {AssumedMoves: "every payment date", PastMoves: "all the history's tenors"}
        return " and ".join(dict.fromkeys(places[type(move)] for _, move in self._sources))

    def closing_tenors(self, tenors: Array, at_tenors: float, fund: Fund, max_count: int) -> Array:
        """More `tenors`, up to `max_count`, with which a solve would leave little residual risk.

        `at_tenors` is the tracking error that they now give. A history's are taken first. Then the
        intervals that could hide most are split, round by round. A new solve will hold other
        bonds, so all the maturities on offer to the `fund` count, and not only those held.
        """
        refined, maturities = tenors, _maturities(fund)
        for _, move in self._sources:
            if isinstance(move, PastMoves):
                refined = _with_evenly_spaced(refined, _round_inwards(move.tenors), max_count)
        tolerance = max(
            _RESIDUAL_SHARE * min(at_tenors, self.error), _MATERIAL_FLOOR * self.unhedged
        )
        assumed = [(risk, move) for risk, move in self._sources if isinstance(move, AssumedMoves)]
        if assumed and fund.short_limit:
            # Long and short positions of any size could offset each other unseen.
            refined = _with_evenly_spaced(refined, maturities.round(4).clip(1e-4), max_count)
        while assumed:
            time = assumed[0][0].time
            by_source = [
                _residual_risks(risk, move, refined, np.isin(time, maturities))
                for risk, move in assumed
            ]
            residual, contribution = (
                np.linalg.norm(part, axis=0) for part in zip(*by_source, strict=True)
            )
            if np.linalg.norm(residual) <= tolerance:
                break
            count = min(
                np.count_nonzero(residual >= 0.7 * residual.max()), max_count - len(refined)
            )
            interval, worst = np.searchsorted(refined, time), np.argsort(-residual)[:count]
            finer = _with_dates(refined, time[_argmax_by_group(contribution, interval, worst)])
            if len(finer) == len(refined):
                break
            refined = finer
        return refined


def _with_evenly_spaced(tenors: Array, candidates: Array, max_count: int) -> Array:
    """The `tenors` with all the `candidates`, or with as many of them as make `max_count`."""
    candidates = np.setdiff1d(candidates, tenors)
    places = np.linspace(len(candidates) - 1, 0, min(len(candidates), max_count - len(tenors)))
    return np.union1d(tenors, candidates[places.round().astype(int)])


def _maturities(fund: Fund) -> Array:
    """The times of the last payments of all the positions on offer."""
    maturities = []
    for instrument in fund.risky_instruments:
        flows = instrument.flows
        if instrument.is_linked:  # an inflation swap has no expected flows
            flows = abs(flows) + abs(instrument.inflation_risk)
        last = np.maximum.reduceat(flows.indices, flows.indptr[:-1][np.diff(flows.indptr) > 0])
        maturities.append(instrument.time[last])
    return np.unique(np.concatenate(maturities))


def _residual_risks(
    risk: DatedRisk, move: AssumedMoves, tenors: Array, is_maturity: Mask
) -> tuple[Array, Array]:
    """The risk that each interval between `tenors` could hide, and each date's contribution.

    It is that of the payments there, or of one bond that hedges the whole interval if that is more.
    """
    error = move.interpolation_error(risk.time, tenors)
    interval = np.searchsorted(tenors, risk.time)
    size = np.maximum(abs(risk.assets), abs(risk.liabilities))
    at_tenors = key_rate_weights(risk.time, tenors) @ size
    at_ends = np.maximum(np.append(0, at_tenors), np.append(at_tenors, 0))
    contribution = error * np.maximum(size, at_ends[interval] * is_maturity)
    residual = np.bincount(interval, error * size, len(tenors) + 1)
    np.maximum.at(residual, interval, contribution)
    return np.asarray(residual, float), contribution


def _argmax_by_group(values: Array, group: Indices, groups: Indices) -> Indices:
    """The position of the largest of the `values` in each of these `groups`."""
    order = np.lexsort((values, group))  # `group` is already sorted
    return order[np.searchsorted(group, groups, side="right") - 1]


def _with_dates(tenors: Array, dates: Array) -> Array:
    """The `tenors` with each date to two decimals, or to four if that tenor is already there."""
    rough = dates.round(2)
    added = np.where(np.isin(rough, tenors) | (rough == 0), dates.round(4), rough)
    return np.union1d(tenors, added[added > 0])


def _round_inwards(tenors: Array) -> Array:
    """Round `tenors` to four decimals within their range: a history warns of one outside it."""
    first, last = np.ceil(1e4 * tenors[0] - 1e-6) / 1e4, np.floor(1e4 * tenors[-1] + 1e-6) / 1e4
    return np.asarray(np.clip(tenors.round(4), first, last))
