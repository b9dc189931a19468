"""The formulas of immunization's objectives and rows, for a given fund.

Each has only the parts that the fund has: equities, cash, swaps, a loan, trading costs and a
spread. `notation` explains the symbols that several share.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Self

from pensopt.models.immunization.fund import Fund, Measure
from pensopt.models.immunization.notation import NOTATION
from pensopt.programs.formulas import Formula, Notation, for_all, listed, name_index, numeral, times

_OPEN, _CLOSE = r"\left(", r"\right)"
_GROUP_COST = r"\sum_{j \in G} p_j x_j"


def _notation(fund: Fund) -> Notation:
    meanings = {"V": rf"the liabilities' present value: $\sum_t {_owed(fund)}$"}
    if fund.swaps is not None:
        meanings["a_t"] = r"the bonds' and swaps' payment: $\sum_j c_{jt} x_j + \sum_i f_{it} U_i$"
    if fund.equity is not None:
        meanings[r"\Gamma"] = f"the equities' share of $V$: ${numeral(fund.equity.share)}$"
        meanings["D"] = (
            "the equities' duration in years. They count as one payment at that time: "
            f"${numeral(fund.equity.duration)}$"
        )
    return NOTATION.where(meanings)


def _owed(fund: Fund, payment: str = "b_t") -> str:
    """The present value of a liability's `payment`."""
    return payment + (r" \tilde{v}_t" if fund.liability_spread else " v_t")


def _rate_risk(measure: Measure, time: str = "t") -> str:
    return rf"\phi_{time}" if measure == "curve" else rf"{time} \,"


def _less_equities(fund: Fund, owed: str, weight: str) -> str:
    """A sum over the liabilities, less the equities' value times their `weight` in it."""
    return owed if fund.equity is None else rf"{_OPEN}{owed} - \Gamma V \, {weight}{_CLOSE}"


def _cash(fund: Fund, sign: str = "+") -> str:
    """The cash, less any loan, with this `sign` before it."""
    if fund.has_cash:
        return f" {sign} z_0"
    cash = f" {sign} Z" if fund.has_balance_sheet else ""
    return cash if fund.repo is None else cash + (" - R" if sign == "+" else " + R")


def _growth(fund: Fund, sign: str = "+") -> str:
    return "" if fund.growth is None else rf" {sign} \sum_m Y_m"


def _trading_cost(fund: Fund, sign: str = "+") -> str:
    if fund.held is None or not fund.bid_ask:
        return ""
    return f" {sign} " + times(fund.bid_ask / 2, r"\sum_j p_j (x^+_j + x^-_j)")


def _cost(fund: Fund) -> str:
    return r"\sum_j p_j x_j" + _trading_cost(fund) + _cash(fund) + (" + B" if fund.paid_now else "")


def _match(assets: str, owed: str, ratio: float, tolerance: float) -> str:
    """That the `assets` equal a `ratio` of what is `owed`, within a `tolerance` of its value."""
    target = times(ratio, owed)
    if not tolerance:
        is_alone = target.startswith(_OPEN)  # so it needs no brackets
        return f"{assets} = " + (target[len(_OPEN) : -len(_CLOSE)] if is_alone else target)
    return rf"\left|{assets} - {target}\right| \le " + times(tolerance, r"\left|V\right|")


def min_cost(fund: Fund) -> Formula:
    return NOTATION(_cost(fund))


def max_expected_value(fund: Fund, horizon: float) -> Formula:
    meaning = (
        f"the expected value, at time ${numeral(horizon)}$, of 1 paid at $t$. It is 1 for a "
        "payment that is due by then"
    )
    latex = r"\sum_t (a_t - b_t) \bar{v}_t" + _cash(fund) + _growth(fund) + _trading_cost(fund, "-")
    return NOTATION.where({r"\bar{v}_t": meaning})(latex)


def max_yield(fund: Fund) -> Formula:
    risk = _rate_risk(fund.measure)
    return NOTATION.where({"Y_j": "the bond's yield"})(
        rf"\frac{{\sum_j Y_j x_j \sum_t {risk} c_{{jt}} v_t}}{{\sum_t {risk} {_owed(fund)}}}"
    )


def min_dispersion(fund: Fund) -> Formula:
    return _notation(fund)(r"\sum_t t^2 a_t v_t")


def _excess_return(fund: Fund, bound: str = "") -> Formula:
    meanings = {
        r"\zeta_j": "the bond's z-spread: the constant, continuously compounded spread over the "
        "curve at which its expected payments are worth its price",
        r"\mu_m": "the growth asset's expected yearly return over cash",
    }
    latex = r"\sum_j \zeta_j p_j x_j" + ("" if fund.growth is None else r" + \sum_m \mu_m Y_m")
    if fund.repo is not None and fund.repo.spread:
        latex += " - " + times(fund.repo.spread, "R")
    if fund.swaps is not None and fund.swaps.cost:
        latex += " - " + times(fund.swaps.cost, r"\sum_i U_i")
    return NOTATION.where(meanings)(latex + bound)


def max_return(fund: Fund) -> Formula:
    return _excess_return(fund)


def min_return(fund: Fund, excess: float, assets: float) -> Formula:
    return _excess_return(fund, rf" \ge {numeral(excess)} \times {numeral(assets)}")


def _shape_notation(fund: Fund, shapes: int, horizon: float) -> Notation:
    end = numeral(horizon)
    return _notation(fund).where(
        {
            "d": f"a shape of move in the forward curve: a degree from $0$ to ${shapes - 1}$",
            "r": f"one of $101$ equally spaced times from $0$ to ${end}$ years",
            r"\lambda^+_r": "the worst loss per unit rise that is allowed in that forward rate",
            r"\lambda^-_r": "the worst loss per unit fall that is allowed in that forward rate",
            "T_{dr}": f"the Chebyshev polynomial of that degree, on the years from $0$ to ${end}$",
            "I_{dt}": "that polynomial's integral from $0$ to $t$",
        }
    )


def min_worst_loss(fund: Fund, shapes: int, horizon: float, shift: float) -> Formula:
    total = times(shift, r"\sum_r (\lambda^+_r + \lambda^-_r)")
    return _shape_notation(fund, shapes, horizon)(total)


def shape_exposures(fund: Fund, shapes: int, horizon: float) -> Formula:
    owed = rf"\sum_t I_{{dt}} {_owed(fund)}" + (r" - \Gamma V \, I_{dD}" if fund.equity else "")
    latex = rf"\sum_t I_{{dt}} a_t v_t - \sum_r T_{{dr}} (\lambda^+_r - \lambda^-_r) = {owed}"
    return _shape_notation(fund, shapes, horizon)(for_all(latex, "d"))


def value(fund: Fund, ratio: float, tolerance: float) -> Formula:
    owed = "V" if fund.equity is None else r"(1 - \Gamma) V"
    return _notation(fund)(_match(r"\sum_t a_t v_t" + _cash(fund), owed, ratio, tolerance))


def duration(fund: Fund, measure: Measure, ratio: float, tolerance: float) -> Formula:
    notation, risk = _notation(fund), _rate_risk(measure)
    owed = rf"\sum_t {risk} {_owed(fund)}"
    if fund.equity is not None and fund.equity.rule == "duration-share":
        owed = f"(1 - D / L) {owed}"
        meaning = f"the liabilities' duration, at which ${_rate_risk(measure, 'L')} V = "
        notation = notation.where({"L": rf"{meaning}\sum_t {risk} {_owed(fund)}$"})
    else:
        owed = _less_equities(fund, owed, _rate_risk(measure, "D"))
    return notation(_match(rf"\sum_t {risk} a_t v_t", owed, ratio, tolerance))


def convexity(fund: Fund, measure: Measure, ratio: float) -> Formula:
    total = r"\sum_t \phi_t^2" if measure == "curve" else r"\sum_t t^2"
    return _notation(fund)(rf"{total} a_t v_t \ge " + times(ratio, f"{total} {_owed(fund)}"))


def inflation(fund: Fund, ratio: float, tolerance: float) -> Formula:
    owed = rf"\sum_t {_owed(fund, 'b^*_t')}"
    return _notation(fund)(_match(r"\sum_t a^*_t v_t", owed, ratio, tolerance))


def _key_rate_sides(fund: Fund) -> tuple[str, str]:
    owed = _less_equities(fund, rf"\sum_t w_{{kt}} t \, {_owed(fund)}", "w_{kD} D")
    return r"\sum_t w_{kt} t \, a_t v_t", owed


def _key_inflation_sides(fund: Fund) -> tuple[str, str]:
    return r"\sum_t w_{kt} a^*_t v_t", rf"\sum_t w_{{kt}} {_owed(fund, 'b^*_t')}"


def key_rates(fund: Fund, ratio: float, tolerance: float, tenors: Sequence[float]) -> Formula:
    notation = _notation(fund).where({"K": f"the tenors for rates, in years: {listed(tenors)}"})
    return notation(for_all(_match(*_key_rate_sides(fund), ratio, tolerance), r"k \in K"))


def key_inflation(fund: Fund, ratio: float, tolerance: float, tenors: Sequence[float]) -> Formula:
    meaning = f"the tenors for inflation, in years: {listed(tenors)}"
    latex = for_all(_match(*_key_inflation_sides(fund), ratio, tolerance), r"k \in K^*")
    return _notation(fund).where({"K^*": meaning})(latex)


def cash_flows(reinvestment: float, carry: bool, borrowing: float | None) -> Formula:
    def grown(rate: float, since: str, amount: str) -> str:
        return rf"{numeral(1 + rate)}^{{t_n - {since}}} {amount}" if rate else amount

    inflow = r"\sum_{t_{n-1} < t \le t_n} " + grown(reinvestment, "t", "a_t")
    if carry:
        inflow += f" + {grown(reinvestment, 't_{n-1}', 'z_{n-1}')} - z_n"
    if borrowing is not None:
        inflow += f" + q_n - {grown(borrowing, 't_{n-1}', 'q_{n-1}')}"
    return NOTATION(for_all(inflow + (" = " if carry else r" \ge ") + "b_{t_n}", "n"))


def budget(fund: Fund, amount: float) -> Formula:
    return NOTATION(rf"{_cost(fund)} \le {numeral(amount)}")


def assets(fund: Fund, amount: float) -> Formula:
    return NOTATION(f"{_cost(fund)}{_growth(fund)} = {numeral(amount)}")


def repo(haircut: float) -> Formula:
    notation = NOTATION.where({"E": "the bonds that are eligible for repo"})
    return notation(r"R \le " + times(1 - haircut, r"\sum_{j \in E} p_j x_j"))


def collateral(fund: Fund, haircut: float, rise: float, inflation_fall: float) -> Formula:
    stress = f"after rates rise by ${numeral(rise)}$"
    stress += f" and inflation falls by ${numeral(inflation_fall)}$" if inflation_fall else ""
    meanings = {
        "E'": "the bonds that count as collateral",
        r"\hat{p}_j": f"the price of one unit of face {stress}",
        r"\hat{f}_i": f"the value of one unit of notional {stress}",
    }
    bonds = times(1 - haircut, r"\sum_{j \in E'} \hat{p}_j x_j")
    swaps = "" if fund.swaps is None else r" + \sum_i \hat{f}_i U_i"
    return NOTATION.where(meanings)(rf"{bonds}{swaps}{_cash(fund)} \ge 0")


def max_weight(limit: float, by_bond: bool) -> Formula:
    cost, index = ("p_j x_j", "j") if by_bond else (_GROUP_COST, "G")
    return NOTATION(for_all(rf"{cost} \le {times(limit, 'C')}", index))


def _span(limits: Sequence[float]) -> str:
    low, high = numeral(min(limits, default=0)), numeral(max(limits, default=0))
    return f"It is ${low}$" if low == high else f"They run from ${low}$ to ${high}$"


def exposure(least: Sequence[float], most: Sequence[float]) -> Formula:
    """For rows with these `least` and `most` shares. Each row has one of the two."""

    def share(limits: Sequence[float], symbol: str) -> str:
        return times(limits[0], "C") if len(least) + len(most) == 1 else f"{symbol} C"

    lower = rf"{share(least, 'l_G')} \le " if least else ""
    upper = rf" \le {share(most, 'm_G')}" if most else ""
    notation = NOTATION.where(
        {
            "l_G": f"an exposure's least share of the cost, if it has one. {_span(least)}",
            "m_G": f"an exposure's largest share of the cost, if it has one. {_span(most)}",
        }
    )
    return notation(for_all(lower + _GROUP_COST + upper, "G"))


def lots(face: float) -> Formula:
    return NOTATION(for_all(f"x_j = {times(face, 'N_j')}", "j"))


def held() -> Formula:
    return NOTATION(for_all(r"x_j \le M_j \delta_j", "j"))


def minimum(face: float) -> Formula:
    return NOTATION(for_all(r"x_j \ge " + times(face, r"\delta_j"), "j"))


def max_bonds(count: int) -> Formula:
    return NOTATION(rf"\sum_j \delta_j \le {numeral(count)}")


def weight_sum() -> Formula:
    meaning = (
        "the sum of the bonds' weights, up to the most that the limits on them allow. Its row "
        "stands in for theirs, which no portfolio can meet"
    )
    return NOTATION.where({"W": meaning})(r"W \ge 1")


def _cvar_notation(fund: Fund, horizon: float) -> Notation:
    return _notation(fund).where(
        {
            r"\alpha": "the value at risk: the loss at which the tail begins",
            "e_s": r"a scenario's loss beyond $\alpha$",
            "d_{st}": f"a scenario's value, at time ${numeral(horizon)}$, of 1 paid at $t$. It is "
            "1 for a payment that is due by then",
            "S": "the number of scenarios",
        }
    )


def min_cvar(fund: Fund, horizon: float, level: float) -> Formula:
    tail = rf"\alpha + \frac{{1}}{{(1 - {numeral(level)}) S}} \sum_s e_s"
    return _cvar_notation(fund, horizon)(tail + _trading_cost(fund))


def scenario_loss(fund: Fund, horizon: float) -> Formula:
    equities = "" if fund.equity is None else r" - \Gamma V \, d_{sD} / v_D"
    loss = r"\sum_t (b_t - a_t) d_{st}" + equities + _cash(fund, "-") + _growth(fund, "-")
    return _cvar_notation(fund, horizon)(for_all(rf"e_s \ge {loss} - \alpha", "s"))


def _risk_notation(fund: Fund) -> Notation:
    factors = "the move in net value from each independent factor, per yearly standard deviation"
    return _notation(fund).where(
        {
            "y": factors,
            "u": f"for a limit, {factors}",
            "g_k": "the net risk from rates: ${} - {}$".format(*_key_rate_sides(fund)),
            "h_k": "the net risk from inflation: ${} - {}$".format(*_key_inflation_sides(fund)),
            "A": r"a matrix such that $A^\top A$ is the covariance of the growth assets' returns",
            r"\sigma_j": "the standard deviation of a year's change in the bond's spread",
        }
    )


class RiskSymbols(NamedTuple):
    """A term's `factors`, and its matrices of loadings. Terms may differ in risks and tenors."""

    factors: str = "y"
    rates: str = "F"
    inflation: str = "H"

    @classmethod
    def of_limit(cls, name: str | None) -> Self:
        """Those of the limit that has this `name`, if it has one."""
        index = "" if name is None else f"_{{{name_index(name)}}}"
        return cls(f"u{index}", f"P{index}", f"Q{index}")


def risk_factors(
    fund: Fund, symbols: RiskSymbols, tenors: Sequence[float], sources: Collection[str]
) -> Formula:
    """For factors from these `sources`, among `inflation`, `growth` and `spread`, and rates."""
    factors, rates, inflation = symbols
    meanings = {
        matrix: rf"a matrix such that ${matrix}^\top {matrix}$ is the covariance of a year's "
        f"changes in {risk}. Its tenors, in years: {listed(tenors)}"
        for matrix, risk in [(rates, "rates"), (inflation, "expected inflation")]
    }
    others = {
        "inflation": rf"{inflation} \, h",
        "growth": r"A \, Y",
        "spread": r"\sum_j \sigma_j x_j \sum_t t \, c_{jt} v_t",
    }
    parts = [rf"{rates} \, g", *(latex for source, latex in others.items() if source in sources)]
    loadings = parts[0] if len(parts) == 1 else "(" + r", \, ".join(parts) + ")"
    return _risk_notation(fund).where(meanings)(f"{factors} = {loadings}")


def tracking_error(fund: Fund, symbols: RiskSymbols, limit: float | None = None) -> Formula:
    bound = "" if limit is None else rf" \le {numeral(limit)}"
    return _risk_notation(fund)(rf"\lVert {symbols.factors} \rVert_2{bound}")
