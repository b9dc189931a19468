"""The immunization model: its data, its program, and what it says of a solution or of none.

`fund` prepares the data, on which the objective and the constraints state their terms.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from pensopt.core.alignment import as_mapping
from pensopt.core.checks import Array, number, numbers, set_frozen_fields
from pensopt.core.errors import InputError, collect_warnings, unknown, warn
from pensopt.core.registry import Holds, name_in, register
from pensopt.core.reprs import SHOWN_IF_SET
from pensopt.core.user_code import is_built_in
from pensopt.finance.bonds import Bonds
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.credit import Credit
from pensopt.finance.curves import Curve, check_curve
from pensopt.finance.inflation import Inflation
from pensopt.finance.risk_measures import KEY_TENORS
from pensopt.models.base import Inquiry, Remedy, Report, Solving
from pensopt.models.decisions import Decider, Decides
from pensopt.models.expected_cashflows import expected_bonds, project_liabilities, warn_of_two_views
from pensopt.models.immunization.balance_sheet import Growth, Repo, Swaps
from pensopt.models.immunization.balance_sheet_remedies import balance_sheet_remedies
from pensopt.models.immunization.collateral import Collateral
from pensopt.models.immunization.constraints import (
    FundConstraint,
    FundObjective,
    MatchDuration,
    MatchKeyInflation,
    MatchKeyRates,
    MatchValue,
)
from pensopt.models.immunization.cvar import MinCvar
from pensopt.models.immunization.decision import PortfolioDecider
from pensopt.models.immunization.dedication import MatchCashFlows
from pensopt.models.immunization.equity import Equity
from pensopt.models.immunization.fund import Fund, split_off_today
from pensopt.models.immunization.funding import funding_kinds, funding_rows
from pensopt.models.immunization.infeasibility import (
    explain_conflict,
    explain_runaway,
    reach_report,
)
from pensopt.models.immunization.leverage_checks import (
    check_assets,
    check_leverage,
    check_offers,
    warn_of_balance_sheet,
)
from pensopt.models.immunization.lot_tolerances import tolerance_hint, tolerance_remedy
from pensopt.models.immunization.netting import (
    explain_wash_trades,
    net_solution,
    offsetting_position,
    solution_to_report,
    with_fewer_wash_trades,
)
from pensopt.models.immunization.objectives import (
    MaxExpectedValue,
    MaxYield,
    MinCost,
    MinDispersion,
)
from pensopt.models.immunization.positions import with_one_exposure_block
from pensopt.models.immunization.remedies import data_remedies, limit_remedies
from pensopt.models.immunization.report import portfolio_report, with_expected_equities
from pensopt.models.immunization.returns import with_excess_return
from pensopt.models.immunization.row_kinds import RowKind, RowKinds
from pensopt.models.immunization.share_limits import (
    ShareConflict,
    WeightShortfall,
    holds_no_bonds,
    max_bonds_conflict,
    share_conflict,
    weight_shortfall,
    with_weight_sum,
)
from pensopt.models.immunization.supply import warn_of_forced_sales
from pensopt.models.immunization.tie_breaking import portfolio_tie_break
from pensopt.models.immunization.tracking import RiskModel, require_distinct_limits
from pensopt.models.immunization.tracking_report import (
    limit_explanation,
    missed_limit,
    with_tracking_error,
)
from pensopt.models.immunization.worst_loss import with_worst_move
from pensopt.models.liability_basis import check_spread, refuse_spread, spread_values
from pensopt.models.native import NativeOptimization
from pensopt.models.report_metadata import ReportMetadata
from pensopt.models.terms import (
    assemble_program,
    check_declaration,
    check_declarations,
    with_own_variables,
)
from pensopt.models.wash_trade_search import WashTradeFailure
from pensopt.programs.base import Form, Program, Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.terms import Term

T = TypeVar("T")

_NEED_CONSTRAINTS = (MinCost, MaxExpectedValue, MaxYield, MinDispersion)
_TRIAL_SECONDS = 5.0  # for trying a remedy, when a search has found nothing


@register("model", "immunization")
@dataclass(frozen=True, eq=False)
class Immunization(NativeOptimization, Decides):
    """Choose the bonds that cover a fund's liabilities, or that move in value as they do.

    It chooses a face amount of each bond, which is the money that the bond repays at maturity, for
    the objective and within the constraints. By default that is the cheapest portfolio with the
    liabilities' present value and their sensitivity to interest rates.

    Args:
        bonds: the bonds on offer. Those without prices are priced on `curve`.
        liabilities: the payments owed, in money.
        curve: discounts the payments. Cash-flow matching with priced bonds needs none.
        objective: what the portfolio is chosen for, such as `MinCost()`, or a function of `Fund`
            that yields the terms.
        constraints: what it must meet, such as `MatchValue()` and `MaxWeight(0.2)`, or such
            functions.
        equity: the part of the liabilities' value that equities cover, if any.
        short_limit: the most face of each bond that may be sold short, in money.
        holdings: the face now held, by bond id or as a list in the bonds' order. With it, the model
            trades from there.
        bid_ask: the gap between buying and selling prices, as a decimal share of the price. Each
            trade costs half of it.
        inflation: the expected inflation. It projects index-linked bonds and liabilities in
            place of the one that they were made with.
        credit: the expected defaults, by which the bonds' payments are cut.
        liability_spread: a yearly decimal that is added to the curve's spot rates, in its
            compounding, to discount the liabilities: 0.005 for gilts + 0.5%. Cash-flow matching
            still meets the payments in full.
        swaps: the interest-rate and inflation swaps on offer.
        repo: the terms on which the fund may borrow against its bonds.
        growth: the assets that may be held for their return. They need `assets`.
        assets: the fund's money today. It is all spent, on the hedge and any growth assets.
    """

    name: ClassVar[str] = "immunization"

    bonds: Bonds
    liabilities: CashFlows
    curve: Curve | None = None
    objective: FundObjective = field(default_factory=MinCost)
    constraints: Sequence[FundConstraint] = (MatchValue(), MatchDuration())
    equity: Equity | None = None
    short_limit: float = 0.0
    holdings: Annotated[Mapping[str, float] | Sequence[float], Holds("holdings")] | None = None
    bid_ask: float = 0.0
    inflation: Inflation | None = field(default=None, kw_only=True)
    credit: Credit | None = field(default=None, kw_only=True)
    liability_spread: float = field(default=0.0, kw_only=True, metadata=SHOWN_IF_SET)
    swaps: Swaps | None = field(default=None, kw_only=True, metadata=SHOWN_IF_SET)
    repo: Repo | None = field(default=None, kw_only=True, metadata=SHOWN_IF_SET)
    growth: Growth | None = field(default=None, kw_only=True, metadata=SHOWN_IF_SET)
    assets: float | None = field(default=None, kw_only=True, metadata=SHOWN_IF_SET)

    def __post_init__(self) -> None:
        check_curve("curve", self.curve)
        set_frozen_fields(
            self, objective=check_declaration("immunization", "objective", self.objective)
        )
        set_frozen_fields(self, constraints=check_declarations("immunization", self.constraints))
        set_frozen_fields(self, holdings=as_mapping("holdings", self.holdings))
        # An objective may bring rows of its own, as min-cvar does with a budget.
        if not self.constraints and isinstance(self.objective, _NEED_CONSTRAINTS):
            raise InputError("there are no constraints. Give cash-flow, or value and duration.")
        require_distinct_limits(self.constraints)
        number("short_limit", self.short_limit, at_least=0)
        number("bid_ask", self.bid_ask, at_least=0, below=1)
        check_offers(self.swaps, self.repo, self.growth)
        check_leverage(self.swaps, self.repo, self._terms, self.short_limit)
        check_assets(self.assets, self.growth, self.equity, self.objective)
        for kind, name in ((MaxExpectedValue, "max-expected-value"), (MinCvar, "min-cvar")):
            if isinstance(self.objective, kind):
                refuse_spread(self.liability_spread, name, "choose another objective")
        check_spread(self.liability_spread, self.curve)
        is_immunized = self._constraint(MatchValue) and self._constraint(MatchDuration)
        if isinstance(self.objective, MaxYield) and not is_immunized:
            raise InputError("max-yield needs the value and duration constraints. Add them.")
        if self.equity and not self._constraint(MatchValue):
            raise InputError("equity takes its share through the value constraint. Add it.")

    @cached_property
    def fund(self) -> Fund:
        """The data that its terms are given: priced bonds and liabilities, after inflation."""
        dedication, duration = self._constraint(MatchCashFlows), self._constraint(MatchDuration)
        inflation, owed = project_liabilities(self.inflation, self.bonds, self.liabilities)
        paid_now, later = split_off_today(owed) if dedication else (0.0, None)
        return Fund(
            bonds=expected_bonds(self.bonds, inflation, self.credit).priced(self.curve),
            liabilities=later or owed,
            curve=self.curve,
            equity=self.equity,
            held=self._held_faces(),
            bid_ask=self.bid_ask,
            short_limit=self.short_limit,
            paid_now=paid_now,
            has_cash=bool(dedication and dedication.carry),
            measure=duration.measure if duration else "curve",
            value_ratio=value.ratio if (value := self._constraint(MatchValue)) else 1.0,
            inflation=inflation,
            tenors=self._ladder_tenors(),
            liability_spread=self.liability_spread,
            swaps=self.swaps,
            repo=self.repo,
            growth=self.growth,
            assets=self.assets,
            credit=self.credit,
        )

    @cached_property
    def _built(self) -> tuple[MatrixProgram, list[str]]:
        with collect_warnings() as warnings:
            program = assemble_program(
                self.fund, self.objective, self.constraints, self._finish_terms
            )
            warn_of_two_views(self.inflation, self.bonds, self.liabilities)
            warn_of_balance_sheet(self.fund, self.objective, self._constraint(Collateral))
            return program, warnings

    @cached_property
    def _weight_shortfall(self) -> WeightShortfall | None:
        return weight_shortfall(self.fund, self.constraints)

    def _finish_terms(self, terms: list[Term]) -> list[Term]:
        terms = [*with_one_exposure_block(terms), *funding_rows(self.fund)]
        shortfall = self._weight_shortfall
        return terms if shortfall is None else with_weight_sum(terms, shortfall)

    def _kinds(self, program: MatrixProgram) -> RowKinds:
        return RowKinds(self._terms, program, self.fund.held is not None, funding_kinds(self.fund))

    @property
    def _terms(self) -> tuple[object, ...]:
        return self.objective, *self.constraints

    @property
    def _program(self) -> MatrixProgram:
        return self._built[0]

    @property
    def forms(self) -> Sequence[Form]:
        form = self._program.form
        return (form, "conic") if form == "qp" and self._program.norm else (form,)

    def program(self, form: Form) -> MatrixProgram:
        for message in self._built[1]:  # it is built once, but each solve must hear of them
            warn(message)
        warn_of_forced_sales(self.fund)
        duration = self._constraint(MatchDuration)
        if isinstance(self.objective, MaxYield) and duration and duration.tolerance:
            warn(
                "max-yield divides by the liabilities' rate risk, so a tolerance on duration lets "
                "a longer portfolio pass for a higher yield. Read portfolio_yield, not the "
                "objective."
            )
        return self._program

    def report(self, program: MatrixProgram, solution: Solution) -> Report:
        solution = solution_to_report(self.fund, program, solution)
        assert solution.point is not None
        point, kinds = program.split(solution.point), self._kinds(program)
        report = portfolio_report(self.fund, self._terms, program, solution, kinds)
        if self.equity is not None and isinstance(self.objective, MaxExpectedValue):
            report = with_expected_equities(report, self.fund, self.objective.horizon, point)
        report.values.update(spread_values(self.liability_spread))
        shared = ["total_cost"] if kinds.blocks(RowKind.BOND_COST) else []
        report = with_own_variables(report, self._program, point, shared)
        report = with_excess_return(report, self.fund, self._terms, point)
        report = with_worst_move(report, self.fund, self.objective, point)
        return with_tracking_error(report, self.fund, self._terms, program, solution)

    def variable_table(self, program: MatrixProgram, solution: Solution) -> pd.DataFrame:
        return super().variable_table(program, solution_to_report(self.fund, program, solution))

    def decider(self) -> Decider:
        return PortfolioDecider(self, self.fund, has_holdings=self.holdings is not None)

    @property
    def imports(self) -> tuple[str, ...]:  # type: ignore[override]
        """SciPy's optimizers are slow to load, and the cheapest long portfolio needs none."""
        is_long = not self.short_limit and self.swaps is None and self.repo is None
        return () if is_long and isinstance(self.objective, MinCost) else ("scipy.optimize",)

    def report_metadata(self) -> ReportMetadata:
        """Its valuation date and the kind of its objective, for its reports."""
        return ReportMetadata(self.bonds.valuation_date, name_in("objective", self.objective))

    def repair(self, program: MatrixProgram, solution: Solution, solve: Solving) -> Solution:
        solution = net_solution(self.fund, program, solution, solve)
        if not holds_no_bonds(self.fund, program, solution):
            return solution
        conflict = share_conflict(self.fund, program, self._kinds(program), solve)
        if conflict is None and program is self._program:  # an extension may have eased its rows
            conflict = max_bonds_conflict(self.fund, self.constraints)
        return conflict or solution

    def tie_break(self, program: MatrixProgram, solution: Solution) -> Program | None:
        narrowed = with_fewer_wash_trades(self.fund, program, solution)
        tie = portfolio_tie_break(self.fund, self.objective, narrowed, solution)
        # A user's own rows may tell cash from the loan, and so keep them from being netted.
        if tie is None or program is not self._program or not all(map(is_built_in, self._terms)):
            return tie
        assert solution.point is not None
        return replace(tie, offsetting=offsetting_position(self.fund, program, solution.point))

    def explain(self, program: MatrixProgram, solution: Solution) -> Report:
        if isinstance(solution, WashTradeFailure):
            return explain_wash_trades(solution)
        if solution.runaway and self.fund.has_balance_sheet:
            report = explain_runaway(self.fund, solution.runaway, self._kinds(program))
            return report or super().explain(program, solution)
        if not solution.conflict:
            return super().explain(program, solution)
        kinds, shortfall = self._kinds(program), self._weight_shortfall
        if shortfall is not None and shortfall.block in solution.conflict:
            return reach_report(solution, shortfall.explanation)
        if isinstance(solution, ShareConflict):
            return reach_report(solution, solution.explanation)
        if missed := missed_limit(solution, kinds):
            return limit_explanation(self.fund, solution, missed, kinds)
        return explain_conflict(self.fund, solution, kinds)

    def follow_up(
        self, report: Report, program: MatrixProgram, solution: Solution, solve: Solving
    ) -> Report:
        hint = tolerance_hint(self.constraints, solution, self._kinds(program))
        if hint is None or program is not self._program:
            return report
        cause = report.explanation or f"No portfolio was found ({solution.message})."
        sentences = [cause, hint]
        # If it is infeasible, this is tried with the other remedies.
        if solution.status == "no-solution" and (
            remedy := tolerance_remedy(self.fund, self.constraints, program, self._rebuild)
        ):
            seconds = min(solve.options.time_limit or _TRIAL_SECONDS, _TRIAL_SECONDS)
            with collect_warnings():  # they are not about the user's model
                if solve.program(remedy.program, time_limit=seconds).check:
                    sentences.append(remedy.advice)
        return replace(report, explanation=" ".join(sentences))

    def remedies(self, program: MatrixProgram, solution: Solution) -> Iterator[Remedy | Inquiry]:
        if isinstance(solution, WashTradeFailure):  # any remedy would be tried with them allowed
            return
        if isinstance(solution, ShareConflict) and solution.share_program is not None:
            program = solution.share_program
        kinds = self._kinds(program)
        if missed_limit(solution, kinds):  # its explanation has dealt with these
            reached = {kinds.of(reach.row) for reach in solution.reach}
            explained = {RowKind.BUDGET} | ({RowKind.MAX_BONDS} & reached)
            conflict = tuple(name for name in solution.conflict if kinds.of(name) not in explained)
            solution = replace(solution, conflict=conflict)
        rule = self._constraint(Collateral)
        if self.fund.has_balance_sheet or rule is not None:
            yield from balance_sheet_remedies(self.fund, self.constraints, program, solution, kinds)
        yield from limit_remedies(self.fund, program, solution, kinds)
        if program is self._program:  # a user's extension cannot be rebuilt on other data
            in_conflict = set(map(kinds.of, solution.conflict))
            yield from data_remedies(
                self.fund, self.constraints, program, in_conflict, self._rebuild
            )

    def _rebuild(self, form: Form, changes: Mapping[str, Any]) -> MatrixProgram:
        with collect_warnings():  # they are not about the user's model
            return replace(self, **changes).program(form)

    def _constraint(self, kind: type[T]) -> T | None:
        """The first constraint of this class, if there is one."""
        return next((term for term in self.constraints if isinstance(term, kind)), None)

    def _ladder_tenors(self) -> Sequence[float]:
        """The tenors of the first built-in term that has some, or else the usual ones."""
        for term in filter(is_built_in, (*self.constraints, self.objective)):
            if isinstance(term, MatchKeyRates | MatchKeyInflation | RiskModel):
                return term.tenors
        return KEY_TENORS

    def _held_faces(self) -> Array | None:
        if self.holdings is None:
            return np.zeros(len(self.bonds)) if self.bid_ask else None
        if not isinstance(self.holdings, Mapping):
            if np.ndim(self.holdings) != 1 or len(self.holdings) != len(self.bonds):
                raise InputError(
                    f"holdings must be a dict of faces by bond id, or a list of {len(self.bonds)} "
                    "faces in the bonds' order. Give one of these."
                )
            return numbers("holdings", self.holdings)
        for bond in self.holdings.keys() - set(self.bonds.id):
            raise unknown("bond in holdings", bond, self.bonds.id)
        faces = [number(f"the holding of {b}", self.holdings.get(b, 0.0)) for b in self.bonds.id]
        return np.array(faces)
