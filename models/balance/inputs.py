"""What describes a scheme to be balanced, in one forecast or in many scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np

from pensopt.core.checks import Array, choice, number, set_frozen_fields, whole
from pensopt.core.errors import InputError, show, warn
from pensopt.core.reprs import SHOWN_IF_SET, Brief
from pensopt.models.balance.constraint_rows import validate_terms
from pensopt.models.balance.formulas import SchemeRules
from pensopt.models.balance.formulation import Balancing
from pensopt.models.balance.scheme import Scheme
from pensopt.models.balance.settings import LEVERS, Lever, Limits, NdcEconomy, Penalty
from pensopt.models.balance.terms import Constraint, Cost
from pensopt.models.report_metadata import ReportMetadata
from pensopt.scenarios.demography.mortality import LifeTable
from pensopt.scenarios.demography.population import Population, Trends, project_population
from pensopt.scenarios.demography.retirement import RetirementLink

RuleName: TypeAlias = Literal["swedish", "balance-ratio"]
MAX_HORIZON = 200
_NEGLIGIBLE = 1e-6  # as a share of the workforce


@dataclass(frozen=True, eq=False)
class NdcInputs(Brief):
    """The arguments that `NdcBalance` explains, and that `NdcSimulation` shares."""

    population: Population
    levers: Sequence[Lever] = ()
    economy: NdcEconomy = field(default_factory=NdcEconomy)
    penalty: Penalty = field(default_factory=Penalty)
    limits: Limits = field(default_factory=Limits)
    horizon: int = 75
    review_every: int = 5
    contribution_rate: float = 0.30
    buffer_fund: float = 0.0
    retirement_half_life: float = 75.0
    mortality_half_life: float = 75.0
    life_table: LifeTable | None = None
    active_life_table: LifeTable | None = None
    rule: RuleName | None = None
    costs: Sequence[Cost] = ()
    constraints: Sequence[Constraint] = ()
    # By keyword, so that a subclass's own arguments keep their places.
    retirement: RetirementLink | None = field(default=None, kw_only=True, metadata=SHOWN_IF_SET)
    divisor_every: int = field(default=1, kw_only=True, metadata=SHOWN_IF_SET)

    def __post_init__(self) -> None:
        for lever in self.levers:
            choice("lever", lever, LEVERS)
        set_frozen_fields(self, levers=tuple(lever for lever in LEVERS if lever in self.levers))
        set_frozen_fields(self, costs=validate_terms("cost", self.costs))
        set_frozen_fields(self, constraints=validate_terms("constraint", self.constraints))
        whole("horizon", self.horizon, at_least=1, at_most=MAX_HORIZON)
        whole("review_every", self.review_every, at_least=1, at_most=MAX_HORIZON)
        whole("divisor_every", self.divisor_every, at_least=1, at_most=MAX_HORIZON)
        number("contribution_rate", self.contribution_rate, above=0, below=1)
        number("buffer_fund", self.buffer_fund)
        if self.rule is not None:
            choice("rule", self.rule, get_args(RuleName))
            if self.levers:
                raise InputError("a rule sets the levers itself. Remove either rule or levers.")
        if not isinstance(self.retirement, RetirementLink | None):
            raise InputError(f"retirement must be a RetirementLink, not {show(self.retirement)}.")
        self._problem  # noqa: B018 - so that a bad economy is refused here
        if self.retirement is not None and self.retirement_half_life != np.inf:
            warn(
                "Retirement is delayed twice: by its link to life expectancy, and by its chances "
                f"halving in every {self.retirement_half_life:g} years. To follow the link alone, "
                "set retirement_half_life = inf."
            )

    def scheme(self, economy: NdcEconomy, horizon: int, mortality: Array | None = None) -> Scheme:
        """Project the members and their wages, before any lever is set.

        Args:
            economy: the yearly rates to project under.
            horizon: T, the last year projected, in whole years from today.
            mortality: the logarithm of a factor on the probabilities of dying, by years 0..T. By
                default there is none.

        Returns:
            The scheme, with its `actives`, `pensioners` and `wage_bill` by years 0..T, from which
                the contributions and benefits follow for any levers.
        """
        trends = Trends(
            tuple(economy.path("workforce_growth", horizon).tolist()),
            self.retirement_half_life,
            self.mortality_half_life,
            self.life_table,
            self.active_life_table,
            None if mortality is None else tuple(mortality.tolist()),
            self.retirement,
        )
        people = project_population(self.population, trends)
        if self.retirement and np.any(people.actives[-1] > _NEGLIGIBLE * people.actives.sum(0)):
            warn(
                "With the delay in retirement, some still work at the population's last age, so "
                "their accounts never become pensions. Lower retirement.share, set "
                "retirement.max_step, or add older ages."
            )
        return Scheme(self.population, people, economy, self.contribution_rate, self.divisor_every)

    def report_metadata(self) -> ReportMetadata:
        """Whether its objective has costs beside the penalty, for its reports."""
        return ReportMetadata(objective_kind="with-costs" if self.costs else None)

    @property
    def _rules(self) -> SchemeRules:
        return SchemeRules(
            self.retirement, self.divisor_every, self.economy.has_notional_indexation
        )

    @cached_property
    def _problem(self) -> Balancing:
        return Balancing(
            self.scheme(self.economy, self.horizon),
            self.levers,
            self.review_every,
            self.penalty,
            self.limits,
            self.buffer_fund,
            self.costs,
            self.constraints,
            self._rules,
        )
