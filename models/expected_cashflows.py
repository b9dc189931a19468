"""The payments that a model expects, given its inflation and its defaults."""

import numpy as np

from pensopt.core.errors import InputError, join_names, show, warn
from pensopt.core.result import Scalar
from pensopt.finance.bonds import Bonds
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.credit import Credit
from pensopt.finance.inflation import Inflation
from pensopt.finance.projectors import show_increases


def common_inflation(
    override: Inflation | None, bonds: Bonds | None, liabilities: CashFlows | None
) -> Inflation | None:
    """A model's own inflation, which is the `override`, or else that of its data."""
    if override is not None:
        if not isinstance(override, Inflation):
            raise InputError(f"inflation must be like Inflation(0.03), not {show(override)}.")
        return override
    bonds_inflation = None if bonds is None or bonds.linkage is None else bonds.linkage.inflation
    if liabilities is None or liabilities.inflation is None:
        return bonds_inflation
    if bonds_inflation is not None:
        time = liabilities.time
        if not np.allclose(
            bonds_inflation.growth(time), liabilities.inflation.growth(time), rtol=1e-12
        ):
            raise InputError(
                "the bonds and the liabilities were projected by different inflation. Give the "
                "model one `inflation` for both, and the liabilities a `wedge` if their index lags."
            )
    return liabilities.inflation


def project_liabilities(
    override: Inflation | None, bonds: Bonds | None, liabilities: CashFlows
) -> tuple[Inflation | None, CashFlows]:
    """The model's inflation, with or without an `override`, and the `liabilities` projected by it.

    Amounts that came projected change only for an inflation that the model is given.
    """
    if override is None and liabilities.inflation is None:
        return common_inflation(None, bonds, None) or liabilities.projected_by, liabilities
    inflation = common_inflation(override, bonds, liabilities)
    return inflation, liabilities if inflation is None else liabilities.with_inflation(inflation)


def warn_of_two_views(
    override: Inflation | None, bonds: Bonds | None, liabilities: CashFlows
) -> None:
    """Warn if linked `liabilities` may stay on another view of inflation than the `bonds`."""
    if liabilities.moving is None or bonds is None or bonds.linkage is None:
        return

    bonds_growth = bonds.linkage.inflation.growth(liabilities.time)

    def differs_from_the_bonds(inflation: Inflation) -> bool:
        return not np.allclose(inflation.growth(liabilities.time), bonds_growth, rtol=1e-12)

    included = liabilities.projected_by
    if override is not None and included is None and differs_from_the_bonds(override):
        warn(
            "The model's inflation projects the bonds again, but the linked liabilities keep their "
            "amounts, since the inflation in them is not known. Give it as their `projected_at`."
        )
    elif override is None and included is not None and differs_from_the_bonds(included):
        warn(
            "The linked liabilities include another inflation than the bonds were projected by. "
            "Give the model one `inflation` for both."
        )


def expected_bonds(bonds: Bonds, inflation: Inflation | None, credit: Credit | None) -> Bonds:
    """The `bonds` with their payments projected by `inflation`, and cut by `credit`."""
    if not isinstance(credit, Credit | None):
        raise InputError(f'credit must be like Credit({{"BBB": 0.006}}), not {show(credit)}.')
    if inflation is not None:
        bonds = bonds.with_inflation(inflation)
    return bonds if credit is None else bonds.after_defaults(credit)


def require_fixed(bonds: Bonds, liabilities: CashFlows, by: str) -> None:
    """Refuse linked flows on behalf of what is named `by`, which moves only interest rates."""
    cause = f"{by} moves only interest rates, so it cannot take"
    if bonds.linkage is not None:
        names = join_names(np.array(bonds.id)[bonds.linked], 3)
        raise InputError(
            f"{cause} the index-linked bonds {names}. Leave them out, or measure both risks "
            "with min-tracking-error."
        )
    if liabilities.projector is not None:
        names = show_increases(liabilities.projector.increases)
        raise InputError(
            f"{cause} increases that follow prices ({names}). Give the liabilities fixed "
            "increases, or measure both risks with min-tracking-error."
        )
    if liabilities.moving is not None:
        raise InputError(
            f"{cause} linked liabilities. Set linked = 0 to take them as fixed, or measure both "
            "risks with min-tracking-error."
        )


def index_values(bonds: Bonds) -> dict[str, Scalar]:
    """A result's value for the last month of the price index that the `bonds` took as known."""
    month = None if bonds.linkage is None else bonds.linkage.last_month
    return {} if month is None else {"last_index_month": month}
