"""What every local solver must do, on programs that have nothing to do with pensions."""

import os
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import bundled, started
from pensopt.programs.nonlinear import NonlinearProgram
from pensopt.solvers.base import Options
from pensopt.solvers.nonlinear import cobyla
from pensopt.solvers.registry import solvers_for
from pensopt.solvers.runner import Runner

every = pytest.mark.parametrize("solver", solvers_for(["nonlinear"]))


def program(functions, start, lower, upper, rows=(), hinges=()):
    """With derivatives by the complex step, which is exact."""
    size, bounds = len(start), np.array(rows, dtype=float).reshape(-1, 2)
    return NonlinearProgram(
        functions=lambda x: np.array(functions(*x), dtype=float),
        jacobian=lambda x: (
            np.array([np.imag(functions(*(x + 1e-30j * e))) for e in np.eye(size)]).T * 1e30
        ),
        start=np.array(start, dtype=float),
        lower=np.full(size, float(lower)),
        upper=np.full(size, float(upper)),
        unit=np.ones(size),
        hinge_weights=np.array(hinges, dtype=float),
        linear=np.empty((0, size)),
        row_lower=bounds[:, 0],
        row_upper=bounds[:, 1],
        row_names=[f"row-{at}" for at in range(len(bounds))],
    )


def solved(solver, problem, **options):
    return Runner(solver, Options(**options)).program(problem)


def in_a_disc(*, watch=lambda: None):
    def functions(x, y):
        watch()
        return [x + y, x * x + y * y]

    return program(functions, [0.1, 0], -2, 2, [(-np.inf, 1)])


@every
def test_hock_schittkowski_71(solver):
    def functions(a, b, c, d):
        return [a * d * (a + b + c) + c, a * b * c * d, a * a + b * b + c * c + d * d]

    found = solved(solver, program(functions, [1, 5, 5, 1], 1, 5, [(25, np.inf), (40, 40)]))
    assert found.check.objective == approx(17.0140173, rel=1e-5)


@every
def test_an_optimum_at_a_kink_and_maximizing(solver):
    kinked = program(lambda x: [-x, x * x - 2], [0], -3, 3, hinges=[5])
    assert solved(solver, kinked).point == approx([2**0.5], abs=3e-3)
    assert solved(solver, replace(in_a_disc(), maximize=True)).check.objective == approx(
        2**0.5, rel=1e-5
    )


@every
def test_success_is_not_claimed_at_an_infeasible_point(solver):
    found = solved(solver, program(lambda x: [x, x * x], [1], -3, 3, [(-np.inf, -1)]))
    assert (found.status, found.check) == ("no-solution", None)


@every
def test_a_nan_neither_hangs_nor_is_reported(solver):
    def functions(x):
        return [(x - 3) ** 2 if x.real < 2 else np.nan]

    found = solved(solver, program(functions, [0], -5, 5))
    assert (found.status, 0 <= found.point[0] < 2) == ("feasible", True)
    assert solved(solver, program(functions, [4], 3, 5)).status == "no-solution"


def raising(error, after):
    calls = iter(range(10**9))

    def watch():
        if next(calls) == after:
            raise error

    return watch


@every
def test_the_best_point_survives_an_exception(solver):
    found = solved(solver, in_a_disc(watch=raising(RuntimeError("lost"), 12)))
    assert (found.message, found.check.objective <= 0.1) == ("RuntimeError lost", True)


@every
def test_ctrl_c_is_not_swallowed(solver):
    with pytest.raises(KeyboardInterrupt):
        solved(solver, in_a_disc(watch=raising(KeyboardInterrupt(), 12)))


@every
def test_the_time_limit_stops_at_the_best_point_so_far(solver):
    found = solved(solver, in_a_disc(), time_limit=1e-9)
    assert (found.status, found.message) == ("feasible", "time limit reached")


@every
def test_multistart_is_seeded_and_leaves_a_local_minimum(solver):
    wells = program(lambda x: [(x * x - 4) ** 2 + x], [1.0], -3, 3)
    first, again = (
        solved(solver, replace(wells, unit=np.array([1.5])), starts=12, seed=0) for _ in range(2)
    )
    assert first.point == approx([-2.0305], abs=2e-3)
    assert first.details == again.details


@every
def test_a_misspelt_solver_option_is_refused(solver):
    with pytest.raises(po.InputError, match=r"no_such_option|Invalid options"):
        solved(solver, in_a_disc(), solver_options={"no_such_option": 1})


@every
def test_a_balancing_problem(solver):
    result = bundled("balance", {"levers": ["indexation"]}).solve(solver)
    assert result.objective == approx(2.86103, rel=2e-4)


def test_a_stalled_cobyla_is_stopped_and_the_search_goes_on(monkeypatch):
    monkeypatch.setattr(cobyla, "_PATIENCE", 0.6)
    pauses = iter([0] * 8 + [1.5])
    found = solved("nlopt:cobyla", in_a_disc(watch=lambda: time.sleep(next(pauses, 0))))
    assert found.check.objective == approx(-(2**0.5), rel=1e-5)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize(
    "solver", sorted({"nlopt:cobyla", "ipopt"} & set(solvers_for(["nonlinear"])))
)
def test_a_real_ctrl_c_ends_the_command_with_130(solver):
    study = bundled("balance").name
    with started("run", study, "--solver", solver, "--set", "options.starts=999") as run:
        assert "evaluations" in run.stderr.readline()
        run.send_signal(signal.SIGINT)
        assert (run.wait(30), "Traceback" in run.stderr.read()) == (130, False)
