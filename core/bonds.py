"""The instruments a fund can buy."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy import sparse

from pensopt.core.cashflows import INSTANT, LONGEST, CashFlows, years_between
from pensopt.core.checks import (
    LARGEST,
    Array,
    Numbers,
    labels,
    numbers,
    require,
    settle,
    within_limit,
)
from pensopt.core.curves import Curve
from pensopt.core.dates import day, days, is_date, items
from pensopt.core.errors import InputError, ItemError, listed, warn
from pensopt.core.extrapolation import warn_of_bonds_beyond
from pensopt.core.labelled import ByItem, by_id, by_key, by_row, frame_rows
from pensopt.core.markets import Payments, dated_payments, market_named, undated_payments
from pensopt.core.reprs import Brief

MAX_PAYMENTS = 50_000_000
FREQUENCIES = (1, 2, 3, 4, 6, 12)
_ISO_DATE = re.compile(r"\d{4}-\d")  # its start, which no number of years has


@dataclass(frozen=True, eq=False)
class Bonds(Brief):
    """Bonds as a sparse matrix of payments. Build it with a `from_` method or `read_bonds`.

    `flows` (bonds x `time`), `price` (clean) and `accrued` are per 100 of face.
    """

    id: tuple[str, ...]
    time: Array
    flows: sparse.csr_array
    accrued: Array
    yield_time: Array  # for each stored flow
    yield_frequency: Array
    price: Array | None = None
    available: Array | None = None  # the most face that can be held
    groups: Mapping[str, Sequence[str]] = field(default_factory=dict)  # such as "issuer"
    _rows: tuple[str, ...] = field(default=(), repr=False, kw_only=True)  # in the source's frame

    def __post_init__(self) -> None:
        count = self.flows.shape[0]
        if not count:
            raise InputError("there are no bonds. Give at least one.")
        settle(self, id=labels("id", self.id, count))
        price, available = by_id(self.id, price=self.price, available=self.available)
        groups = {name: by_id(self.id, **{name: one})[0] for name, one in self.groups.items()}
        settle(self, price=price, available=available, groups=groups)
        if self.price is not None:
            settle(self, price=numbers("price", self.price, count, above=0))
            problem = "is below the interest owed to the seller. Prices are per 100 of face."
            require(self.dirty_price > 0, "price", self.price, problem)
        if self.available is not None:
            settle(self, available=numbers("available", _capped(self.available), count, at_least=0))
        for name, members in self.groups.items():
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
        groups: Mapping[str, Sequence[str]] | None = None,
    ) -> Self:
        """Fixed-coupon bonds. A Series or a dict is matched to `id` by its labels.

        `coupon` is per 100 of face a year, paid `frequency` times a year: by default as in
        `market`, or once. `maturity` is years, or dates with `valuation_date` for the settlement.
        A date may be text such as "2031-12-25". `price` is clean, per 100. Interest runs from
        `issue_date`, and `first_coupon_date` sets the coupons' cycle; either may be blank for a
        bond. `available` is the most face that can be held, or blank for no limit, and `groups`
        gives each bond's issuer or other group, by the grouping's name.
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
        }
        groupings = {} if groups is None else dict(groups.items())
        columns |= {f"groups.{name}": one for name, one in groupings.items()}
        given = dict(zip(columns, by_id(id, **columns), strict=True))
        ends = _maturities(given["maturity"])
        count, years = len(ends), _years_to(ends, today)
        issues = days("issue_date", given["issue_date"], count)
        firsts = days("first_coupon_date", given["first_coupon_date"], count)
        coupons = numbers("coupon", given["coupon"], count, at_least=0, at_most=100)
        often = numbers("frequency", given["frequency"], count)
        require(np.isin(often, FREQUENCIES), "frequency", often, "must be 1, 2, 3, 4, 6 or 12.")
        within_limit("bond payments", float(years @ often), MAX_PAYMENTS, "Offer fewer bonds.")

        def payments(bond: int) -> Payments:
            if today is None or not isinstance(ends[bond], date):
                return undated_payments(coupons[bond], years[bond], int(often[bond]))
            issue, first = issues[bond], firsts[bond]
            _require_in_order(bond, issue, first, ends[bond])
            terms = (coupons[bond], ends[bond], int(often[bond]), rules, today)
            try:
                return dated_payments(*terms, issue, first)
            except RuntimeError as error:
                problem = f"gives no coupon schedule ({error}). Check the bond's dates."
                raise ItemError("maturity", bond, ends[bond], problem) from None

        each = [payments(bond) for bond in range(count)]
        if id is not None:
            labels("id", id, count)
        bonds = cls._from_payments(_made_up_ids(coupons, ends) if id is None else id, each)
        _warn_of_assumptions(bonds.id, each)
        if not isinstance(ends[0], date) and any(issues + firsts):
            warn("Maturities are in years, so issue and first coupon dates are unused. Give dates.")
        return replace(
            bonds,
            yield_frequency=numbers("frequency", rules.yield_frequency or often, count),
            price=given["price"],
            available=given["available"],
            groups={name: given[f"groups.{name}"] for name in groupings},
            _rows=frame_rows(id, *columns.values()),
        )

    @classmethod
    def from_cash_flows(cls, flows: Mapping[str, CashFlows], price: "ByItem | None" = None) -> Self:
        """Any instruments, by their payments per 100 of face. `price` is the full price.

        `flows` are by id, and a Series or a dict of prices is matched to those ids.
        """
        each = [Payments(one.time, one.amount, one.time, 0.0) for one in flows.values()]
        bonds = cls._from_payments(list(flows), each)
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
        """From payments per 100 of face, dense or sparse, as bonds x rising `time` in years.

        `price` is the full price. A DataFrame's rows and a Series of prices are matched to `id`
        by their labels, and the DataFrame's columns to `time` where they are those times.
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
        names = tuple(f"B{bond + 1}" for bond in range(count)) if id is None else tuple(id)
        prices = None if price is None else numbers("price", cast(Numbers, price), count)
        zeros = np.zeros(count)
        return cls(
            names, time, matrix, zeros, time[matrix.indices], zeros + 1, prices, _rows=source
        )

    @classmethod
    def _from_payments(cls, ids: Sequence[str], each: Sequence[Payments]) -> Self:
        if not each:
            raise InputError("there are no bonds. Give at least one.")
        time, amount, yield_time = (np.concatenate([p[part] for p in each]) for part in range(3))
        owner = np.repeat(np.arange(len(each)), [len(p.time) for p in each])
        paid = amount != 0
        dates, column = np.unique(time[paid], return_inverse=True)
        starts = np.searchsorted(owner[paid], np.arange(len(each) + 1))
        flows = sparse.csr_array((amount[paid], column, starts), shape=(len(each), len(dates)))
        accrued = np.array([p.accrued for p in each])
        return cls(tuple(ids), dates, flows, accrued, yield_time[paid], np.ones(len(each)))

    def __len__(self) -> int:
        return len(self.id)

    def with_prices(self, price: ByItem) -> Self:
        """The same bonds at other clean prices per 100: in their order, or labelled by id.

        A Series with the row numbers of the bonds' own frame, in another order, is warned of.
        """
        in_order = by_row("price", price, self.id, self._rows)
        return replace(self, price=numbers("price", in_order, len(self)))

    def aged(self, years: float) -> Self:
        """The same bonds `years` on, unpriced, with the payments that are still to come."""
        first = int(np.searchsorted(self.time, years + INSTANT))
        return replace(
            self,
            time=self.time[first:] - years,
            flows=self.flows[:, first:],
            accrued=np.zeros(len(self)),
            yield_time=self.yield_time[self.flows.indices >= first] - years,
            price=None,
        )

    def priced(self, curve: Curve | None) -> Self:
        """These bonds, at the curve's values if they have no prices of their own."""
        if self.price is not None or curve is None:
            return self
        warn_of_bonds_beyond(self.id, self.time, self.flows, curve)
        return self.with_prices(self.flows @ curve.discount(self.time) - self.accrued)

    @property
    def dirty_price(self) -> Array:
        if self.price is None:
            raise InputError("the bonds have no price. Give a price for each, or a curve.")
        return self.price + self.accrued

    @cached_property
    def analytics(self) -> pd.DataFrame:
        """Accrued, dirty price, and the yield and modified duration in the market's compounding."""
        force, duration = self._continuous_yields()
        with np.errstate(over="ignore"):
            growth = np.exp(force / self.yield_frequency)
        return pd.DataFrame(
            {
                "bond": self.id,
                "accrued": self.accrued,
                "dirty_price": self.dirty_price,
                "yield": self.yield_frequency * (growth - 1),
                "modified_duration": duration / growth,
            }
        )

    def _continuous_yields(self) -> tuple[Array, Array]:
        """Newton's method on ln P(y), for all bonds at once. It is convex, so this converges."""
        counts, ones = np.diff(self.flows.indptr), np.ones(len(self.time))
        values, force = self.flows.copy(), np.zeros(len(self))
        with np.errstate(all="ignore"):
            for _ in range(50):
                value = values @ ones
                values.data *= self.yield_time
                duration = values @ ones / value
                step = np.log(value / self.dirty_price) / duration
                force += step
                if not np.any(abs(step) > 1e-11):
                    break
                values.data = self.flows.data * np.exp(np.repeat(-force, counts) * self.yield_time)
        found = abs(step) <= 1e-11
        return np.where(found, force, np.nan), np.where(found, duration, np.nan)


def _capped(available: Any) -> Any:
    """A blank or infinite amount is no limit, which is held as the largest number."""
    try:
        return np.fmin(np.array(available, dtype=float), LARGEST)
    except (TypeError, ValueError):
        return available  # for `numbers` to refuse


def _maturities(given: Any) -> list[Any]:
    """Plain dates if any is a date, or else the years as given."""
    ends = items(given)
    if not any(is_date(end) or (isinstance(end, str) and _ISO_DATE.match(end)) for end in ends):
        return ends
    found = days("maturity", ends, len(ends))
    require([one is not None for one in found], "maturity", ends, "is blank. Give a date.")
    return found


def _require_in_order(bond: int, issue: date | None, first: date | None, maturity: date) -> None:
    if first is not None and first > maturity:
        raise ItemError("first_coupon_date", bond, first, "is after the maturity. Correct it.")
    if issue is not None and issue >= (first or maturity):
        problem = f"is not before the {'first coupon' if first else 'maturity'}. Correct it."
        raise ItemError("issue_date", bond, issue, problem)


def _warn_of_assumptions(ids: Sequence[str], each: Sequence[Payments]) -> None:
    affected: dict[str, list[str]] = {}
    for name, payments in zip(ids, each, strict=True):
        if payments.assumption:
            affected.setdefault(payments.assumption, []).append(name)
    for assumption, names in affected.items():
        warn(f"For {listed(names, 5)}, {assumption}")


def _years_to(maturity: Sequence[Any], valuation_date: date | None) -> Array:
    if maturity and all(isinstance(end, date) for end in maturity):
        if valuation_date is None:
            raise InputError("maturities are dates, so give valuation_date, the settlement date.")
        years = years_between(valuation_date, maturity)
    else:
        years = numbers("maturity", maturity)
    matured = "has matured by the valuation date. Remove the bond, or leave it out with `where`."
    require(years > 0, "maturity", maturity, matured)
    distant = f"is over {LONGEST:g} years away. Give a full date, or the years left."
    require(years <= LONGEST, "maturity", maturity, distant)
    return years


def _made_up_ids(coupons: Array, maturity: Sequence[Any]) -> list[str]:
    """Such as `4.25% 2034-07-31`. Bonds with the same terms are numbered."""
    seen: dict[str, int] = {}
    ids = []
    for coupon, end in zip(coupons, maturity, strict=True):
        name = f"{coupon:g}% {end}" if isinstance(end, date) else f"{coupon:g}% {end:g}y"
        seen[name] = seen.get(name, 0) + 1
        ids.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    return ids
