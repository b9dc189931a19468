"""The bonds that a fund can buy, as one sparse matrix of payments, with their prices and yields."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy import sparse

from pensopt.core.alignment import ByItem, by_id, by_key, by_row, frame_rows
from pensopt.core.checks import (
    LARGEST,
    Array,
    Mask,
    Numbers,
    floats,
    labels,
    numbers,
    require,
    set_frozen_fields,
)
from pensopt.core.dates import day
from pensopt.core.errors import InputError, show, suggestion
from pensopt.core.reprs import Brief
from pensopt.finance.bond_filters import key_of, label_of
from pensopt.finance.bond_terms import BondTerms
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.conventions import Payments, market_named
from pensopt.finance.credit import Credit, DefaultTable
from pensopt.finance.curves import Curve
from pensopt.finance.extrapolation import warn_of_bonds_beyond
from pensopt.finance.index_linked import Linkage
from pensopt.finance.indexation import QUOTING_INFLATION, LinkedTerms, linked_terms, money_terms
from pensopt.finance.inflation import Inflation
from pensopt.finance.time_axis import INSTANT, LONGEST
from pensopt.finance.yields import yields_and_durations


@dataclass(frozen=True, eq=False)
class Bonds(Brief):
    """The bonds that a fund can buy, as a sparse matrix of their payments.

    Build it with a `from_` method or `read_bonds`. Amounts are per 100 of face, the nominal amount
    that a bond repays. A linked bond is one whose payments follow a price index.

    Args:
        id: Each bond's identifier. All differ.
        time: Every time at which some bond pays, rising, in years from the valuation date.
        flows: The payments in money per 100 of face, as bonds x `time`. A linked bond's are
            projected by its inflation. After `after_defaults` they are what is expected.
        accrued: The interest earned since each bond's last coupon, which the buyer pays on top of
            the price, in money per 100 of face.
        yield_time: For each entry stored in `flows`, the years over which a yield discounts it.
        yield_frequency: How many times a year each bond's yield compounds.
        price: Each bond's clean price (without accrued interest) per 100 of face, as its market
            quotes it. None if the bonds are to be priced on a curve.
        available: The most face of each bond that can be held, in money. None for no limit.
        groups: The bonds' other columns by name, such as "issuer", with a value for each bond.
        name: What reports call each bond.
        linkage: How the linked bonds' payments follow the price index. None if all are fixed.
        promised: The contract's payments, laid out like `flows`, which `after_defaults` keeps.
        coupon: Each bond's interest a year per 100 of face, kept for reports where known.
        maturity_date: The date on which each bond is repaid, kept for reports where known.
        valuation_date: The date from which times count, kept for reports where known.
    """

    id: tuple[str, ...]
    time: Array
    flows: sparse.csr_array
    accrued: Array
    yield_time: Array
    yield_frequency: Array
    price: Array | None = None
    available: Array | None = None
    groups: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    _: KW_ONLY
    name: tuple[str, ...] | None = None
    linkage: Linkage | None = None
    promised: sparse.csr_array | None = None
    coupon: Array | None = None
    maturity_date: tuple[date, ...] | None = None
    valuation_date: date | None = None
    _rows: tuple[str, ...] = field(default=(), repr=False)  # row labels in the source's frame

    def __post_init__(self) -> None:
        count = self.flows.shape[0]
        if not count:
            raise InputError("there are no bonds. Give at least one.")
        set_frozen_fields(self, id=labels("id", self.id, count))
        price, available = by_id(self.id, price=self.price, available=self.available)
        groups = {name: by_id(self.id, **{name: cells})[0] for name, cells in self.groups.items()}
        set_frozen_fields(self, price=price, available=available, groups=groups)
        if self.name is not None:
            set_frozen_fields(self, name=tuple(map(label_of, by_id(self.id, name=self.name)[0])))
        if self.price is not None:
            set_frozen_fields(self, price=numbers("price", self.price, count, above=0))
            problem = "is below the interest owed to the seller. Prices are per 100 of face."
            require(self.dirty_price > 0, "price", self.price, problem)
        if self.available is not None:
            set_frozen_fields(
                self,
                available=numbers("available", _cap_available(self.available), count, at_least=0),
            )
        for name, members in {"name": self.name or self.id, **self.groups}.items():
            if len(members) != count:
                raise InputError(f"{name} has {len(members)} items; give {count}.")

    @classmethod
    def from_terms(
        cls,
        coupon: ByItem,
        maturity: "ByItem | Sequence[date | str]",
        price: "ByItem | None" = None,
        *,
        id: Sequence[str] | None = None,
        frequency: "ByItem | None" = None,
        market: str | None = None,
        valuation_date: date | str | None = None,
        issue_date: Sequence[date | str | None] | None = None,
        first_coupon_date: Sequence[date | str | None] | None = None,
        available: "ByItem | None" = None,
        groups: Mapping[str, Sequence[Any]] | None = None,
        name: Sequence[str] | None = None,
        linked: bool | Sequence[bool] | Mask = False,
        inflation: Inflation | None = None,
        base_index: "ByItem | None" = None,
        index_ratio: "ByItem | None" = None,
        index_lag: "ByItem | None" = None,
        day_count: str | Sequence[str | None] | None = None,
    ) -> Self:
        """Make bonds with fixed or inflation-linked coupons from their terms.

        A Series or a dict is matched to `id` by its labels. A date may be text such as
        "2031-12-25". Any of `issue_date`, `first_coupon_date`, `available`, `base_index`,
        `index_ratio`, `index_lag` and `day_count` may be blank for a bond.

        Args:
            coupon: Each bond's interest a year, per 100 of face: 4.25 for a 4.25% bond.
            maturity: When each is repaid: years from now, or dates with `valuation_date`.
            price: The clean price (without accrued interest), per 100 of face.
            id: Each bond's identifier. By default it is made from the coupon and the maturity.
            frequency: Coupons a year: 1, 2, 3, 4, 6 or 12. By default as in `market`, or else 1.
            market: Whose conventions apply: "uk-gilt", "us-treasury", "it-btp" or "de-bund".
            valuation_date: The settlement date, on which the buyer pays and from which times count.
            issue_date: The date from which each bond's interest runs.
            first_coupon_date: The date of each bond's first coupon, which sets the coupons' cycle.
            available: The most face that can be held, in money, or blank for no limit.
            groups: By the grouping's name, each bond's issuer or other group.
            name: What reports call each bond.
            linked: Whether the payments follow a price index, for all bonds or for each. A linked
                bond's coupon and price are real, which is before that indexation. With dates it
                needs its `base_index`, or else its `index_ratio` or `issue_date`, from which the
                base follows.
            inflation: Projects the linked bonds' payments into money.
            base_index: The level of the price index from which a linked bond's payments grow.
            index_ratio: The index at settlement over that base.
            index_lag: The months by which the payments lag the index: 3 or 8. By default as the
                market and the issue date say.
            day_count: How interest builds up between dates: "ACT/ACT" (ICMA's, the default),
                "30/360", "30E/360", "ACT/365", "ACT/360", or the first three with " ISDA". Regular
                coupons are equal, except under "ACT/360", which pays for each day.

        Returns:
            The bonds, in the order of `id` if it is given, and else in the order given.
        """
        rules, today = market_named(market), day("valuation_date", valuation_date)
        columns: dict[str, Any] = {
            "maturity": maturity,
            "coupon": coupon,
            "price": price,
            "frequency": rules.frequency if frequency is None else frequency,
            "issue_date": issue_date,
            "first_coupon_date": first_coupon_date,
            "available": available,
            "name": name,
            "linked": linked,
            "base_index": base_index,
            "index_ratio": index_ratio,
            "index_lag": index_lag,
            "day_count": day_count,
        }
        groupings = {} if groups is None else dict(groups.items())
        columns |= {f"groups.{key}": cells for key, cells in groupings.items()}
        column = dict(zip(columns, by_id(id, **columns), strict=True))
        terms = BondTerms.parse(
            today,
            column["maturity"],
            column["issue_date"],
            column["first_coupon_date"],
            column["day_count"],
            column["coupon"],
            column["frequency"],
        )
        schedules = terms.schedules(rules)
        ids = terms.default_ids() if id is None else labels("id", id, len(schedules))
        bonds = cls._from_payments(ids, schedules)
        terms.warn_of_assumptions(bonds.id, schedules)
        indexing = (column[key] for key in ("linked", "base_index", "index_ratio", "index_lag"))
        if real_terms := linked_terms(bonds.id, schedules, terms.issue_date, *indexing):
            bonds = bonds._in_money(
                real_terms, market, today if terms.is_dated else None, inflation
            )
        return replace(
            bonds,
            yield_frequency=numbers(
                "frequency", rules.yield_frequency or terms.frequency, len(ids)
            ),
            price=column["price"],
            available=column["available"],
            groups={key: column[f"groups.{key}"] for key in groupings},
            name=column["name"],
            coupon=terms.coupon,
            maturity_date=tuple(terms.maturity) if terms.is_dated else None,
            valuation_date=today,
            _rows=frame_rows(id, *columns.values()),
        )

    @classmethod
    def from_cash_flows(cls, flows: Mapping[str, CashFlows], price: "ByItem | None" = None) -> Self:
        """Make instruments of any kind from a schedule of payments for each.

        Args:
            flows: By id, each instrument's payments per 100 of face.
            price: The full price (with any accrued interest) per 100 of face. A Series or a dict is
                matched to the ids.

        Returns:
            The instruments, in the order of `flows`.
        """
        schedules = [Payments(bond.time, bond.amount, bond.time, 0.0) for bond in flows.values()]
        bonds = cls._from_payments(list(flows), schedules)
        return bonds if price is None else bonds.with_prices(price)

    @classmethod
    def from_matrix(
        cls,
        time: Numbers,
        flows: Any,
        price: "ByItem | None" = None,
        *,
        id: Sequence[str] | None = None,
    ) -> Self:
        """Make instruments of any kind from a matrix of payments.

        Args:
            time: The time of each column, rising, in years.
            flows: The payments per 100 of face, dense or sparse, as bonds x `time`. A DataFrame's
                rows are matched to `id` by their labels, and its columns to `time` where they are
                those times.
            price: The full price (with any accrued interest) per 100 of face. A Series is matched
                to `id` by its labels.
            id: Each instrument's identifier. By default B1, B2 and so on.

        Returns:
            The instruments, one for each row.
        """
        if isinstance(flows, pd.DataFrame):
            positions = pd.Series(range(len(flows)), flows.index)
            source = frame_rows(id, positions)
            rows, price = by_id(id, flows=positions, price=price)
            (columns,) = by_key(time, flows=pd.Series(range(flows.shape[1]), flows.columns))
            flows = flows.to_numpy()[np.ix_(rows, columns)]
        else:
            source = frame_rows(id, price)
            (price,) = by_id(id, price=price)
        time = numbers("time", time, above=0, at_most=LONGEST)
        require(np.diff(time, prepend=0) > 0, "time", time, "must exceed the time before it.")
        matrix = sparse.csr_array(flows, dtype=float)
        if matrix.shape[1:] != time.shape or not np.isfinite(matrix.data).all():
            raise InputError(f"flows must be finite, with a column for each of {len(time)} times.")
        count = matrix.shape[0]
        names = tuple([f"B{bond}" for bond in range(1, count + 1)]) if id is None else tuple(id)
        prices = None if price is None else numbers("price", cast(Numbers, price), count)
        zeros = np.zeros(count)
        return cls(
            names, time, matrix, zeros, time[matrix.indices], zeros + 1, prices, _rows=source
        )

    @classmethod
    def _from_payments(cls, ids: Sequence[str], schedules: Sequence[Payments]) -> Self:
        if not schedules:
            raise InputError("there are no bonds. Give at least one.")
        time, amount, yield_time = (
            np.concatenate([bond[part] for bond in schedules]) for part in range(3)
        )
        owner = np.repeat(np.arange(len(schedules)), [len(bond.time) for bond in schedules])
        is_paid = amount != 0
        dates, column = np.unique(time[is_paid], return_inverse=True)
        starts = np.searchsorted(owner[is_paid], np.arange(len(schedules) + 1))
        flows = sparse.csr_array(
            (amount[is_paid], column, starts), shape=(len(schedules), len(dates))
        )
        accrued = np.array([bond.accrued for bond in schedules])
        return cls(tuple(ids), dates, flows, accrued, yield_time[is_paid], np.ones(len(schedules)))

    def _in_money(
        self, terms: LinkedTerms, market: str | None, today: date | None, inflation: Any
    ) -> Self:
        """Turn the real flows and accrued interest of the linked bonds into money."""
        linkage, linked_accrued = money_terms(terms, market, today, inflation)
        accrued = self.accrued.copy()
        accrued[linkage.bonds] = linked_accrued
        return replace(self._with_linkage(linkage), accrued=accrued)

    def _with_linkage(self, linkage: Linkage) -> Self:
        places, amounts = linkage.places(self.time, self.flows), linkage.promised_amounts()
        flows = _with_entries(self.flows, places, amounts * linkage.share_paid)
        promised = None if self.promised is None else _with_entries(self.promised, places, amounts)
        return replace(self, flows=flows, promised=promised, linkage=linkage)

    def __len__(self) -> int:
        return len(self.id)

    def with_prices(self, price: ByItem) -> Self:
        """Give the same bonds other clean prices, which leave out accrued interest.

        Args:
            price: Per 100 of face: in the bonds' order, or labelled by id. A Series with the row
                numbers of the bonds' own frame, in another order, is warned of.

        Returns:
            A copy of the bonds at those prices.
        """
        in_order = by_row("price", price, self.id, self._rows)
        return replace(self, price=numbers("price", in_order, len(self)))

    def with_dirty_prices(self, price: Array) -> Self:
        """Give the same bonds other full prices, which include accrued interest.

        Args:
            price: In money per 100 of face, in the bonds' order.

        Returns:
            A copy of the bonds whose `dirty_price` is `price`.
        """
        return self.with_prices((price - self.accrued) / self._money_per_quote)

    def with_inflation(self, inflation: Inflation) -> Self:
        """Project the linked bonds' payments by another view of inflation.

        Args:
            inflation: The new view. Only its rate is used: the published index is the one that the
                bonds were made with.

        Returns:
            The same bonds at the same prices, with the new payments.
        """
        if self.linkage is None or self.linkage.inflation is inflation:
            return self
        return self._with_linkage(self.linkage.under(inflation))

    def after_defaults(self, credit: Credit) -> Self:
        """Cut each payment to what is expected once defaults are allowed for.

        Args:
            credit: The chances of default, and what is recovered after one.

        Returns:
            A copy whose `flows` are the expected payments, with the contract's in `promised`.
        """
        promised = self.flows if self.promised is None else self.promised
        ratings = self.column(credit.by, "credit") if credit.needs_ratings else self.id
        shares, rows = credit.shares_paid(self.id, ratings, self.time)
        paid = shares[np.repeat(rows, np.diff(promised.indptr)), promised.indices]
        if isinstance(credit.default_probability, DefaultTable):
            credit.default_probability.warn_if_short(self.id, self.maturity, shares[rows, -1] < 1)
        linkage = self.linkage
        if linkage is not None:
            linkage = replace(linkage, share_paid=paid[linkage.places(self.time, promised)])
        flows = _with_entries(promised, slice(None), promised.data * paid)
        return replace(self, flows=flows, promised=promised, linkage=linkage)

    def column(self, name: str, needed_by: str = "this") -> Sequence[Any]:
        """Look up one attribute of every bond, such as its issuer.

        Args:
            name: A column of `groups`, or `bond` (also `id`), `name`, `linked`, or `years` to the
                last payment. Case and spaces do not count.
            needed_by: What the error says needs the column, if there is no such column.

        Returns:
            The value for each bond, in their order.
        """
        if name in self.groups:
            return list(self.groups[name])
        names = {"bond": self.id, "id": self.id, "name": self.name or self.id}
        columns: dict[str, Any] = {**names, "years": self.maturity, **self.groups}
        columns["linked"] = self.linked.tolist()  # whatever a file's own words for it were
        for header, cells in columns.items():
            if key_of(header) == key_of(name):
                return list(cells)
        raise InputError(
            f"{needed_by} needs the column {show(name)} in the bonds. Add it, or name another. "
            f"{suggestion(name, columns)}"
        )

    def aged(self, years: float) -> Self:
        """Move the valuation date forward. Linked bonds, and bonds after defaults, are refused.

        Args:
            years: How far forward, in years.

        Returns:
            The same bonds with no price and no accrued interest, and with the payments that are
                still to come, timed from the new date.
        """
        if self.linkage is not None or self.promised is not None:
            raise InputError(
                "linked bonds, and bonds after defaults, cannot be aged: what they will then owe "
                "depends on the years between. Use fixed bonds."
            )
        first = int(np.searchsorted(self.time, years + INSTANT))
        return replace(
            self,
            time=self.time[first:] - years,
            flows=self.flows[:, first:],
            accrued=np.zeros(len(self)),
            yield_time=self.yield_time[self.flows.indices >= first] - years,
            price=None,
            valuation_date=None,
        )

    def priced(self, curve: Curve | None) -> Self:
        """Price the bonds on a curve, if they have no prices of their own.

        Args:
            curve: Discounts their payments. None leaves the bonds as they are.

        Returns:
            These bonds, or a copy whose full prices are the present values of their payments.
        """
        if self.price is not None or curve is None:
            return self
        warn_of_bonds_beyond(self.id, self.time, self.flows, curve)
        return self.with_dirty_prices(self.flows @ curve.discount(self.time))

    @property
    def dirty_price(self) -> Array:
        """What 100 of each bond's face costs, in money and with accrued interest."""
        if self.price is None:
            raise InputError("the bonds have no price. Give a price for each, or a curve.")
        return self.price * self._money_per_quote + self.accrued

    @property
    def _money_per_quote(self) -> Array | float:
        if self.linkage is None:
            return 1.0
        factor, real = np.ones(len(self)), ~self.linkage.quoted_in_money
        factor[self.linkage.bonds[real]] = self.linkage.index_ratio[real]
        return factor

    @cached_property
    def maturity(self) -> Array:
        """The years to each bond's last payment."""
        flows, last = self.flows, np.zeros(len(self), np.intp)
        counted = flows.indices + 1  # from 1, which leaves 0 for no payment
        counted[flows.data == 0] = 0
        paying = np.flatnonzero(np.diff(flows.indptr))
        last[paying] = np.maximum.reduceat(counted, flows.indptr[paying])
        return np.append(0.0, self.time)[last]

    @cached_property
    def index_ratio(self) -> Array:
        """The price index at settlement over each bond's base; NaN for a fixed bond."""
        ratio = np.full(len(self), np.nan)
        if self.linkage is not None:
            ratio[self.linkage.bonds] = self.linkage.index_ratio
        return ratio

    @property
    def linked(self) -> Mask:
        """Which bonds follow a price index."""
        return ~np.isnan(self.index_ratio)

    @cached_property
    def inflation_risk(self) -> sparse.csr_array:
        """How much each payment rises with the rate of inflation, as bonds x `time`.

        An entry is the money per 100 of face that moves with inflation, times the years for which
        it moves.
        """
        if (linkage := self.linkage) is None:
            return sparse.csr_array(self.flows.shape)
        places = linkage.owner, np.searchsorted(self.time, linkage.time)
        return sparse.csr_array((linkage.risk(), places), shape=self.flows.shape)

    @cached_property
    def analytics(self) -> pd.DataFrame:
        """A table of each bond's `accrued`, `dirty_price`, `yield` and `modified_duration`.

        The first two are in money per 100 of face. The yield is the one yearly rate, as a decimal
        in the market's compounding, that discounts the payments to the dirty price. The modified
        duration, in years, is the share of the price lost per unit rise in the yield. Both rest on
        the payments in money, as promised. Linked bonds add `index_ratio`, and `real_yield`, the
        yield over inflation.
        """
        promised = self.flows if self.promised is None else self.promised
        yields, duration = self._yields(promised)
        columns = {
            "bond": self.id,
            "accrued": self.accrued,
            "dirty_price": self.dirty_price,
            "yield": yields,
            "modified_duration": duration,
        }
        if self.name is not None or self.linkage is not None:
            columns["name"] = self.name or self.id
        if self.linkage is not None:
            columns["index_ratio"] = self.index_ratio
            columns["real_yield"] = self._real_yields(self.linkage)
        return pd.DataFrame(columns)

    def _yields(self, flows: sparse.csr_array) -> tuple[Array, Array]:
        return yields_and_durations(flows, self.yield_time, self.dirty_price, self.yield_frequency)

    def _real_yields(self, linkage: Linkage) -> Array:
        places = linkage.places(self.time, self.flows)
        flows, bonds = _with_entries(self.flows, places, linkage.conventional), self.linked
        time = self.yield_time[np.repeat(bonds, np.diff(flows.indptr))]
        yields = np.full(len(self), np.nan)
        price, periods = self.dirty_price[bonds], self.yield_frequency[bonds]
        yields[bonds] = yields_and_durations(flows[bonds], time, price, periods)[0]
        eight_month_lag = linkage.bonds[linkage.quoted_in_money]
        frequency = self.yield_frequency[eight_month_lag]
        growth = (1 + QUOTING_INFLATION) ** (1 / frequency)
        yields[eight_month_lag] = (frequency + yields[eight_month_lag]) / growth - frequency
        return yields


def _with_entries(matrix: sparse.csr_array, places: Any, values: Array) -> sparse.csr_array:
    data = matrix.data.copy()
    data[places] = values
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def _cap_available(available: Any) -> Any:
    """A blank or infinite amount is no limit, which is held as the largest number."""
    try:
        return np.fmin(floats(available), LARGEST)
    except (TypeError, ValueError):
        return available  # for `numbers` to refuse
