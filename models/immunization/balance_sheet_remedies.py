"""What would give a balance sheet an answer: more capital, a smaller hedge, or an easier limit.

Most of these keys move only the bounds of rows, and in proportion. So the least change that works
is one parametric program, with the size of the change as a variable. It is rounded on the safe
side, and the rounded setting is tried before the user is told of it.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array
from pensopt.core.errors import collect_warnings, join_names
from pensopt.models.base import Inquiry, Remedy
from pensopt.models.immunization.collateral import Collateral
from pensopt.models.immunization.constraints import (
    CoverConvexity,
    MatchDuration,
    MatchInflation,
    MatchKeyInflation,
    MatchKeyRates,
    MatchValue,
)
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.headroom import CollateralSum
from pensopt.models.immunization.remedies import hedge_targets
from pensopt.models.immunization.row_kinds import RowKind, RowKinds
from pensopt.models.sensitivities import BASIS_POINT
from pensopt.programs.base import Solution
from pensopt.programs.cone_traits import restricting_cones
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Rows
from pensopt.programs.transformations import add_variables

Search: TypeAlias = Generator[Remedy | Inquiry, None, bool]  # returns whether it found a setting
Hedge: TypeAlias = (
    MatchDuration | MatchInflation | MatchKeyRates | MatchKeyInflation | CoverConvexity | MatchValue
)

_CAPITAL = {RowKind.BUDGET, RowKind.ASSETS}
_LEAST_GROWTH, _MOST_GROWTH = "least growth", "most growth"  # names that no user's row can need
_MARGIN, _CONIC_MARGIN = 1e-7, 1e-5  # of a step, for the solver's rounding
_HIGHER_BUDGET = "A higher budget would help: it takes {} to meet every constraint."
_MOST_PASSES = 12  # in the search for the largest rise


@dataclass(frozen=True, eq=False)
class _Easing:
    """A change of some keys that moves the rows' bounds by a step × `direction`.

    The step is from 0 to `most`. `settle` rounds one up to a setting that can be typed, and gives
    its step and the advice, or None if that setting is of no use.
    """

    direction: Array
    settle: Callable[[float], tuple[float, str] | None]
    most: float = np.inf

    def search(self, program: MatrixProgram) -> Search:
        """Propose the least setting that makes the `program` feasible."""
        remedy = yield from self.least(program)
        if remedy is not None:
            yield remedy
        return remedy is not None

    def least(self, program: MatrixProgram) -> Generator[Inquiry, None, Remedy | None]:
        """The remedy with the least step, unless none works or the `program` needs none."""
        column = sparse.csr_array(-self.direction[:, None])
        flat = replace(program.linear_part(), cost=np.zeros(len(program.cost)))
        parametric = add_variables(flat, "step", cost=1.0, upper=self.most, coefficients=column)
        point = yield from _optimum(replace(parametric, cones=program.cones))
        margin = _CONIC_MARGIN if program.cones else _MARGIN
        if point is None or point[-1] < margin / 10:
            return None
        if not (setting := self.settle(point[-1] + margin)):
            return None
        step, advice = setting
        move = step * self.direction
        lower, upper = program.row_lower + move, program.row_upper + move
        return Remedy(advice, replace(program, row_lower=lower, row_upper=upper))


def _optimum(program: MatrixProgram) -> Generator[Inquiry, None, Array | None]:
    """Ask for the `program`'s optimal point, and return it, if there is one."""
    points: list[Array] = []
    yield Inquiry(program, points.append)
    return points[0] if points else None


def balance_sheet_remedies(
    fund: Fund,
    constraints: Sequence[object],
    program: MatrixProgram,
    solution: Solution,
    kinds: RowKinds,
) -> Iterator[Remedy | Inquiry]:
    """For each key in the `solution`'s conflict, the nearest setting that would work by itself."""
    conflict = set(map(kinds.of, solution.conflict))
    sheet = _Sheet(fund, _feasibility_program(fund, program), kinds)
    is_remedied = False
    for search in _searches(sheet, constraints, conflict):
        is_remedied |= yield from search
    is_about_money = fund.has_balance_sheet and conflict & {*_CAPITAL, RowKind.MIN_RETURN}
    if is_about_money and not is_remedied and RowKind.TRACKING_ERROR not in conflict:
        advice = (
            "No one key of the balance sheet is enough by itself. Ease one of these limits as far "
            "as it can get, and the next solve says what else is in the way."
        )
        yield Remedy(advice, sheet.program.linear_part().without(slice(None)))


def _searches(
    sheet: "_Sheet", constraints: Sequence[object], conflict: set[RowKind]
) -> Iterator[Search]:
    """The searches that could resolve a `conflict` of these kinds of row, the likeliest first."""
    # The conflict of a limit on tracking error omits the budget, which may still be in the way.
    if sheet.fund.has_balance_sheet and conflict & {*_CAPITAL, RowKind.TRACKING_ERROR}:
        yield _capital_search(sheet, conflict)
    if sheet.fund.has_balance_sheet and conflict & {*_CAPITAL, RowKind.COLLATERAL}:
        yield _hedge_search(sheet, constraints, conflict)
    # The explanation of a limit on tracking error has the excess that would meet it.
    if RowKind.MIN_RETURN in conflict and RowKind.TRACKING_ERROR not in conflict:
        yield sheet.lower_excess().search(sheet.program)
    if conflict & {*_CAPITAL, RowKind.MIN_RETURN, RowKind.TRACKING_ERROR}:
        for easing in sheet.wider_growth_limits():
            yield easing.search(sheet.program)
    rule = next((term for term in constraints if isinstance(term, Collateral)), None)
    if rule is not None and RowKind.COLLATERAL in conflict:
        yield _buffer_search(sheet, rule)


def _feasibility_program(fund: Fund, program: MatrixProgram) -> MatrixProgram:
    """The `program` with no objective, and with the growth assets' limits as rows."""
    cones = restricting_cones(program.cones)
    program = replace(program.linear_part(), constant=0.0, maximize=False)
    if fund.growth is not None:
        columns = next(block.span for block in program.variables if block.name == "growth")
        each = sparse.eye_array(len(program.cost), format="csr")[columns]
        lower, upper = program.lower.copy(), program.upper.copy()
        program = program.with_rows(_LEAST_GROWTH, each, lower[columns], np.inf)
        program = program.with_rows(_MOST_GROWTH, each, -np.inf, upper[columns])
        lower[columns], upper[columns] = 0.0, np.inf
        program = replace(program, lower=lower, upper=upper)
    return replace(program, cones=cones)


@dataclass(frozen=True, eq=False)
class _Sheet:
    """The ways to ease a `fund`'s feasibility `program`, whose rows are of these `kinds`."""

    fund: Fund
    program: MatrixProgram
    kinds: RowKinds

    def rows(self, *kinds: RowKind) -> Array:
        """1 for each row of these `kinds`, and 0 for the others."""
        return self._rows_named(*(block.name for block in self.kinds.blocks(*kinds)))

    def _rows_named(self, *names: str) -> Array:
        marks = np.zeros(len(self.program.row_lower))
        for block in self.program.rows:
            marks[block.span] = block.name in names
        return marks

    def _bounds(self, rows: Array) -> Array:
        """The bound of each of these one-sided `rows`, and 0 for the others."""
        lower, upper = self.program.row_lower, self.program.row_upper
        bounds = np.where(np.isfinite(lower), lower, upper)
        return np.where((rows > 0) & np.isfinite(bounds), bounds, 0.0)

    @property
    def budget(self) -> float:
        return float(self._bounds(self.rows(RowKind.BUDGET)).sum()) + self.fund.paid_now

    def _per_unit_of_assets(self, assets: float) -> Array:
        """How the bounds move with `assets`, of which some limits are shares."""
        shares = self.rows(RowKind.MIN_RETURN) + self._rows_named(_LEAST_GROWTH, _MOST_GROWTH)
        return self.rows(RowKind.ASSETS) + self._bounds(shares) / assets

    def higher_budget(self, advice: str = _HIGHER_BUDGET) -> _Easing:
        """The `advice` has {} where the budget goes."""
        budget, size = self.budget, max(self.budget, self.fund.unit)

        def settle(step: float) -> tuple[float, str]:
            needed = _round_money(budget + step * size, math.ceil)
            return (needed - budget) / size, advice.format(_money(needed))

        return _Easing(size * self.rows(RowKind.BUDGET), settle)

    def more_assets(self, assets: float) -> _Easing:
        size = max(assets, self.fund.unit)

        def settle(step: float) -> tuple[float, str]:
            needed = _round_money(assets + step * size, math.ceil)
            advice = f"More assets would help: it takes {_money(needed)} to meet every constraint."
            return (needed - assets) / size, advice

        return _Easing(size * self._per_unit_of_assets(assets), settle)

    def fewer_assets(self, assets: float) -> _Easing:
        def settle(step: float) -> tuple[float, str] | None:
            if step >= 1:
                return None
            most = _round_money((1 - step) * assets, math.floor)
            advice = f"All the assets must be spent, and the limits let at most {_money(most)} be."
            return 1 - most / assets, advice

        return _Easing(-assets * self._per_unit_of_assets(assets), settle, 1.0)

    def smaller_hedge(self, hedges: Sequence[Hedge], opening: str) -> _Easing:
        """The ratios of the `hedges`, scaled together. `opening` says what backs them."""
        is_value = all(isinstance(hedge, MatchValue) for hedge in hedges)

        def settle(step: float) -> tuple[float, str] | None:
            if (share := _round_share(1 - step)) <= 0:
                return None
            names: dict[str, list[str]] = {}
            for hedge in hedges:
                names.setdefault(f"{share * hedge.ratio:.12g}", []).append(
                    hedge.row_kind.block_name
                )
            settings = [f"ratio = {ratio} in {' and '.join(names[ratio])}" for ratio in names]
            advice = f"{opening} at most {share:.1%} of the {'value' if is_value else 'hedge'}"
            return 1 - share, f"{advice} asked for: set {', and '.join(settings)}."

        blocks = self.kinds.blocks(*(hedge.row_kind for hedge in hedges))
        return _Easing(-hedge_targets(self.program, blocks), settle, 1.0)

    def lower_excess(self) -> _Easing:
        assets, row = self.fund.assets or 0.0, self.rows(RowKind.MIN_RETURN)
        asked = float(self._bounds(row).sum()) / assets

        def settle(step: float) -> tuple[float, str]:
            most = math.floor(1e6 * (asked - step)) / 1e6
            advice = f"The most that can be earned is {most:.2%} a year over cash"
            return asked - most, f"{advice}: set excess = {most:.6f} in min-return."

        return _Easing(-assets * row, settle)

    def wider_growth_limits(self) -> Iterator[_Easing]:
        """Each min moved towards 0, and each max towards 1, by one share of the way."""
        growth, assets = self.fund.growth, self.fund.assets
        if growth is None or assets is None:
            return

        def towards(end: float, limits: Array, block: str, opening: str) -> _Easing:
            def settle(step: float) -> tuple[float, str]:
                step = min(1 - _round_share(1 - step), 1.0)
                eased = limits + step * (end - limits)
                moving = np.flatnonzero(limits != end).tolist()
                settings = [f"{eased[at]:.12g} for {growth.id[at]}" for at in moving]
                return step, f"{opening} would help: {join_names(settings, len(settings))}."

            rows = self._rows_named(block)
            return _Easing(end * assets * rows - self._bounds(rows), settle, 1.0)

        if (least := np.asarray(growth.min)).any():
            yield towards(0.0, least, _LEAST_GROWTH, "A lower min in growth")
        if ((most := np.asarray(growth.max)) < 1).any():
            yield towards(1.0, most, _MOST_GROWTH, "A higher max in growth")


def _capital_search(sheet: _Sheet, conflict: set[RowKind]) -> Search:
    """The least budget, and the least assets or else the most that can be spent.

    If neither key is enough alone, they are raised together.
    """
    assets, program, is_found = sheet.fund.assets, sheet.program, False
    if RowKind.BUDGET in conflict:
        is_found = yield from sheet.higher_budget().search(program)
    if assets is None:
        return is_found
    if RowKind.ASSETS in conflict:
        has_setting = yield from sheet.more_assets(assets).search(program)
        # A smaller fund would meet a limit on its return or risk, but that is no advice.
        if not has_setting and conflict.isdisjoint({RowKind.MIN_RETURN, RowKind.TRACKING_ERROR}):
            has_setting = yield from sheet.fewer_assets(assets).search(program)
        is_found |= has_setting
    return is_found or (yield from _assets_and_budget_search(sheet, assets))


def _assets_and_budget_search(sheet: _Sheet, assets: float) -> Search:
    """The least assets with no budget, and then the least budget with those assets."""
    is_budget = sheet.rows(RowKind.BUDGET) > 0
    if not is_budget.any():
        return False
    richer = yield from sheet.more_assets(assets).least(sheet.program.without(is_budget))
    if richer is None or not isinstance(program := richer.program, MatrixProgram):
        return False
    upper = np.where(is_budget, sheet.program.row_upper, program.row_upper)
    easing = sheet.higher_budget(richer.advice.removesuffix(".") + ", with a budget of {}.")
    return (yield from easing.search(replace(program, row_upper=upper)))


def _hedge_search(sheet: _Sheet, constraints: Sequence[object], conflict: set[RowKind]) -> Search:
    """The largest share that can be had of the risks hedged, and of the value, or else of both."""
    hedges: list[Hedge] = [term for term in constraints if isinstance(term, Hedge) and term.ratio]
    of_value: list[Hedge] = [hedge for hedge in hedges if isinstance(hedge, MatchValue)]
    of_risk: list[Hedge] = [hedge for hedge in hedges if not isinstance(hedge, MatchValue)]
    opening, is_found = _what_backs(sheet, conflict), False
    for scaled in filter(None, (of_risk, of_value)):
        is_found |= yield from sheet.smaller_hedge(scaled, opening).search(sheet.program)
    if not is_found and of_risk and of_value:
        is_found = yield from sheet.smaller_hedge(hedges, opening).search(sheet.program)
    return is_found


def _what_backs(sheet: _Sheet, conflict: set[RowKind]) -> str:
    """The start of a sentence on the capital that is in the `conflict`."""
    assets = sheet.fund.assets
    if RowKind.BUDGET in conflict and (assets is None or sheet.budget < assets):
        return f"The budget of {_money(sheet.budget)} backs"
    return "The limits allow" if assets is None else f"The assets of {_money(assets)} back"


def _buffer_search(sheet: _Sheet, rule: Collateral) -> Search:
    """The largest `rise` that a hedge survives, or that no rise is small enough.

    The row is not linear in the rise. But the hedge with the most collateral at one rise has a
    headroom, which is the next rise to try, and these climb to the largest, as in Dinkelbach's
    method for fractional programs (1967, Management Science 13).
    """
    fund, row = sheet.fund, sheet.rows(RowKind.COLLATERAL) > 0
    relaxed, curve = sheet.program.without(row), fund.required_curve("collateral")

    def collateral_sum(rise: float) -> Array:
        with collect_warnings():  # the user's own row has given them
            (rows,) = replace(rule, rise=rise).terms(fund)
        assert isinstance(rows, Rows)
        weights = np.zeros(len(relaxed.cost))
        for name, coefficients in rows.terms.items():
            relaxed.split(weights)[name][:] = np.ravel(coefficients)
        return weights

    rise, largest = rule.rise, -np.inf
    for _ in range(_MOST_PASSES):
        point = yield from _optimum(replace(relaxed, cost=-collateral_sum(rise)))
        if point is None:
            break
        with collect_warnings():
            rise = CollateralSum(fund, rule, relaxed.split(point), curve).headroom()
        if not rise > largest + BASIS_POINT / 10:
            break
        largest = rise
    if largest >= BASIS_POINT:
        points = math.floor(largest / BASIS_POINT)
        rise = round(points * BASIS_POINT, 4)
        advice = f"The hedge can survive a rise of at most {points:,} bp"
        eased = relaxed.with_rows("smaller buffer", collateral_sum(rise)[None], 0.0, np.inf)
        yield Remedy(f"{advice}: set rise = {rise:.4f} in collateral.", eased)
    elif largest >= 0:
        causes = "inflation_fall, haircut or where" if rule.inflation_fall else "haircut or where"
        advice = "No rise is small enough, as the collateral is used up before rates move"
        yield Remedy(f"{advice}. Look at its {causes}.", relaxed)
    return bool(largest >= BASIS_POINT)


def _round_money(amount: float, rounding: Callable[[float], int]) -> float:
    """A positive `amount` in whole money, or to six digits if that is finer."""
    decimals = max(5 - math.floor(math.log10(amount)), 0)
    return float(rounding(amount * 10**decimals) / 10**decimals)


def _round_share(share: float) -> float:
    """A `share` rounded down to a tenth of a point, or to two digits if that is finer."""
    if share < 10 * _MARGIN:
        return 0.0
    decimals = max(1 - math.floor(math.log10(share)), 3)
    return float(math.floor(share * 10**decimals) / 10**decimals)


def _money(amount: float) -> str:
    return f"{amount:,.15g}"
