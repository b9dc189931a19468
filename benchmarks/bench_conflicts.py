"""Explaining a budget that is too small, on the matching of 5,000 synthetic bonds and 360 dates."""

from dataclasses import replace

import highspy
import numpy as np
from bench_immunization import DATES, SETTINGS, carry, market, model
from scipy import sparse

import pensopt as po
from timing import Figure, race, versus

MILLION = 1e6  # the script's unit of money


class WarmModel:
    """The matching in highspy, with a budget and, in rows after it, any limit on the weights."""

    def __init__(self, data, budget, weight=None, available=np.inf):
        flows, price, payments = data
        count, cost = len(price), np.concatenate([price / 100, [1], np.zeros(DATES)])
        matrix = sparse.vstack([sparse.hstack([flows.T / 100, carry()]), cost[None]])
        self.names = [*(f"cash-flow.{date + 1}" for date in range(DATES)), "budget"]
        lower, upper = np.append(payments, -np.inf), np.append(payments, budget)
        least, most = np.zeros(len(cost)), np.full(len(cost), np.inf)
        most[:count] = available / MILLION
        if weight:  # a last column for the total cost keeps these rows sparse
            costs = sparse.eye_array(count, len(cost)) * cost
            total = [costs.sum(axis=0)[None], [[-1.0]]]
            matrix = sparse.block_array([[matrix, None], total, [costs, [[-weight]] * count]])
            self.names += ["bond-cost", *(f"max-weight.{bond}" for bond in model(*data).bonds.id)]
            lower = np.r_[lower, 0, np.full(count, -np.inf)]
            upper = np.r_[upper, np.zeros(count + 1)]
            cost, least, most = np.append(cost, 0), np.append(least, 0), np.append(most, np.inf)
        self.lower, self.upper, matrix = lower / MILLION, upper / MILLION, matrix.tocsc()
        self.highs = highspy.Highs()
        for name, value in ({"output_flag": False} | SETTINGS).items():
            self.highs.setOptionValue(name, value)
        # It keeps its cost, with which the dual simplex method is quicker than with none.
        self.highs.passModel(
            *(len(cost), len(lower), matrix.nnz),
            *(int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0, cost),
            *(least, most, self.lower, self.upper),
            *(matrix.indptr, matrix.indices, matrix.data, np.zeros(len(cost), np.int32)),
        )

    def can_hold(self):
        self.highs.run()  # without presolve, an infeasible LP may also end as unknown
        return self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    def drop(self, rows):
        for row in rows:
            self.highs.changeRowBounds(row, -np.inf, np.inf)

    def restore(self, rows):
        for row in rows:
            self.highs.changeRowBounds(row, self.lower[row], self.upper[row])

    def deletion_filter(self, groups):
        """The rows that are left, when each group is dropped unless the rest can then hold."""
        kept = []
        for rows in groups:
            self.drop(rows)
            if self.can_hold():
                self.restore(rows)
                kept += rows
        return kept

    def find_conflict(self):
        """The limits on weights are tried together first, which spares thousands of solves."""
        rows = list(range(len(self.names)))
        weights = self.deletion_filter([rows[DATES + 1 :]]) if rows[DATES + 1 :] else []
        assert not self.can_hold()
        return self.deletion_filter([row] for row in rows[: DATES + 1] + weights)

    def is_irreducible(self, names, budget):
        """Whether these rows cost more than the budget, and can hold once any one is dropped."""
        is_member = np.isin(self.names, names)
        self.drop([DATES, *np.flatnonzero(~is_member)])
        if not self.can_hold() or self.highs.getObjectiveValue() * MILLION <= budget:
            return False
        self.restore([DATES])
        return len(self.deletion_filter([row] for row in np.flatnonzero(is_member))) == len(names)


def explaining(data, what, weight=None, available=np.inf, at_least=None):
    def matching(*limits):
        plain = model(*data)
        if np.isfinite(available):
            bonds = replace(plain.bonds, available=np.full(len(plain.bonds), available))
            plain = replace(plain, bonds=bonds)
        weights = [po.MaxWeight(weight)] if weight else []
        return replace(plain, constraints=[*plain.constraints, *weights, *limits])

    def explain():
        return po.solve(matching(po.Budget(budget)))

    def script():
        return WarmModel(data, budget, weight, available)

    budget = 0.9 * po.solve(matching()).objective
    result = explain()
    assert "A higher budget would help" in result.explanation
    assert script().is_irreducible(result.conflict, budget)
    ours, theirs = race(explain, lambda: script().find_conflict(), repeat=3)
    what = f"explaining a budget of 90%{what}, as fast as a warm deletion filter in highspy"
    return Figure(what, versus(ours, theirs), theirs / ours, "x", at_least=at_least)


def measure():
    data = market(5000)
    yield explaining(data, "", at_least=1)
    yield explaining(data, " with `available` of 60,000", available=60_000, at_least=1)
    yield explaining(data, " with `max-weight` 0.0005", weight=0.0005)
