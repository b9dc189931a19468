"""Tracking error: the yearly standard deviation of the portfolio's value less the liabilities'.

To first order, net value moves by g'Δ, for key-rate sensitivities g and moves Δ of covariance C.
With C = F'F from its principal components, the tracking error is the Euclidean norm of F g, which
is linear in the positions. So to minimize it is a convex quadratic program, and a limit on it is a
second-order cone. Growth assets and credit spreads add factors of their own, which are taken to be
independent of each other, and of rates and inflation.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import numpy as np

from pensopt.core.checks import Array, number, numbers
from pensopt.core.errors import InputError, show, warn
from pensopt.core.registry import register
from pensopt.core.reprs import SHOWN_IF_SET, Brief
from pensopt.finance.curve_history import CurveHistory
from pensopt.finance.risk_measures import KEY_TENORS
from pensopt.models.immunization import formulas
from pensopt.models.immunization.constraints import check_tenors
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.key_rates import key_inflation_risks, key_rate_risks
from pensopt.models.immunization.returns import tie_cost
from pensopt.models.immunization.row_kinds import DeclaresRows, RowKind
from pensopt.programs.cones import SecondOrderCone
from pensopt.programs.terms import Objective, Term, Variables

_LARGEST_VOLATILITY = 0.1  # a volatility above this is taken for a percentage
_LEAST_FACTOR_UNIT = 1e-3  # of the liabilities' risk: the least unit for the factors of a limit


@dataclass(frozen=True, eq=False)
class Factors:
    """Independent sources of risk: each moves net value by `assets` @ positions - `liabilities`.

    That is in money, for a move of one yearly standard deviation. The first `rate_count` move
    interest rates, and the next inflation. The last are `growth_count` that move growth assets, and
    then `spread_count` that move credit spreads. `size` is the typical tracking error. `columns`
    says where each instrument's positions lie among the columns of `assets`, in order.
    """

    assets: Array
    liabilities: Array
    rate_count: int
    size: float
    columns: Mapping[str, slice] = field(default_factory=lambda: {"face": slice(None)})
    growth_count: int = field(default=0, metadata=SHOWN_IF_SET)
    spread_count: int = field(default=0, metadata=SHOWN_IF_SET)

    @property
    def sources(self) -> list[str]:
        """What each factor moves: `rate`, `inflation`, `growth` or `spread`."""
        first = ["rate"] * self.rate_count
        last = ["growth"] * self.growth_count + ["spread"] * self.spread_count
        return first + ["inflation"] * (len(self.liabilities) - len(first) - len(last)) + last

    def positions(self, point: Mapping[str, Array]) -> Array:
        """The values in a `point` that the columns of `assets` stand for."""
        return np.concatenate([point[name] for name in self.columns])

    def errors(self, positions: Array) -> dict[str, float]:
        """The tracking error with these `positions`, and its part from each source.

        Rates and inflation always have a part. The others have one only if they have a factor.
        """
        net, sources = self.assets @ positions - self.liabilities, np.array(self.sources)
        errors = {"tracking_error": float(np.linalg.norm(net))}
        for source in dict.fromkeys(["rate", "inflation", *self.sources]):
            errors[f"{source}_tracking_error"] = float(np.linalg.norm(net[sources == source]))
        return errors

    def terms(
        self, variables: str, rows: str, unit: float, symbol: str = "", formula: str = ""
    ) -> Iterator[Term]:
        """A variable for each factor, of this `unit`, and the rows that define them."""
        count, counts = len(self.liabilities), Counter(self.sources)
        labels = [f"{source}-{index + 1}" for source in counts for index in range(counts[source])]
        yield Variables(variables, labels, -np.inf, unit=unit, symbol=symbol)
        loadings = {name: self.assets[:, span] for name, span in self.columns.items()}
        loadings[variables] = -np.eye(count)
        target = self.liabilities
        yield RowKind.RISK_FACTOR.rows(loadings, target, target, labels, name=rows, formula=formula)


@dataclass(frozen=True, eq=False)
class RiskModel(Brief):
    """How interest rates and inflation move, as `MinTrackingError` and `TrackingError` see it.

    Args:
        volatility: σ, the standard deviation of a year's change in rates, as a decimal: one for all
            tenors, or one for each. Give this or `history`.
        inflation_volatility: the same for expected inflation. By default 0.
        tenors: the maturities at which rates move, in years, rising.
        decay: how fast the correlation falls between two tenors. It is (shorter / longer)^decay, so
            with 0 they all move together.
        history: past yield curves, whose changes give the covariances in place of `volatility`.
        inflation_history: past curves of expected inflation, in place of `inflation_volatility`.
    """

    volatility: float | Sequence[float] | None = None
    inflation_volatility: float | Sequence[float] | None = None
    tenors: Sequence[float] = KEY_TENORS
    decay: float = 0.25
    history: CurveHistory | None = None
    inflation_history: CurveHistory | None = None

    def __post_init__(self) -> None:
        check_tenors(self.tenors)
        number("decay", self.decay, at_least=0)
        for key in ("history", "inflation_history"):
            if not isinstance(history := getattr(self, key), CurveHistory | None):
                raise InputError(
                    f"{key} must be a CurveHistory, not {show(history)}. Use read_curve_history."
                )
        if (self.volatility is None) == (self.history is None):
            raise InputError(
                "tracking error needs either volatility, such as 0.01 for one point a year, or a "
                "history of curves. Give one of the two."
            )
        inflation_moves = self._volatilities("inflation_volatility").any()
        if inflation_moves and self.inflation_history is not None:
            raise InputError("inflation_volatility and inflation_history are both given. Keep one.")
        self._volatilities("volatility")  # to check it. With 0, the fund may still have other risks

    def factors(self, fund: Fund) -> Factors:
        """Split a fund's risk into independent factors: the principal components of the moves.

        Args:
            fund: the model's bonds, liabilities and curve.

        Returns:
            The factors. When each moves by one yearly standard deviation, net value moves by
                `assets` @ positions - `liabilities`, in money. The tracking error is the norm of
                that vector.
        """
        by = "tracking error"
        assets, owed = key_rate_risks(fund, self.tenors, by)
        root = _covariance_root(self._covariance("volatility", self.history))
        parts = [(root @ _side_by_side(assets), root @ owed)]
        if _has_linked_flows(fund):
            assets, owed = key_inflation_risks(fund, self.tenors, by)
            linked_root = _covariance_root(
                self._covariance("inflation_volatility", self.inflation_history)
            )
            parts.append((linked_root @ _side_by_side(assets), linked_root @ owed))
        matrix, target = (np.concatenate(side) for side in zip(*parts, strict=True))
        growth, spread = growth_loadings(fund), spread_loadings(fund)
        if not len(target) + len(growth) + len(spread):
            raise InputError(
                "every volatility is 0, or moves nothing in the fund, so there is no tracking "
                "error. Give a volatility above 0, or a history in which rates change."
            )
        columns = _column_spans(assets if fund.growth is None else assets | {"growth": growth})
        matrix = _stack_loadings(matrix, growth, spread)
        target = np.pad(target, (0, len(growth) + len(spread)))
        size = np.linalg.norm(target) or abs(matrix).max() * fund.unit or fund.unit
        return Factors(matrix, target, len(root), float(size), columns, len(growth), len(spread))

    def _warn_of_omissions(self, fund: Fund) -> None:
        if fund.equity is not None and fund.equity.share:
            warn(
                f"Tracking error counts the {fund.equity.share:.0%} in equities as a bond of their "
                "duration. Their price risk is left out, and the fund's true risk is larger."
            )
        unstated = self.inflation_history is None and self.inflation_volatility is None
        if _has_linked_flows(fund) and unstated:
            warn(
                "Some payments follow inflation, but inflation_volatility is 0 by default, so the "
                "tracking error leaves that risk out. Give it, or an inflation_history."
            )

    def _volatilities(self, key: str) -> Array:
        volatility = getattr(self, key)
        values = numbers(
            key, 0.0 if volatility is None else volatility, np.size(self.tenors), at_least=0
        )
        if (largest := values.max()) > _LARGEST_VOLATILITY:
            raise InputError(
                f"{key} is a decimal, at most {_LARGEST_VOLATILITY:g}, and {largest:g} would move "
                f"rates by {100 * largest:g} points a year. For {largest:g}% write "
                f"{largest / 100:g}."
            )
        return values

    def _covariance(self, key: str, history: CurveHistory | None) -> Array:
        if history is not None:
            return history.covariance(self.tenors)
        tenors, volatility = numbers("tenors", self.tenors), self._volatilities(key)
        ratio = np.minimum.outer(tenors, tenors) / np.maximum.outer(tenors, tenors)
        return np.asarray(np.outer(volatility, volatility) * ratio**self.decay)


def growth_loadings(fund: Fund) -> Array:
    """Factors x growth assets: each one's return, per yearly standard deviation of a factor."""
    return np.zeros((0, 0)) if fund.growth is None else _covariance_root(fund.growth.covariance)


def spread_loadings(fund: Fund) -> Array:
    """Factors x bonds: σ Σ t a v for a unit of face. Spreads move as one factor, if they move."""
    if not fund.spread_volatility.any():
        return np.zeros((0, len(fund.bonds)))
    return (fund.spread_volatility * spread_risks(fund))[None]


def spread_risks(fund: Fund) -> Array:
    """By bond, Σ t a v: what a unit of face loses per unit rise in its spread."""
    bonds, curve = fund.bond_positions, fund.required_curve("tracking error")
    return bonds.weighted_flows(bonds.time * curve.discount(bonds.time))


def has_inflation_hedge(fund: Fund) -> bool:
    """Whether a payment of any instrument on offer has yet to move with inflation."""
    return any(instrument.inflation_risk.nnz for instrument in fund.instruments)


def _has_linked_flows(fund: Fund) -> bool:
    return fund.liabilities.moving is not None or has_inflation_hedge(fund)


def _side_by_side(terms: Mapping[str, Array]) -> Array:
    return np.concatenate(list(terms.values()), axis=1)


def _stack_loadings(hedge: Array, growth: Array, spread: Array) -> Array:
    """All the factors' rows, over the bonds, any swaps, and then any growth assets."""
    height, width = hedge.shape
    matrix = np.zeros((height + len(growth) + len(spread), width + growth.shape[1]))
    matrix[:height, :width] = hedge
    matrix[height : height + len(growth), width:] = growth
    matrix[height + len(growth) :, : spread.shape[1]] = spread
    return matrix


def _column_spans(terms: Mapping[str, Array]) -> dict[str, slice]:
    """Where each of the `terms` lies, once they stand side by side."""
    ends = pairwise(accumulate((matrix.shape[1] for matrix in terms.values()), initial=0))
    return {name: slice(*span) for name, span in zip(terms, ends, strict=True)}


def _covariance_root(covariance: Array) -> Array:
    """F with F'F = `covariance`: a row for each principal component that moves, largest first."""
    variances, axes = np.linalg.eigh(covariance)
    components = np.flatnonzero(variances > 1e-14 * len(variances) * variances[-1])[::-1]
    axes = axes[:, components].T
    signs = np.where(axes.sum(axis=1) < 0, -1, 1)  # so that the first is a rise
    return np.asarray((signs * np.sqrt(variances[components]))[:, None] * axes)


@register("objective", "min-tracking-error", family="immunization")
@dataclass(frozen=True, eq=False)
class MinTrackingError(RiskModel, DeclaresRows):
    """Minimize the tracking error: how far the assets' value may stray from the liabilities'.

    That is the standard deviation of a year's change in their difference, in money: √(g'Cg + h'Dh).
    C and D are the covariances between the tenors of a year's changes in rates and in expected
    inflation. g and h are the net sensitivities to each. Of the portfolios that share the least,
    the cheapest is taken, or with `assets` the one with the most excess return.

    At tenor k, gₖ = Σ wₖ t (a - b) v and hₖ = Σ wₖ τ (a* - b*) v, where a is the portfolio's
    payment at time t in years, b the liabilities', and v the discount factor. a* and b* are the
    parts that move with inflation, for τ more years. wₖ(t) is a triangle that peaks at tenor k, and
    the triangles sum to 1.

    Its square gains y'Σy, for growth holdings y whose returns have the covariance Σ. It also gains
    the square of Σ σ t a v, summed over bonds whose spreads have the `spread_volatility` σ of
    `Credit`.

    Args:
        volatility: σ, the standard deviation of a year's change in rates, as a decimal: one for all
            tenors, or one for each. Give this or `history`.
        inflation_volatility: the same for expected inflation. By default 0.
        tenors: the maturities at which rates move, in years, rising.
        decay: how fast the correlation falls between two tenors. It is (shorter / longer)^decay, so
            with 0 they all move together.
        history: past yield curves, whose changes give the covariances in place of `volatility`.
        inflation_history: past curves of expected inflation, in place of `inflation_volatility`.
    """

    row_kind = RowKind.RISK_FACTOR

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the objective for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            A variable `risk` for each independent factor, the rows `risk-factor` that define them,
                and an `Objective` that is their norm. All are in money.
        """
        factors = self.factors(fund)
        self._warn_of_omissions(fund)
        symbols = formulas.RiskSymbols()
        definition = formulas.risk_factors(fund, symbols, self.tenors, factors.sources)
        yield from factors.terms("risk", "risk-factor", factors.size, symbols.factors, definition)
        formula = formulas.tracking_error(fund, symbols)
        yield Objective({}, norm="risk", tie_break=tie_cost(fund), formula=formula)


@register("constraint", "tracking-error", family="immunization")
@dataclass(frozen=True, eq=False)
class TrackingError(RiskModel, DeclaresRows):
    """Limit the tracking error: how far the assets' value may stray from the liabilities'.

    That is the standard deviation of a year's change in their difference, as interest rates,
    expected inflation, growth assets and credit spreads move. `MinTrackingError` minimizes it.

    Args:
        volatility: σ, the standard deviation of a year's change in rates, as a decimal: one for all
            tenors, or one for each. Give this or `history`.
        inflation_volatility: the same for expected inflation. By default 0.
        tenors: the maturities at which rates move, in years, rising.
        decay: how fast the correlation falls between two tenors. It is (shorter / longer)^decay, so
            with 0 they all move together.
        history: past yield curves, whose changes give the covariances in place of `volatility`.
        inflation_history: past curves of expected inflation, in place of `inflation_volatility`.
        limit: the largest tracking error, in money.
        name: makes the constraint `tracking-error.NAME`, so that a model may have several.
    """

    row_kind = RowKind.TRACKING_ERROR

    limit: float = field(kw_only=True)
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not number("limit", self.limit, at_least=0):
            raise InputError(
                "limit must be above 0. For no risk at all, use key-rates and key-inflation."
            )
        if self.name is not None and not (isinstance(self.name, str) and self.name):
            raise InputError(f"name must be some text, not {show(self.name)}.")

    @property
    def row(self) -> str:
        """Its name in tables and conflicts."""
        return "tracking-error" if self.name is None else f"tracking-error.{self.name}"

    @property
    def factor_rows(self) -> str:
        """The name of the rows that define its variables, one for each independent risk."""
        return "risk-limit" if self.name is None else f"risk-limit-{self.name}"

    def declared_blocks(self) -> dict[str, RowKind]:
        return {self.row: RowKind.TRACKING_ERROR, self.factor_rows: RowKind.RISK_LIMIT}

    def terms(self, fund: Fund) -> Iterator[Term]:
        """State the constraint for a fund.

        Args:
            fund: the model's bonds, liabilities and curve.

        Yields:
            A variable for each independent factor, the rows that define them, and a second-order
                cone that holds their norm to `limit`. All are in money.
        """
        factors = self.factors(fund)
        self._warn_of_omissions(fund)
        if self.limit < 1 and self.limit < 1e-6 * factors.size:
            warn(
                f"The limit of {self.row}, {self.limit:g}, is taken as money a year, and not as a "
                f"share. Unhedged, the liabilities' tracking error is {factors.size:,.0f}."
            )
        variables = "limited_risk" if self.name is None else f"limited_risk_{self.name}"
        unit = float(np.clip(self.limit, _LEAST_FACTOR_UNIT * factors.size, factors.size))
        symbols = formulas.RiskSymbols.of_limit(self.name)
        definition = formulas.risk_factors(fund, symbols, self.tenors, factors.sources)
        yield from factors.terms(variables, self.factor_rows, unit, symbols.factors, definition)
        each = {variables: np.eye(len(factors.liabilities))}
        formula = formulas.tracking_error(fund, symbols, self.limit)
        yield SecondOrderCone(self.row, each, self.limit, formula=formula)


def require_distinct_limits(constraints: Sequence[object]) -> None:
    """Refuse two limits on tracking error among `constraints` that have the same name."""
    rows = [term.row for term in constraints if isinstance(term, TrackingError)]
    for row in (row for row in rows if rows.count(row) > 1):
        raise InputError(f"there are two constraints called {row}. Give each a name of its own.")
