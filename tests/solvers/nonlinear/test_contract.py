"""What every nonlinear solver must do, on programs that have nothing to do with pensions."""

import os
import signal
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import pensopt as po
from helpers import bundled, started
from pensopt.core.errors import Unsuitable
from pensopt.core.user_code import TermError
from pensopt.programs.nonlinear import NonlinearProgram
from pensopt.solvers.base import Options
from pensopt.solvers.child import Child
from pensopt.solvers.nonlinear import cobyla, nlopt_process
from pensopt.solvers.nonlinear.scipy import Slsqp
from pensopt.solvers.registry import solvers_for
from pensopt.solvers.runner import Runner

TUNED = [name for name in solvers_for(["nonlinear"]) if name != "pymoo:de"]
LOCAL = [
    *TUNED,
    *("nlopt:mma", "nlopt:ccsaq", "nlopt:auglag"),
    *("scipy:trust-constr", "scipy:cobyla", "scipy:cobyqa"),
]
# With the options that keep a test short.
OTHERS = {
    "nlopt:auglag_eq": {},
    "nlopt:ln_auglag": {},
    "nlopt:ln_auglag_eq": {},
    "nlopt:isres": {"maxeval": 3000, "population": 20},
    "nlopt:ags": {"maxeval": 1000},
    "nlopt:orig_direct": {"maxeval": 1000},
    "nlopt:orig_direct_l": {"maxeval": 1000},
    "scipy:differential_evolution": {"maxiter": 30},
    "scipy:shgo": {},
    "pymoo:de": {"generations": 30},
}
# For the tests that do not need a solver to converge.
BRIEF = OTHERS | {
    **{f"nlopt:{name}": {"maxeval": 100} for name in ("mma", "ccsaq", "auglag", "auglag_eq")},
    **{f"nlopt:{name}": {"maxeval": 100} for name in ("ln_auglag", "ln_auglag_eq")},
    **{f"nlopt:{name}": {"maxeval": 100} for name in ("ags", "orig_direct", "orig_direct_l")},
    "nlopt:isres": {"maxeval": 100, "population": 20},
    "scipy:trust-constr": {"maxiter": 50},
    "scipy:differential_evolution": {"maxiter": 3},
    "pymoo:de": {"generations": 3},
}
tuned = pytest.mark.parametrize("solver", TUNED)
local = pytest.mark.parametrize("solver", LOCAL)
every = pytest.mark.parametrize("solver", [*LOCAL, *OTHERS])


@pytest.fixture(scope="module", autouse=True)
def one_process_for_nlopt():
    """Starting a process takes longer than most of these solves. One that is ended restarts."""
    with closing(Child()) as child, pytest.MonkeyPatch.context() as patch:
        patch.setattr(nlopt_process, "Child", lambda: child)
        patch.setattr(nlopt_process.NloptProcess, "close", lambda self: None)
        yield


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
        row_names=[f"row-{row}" for row in range(len(bounds))],
    )


def solve(solver, problem, **options):
    options.setdefault("solver_options", OTHERS.get(solver, {}))
    return Runner(solver, Options(**options)).program(problem)


def solve_briefly(solver, problem, **options):
    return solve(solver, problem, solver_options=BRIEF.get(solver, {}), **options)


def in_a_disc(*, watch=lambda: None):
    def functions(x, y):
        watch()
        return [x + y, x * x + y * y]

    return program(functions, [0.1, 0], -2, 2, [(-np.inf, 1)])


@local
def test_hock_schittkowski_71(solver):
    def functions(a, b, c, d):
        return [a * d * (a + b + c) + c, a * b * c * d, a * a + b * b + c * c + d * d]

    problem = program(functions, [1, 5, 5, 1], 1, 5, [(25, np.inf), (40, 40)])
    # With an equality, these two go on to their last evaluation long after they have converged.
    options = {"maxeval": 400} if solver in ("nlopt:mma", "nlopt:ccsaq") else {}
    solution = solve(solver, problem, solver_options=options)
    assert solution.check.objective == approx(17.0140173, rel=1e-5)


@local
def test_an_optimum_at_a_kink_and_maximizing(solver):
    kinked = program(lambda x: [-x, x * x - 2], [0], -3, 3, hinges=[5])
    assert solve(solver, kinked).point == approx([2**0.5], abs=3e-3)
    assert solve(solver, replace(in_a_disc(), maximize=True)).check.objective == approx(
        2**0.5, rel=1e-5
    )


@every
def test_success_is_not_claimed_at_an_infeasible_point(solver):
    solution = solve_briefly(solver, program(lambda x: [x, x * x], [1], -3, 3, [(-np.inf, -1)]))
    assert solution.status == "no-solution"
    assert solution.check is None


@every
def test_a_nan_neither_hangs_nor_is_reported(solver):
    def functions(x):
        return [(x - 3) ** 2 if x.real < 2 else np.nan]

    solution = solve_briefly(solver, program(functions, [0], -5, 5))
    assert solution.status == "feasible"
    assert 0 <= solution.point[0] < 2
    assert solve_briefly(solver, program(functions, [4], 3, 5)).status == "no-solution"


def raising(error, after):
    calls = iter(range(10**9))

    def watch():
        if next(calls) == after:
            raise error

    return watch


@every
def test_the_best_point_survives_an_exception(solver):
    solution = solve(solver, in_a_disc(watch=raising(RuntimeError("lost"), 12)))
    assert solution.message == "RuntimeError lost"
    assert solution.check.objective <= 0.1


@every
def test_ctrl_c_is_not_swallowed(solver):
    with pytest.raises(KeyboardInterrupt):
        solve(solver, in_a_disc(watch=raising(KeyboardInterrupt(), 12)))


@every
def test_the_time_limit_stops_at_the_best_point_so_far(solver):
    solution = solve(solver, in_a_disc(), time_limit=1e-9)
    assert solution.status == "feasible"
    assert solution.message == "time limit reached"


@every
def test_an_error_in_a_users_term_is_not_swallowed(solver):
    with pytest.raises(TermError, match="mine"):
        solve(solver, in_a_disc(watch=raising(TermError("mine"), 12)))


@pytest.mark.parametrize("solver", OTHERS)
def test_the_other_methods_come_near_and_claim_no_more(solver):
    solution = solve(solver, in_a_disc())
    assert solution.check.objective == approx(-(2**0.5), rel=2e-2)
    assert solution.status == "feasible" or solution.check.objective == approx(-(2**0.5), rel=1e-5)


@pytest.mark.parametrize("solver", OTHERS)
def test_the_other_methods_meet_an_equality_and_need_no_bounds(solver):
    line = program(lambda x, y: [x * x + y * y, x + 2 * y], [1, 0.1], -np.inf, np.inf, [(1, 1)])
    point = solve(solver, line).point
    assert point @ [1, 2] == approx(1, abs=1e-6)


@pytest.mark.parametrize("solver", ["nlopt:isres", "scipy:differential_evolution", "pymoo:de"])
def test_a_random_method_follows_its_seed(solver):
    first, again, other = (
        solve_briefly(solver, in_a_disc(), seed=seed).point for seed in (1, 1, 2)
    )
    assert list(first) == list(again) != list(other)


def test_the_time_limit_reaches_into_native_code():
    model = bundled("balance", {"review_every": 1}).model()
    slow = {"dual_maxeval": 10**8, "dual_ftol_rel": 0}  # one step then takes minutes
    result = po.solve(model, "nlopt:mma", time_limit=1, solver_options=slow)
    assert result.solver_message.startswith("time limit reached")
    assert result.seconds["solve"] < 5


@pytest.mark.parametrize("name", ["nlopt:LD_MMA", "nlopt:Mma", "nlopt:LN_COBYLA", "scipy:SLSQP"])
def test_an_algorithm_by_its_librarys_spelling(name):
    result = po.solve(po.Welfare(po.WelfareMembers([450, 450], [0.7, 0.4])), name, time_limit=30)
    assert result.solver == name
    assert result.objective == approx(249.7471, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "error", "text"),
    [
        ("nlopt:lbfgs", Unsuitable, "takes no inequality constraints.*nlopt:mma"),
        ("nlopt:GN_DIRECT_L", Unsuitable, "takes no inequality constraints"),
        ("scipy:Nelder-Mead", Unsuitable, "takes no inequality constraints.*scipy:trust-constr"),
        ("nlopt:ags", Unsuitable, "at most 10 variables, and this model has 45"),
        ("nlopt:orig_direct", Unsuitable, "at most 32 variables"),
        ("scipy:shgo", Unsuitable, "at most 8 variables"),
        ("nlopt:mmma", po.InputError, "Did you mean 'nlopt:mma'"),
        ("scipy:trust-const", po.InputError, "Did you mean 'scipy:trust-constr'"),
    ],
)
def test_an_algorithm_that_does_not_fit_is_refused_with_the_reason(name, error, text):
    with pytest.raises(error, match=text):
        bundled("balance").solve(name)


@tuned
def test_multistart_is_seeded_and_leaves_a_local_minimum(solver):
    wells = program(lambda x: [(x * x - 4) ** 2 + x], [1.0], -3, 3)
    first, again = (
        solve(solver, replace(wells, unit=np.array([1.5])), starts=12, seed=0) for _ in range(2)
    )
    assert first.point == approx([-2.0305], abs=2e-3)
    assert first.details == again.details


@every
def test_a_misspelt_solver_option_is_refused(solver):
    with pytest.raises(po.InputError, match=r"no_such_option|Invalid options"):
        solve(solver, in_a_disc(), solver_options={"no_such_option": 1})


@pytest.mark.parametrize("solver", [*TUNED, "nlopt:auglag", "scipy:trust-constr"])
def test_a_balancing_problem(solver):
    result = bundled("balance", {"levers": ["indexation"]}).solve(solver)
    assert result.objective == approx(2.86103, rel=2e-4)


def test_a_stalled_cobyla_is_stopped_and_the_search_goes_on(monkeypatch):
    monkeypatch.setattr(cobyla, "_PATIENCE", 0.6)
    pauses = iter([0] * 8 + [1.5])
    solution = solve("nlopt:cobyla", in_a_disc(watch=lambda: time.sleep(next(pauses, 0))))
    assert solution.check.objective == approx(-(2**0.5), rel=1e-5)


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize("solver", sorted({"nlopt:cobyla", "nlopt:mma", "ipopt"} & set(LOCAL)))
@pytest.mark.slow
def test_a_real_ctrl_c_ends_the_command_with_130(solver):
    study = bundled("balance").name
    with started("run", study, "--solver", solver, "--set", "options.starts=999") as run:
        assert "evaluations" in run.stderr.readline()
        run.send_signal(signal.SIGINT)
        assert run.wait(30) == 130
        assert "Traceback" not in run.stderr.read()


def test_an_option_that_crashes_a_solver_is_not_blamed_on_the_model():
    welfare = po.Welfare(po.WelfareMembers([450, 450], [0.7, 0.4]))
    with pytest.raises(po.InputError, match="solver_options"):
        po.solve(welfare, "scipy:differential_evolution", solver_options={"strategy": "best1"})


class Fussy(Slsqp):
    """SLSQP as on a processor where its first subproblem fails at certain starts."""

    def __init__(self, fails_at):
        super().__init__("fussy", {"nonlinear"})
        self.fails_at = fails_at

    def minimize(self, problem, options):
        if self.fails_at(problem.evaluator.program.start + problem.start):
            return "More than 3*n iterations in LSQ subproblem"
        return super().minimize(problem, options)


def test_a_solver_that_gives_up_outside_the_rows_restarts_from_a_restored_point():
    outside = replace(in_a_disc(), start=np.array([1.9, 1.5]))
    solution = solve(Fussy(lambda x: x @ x > 1.001), outside, solver_options={})
    assert solution.status == "local-optimum"
    assert solution.check.objective == approx(-(2**0.5), rel=1e-5)
    assert "restarted" in solution.message


def test_a_solver_that_gives_up_at_a_feasible_start_restarts_nearby():
    solution = solve(Fussy(lambda x: x[1] == 0), in_a_disc(), solver_options={})
    assert solution.status == "local-optimum"
    assert solution.check.objective == approx(-(2**0.5), rel=1e-5)


@pytest.mark.parametrize("solver", ["scipy:slsqp", "nlopt:slsqp"])
def test_a_negligible_gain_ends_a_run_among_kinks(solver):
    points = np.random.default_rng(0).normal(size=(201, 6))
    kinked = replace(
        program(None, np.ones(6), -3, 3),
        functions=lambda x: np.array([abs(x - points).mean()]),
        jacobian=lambda x: np.sign(x - points).mean(axis=0)[None] / 6,
    )
    patient, brief = (solve(solver, replace(kinked, negligible_gain=gain)) for gain in (0, 1e-3))
    assert "next to nothing" in brief.message
    assert brief.statistics["evaluations"] < patient.statistics["evaluations"]
    assert (brief.statistics["iterations"] is None) == (patient.statistics["iterations"] is None)
    at_medians = abs(np.median(points, axis=0) - points).mean()
    assert brief.check.objective == approx(at_medians, rel=1e-3)
