"""An immunization's decision: the face of each bond, and any other positions beside the bonds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pensopt.core.alignment import as_mapping, by_text
from pensopt.core.checks import Array, choice, number, numbers
from pensopt.core.errors import InputError, show, unknown
from pensopt.core.result import Result
from pensopt.models.base import Optimization
from pensopt.models.decisions import Assessment, Complete, Decider, assess_point
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.instruments import Cash, Loan
from pensopt.models.immunization.netting import net_point
from pensopt.models.immunization.tie_breaking import cost_vector
from pensopt.models.stored_decisions import Decision, stored_positions
from pensopt.programs.base import Program
from pensopt.programs.matrix import MatrixProgram

# Where the objective leaves these open, the least is taken. For the value at risk that is its
# definition: any amount up to the next loss gives the same CVaR.
_KEPT_LOW = (("opening_cash",), ("cash", "debt", "value_at_risk"))
# The parts of a decision beside `face`: each one's variable, and the model's key that offers it.
_PARTS = {
    "notional": ("notional", "swaps"),
    "growth": ("growth", "growth"),
    "cash": ("opening_cash", "swaps, repo or assets"),
    "repo": ("loan", "repo"),
}


@dataclass(frozen=True, eq=False)
class PortfolioDecider(Decider):
    """The decisions of a `model` for a `fund`, which `has_holdings` if the user gave any."""

    model: Optimization
    fund: Fund
    has_holdings: bool

    def stored(self, result: Result) -> Decision | None:
        return stored_positions(result)

    def place(self, decision: Decision, program: MatrixProgram) -> Array:
        _require_known_parts(decision, fund := self.fund)
        point = np.full(len(program.cost), np.nan)
        blocks = program.split(point)
        blocks["face"][:] = _amounts("face", decision.get("face", {}), "bond", fund.bonds.id)
        if fund.swaps is not None:
            notional = _with_dotted_keys(decision.get("notional", {}))
            blocks["notional"][:] = _amounts("notional", notional, "swap", fund.swaps.id)
        if fund.growth is not None:
            growth = decision.get("growth", {})
            blocks["growth"][:] = _amounts("growth", growth, "asset", fund.growth.id)
        if fund.assets is not None and fund.held is not None:  # or round trips could spend them
            blocks["buy"][:] = np.maximum(blocks["face"] - fund.held, 0)
            blocks["sell"][:] = np.maximum(fund.held - blocks["face"], 0)
        _place_cash(decision, fund, blocks)
        return point

    def point(self, decision: Decision, program: Program, complete: Complete) -> Array:
        assert isinstance(program, MatrixProgram)
        return net_point(self.fund, program, super().point(decision, program, complete))

    def preferences(self, program: MatrixProgram) -> Sequence[Array]:
        names = {block.name for block in program.variables}
        terms = (dict.fromkeys(names.intersection(group), 1.0) for group in _KEPT_LOW)
        return [cost_vector(program, costs) for costs in terms if costs]

    def assess(self, decision: Decision, complete: Complete) -> Assessment:
        program = self.model.program(self.model.forms[0])
        assert isinstance(program, MatrixProgram)
        assessment = assess_point(
            program, self.point(decision, program, complete), self.model.report
        )
        tables = assessment.report.tables
        tables = tables | {"breaches": _without_repeats(tables["breaches"])}
        return replace(assessment, report=replace(assessment.report, tables=tables))

    def current(self) -> Decision | None:
        return {"face": self.fund.held} if self.has_holdings else None


def _require_known_parts(decision: Decision, fund: Fund) -> None:
    """Refuse a key that is no part of a decision, and a position that the `fund` cannot take."""
    for key in decision.keys() - _PARTS.keys():
        choice(
            "key of the decision", key, ["face", *_PARTS] if fund.has_balance_sheet else ["face"]
        )
    names = {instrument.name for instrument in fund.instruments}
    for key, (variable, needed_key) in _PARTS.items():
        part = as_mapping(key, decision.get(key, 0.0))
        amounts = list(part.values()) if isinstance(part, Mapping) else part
        if variable not in names and np.any(amounts):
            raise InputError(
                f"the decision has {key}, and the model has no {needed_key}. Add that to the "
                f"model, or leave {key} out."
            )
    if "face" not in decision and not (fund.has_balance_sheet and decision):
        raise InputError("the decision lacks face. Give it, as in face = { B1 = 1000 }.")


def _place_cash(decision: Decision, fund: Fund, blocks: Mapping[str, Array]) -> None:
    """Set the cash and the loan. What is not given is 0, or else balances the fund's assets."""
    cash, loan = (number(key, decision.get(key, 0.0)) for key in ("cash", "repo"))
    if fund.assets is not None:
        others = (i for i in fund.instruments if not isinstance(i, Cash | Loan))
        outlays = {instrument.name: instrument.outlay for instrument in others} | fund.trading_cost
        spent = fund.paid_now + sum(float(unit @ blocks[name]) for name, unit in outlays.items())
        if "cash" not in decision:
            cash = max(fund.assets - spent + loan, 0.0)
        if "repo" not in decision:
            loan = max(spent + cash - fund.assets, 0.0)
    follows_from_payments = fund.has_cash and fund.assets is None and "cash" not in decision
    if (fund.has_cash or fund.has_balance_sheet) and not follows_from_payments:
        blocks["opening_cash"][:] = cash
    if fund.repo is not None:
        blocks["loan"][:] = loan


def _amounts(part: str, given: Any, item: str, ids: Sequence[str]) -> Array:
    """A `part`'s amount of each `item` with these `ids`, from a dict or a list in their order."""
    given = as_mapping(part, given)
    if isinstance(given, Mapping):
        places, amounts = {label: place for place, label in enumerate(ids)}, np.zeros(len(ids))
        for label, amount in by_text(part, given).items():
            if label not in places:
                raise unknown(f"{item} in {part}", label, ids)
            amounts[places[label]] = number(f"the {part} of {label}", amount)
        return amounts
    if isinstance(given, pd.DataFrame):
        raise InputError(
            f"{part} is a table. Give its column of amounts as a dict or Series by {item} id."
        )
    if isinstance(given, str | Real | None):
        raise InputError(f"{part} must be a dict of amounts by {item} id, not {show(given)}.")
    if len(amounts := numbers(part, given)) != len(ids):
        raise InputError(
            f"{part} has {len(amounts)} items, and there are {len(ids)} {item}s. Give one for "
            f"each, in the {item}s' order, or a dict by {item} id."
        )
    return amounts


def _with_dotted_keys(notional: Any) -> Any:
    """TOML reads `rate.20 = 1` as a table within a table. This gives the key its dot back."""
    if not isinstance(notional, Mapping):
        return notional
    flat: dict[Any, Any] = {}
    for key, value in notional.items():
        is_nested = isinstance(value, Mapping)
        flat |= {f"{key}.{tenor}": x for tenor, x in value.items()} if is_nested else {key: value}
    return flat


def _without_repeats(breaches: pd.DataFrame) -> pd.DataFrame:
    """The `breaches` without the bounds on counts of lots that repeat a bound on the face."""
    names = breaches["name"]
    counts = {name.replace("face", "lot_count", 1) for name in names if name.startswith("face[")}
    return breaches[~names.isin(counts)].reset_index(drop=True)
