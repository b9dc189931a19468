"""At which stage, and in what share of the scenarios, a fund's limits cannot be met.

This is elastic programming: the rows that state a `Need` for money get variables by which they may
be missed, and the expected miss at one stage is minimized while the earlier stages hold. The first
stage at which that minimum is above 0 is the first that no plan can pass. See Chinneck,
*Feasibility and Infeasibility in Optimization* (Springer, 2008).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pensopt.core.checks import Array
from pensopt.core.errors import collect_warnings, format_in_full, join_names
from pensopt.models.base import Report, Solving
from pensopt.models.dynamic.needs import Need
from pensopt.models.dynamic.problem import Problem
from pensopt.models.wash_trade_search import WashTradeFailure
from pensopt.programs.base import Solution
from pensopt.programs.matrix import MatrixProgram
from pensopt.programs.transformations import add_variables
from pensopt.scenarios.trees.nodes import Nodes

_TOLERANCE = 1e-6  # of the fund's size
# A miss that cost nothing, at a node with no chance, would be taken where it is not needed.
_LEAST_COST = 1e-4  # as a share of the chance of the stage's likeliest node


class _Diagnosis(NamedTuple):
    """How the rows of a need are relaxed, and how its failure is told.

    `sign` is a miss's coefficient in its row, and `lag` the stages from a row's node to the miss.
    """

    sign: float
    lag: int
    subject: str
    remedy: str


_DIAGNOSES = {
    Need.PAYMENTS: _Diagnosis(
        sign=-1.0,
        lag=0,
        subject="The payments",
        remedy="Add money, or let the sponsor pay with min-contributions.",
    ),
    Need.FINAL_WEALTH: _Diagnosis(
        sign=1.0,
        lag=0,
        subject="The need of utility for a final wealth above 0",
        remedy="Add money, or choose another objective.",
    ),
    Need.EXPECTED_SHORTFALL: _Diagnosis(
        sign=-1.0,
        lag=1,  # its rows are named for the parents
        subject="The limit on expected shortfall",
        remedy="Raise the limit, add money, or use min-contributions.",
    ),
    Need.FUNDING_FLOOR: _Diagnosis(
        sign=1.0,
        lag=0,
        subject="The funding floor",
        remedy="Lower its ratio, add money, or let the sponsor pay with min-contributions.",
    ),
}


def impossible_weights(problem: Problem) -> Report | None:
    """A report that no mix meets the limits on weights of the `problem`, if that is so."""
    from scipy.optimize import linprog

    if not (rows := problem.weight_rows):
        return None
    total = np.ones((1, len(rows[0])))
    if linprog(0 * total[0], rows, np.zeros(len(rows)), total, [1]).success:
        return None
    assets = (asset for limit in problem.weight_limits for asset in limit.assets)
    names = join_names(dict.fromkeys(assets))
    return Report(
        explanation=f"No mix that sums to 100% meets the limits on the weights of {names}. "
        "Raise a max, or lower a min."
    )


def wash_trade_failure(solution: Solution) -> Report | None:
    """A report for a `solution` with no plan because wash trades are ruled out, if that is why."""
    if not isinstance(solution, WashTradeFailure):
        return None
    finding = (
        "The constraints can be met only"
        if solution.status == "infeasible"
        else "The search stopped before it found a plan that meets the constraints other than"
    )
    return Report(
        explanation=f"{finding} by buying and selling one asset at one node, which no fund would "
        "do. Loosen the limits on turnover or weights, or a constraint of your own."
    )


def first_failure(
    problem: Problem, program: MatrixProgram, conflict: Sequence[str], solve: Solving
) -> Report | None:
    """A report of the first stage at which the `problem`'s infeasible `program` lacks money.

    It is None if money would not make the program feasible. `conflict` is the solver's IIS.
    """
    tree, needs = problem.fund.tree, problem.assembly.needs
    rows = _elastic_rows(tree, program, needs)
    unit = float(program.split(program.unit)["holding"][0])
    chance = tree.reach[rows["node"]]
    for stage in np.unique(rows["stage"]).tolist():
        at_stage = (rows["stage"] == stage).to_numpy()
        cost = np.maximum(chance, _LEAST_COST * chance[at_stage].max()) * at_stage
        elastic = _elastic_program(program, rows, stage, cost, unit)
        with collect_warnings():
            solution = solve.program(elastic)
        if solution.status != "optimal" or solution.point is None:
            return None
        misses = rows.assign(miss=solution.point[-len(rows) :], probability=chance)
        misses = misses[at_stage & (misses["miss"] > _TOLERANCE * unit)]
        if len(misses):
            return _report(tree, misses, stage, _other_limits(program, needs, conflict))
    return None


def _elastic_rows(tree: Nodes, program: MatrixProgram, needs: Mapping[str, Need]) -> pd.DataFrame:
    """Each row that states a need: its `constraint`, position, node, stage and `sign`."""
    ids, parts = pd.Index(tree.id), []
    for block in program.rows:
        if (need := needs.get(block.name)) is None or block.labels is None:
            continue
        node, diagnosis = ids.get_indexer(pd.Index(block.labels)), _DIAGNOSES[need]
        if (node >= 0).all():
            columns = {
                "constraint": need.value,
                "row": np.arange(block.start, block.start + block.size),
                "node": node,
                "stage": tree.stage[node] + diagnosis.lag,
                "sign": diagnosis.sign,
            }
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _elastic_program(
    program: MatrixProgram, rows: pd.DataFrame, stage: int, cost: Array, unit: float
) -> MatrixProgram:
    """The program of the least `cost` of missing the `rows`, which hold before this `stage`."""
    count = len(rows)
    entries = rows["sign"].to_numpy(), (rows["row"], range(count))
    return add_variables(
        replace(
            program.linear_part(), cost=np.zeros(len(program.cost)), constant=0.0, maximize=False
        ),
        "missed_by",
        range(count),
        cost=cost,
        upper=np.where(rows["stage"] >= stage, np.inf, 0.0),
        unit=unit,
        coefficients=sparse.csr_array(entries, (len(program.row_lower), count)),
    )


def _other_limits(
    program: MatrixProgram, needs: Mapping[str, Need], conflict: Sequence[str]
) -> list[str]:
    """The blocks and cones in the `conflict` that neither state a need nor define a variable."""
    block_of = {name: block.name for block in program.rows for name in block.names}
    excluded = {block.name for block in program.rows if block.role == "definition"} | needs.keys()
    names = dict.fromkeys(block_of.get(name, name) for name in conflict)
    return [name for name in names if name not in excluded]


def _report(tree: Nodes, misses: pd.DataFrame, stage: int, limits: Sequence[str]) -> Report:
    """Tell of the most basic need among the `misses`, and of the `limits` in its way."""
    need = next(need for need in Need if (misses["constraint"] == need.value).any())
    worst, diagnosis = misses[misses["constraint"] == need.value], _DIAGNOSES[need]
    share = float(worst.drop_duplicates("node")["probability"].sum())
    year = tree.time[tree.stage == stage].max()
    within = f" within {join_names(limits, 4)}" if limits else ""
    remedy = f"Loosen {join_names(limits, 4)}, which may be enough. Or: " if limits else ""
    text = (
        f"{diagnosis.subject} cannot be met{within} at stage {stage} (year {year:g}). "
        f"The plan that comes nearest on average still falls short in {100 * share:.3g}% of the "
        f"scenarios, by up to {format_in_full(worst['miss'].max())}. {remedy}{diagnosis.remedy}"
    )
    columns = ["constraint", "node", "stage", "probability", "miss"]
    table = misses.assign(node=tree.id[misses["node"]])[columns].reset_index(drop=True)
    return Report({"failing_stage": stage, "failing_share": share}, {"misses": table}, text)
