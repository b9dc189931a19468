"""Solvers by name. A solver's library is imported only when the solver is used."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

from pensopt.core.errors import Unsuitable, listed, unknown
from pensopt.models.programs.base import Form
from pensopt.solvers.base import Solver

LINEAR: frozenset[Form] = frozenset({"lp", "milp"})
CONVEX: frozenset[Form] = frozenset({"lp", "conic"})
NONLINEAR: frozenset[Form] = frozenset({"nonlinear"})


@dataclass(frozen=True)
class Entry:
    adapter: str  # module:class, within this package
    takes: frozenset[Form]
    package: str

    @property
    def installed(self) -> bool:
        return find_spec(self.package) is not None

    @property
    def install_command(self) -> str:
        return f"pip install {self.package}"


SOLVERS = {
    "highs": Entry("highs:Highs", LINEAR, "highspy"),
    "pyomo:highs": Entry("pyomo:Pyomo", LINEAR, "pyomo"),
    "pyomo:scip": Entry("pyomo:Pyomo", LINEAR, "pyscipopt"),
    "cvxpy:highs": Entry("cvxpy:Cvxpy", LINEAR, "cvxpy"),
    "cvxpy:scip": Entry("cvxpy:Cvxpy", LINEAR, "pyscipopt"),
    "cvxpy:clarabel": Entry("cvxpy:Cvxpy", CONVEX, "clarabel"),
    "cvxpy:scs": Entry("cvxpy:Cvxpy", CONVEX, "scs"),
    "nlopt:cobyla": Entry("nonlinear.cobyla:Cobyla", NONLINEAR, "nlopt"),
    "nlopt:slsqp": Entry("nonlinear.nlopt:Slsqp", NONLINEAR, "nlopt"),
    "scipy:slsqp": Entry("nonlinear.scipy:Slsqp", NONLINEAR, "scipy"),
    "highs:slp": Entry("nonlinear.slp:Slp", NONLINEAR, "highspy"),
    "ipopt": Entry("nonlinear.ipopt:Ipopt", NONLINEAR, "casadi"),
    "pymoo:ga": Entry("paths.genetic:Genetic", frozenset({"glide-path"}), "pymoo"),
    "exact": Entry("paths.exact:Exact", frozenset({"glide-path"}), "numpy"),
    "backward-induction": Entry("induction:BackwardInduction", frozenset({"policy"}), "numpy"),
}


def solvers_for(forms: Sequence[Form]) -> list[str]:
    """The installed solvers that take one of these forms."""
    return [name for name, one in SOLVERS.items() if one.takes & set(forms) and one.installed]


def _alternatives(forms: Sequence[Form]) -> str:
    return f"Solvers that take this model: {listed(solvers_for(forms), 20) or 'none'}."


def find_solver(name: str, forms: Sequence[Form]) -> Solver:
    """The solver of this name. `forms` only serves to say which others would work."""
    library, _, backend = name.partition(":")
    solver: Solver | None = None
    if entry := SOLVERS.get(name):
        if not entry.installed:
            raise Unsuitable(
                f"the solver {name} is not installed: run `{entry.install_command}`. "
                + _alternatives(forms)
            )
        module, _, adapter = entry.adapter.partition(":")
        solver = getattr(import_module(f"pensopt.solvers.{module}"), adapter)(name, entry.takes)
    elif library in ("pyomo", "cvxpy") and backend:
        solver = import_module(f"pensopt.solvers.{library}").discover(name)
    if solver is None:
        raise unknown("or uninstalled solver", name, solvers_for(forms) or SOLVERS)
    return solver


def agreed_form(solver: Solver, forms: Sequence[Form]) -> Form:
    """The first of a model's forms that the solver takes."""
    for form in forms:
        if form in solver.takes:
            return form
    raise Unsuitable(
        f"the solver {solver.name} takes {listed(sorted(solver.takes))} programs, "
        f"and this model is {' or '.join(forms)}. {_alternatives(forms)}"
    )
