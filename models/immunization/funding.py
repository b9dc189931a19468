"""How a hedge is paid for: the rows that spend the fund's assets, and that secure its loan."""

from collections.abc import Iterator

from pensopt.models.immunization import formulas
from pensopt.models.immunization.fund import Fund
from pensopt.models.immunization.row_kinds import RowKind
from pensopt.programs.terms import Rows


def funding_kinds(fund: Fund) -> list[RowKind]:
    """The kinds of the `funding_rows`."""
    keys = {RowKind.ASSETS: fund.assets, RowKind.REPO: fund.repo}
    return [kind for kind, key in keys.items() if key is not None]


def funding_rows(fund: Fund) -> Iterator[Rows]:
    """The rows `assets` and `repo`, in money, where the `fund` has those keys."""
    if fund.assets is not None:
        outlays = {instrument.name: instrument.outlay for instrument in fund.instruments}
        to_spend, formula = fund.assets - fund.paid_now, formulas.assets(fund, fund.assets)
        yield RowKind.ASSETS.rows(outlays | fund.trading_cost, to_spend, to_spend, formula=formula)
    if fund.repo is not None:
        lendable = (1 - fund.repo.haircut) * fund.price * fund.eligible_for_repo
        terms = {"loan": [1.0], "face": -lendable}
        yield RowKind.REPO.rows(terms, upper=0.0, formula=formulas.repo(fund.repo.haircut))
