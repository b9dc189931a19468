"""How a study spells a funding policy, whose liabilities may follow its economy's inflation."""

from pensopt.finance.cashflows import CashFlows
from pensopt.models.funding import constraints  # noqa: F401
from pensopt.models.funding.liabilities import expected_inflation
from pensopt.models.funding.model import FundingPolicy
from pensopt.studies.cash_flows import cash_flows
from pensopt.studies.inflation_credit import inflation_around
from pensopt.studies.section import Section, reads


@reads(FundingPolicy)
def _funding_policy(section: Section) -> FundingPolicy:
    """The model. With no `inflation`, its linked liabilities are read under the economy's."""

    def liabilities(entry: Section) -> CashFlows:
        inflation, scenarios = inflation_around(entry), section.table.get("scenarios")
        if inflation is None and isinstance(scenarios, dict) and scenarios.get("kind") == "economy":
            inflation = expected_inflation(section["scenarios"].build_chosen_part("scenarios"))
        return cash_flows(entry, inflation)

    return section.build(FundingPolicy, liabilities=liabilities)
