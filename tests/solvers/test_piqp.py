"""PIQP on both routes: the rows that it is given, its options, and stopping it."""

import os
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog

import pensopt as po
from helpers import BUNDLED, bundled, dedication, wait_for
from pensopt.programs.matrix import MatrixProgram
from pensopt.solvers import piqp
from pensopt.solvers.registry import find_solver
from pensopt.solvers.stretching import stretch

routes = pytest.mark.parametrize("solver", ["piqp", "cvxpy:piqp"])
# With no tolerance it never ends, and it is too large to be solved in the caller's process.
ENDLESS = {"eps_abs": 1e-300, "eps_rel": 0, "max_iter": 10**9, "infeasibility_threshold": 1e300}


def program_of(cost, matrix, lower, upper):
    variables = po.Variables("x", range(len(cost)), upper=1, unit=1)
    rows = po.Rows("row", {"x": matrix}, lower, upper, range(len(matrix)))
    return MatrixProgram.from_terms([variables, rows, po.Objective({"x": cost})])


def claim_about(program, solver):
    return find_solver(solver, ()).solve(program, po.Options())


@routes
def test_of_duplicate_rows_the_tightest_gets_the_dual(solver):
    matrix = np.array([[1, 1, 0], [-1, -1, 0], [1, 1, 0], [0, 0, 2], [0, 0, 2], [0, 0, -2]])
    lower = [0.2, -np.inf, -np.inf, 1, -np.inf, -1.5]
    upper = [np.inf, -0.5, 3, np.inf, 1, np.inf]
    claim = claim_about(program_of([3, 4, -5], matrix, lower, upper), solver)
    assert claim.point == approx([0.5, 0, 0.5], abs=1e-8)
    assert claim.duals == approx([0, -3, 0, 0, -2.5, 0], abs=1e-8)


@routes
def test_duplicate_rows_that_contradict_each_other_are_a_conflict(solver):
    def rows_on_face(fund):
        yield po.Rows("least", {"face": np.ones(len(fund.price))}, lower=2e5)
        yield po.Rows("most", {"face": np.ones(len(fund.price))}, upper=1.5e5)

    result = po.solve(dedication(constraints=[po.MatchCashFlows(), rows_on_face]), solver)
    assert (result.status, result.conflict) == ("infeasible", ["least", "most"])


@pytest.mark.parametrize("longest", [1, 3, 7])
def test_stretching_shortens_rows_and_columns_and_keeps_the_optimum(longest, monkeypatch):
    rng = np.random.default_rng(longest)
    matrix = rng.uniform(0, 1, (9, 14)) * (rng.random((9, 14)) < 0.8)
    cost, upper = -rng.uniform(1, 2, 14), rng.uniform(1, 2, 9)
    is_entry = stretch(sparse.csr_array(matrix), longest).toarray() != 0
    assert max(is_entry.sum(axis=0).max(), is_entry.sum(axis=1).max()) <= longest + 2

    monkeypatch.setattr(piqp, "_LARGEST_INDEX_SUM", longest * sum(matrix.shape))
    claim = claim_about(program_of(cost, matrix, -np.inf, upper), "piqp")
    simplex = linprog(cost, matrix, upper, bounds=(0, 1))
    assert claim.point == approx(simplex.x, abs=1e-7)
    assert claim.duals == approx(simplex.ineqlin.marginals, abs=1e-7)


@routes
def test_its_options_are_passed_on(solver):
    dense = po.solve(dedication(), solver, solver_options={"backend": "dense"})
    assert dense.objective == approx(93944.50354)
    claim = find_solver(solver, ()).solve(
        dedication().program("lp"), po.Options(solver_options={"max_iter": 2})
    )
    assert (claim.message, claim.statistics["iterations"]) == ("iteration limit reached", 2)


@routes
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 3}, "out of its range: tau"),
        ({"max_iter": "many"}, "max_iter cannot be"),
        ({"backend": "tight"}, "backend"),
    ],
)
def test_a_wrong_value_is_refused(solver, options, message):
    with pytest.raises(po.InputError, match=message):
        po.solve(dedication(), solver, solver_options=options)


@routes
def test_a_time_limit_ends_it(solver):
    model = bundled("dynamic-alm").model()
    result = po.solve(model, solver, time_limit=0.3, solver_options=ENDLESS)
    assert result.status == "no-solution"
    assert "time limit" in result.solver_message


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only there does a kill end the child at once")
@pytest.mark.parametrize(
    ("sent", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, -signal.SIGTERM)]
)
def test_its_process_ends_with_the_command(sent, code):
    psutil = pytest.importorskip("psutil")
    command = [sys.executable, "-m", "pensopt", "run", BUNDLED / "dynamic-alm.toml"]
    for name, value in ENDLESS.items():
        command += ["--set", f"options.solver_options.{name}={value}"]
    with subprocess.Popen(
        [*command, "--solver", "piqp"],
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        try:
            parent = psutil.Process(run.pid)
            wait_for(lambda: any(child.cpu_times().user > 1 for child in parent.children()))
            (child,) = parent.children()
            os.kill(run.pid, sent)
            assert run.wait(60) == code
        finally:
            run.kill()
    with suppress(psutil.NoSuchProcess):
        try:
            wait_for(lambda: child.status() == psutil.STATUS_ZOMBIE, 20)
        finally:
            child.kill()
