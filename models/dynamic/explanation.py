"""At which stage, and in what share of the scenarios, a fund's limits cannot be met."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pensopt.core.checks import Array
from pensopt.core.errors import collected_warnings
from pensopt.models.base import Report, Solving
from pensopt.programs.matrix import Block, MatrixProgram
from pensopt.scenarios.trees.nodes import Nodes

_MISSED = 1e-6  # of the fund's size
_SUBJECTS = {
    "funding-floor": "The funding floor",
    "expected-shortfall": "The limit on expected shortfall",
    "cash": "The payments",
}
_REMEDIES = {
    "funding-floor": "Lower its ratio, add money, or let the sponsor pay with min-contributions.",
    "expected-shortfall": "Raise the limit, add money, or use min-contributions.",
    "cash": "Add money, or let the sponsor pay with min-contributions.",
}


def first_failure(tree: Nodes, program: MatrixProgram, solve: Solving) -> Report | None:
    """For an infeasible `program` on `tree`. None if money alone would not make it feasible.

    Stage by stage, the rows that need money may be missed at a cost, while the earlier ones hold.
    """
    rows = _rows_needing_money(tree, program)
    unit = float(program.split(program.unit)["holding"][0])
    chance = tree.reach[rows["node"]]
    for stage in np.unique(rows["stage"]).tolist():
        at_stage = (rows["stage"] == stage).to_numpy()
        with collected_warnings():
            found = solve.program(_elastic(program, rows, stage, chance * at_stage, unit))
        if found.status != "optimal" or found.point is None:
            return None
        missed = rows.assign(miss=found.point[-len(rows) :], probability=chance)
        missed = missed[at_stage & (missed["miss"] > _MISSED * unit)]
        if len(missed):
            return _report(tree, missed, stage)
    return None


def _rows_needing_money(tree: Nodes, program: MatrixProgram) -> pd.DataFrame:
    ids, parts = pd.Index(tree.id), []
    for block in program.rows:
        kind = next((one for one in _SUBJECTS if block.name.startswith(one)), None)
        if kind is None or block.labels is None:
            continue
        node = ids.get_indexer(pd.Index(block.labels))
        if (node >= 0).all():
            # A limit on expected shortfall is named for the parent, and bites at its children.
            stage = tree.stage[node] + (kind == "expected-shortfall")
            row = np.arange(block.start, block.start + block.size)
            parts.append(pd.DataFrame({"kind": kind, "row": row, "node": node, "stage": stage}))
    return pd.concat(parts, ignore_index=True)


def _elastic(
    program: MatrixProgram, rows: pd.DataFrame, stage: int, cost: Array, unit: float
) -> MatrixProgram:
    """With a variable by which each of the `rows` from this `stage` on may be missed."""
    count, width = len(rows), len(program.cost)
    signs = np.where(rows["kind"] == "funding-floor", 1.0, -1.0)
    slack = sparse.csr_array((signs, (rows["row"], range(count))), (len(program.row_lower), count))
    lower = program.lower.copy()
    if "final_wealth" in program.split(lower):  # only the objective needs it to be positive
        program.split(lower)["final_wealth"][:] = -np.inf
    return replace(
        program.linear_part(),
        cost=np.append(np.zeros(width), cost),
        constant=0.0,
        maximize=False,
        matrix=sparse.hstack([program.matrix, slack], format="csr"),
        lower=np.append(lower, np.zeros(count)),
        upper=np.append(program.upper, np.where(rows["stage"] >= stage, np.inf, 0)),
        integer=np.append(program.integer, np.zeros(count, bool)),
        unit=np.append(program.unit, np.full(count, unit)),
        variables=(*program.variables, Block("missed_by", range(count), width)),
    )


def _report(tree: Nodes, missed: pd.DataFrame, stage: int) -> Report:
    kind = next(one for one in reversed(_SUBJECTS) if (missed["kind"] == one).any())
    worst = missed[missed["kind"] == kind]
    share = float(worst.drop_duplicates("node")["probability"].sum())
    year = tree.time[tree.stage == stage].max()
    text = (
        f"{_SUBJECTS[kind]} cannot be met at stage {stage} (year {year:g}). The plan that comes "
        f"nearest on average still falls short in {100 * share:.3g}% of the scenarios, by up to "
        f"{worst['miss'].max():,.6g}. {_REMEDIES[kind]}"
    )
    table = missed.assign(node=tree.id[missed["node"]]).rename(columns={"kind": "constraint"})
    columns = ["constraint", "node", "stage", "probability", "miss"]
    values = {"failing_stage": stage, "failing_share": share}
    return Report(dict(values), {"misses": table[columns].reset_index(drop=True)}, text)
