"""The symbols of the funding policy's formulas."""

from pensopt.programs.formulas import Notation

NOTATION = Notation(
    {
        "i": "an asset",
        "t": "a year, from 0 to the last",
        "T": "the last year",
        "m": "a knot in time",
        "n": "a knot in funding ratio",
        "I": "the assets that a limit covers, as its name lists them",
        "J": "all the assets but one, which holds what they leave",
        "w_{mni}": "an asset's share of the fund at a knot",
        "A_t": "the assets on a path, after the year's payment and before its contribution. They "
        "follow from the weights by simulation",
        "L_t": "the liability on a path: the value of the later payments",
        "k_t": "the sponsor's contribution on a path, by the recovery plan",
        "d_t": "the discount factor to a year, at the model's discount rate",
        "K": "a path's cost",
        "c": "the sum of your own costs",
        r"\mathrm{E}": "the mean over the paths",
        r"\mathrm{CVaR}": "the mean of the dearest paths, beyond the level in its index",
    }
)
