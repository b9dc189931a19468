"""Conflicts that are known in advance: how they are found, and how they are shown."""

import json
import re
from itertools import combinations
from zipfile import ZipFile

import numpy as np
import pytest
from scipy import sparse

import pensopt as po
from pensopt.core.errors import name_ranges
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers.matrix import iis, phase_one, remedies
from pensopt.solvers.matrix.iis import QuickXplain
from pensopt.solvers.matrix.phase_one import PhaseOne, is_farkas_ray
from pensopt.solvers.matrix.reference_solver import ReferenceSolver
from pensopt.solvers.runner import Runner
from working_sets import solve


class Planted(QuickXplain):
    """Members cannot hold if they include the `conflict`. It answers only so many `questions`."""

    def __init__(self, conflict, questions=1000):
        super().__init__(ReferenceSolver(None))
        self.conflict, self.questions = set(conflict), questions

    def can_hold(self, members):
        self.questions -= 1
        return None if self.questions < 0 else not self.conflict <= set(members)


@pytest.mark.parametrize("size", range(4))
def test_it_finds_exactly_the_conflict(size):
    for conflict in combinations(range(7), size):
        search = Planted(conflict)
        assert search.find_iis(list(range(7)), may_be_empty=True) == list(conflict)
        assert not search.unfinished


def test_without_answers_it_keeps_a_larger_set_and_says_so():
    search = Planted([2, 5], questions=2)
    with pytest.warns(po.PensoptWarning, match="may not be irreducible"):
        members = search.find_iis(list(range(16)), may_be_empty=False)
    assert {2, 5} < set(members)
    assert search.unfinished


def zero_coupon_matching(count, dates, budget, carry=True):
    """Bonds of no coupon at par, the first `dates` of them at 90, against payments of 100."""
    maturity = np.arange(count) % dates
    flows = sparse.csr_array((np.full(count, 100.0), (np.arange(count), maturity)))
    time, price = np.arange(1, dates + 1) / 12, np.where(np.arange(count) < dates, 90.0, 100.0)
    rows = [po.MatchCashFlows(carry=carry), po.Budget(budget)]
    bonds = po.Bonds.from_matrix(time, flows, price)
    return po.Immunization(bonds, po.CashFlows(time, 100.0), constraints=rows)


@pytest.mark.parametrize("carry", [True, False])
def test_a_long_conflict_is_exact_and_takes_few_solves(carry):
    runner = Runner("highs", po.Options())
    result = runner.model(zero_coupon_matching(2400, 300, 90 * 269.5, carry))
    assert result.conflict == [*(f"cash-flow.{date}" for date in range(1, 271)), "budget"]
    assert "all of these: budget, cash-flow.1 to cash-flow.270. " in result.explanation
    assert "it takes 27,000.0" in result.explanation
    assert runner.recorder.reference.calls < 135
    reach = result.tables["reach"].set_index("name")["nearest"]
    assert reach[["budget", "cash-flow.270"]].tolist() == pytest.approx([90 * 270, 50])


def test_every_page_shows_a_range_and_the_json_every_name(tmp_path):
    result = po.solve(zero_coupon_matching(40, 20, 90 * 14.5))
    for name in ("out", "out.xlsx"):
        result.save(tmp_path / name)
    with ZipFile(tmp_path / "out.xlsx") as workbook:
        cells = "".join(workbook.read(part).decode() for part in workbook.namelist())
    for text in (cells, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "cash-flow.1 to cash-flow.15, budget" in text
        assert "cash-flow.7" not in text
    assert len(json.loads(result.to_json())["conflict"]) == 16


def test_the_least_budget_is_told_when_the_search_runs_out_of_time(monkeypatch):
    monkeypatch.setattr(iis, "SECONDS", 1e-9)
    with pytest.warns(po.PensoptWarning, match="may not be irreducible"):
        result = po.solve(zero_coupon_matching(40, 20, 90 * 14.5))
    assert len(result.conflict) == 21
    assert "it takes 1,800.0" in result.explanation


def shares_of_a_total(limit, *others, count=2000):
    """Amounts that sum to at least 1, of which none may exceed `limit` times the total."""
    caps = {"x": sparse.eye_array(count), "total": np.full((count, 1), -limit)}
    return MatrixProgram.from_terms(
        [
            po.Variables("x", range(count), unit=1.0),
            po.Variables("total", unit=1.0),
            po.Rows("cap", caps, upper=0, labels=range(count)),
            po.Rows("sum", {"x": np.ones(count), "total": [-1.0]}, 0, 0),
            po.Rows("need", {"total": [1.0]}, lower=1),
            *others,
            po.Objective({"total": 1.0}),
        ]
    )


@pytest.mark.parametrize(("reach", "can_hold"), [(0.9, False), (1.1, True)])
def test_thousands_of_tight_limits_come_in_within_a_few_rounds(reach, can_hold, monkeypatch):
    program, rounds, run = shares_of_a_total(reach / 2000), [], phase_one._ElasticLp.run
    monkeypatch.setattr(phase_one._ElasticLp, "run", lambda *given: rounds.append(1) or run(*given))
    assert PhaseOne(program).can_hold(np.ones(2002, bool), ReferenceSolver(None)) is can_hold
    assert len(rounds) < 80


def test_a_search_that_is_cut_short_names_only_the_rows_of_its_last_proof(monkeypatch):
    monkeypatch.setattr(iis, "SECONDS", 1e-9)
    program = shares_of_a_total(1, po.Rows("budget", {"total": [1.0]}, upper=0.5))
    with pytest.warns(po.PensoptWarning, match="may not be irreducible"):
        assert set(solve(program).conflict) == {"need", "budget"}


def test_the_least_budget_is_told_when_the_remedies_have_no_time(monkeypatch):
    monkeypatch.setattr(remedies, "_SECONDS", 1e-9)
    explanation = po.solve(zero_coupon_matching(40, 20, 90 * 14.5)).explanation
    assert "it takes 1,800.0" in explanation
    assert "buys" not in explanation


def test_the_least_assets_are_told_when_the_remedies_have_no_time(monkeypatch):
    monkeypatch.setattr(remedies, "_SECONDS", 1e-9)
    bonds, owed = po.Bonds.from_terms(0, [5], [90]), po.CashFlows([5], 1000)
    goal, rows = po.MinDispersion(), [po.MatchDuration()]
    model = po.Immunization(bonds, owed, po.FlatCurve(0), goal, rows, assets=500)
    assert re.search(r"More assets would help: it takes 90[01]\b", po.solve(model).explanation)


def test_a_budget_that_is_not_proved_the_least_is_told_as_such(monkeypatch):
    monkeypatch.setattr(remedies, "is_optimal", lambda solution: False)
    explanation = po.solve(zero_coupon_matching(40, 20, 90 * 14.5)).explanation
    assert re.search(r"1,800.0[01] meets every constraint, and less may do", explanation)
    assert "buys" not in explanation  # "at most" needs a proof


def test_a_ray_that_proves_nothing_is_refused():
    """x + y ≥ 3 and x ≤ 1 conflict if y is at most 1, and not if it is at most 2."""

    def proves(ray, most):
        rows = po.Rows("row", {"x": [[1, 1], [1, 0]]}, [3, -np.inf], [np.inf, 1], range(2))
        terms = [po.Variables("x", range(2), upper=[np.inf, most]), rows, po.Objective({"x": 1})]
        program = MatrixProgram.from_terms(terms)
        return is_farkas_ray(program, np.array(ray), abs(program.matrix))

    assert proves([1.0, -1.0], most=1)
    assert not proves([1.0, -1.0], most=2)
    assert not proves([1.0, -0.999], most=1)  # x has no upper bound
    assert not proves([-1.0, 1.0], most=1)


@pytest.mark.parametrize(
    ("names", "shown"),
    [
        ("a.1 a.2", "a.1, a.2"),
        ("a.8 a.9 a.10 a.12 b", "a.8 to a.10, a.12, b"),
        ("a.1 a.2 b.3 b.4 b.5 a.6", "a.1, a.2, b.3 to b.5, a.6"),
        ("a.B1 a.B2 a.B3 a.01 a.02 a.03", "a.B1, a.B2, a.B3, a.01, a.02, a.03"),
        ("a.3 a.2 a.1", "a.3, a.2, a.1"),
    ],
)
def test_only_rows_that_count_up_make_a_range(names, shown):
    assert ", ".join(name_ranges(names.split())) == shown
