"""What cannot be combined with a balance sheet, and what is allowed but would flatter a hedge."""

from collections.abc import Sequence

import numpy as np

from pensopt.core.checks import number
from pensopt.core.errors import InputError, collect_warnings, join_names, show, warn
from pensopt.finance.extrapolation import warn_of_time_beyond
from pensopt.models.immunization.balance_sheet import Growth, Repo, Swaps
from pensopt.models.immunization.collateral import Collateral, counted_share
from pensopt.models.immunization.cvar import MinCvar
from pensopt.models.immunization.dedication import MatchCashFlows
from pensopt.models.immunization.equity import Equity
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.objectives import MaxExpectedValue, MaxYield, MinCost

_FREE_LOAN = "the -1 at time 0 would be a loan free of interest"
_TAKE_NO_LEVERAGE = (
    (MatchCashFlows, "cash-flow", "the floating payments are not known today"),
    (MaxYield, "max-yield", "it weighs only the yields of bonds"),
    (MaxExpectedValue, "max-expected-value", _FREE_LOAN),
    (MinCvar, "min-cvar", _FREE_LOAN),
)


def check_offers(swaps: object, repo: object, growth: object) -> None:
    """Refuse any of these that is given, and is not of its class."""
    for key, given, kind, example in (
        ("swaps", swaps, Swaps, "Swaps([10, 20])"),
        ("repo", repo, Repo, "Repo(haircut=0.02)"),
        ("growth", growth, Growth, 'Growth(["equity"], 0.04, 0.16)'),
    ):
        if given is not None and not isinstance(given, kind):
            raise InputError(f"{key} must be like {example}, not {show(given)}.")


def _leverage_in_words(swaps: Swaps | None, repo: Repo | None) -> str:
    return " and ".join(key for key, terms in (("swaps", swaps), ("repo", repo)) if terms)


def check_leverage(
    swaps: Swaps | None, repo: Repo | None, terms: Sequence[object], short_limit: float
) -> None:
    """Refuse `swaps` or `repo` with `terms` that cannot value them, and repo with short sales."""
    if not (leverage := _leverage_in_words(swaps, repo)):
        return
    for kind, name, reason in _TAKE_NO_LEVERAGE:
        if any(isinstance(term, kind) for term in terms):
            raise InputError(
                f"{leverage} cannot be used with {name}, since {reason}. Remove one or the other."
            )
    if repo is not None and short_limit:
        raise InputError(
            "repo cannot be used with short_limit, since an ineligible bond that is sold short "
            "would raise collateral for nothing. Remove one or the other."
        )


def check_assets(
    assets: float | None, growth: Growth | None, equity: Equity | None, objective: object
) -> None:
    """Refuse `growth` without `assets`, and assets that the other keys cannot go with."""
    if assets is None:
        if growth is not None:
            raise InputError(
                "growth needs assets, the fund's money today, of which they are shares. Add it."
            )
        return
    number("assets", assets, above=0)
    if equity is not None:
        raise InputError(
            "assets cannot be used with equity, whose share is given and is not paid for from "
            "them. Offer the equities under growth instead, or remove assets."
        )
    if isinstance(objective, MinCost) and growth is None:
        raise InputError(
            "min-cost has nothing to save: with assets and no growth assets, the hedge always "
            "costs all of them. Add growth, choose another objective, or use a budget instead."
        )


def warn_of_balance_sheet(fund: Fund, objective: object, rule: Collateral | None) -> None:
    """Warn of whatever flatters the `fund`'s hedge, given its collateral `rule`, if it has one."""
    if fund.growth is not None and isinstance(objective, MaxExpectedValue | MinCvar):
        warn(
            "The objective counts the growth assets at today's amounts, and so leaves out their "
            "return and their risk. Use max-return or min-tracking-error to weigh those."
        )
    if fund.swaps is not None:
        _warn_of_long_swaps(fund, fund.swaps)
    if fund.repo is not None and fund.repo.haircut == 1:
        warn("With a haircut of 1, which is 100%, repo lends nothing. For 1% write 0.01.")
    leverage = _leverage_in_words(fund.swaps, fund.repo)
    if leverage and rule is None:
        warn(
            f"With {leverage} and no collateral constraint, the hedge needs no capital against a "
            "rise in rates. Add the constraint, and read collateral_headroom."
        )
    if fund.swaps and fund.swaps.inflation_tenors and not (rule and rule.inflation_fall):
        warn(
            "With no inflation_fall, the inflation swaps need no capital. Give the collateral "
            "constraint one, such as 0.005."
        )
    if leverage or rule is not None:
        _warn_of_weak_collateral(fund, rule or Collateral())


def _warn_of_long_swaps(fund: Fund, swaps: Swaps) -> None:
    if swaps.tenors:
        tenor = max(swaps.tenors)
        warn_of_time_beyond(f"The swap rate.{tenor}", tenor, fund.required_curve("swaps"))
    if swaps.inflation_tenors and fund.inflation is not None:
        tenor = max(swaps.inflation_tenors)
        warn_of_time_beyond(f"The swap inflation.{tenor}", tenor, fund.inflation.curve)


def _warn_of_weak_collateral(fund: Fund, rule: Collateral) -> None:
    bonds = fund.bonds
    if bonds.promised is None and not fund.short_limit:
        return
    with collect_warnings():  # the rows give them
        share = counted_share(fund, rule)
    if fund.short_limit and (share < 1).any():
        warn(
            "A bond that is sold short brings in cash, which counts in full as collateral, while "
            "the debt counts only as far as that bond is eligible. So the collateral is overstated."
        )
    if bonds.promised is None:
        return
    counts = (share > 0) | (fund.eligible_for_repo & (fund.repo is not None))
    can_default = bonds.promised.sum(axis=1) > bonds.flows.sum(axis=1)
    if (risky := counts & can_default & (fund.largest_face > 0)).any():
        names = join_names(np.array(bonds.id)[risky], 3)
        warn(
            f"Bonds that can default count as collateral ({names}), and no stress widens their "
            "spreads. Leave them out with where, or give a haircut that allows for it."
        )
