"""The first pillar: a notional defined-contribution account, which the state turns into a pension.

Its account earns a notional rate and holds no assets, so no glide path changes it. It only lowers
the wealth that the fund must reach, by an amount that may differ from scenario to scenario.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pensopt.core.checks import Array, number, yearly_rate
from pensopt.core.errors import InputError, warn
from pensopt.models.lifecycle.member import Member


@dataclass(frozen=True)
class StatePension:
    """The state's pension, or first pillar, which counts towards a saver's goal beside the fund's.

    Its account is Aₜ = (Aₜ₋₁ + `contribution_rate` × salary)(1 + `notional_rate`), except that it
    earns nothing in the last working year. It bears no fees or charges. The yearly pension is the
    last account × `conversion_rate`.

    Args:
        notional_rate: what the account earns, as a yearly decimal: one number, or the name of a
            series in the scenarios, which is then no profile by default.
        contribution_rate: the share of each year's salary that is credited, as a decimal.
        account: what is already credited, in money, for a member with no `state_account`.
        conversion_rate: the yearly pension that 1 in the account buys, as a decimal, for a member
            with no `state_conversion_rate`. By default, the member's rate in the fund.
    """

    notional_rate: float | str
    contribution_rate: float = 0.33
    account: float = 0.0
    conversion_rate: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.notional_rate, str):
            yearly_rate("notional_rate", self.notional_rate)
        number("contribution_rate", self.contribution_rate, at_least=0, at_most=1)
        number("account", self.account, at_least=0)
        if self.conversion_rate is not None:
            number("conversion_rate", self.conversion_rate, above=0, at_most=1)


def own_state_terms(state: StatePension, member: Member) -> tuple[float, float]:
    """The `member`'s state account today, and the rate at which the state converts it."""
    account = state.account if member.state_account is None else member.state_account
    return account, member.state_conversion_rate or state.conversion_rate or member.conversion


def state_replacement(state: StatePension, member: Member, salary: Array, rates: Array) -> Array:
    """The first state pension over the last salary, for each scenario or one for all.

    `salary` is years x (scenarios, or 1). So are the notional `rates`, without the last year.
    """
    opening, conversion = own_state_terms(state, member)
    account, credits = np.array([opening], float), state.contribution_rate * salary
    for credit, rate in zip(credits[:-1], rates, strict=True):
        account = (account + credit) * (1 + rate)
    return np.asarray((account + credits[-1]) * conversion / salary[-1])


def check_state_terms(state: StatePension | None, members: Sequence[Member]) -> None:
    """Refuse members' own terms that would go unused, and warn of a pension that depends on sex."""
    if state is None:
        if any(m.state_account is not None or m.state_conversion_rate for m in members):
            raise InputError(
                "a member's state_account or state_conversion_rate needs a state_pension. Give "
                "one, with its notional_rate, or leave them out to count the fund alone."
            )
    elif state.conversion_rate is None and any(map(_is_converted_by_sex, members)):
        warn(
            "The state pension takes the member's conversion rate, which comes from sex. State "
            "divisors are the same for both sexes: give state_pension its own conversion_rate."
        )


def _is_converted_by_sex(member: Member) -> bool:
    sources = member.state_conversion_rate, member.conversion_rate, member.life_table
    return all(source is None for source in sources)
