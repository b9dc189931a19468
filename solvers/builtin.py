"""The solvers that come with pensopt. A solver's library is imported only when it is used."""

from collections.abc import Set
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec

from pensopt.core.registry import register
from pensopt.programs.base import Form
from pensopt.solvers.base import Solver

LINEAR: frozenset[Form] = frozenset({"lp", "milp"})
CONVEX: frozenset[Form] = frozenset({"lp", "qp", "conic"})
NONLINEAR: frozenset[Form] = frozenset({"nonlinear"})
GLIDE_PATH: frozenset[Form] = frozenset({"glide-path"})

# For `LIBRARY:NAME` with a name that is not listed below: the module whose `discover` finds it.
DISCOVERERS = {"pyomo": "pyomo", "cvxpy": "cvxpy"}
DISCOVERERS |= {"nlopt": "nonlinear.algorithms", "scipy": "nonlinear.algorithms"}


@dataclass(frozen=True)
class Deferred:
    """Stands for the class `adapter` (module:class, within this package), which needs `package`."""

    name: str
    adapter: str
    takes: Set[Form]
    package: str

    @property
    def installed(self) -> bool:
        """Whether its package can be imported."""
        return find_spec(self.package) is not None

    def __call__(self) -> Solver:
        module, _, adapter = self.adapter.partition(":")
        adapter_class = getattr(import_module(f"pensopt.solvers.{module}"), adapter)
        solver: Solver = adapter_class(self.name, self.takes)
        return solver


for _solver in (
    Deferred("highs", "highs:Highs", LINEAR | {"qp"}, "highspy"),
    Deferred("pyomo:highs", "pyomo:Pyomo", LINEAR | {"qp"}, "pyomo"),
    Deferred("pyomo:scip", "pyomo:Pyomo", LINEAR, "pyscipopt"),
    Deferred("cvxpy:highs", "cvxpy:Cvxpy", LINEAR, "cvxpy"),
    Deferred("cvxpy:scip", "cvxpy:Cvxpy", LINEAR | {"misocp"}, "pyscipopt"),
    Deferred("cvxpy:clarabel", "cvxpy:Cvxpy", CONVEX, "clarabel"),
    Deferred("cvxpy:scs", "cvxpy:Cvxpy", CONVEX, "scs"),
    Deferred("piqp", "piqp:Piqp", frozenset({"lp", "qp"}), "piqp"),
    Deferred("nlopt:cobyla", "nonlinear.cobyla:Cobyla", NONLINEAR, "nlopt"),
    Deferred("nlopt:slsqp", "nonlinear.nlopt:Slsqp", NONLINEAR, "nlopt"),
    Deferred("scipy:slsqp", "nonlinear.scipy:Slsqp", NONLINEAR, "scipy"),
    Deferred("highs:slp", "nonlinear.slp:Slp", NONLINEAR, "highspy"),
    Deferred("ipopt", "nonlinear.ipopt:Ipopt", NONLINEAR, "casadi"),
    Deferred("pymoo:de", "nonlinear.differential_evolution:Evolution", NONLINEAR, "pymoo"),
    Deferred("pymoo:ga", "glide_path.genetic:Genetic", GLIDE_PATH | {"shared-path"}, "pymoo"),
    Deferred("pymoo:nsga2", "glide_path.nsga2:Nsga2", GLIDE_PATH, "pymoo"),
    Deferred("exact", "glide_path.exact:Exact", GLIDE_PATH | {"shared-path"}, "numpy"),
    Deferred(
        "backward-induction", "backward_induction:BackwardInduction", frozenset({"policy"}), "numpy"
    ),
):
    register("solver", _solver.name)(_solver)
