"""What a glide-path program and a policy program state of themselves, as formulas."""

import numpy as np

from pensopt.programs.formulas import Formula, Notation, for_all, formula_of, numeral
from pensopt.programs.glide import GOAL_BONUS, GlidePathProgram
from pensopt.programs.glide_terms import NOTATION
from pensopt.programs.policy import PolicyProgram

MASK = NOTATION("m_i")
_STATE_PENSION = {
    "r_s": "the replacement rate, the first pension over the last salary: $c_s W_s + b_s$",
    "b_s": "the first state pension over the last salary",
}

_POLICY_NOTATION = Notation(
    {
        "t": "a year, counted from 0",
        "i": "a portfolio, counted from 1",
        "w": "a level of wealth, on a grid",
        "d_t(w)": "the portfolio that is chosen in a year, at a level of wealth",
        "W_t": r"the wealth before a year's flow. $W_0 = 0$, and $W_{t+1} = (W_t + k_t) "
        r"\exp(\mu_{it} + \sigma_{it} Z_t)$ with $i = d_t(W_t)$. A withdrawal that leaves "
        "nothing is ruin, which is for good",
        "k_t": "the money added at the start of a year. $k_0$ is the wealth today",
        r"\mu_{it}": "the mean of a portfolio's log return",
        r"\sigma_{it}": "the standard deviation of a portfolio's log return",
        "Z_t": "independent standard normal draws",
    }
)
POLICY = _POLICY_NOTATION("d_t(w)")
FALLING_RISK = _POLICY_NOTATION(for_all(r"d_{t+1}(W_{t+1}) \ge d_t(W_t)", "t"))


def all_years(years: int) -> Formula:
    """The rule that a mask shares out all the `years`."""
    return NOTATION(rf"\sum_i m_i = {years}")


def glide_path_objective(program: GlidePathProgram) -> str:
    """The objective in LaTeX, or "" if it is a user's own that states none."""
    formula = _objective_formula(program)
    if program.state_replacement is None or not isinstance(formula, Formula):
        return formula
    return Formula(formula, {**formula.meanings, **_STATE_PENSION})


def _objective_formula(program: GlidePathProgram) -> str:
    if callable(program.objective):
        return formula_of(program.objective)
    notation = _goal_notation(program)
    if program.objective == "success":
        return notation("P")
    return notation(
        rf"\begin{{cases}} {numeral(GOAL_BONUS)} + \frac{{1}}{{|Q|}} \sum_{{s \in Q}} \rho_s "
        rf"& \text{{if }} P \ge {numeral(program.probability)} \\ P & \text{{otherwise}} "
        r"\end{cases}"
    )


def _goal_notation(program: GlidePathProgram) -> Notation:
    rates = np.ravel(program.replacement(program.target))
    is_one_rate = np.allclose(rates, rates[0], rtol=1e-12, atol=0)
    success = rf"r_s \ge {numeral(rates[0])}" if is_one_rate else r"W_s \ge G_s"
    paid = "k_{ts}" if program.paid_in is None else "K_{ts}"
    return NOTATION.where(
        {
            "G_s": "the final wealth that counts as success",
            "P": rf"the share of scenarios that succeed: $\left|\{{s : {success}\}}\right| / S$",
            "K_{ts}": "the money paid in at the start of a year, before charges",
            r"\rho_s": "the internal rate of return, at which "
            rf"$\sum_t {paid} (1 + \rho_s)^{{T - t + 1}} = W_s$",
            "Q": rf"the $\lceil {numeral(program.tail)} \, S \rceil$ scenarios with the lowest "
            r"$\rho_s$",
        }
    )


def policy_objective(program: PolicyProgram) -> Formula:
    """The chance of reaching the goal, in LaTeX."""
    notation = _POLICY_NOTATION.where(
        {"T": f"the years until the goal is due: ${len(program.flows)}$"}
    )
    return notation(rf"\Pr(W_T \ge {numeral(program.goal)})")
