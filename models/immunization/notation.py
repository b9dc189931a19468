"""The symbols of immunization's formulas, and the formulas that are the same for every fund."""

from pensopt.programs.formulas import Notation

NOTATION = Notation(
    {
        "j": "a bond",
        "t": "the time of a payment, in years from today",
        "k": "a key tenor",
        "n": "a date matched, on which a liability is due. It is at time $t_n$, and $t_0 = 0$",
        "s": "a scenario of interest rates",
        "i": "a swap",
        "m": "a growth asset",
        "G": "the bonds that one row limits: a single bond, or a group",
        "x_j": "the face held: the money that the bond repays at maturity",
        "x^0_j": "the face that is held before trading",
        "x^+_j": "the face bought",
        "x^-_j": "the face sold",
        "U_i": "the swap's notional",
        "Z": "the cash that is held today",
        "R": "the repo loan",
        "Y_m": "the money in the growth asset",
        "z_0": "the opening cash",
        "z_n": "the cash that is carried on from a date",
        "q_n": "the debt that is carried on from a date. It is 0 at the start and at the last date",
        "C": "the bonds' total cost",
        "N_j": "the number of lots held",
        r"\delta_j": "1 if the bond may be held, and else 0",
        "M_j": "a cap on the face (a big M). It is a guess, which a solve raises if it matters",
        "p_j": "the price of one unit of face, with accrued interest",
        "c_{jt}": "what one unit of face is expected to pay, after any inflation and defaults",
        "f_{it}": "what one unit of notional counts as: a par bond's payments, and -1 at time 0. "
        "An inflation swap's legs cancel, and one of them moves with inflation",
        "a_t": r"the bonds' payment: $\sum_j c_{jt} x_j$",
        "b_t": "the liabilities' payment",
        "B": "the liability that is due today. It is left out of $b_t$",
        "v_t": "the discount factor: today's value of 1 paid at $t$",
        r"\tilde{v}_t": "the liabilities' discount factor, at the curve's rates plus their spread",
        "V": r"the liabilities' present value: $\sum_t b_t v_t$",
        r"\phi_t": "the share of its value that a payment loses per unit rise in rates. It is $t$, "
        "or on a short-rate curve the sensitivity to the short rate",
        "w_{kt}": "a tenor's share of a payment. It falls linearly from 1 at $t = k$ to 0 at the "
        "next tenor either way, and stays 1 beyond an end tenor",
        "a^*_t": "the part of $a_t$ that moves with inflation, times the years for which it moves",
        "b^*_t": "the part of $b_t$ that moves with inflation, times $t$",
    }
)

BOND_COST = NOTATION(r"C = \sum_j p_j x_j")
TRADE = NOTATION(r"x_j = x^0_j + x^+_j - x^-_j \quad \forall j")
