"""A schedule of payments."""

from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Self

import numpy as np

from pensopt.core.alignment import by_key
from pensopt.core.checks import (
    Array,
    Indices,
    Numbers,
    number,
    numbers,
    require,
    set_frozen_fields,
    yearly_rate,
)
from pensopt.core.errors import InputError, show, warn
from pensopt.core.reprs import SHOWN_IF_SET, Brief
from pensopt.finance.curves import Curve
from pensopt.finance.increases import Increase
from pensopt.finance.inflation import Inflation
from pensopt.finance.projectors import Combination, IndexedSchedule, LinkedSchedule, Projector
from pensopt.finance.time_axis import INSTANT, LONGEST


@dataclass(frozen=True, eq=False, init=False)
class CashFlows(Brief):
    """A schedule of payments in money. It is sorted, and payments at equal times are summed.

    Schedules add, subtract, go into `sum`, and are multiplied or divided by a number. Their moving
    parts do the same, so two that are added must follow one inflation.

    Args:
        time: When each is paid, in years from the valuation date.
        amount: The money paid, with any expected inflation in it.
        moving: The money within each amount that moves with inflation; None if all is fixed.
            `from_schedule` works it out from a share.
        inflation: What the moving parts were projected by, if they began in today's money.
        projected_at: The inflation that the moving parts include, if they came with it built in.
            A model that has an `inflation` moves them to its own.
        projector: What projects the amounts again under another inflation, if they have increases
            and so do not scale with it. `from_schedule` and a fund's `net_flows` supply it.
    """

    time: Array
    amount: Array
    moving: Array | None
    inflation: Inflation | None
    projected_at: Inflation | None = field(default=None, metadata=SHOWN_IF_SET)
    projector: Projector | None = field(default=None, metadata=SHOWN_IF_SET)
    # What the user's own amounts include, if they came projected. It is no field, so it is no part
    # of a sweep's fingerprint, and a copy with other amounts loses it.
    _included_inflation = None
    __array_ufunc__ = None  # so that a NumPy number leaves its product with a schedule to us

    def __init__(
        self,
        time: Numbers,
        amount: Numbers,
        moving: Numbers | None = None,
        inflation: Inflation | None = None,
        projected_at: float | Inflation | None = None,
        projector: Projector | None = None,
    ) -> None:
        if inflation is not None and projected_at is not None:
            raise InputError(
                "inflation and projected_at both say what the amounts include. Give one of them."
            )
        amount, moving = by_key(time, amount=amount, moving=moving)
        time = numbers("time", time, at_least=0, at_most=LONGEST)
        amount = numbers("amount", amount, len(time))
        if not len(time):
            raise InputError("there are no cash flows. Give at least one time and amount.")
        dates, position = np.unique(time, return_inverse=True)
        set_frozen_fields(self, time=dates, amount=np.bincount(position, amount), moving=None)
        if moving is not None and np.any(moving := numbers("moving", moving, len(time))):
            set_frozen_fields(self, moving=np.bincount(position, moving))
        set_frozen_fields(self, inflation=inflation, projected_at=_as_inflation(projected_at))
        if projector is not None:
            self._require_projected_by(projector)
            self._follow(None, projector)

    def _require_projected_by(self, projector: Projector) -> None:
        """Refuse a copy with other amounts, which the next projection would silently undo."""
        if self.inflation is not None:
            own = CashFlows.from_projector(projector, self.inflation)
            if np.array_equal(own.time, self.time):
                gaps = own.amount - self.amount, own._moving_or_zeros - self._moving_or_zeros
                if np.abs(gaps).max() <= 1e-9 * abs(own.amount).max():
                    return
        raise InputError(
            "these payments have increases, so their times, amounts and inflation cannot be "
            "replaced. Multiply or add schedules, use with_inflation, or give projector=None."
        )

    @classmethod
    def from_projector(cls, projector: Projector, inflation: Inflation) -> Self:
        """Make cash flows that are projected again, not scaled, when inflation changes.

        Args:
            projector: Gives the payments under any view of inflation.
            inflation: The view to project them by.

        Returns:
            The payments, in the money of the day on which each is made.
        """
        projector.warn_of_no_volatility(inflation)
        time, amount, moving = projector.project(inflation)
        dates, date = _merged_dates(time)
        flows = cls(dates[date], amount, moving, inflation)
        flows._follow(None, projector if projector.increases else None)
        return flows

    @classmethod
    def from_schedule(
        cls,
        time: Numbers,
        amount: Numbers,
        *,
        time_shift: float = 0.0,
        drop_past: bool = False,
        linked: Numbers = 0.0,
        real: bool = False,
        wedge: float = 0.0,
        inflation: Inflation | None = None,
        projected_at: float | Inflation | None = None,
        increase: Increase | None = None,
    ) -> Self:
        """Make cash flows from a schedule that may have to be moved in time, or follow inflation.

        Args:
            time: When each amount is paid, in years.
            amount: The money paid. Unless `real`, it includes expected inflation.
            time_shift: Years to add to every time.
            drop_past: Leave out the flows that are then in the past, instead of refusing them.
            linked: The share s of each amount that follows inflation: one for all, or one each.
            real: Whether the amounts are in today's money. One paid in t years is then multiplied
                by 1 - s + s G(t)/(1 + wedge)^t.
            wedge: How far their index lags that of `inflation` each year, as a decimal.
            inflation: Gives G(t), the level of prices in t years over today's, which `real` needs.
                Without `real`, it is the inflation that the amounts include, unless `projected_at`
                says otherwise.
            projected_at: The inflation G₀ that is built into the amounts: a yearly decimal, or an
                `Inflation`. Their linked share is multiplied by G(t)/G₀(t), where G is `inflation`,
                or that of a model that is given one. It cannot be used with `real`.
            increase: The cap, floor and margin of each year's growth of the linked share. It needs
                `inflation`, and takes the place of G(t)/(1 + wedge)^t, with or without `real`.

        Returns:
            The payments, in the money of the day on which each is made.
        """
        if real and projected_at is not None:
            raise InputError(
                "projected_at is the inflation that is built into the amounts, but real = true "
                "says that they have none. Remove one of the two."
            )
        built_in = _as_inflation(projected_at)
        amount, linked = by_key(time, amount=amount, linked=linked)
        unshifted_time = numbers("time", time)
        amount = numbers("amount", amount, len(unshifted_time))
        time = unshifted_time + number("time_shift", time_shift)
        require(
            time <= LONGEST,
            "time",
            unshifted_time,
            f"is over {LONGEST:g} years away. If these are calendar years, give dates instead, "
            "or set time_shift to minus the year of the valuation.",
        )
        coming = time > -INSTANT
        if not drop_past:
            remedy = "Set drop_past = true to leave such flows out."
            require(coming, "time", unshifted_time, f"falls before the valuation date. {remedy}")
        elif not coming.all():
            warn(f"Left out {np.sum(~coming)} cash flows that fall before the valuation date.")
        share = numbers("linked", linked, len(unshifted_time), at_least=0, at_most=1)
        time, amount, share = np.maximum(time[coming], 0), amount[coming], share[coming]
        yearly_rate("wedge", wedge)
        if increase is not None:
            inflation = _require_inflation(increase, inflation)
            if not share.any():
                warn("increase changes nothing while linked is 0. Set linked to the share, or 1.")
                return cls(time, amount)
            schedule = IndexedSchedule(time, (1 - share) * amount, share * amount, increase, wedge)
            if isinstance(projected_at, Inflation):
                schedule.warn_of_no_volatility(projected_at, "projected_at")
            elif built_in is not None:  # a bare rate or curve says nothing of volatility
                built_in = replace(built_in, volatility=inflation.volatility)
            if not real:
                growth, _ = increase.growth(built_in or inflation, time, wedge)
                schedule = replace(schedule, real=schedule.real / growth)
            return cls.from_projector(schedule, inflation)
        if wedge and not real:
            warn("wedge is unused, as the amounts already include inflation. Is real = true meant?")
        if not real:
            if not share.any():
                if built_in is not None:
                    warn(
                        "projected_at changes nothing while linked is 0. Set linked to the share, "
                        "or 1."
                    )
                return cls(time, amount)
            if built_in is not None:
                flows = cls(time, amount, share * amount, projected_at=built_in)
                return flows if inflation is None else flows.with_inflation(inflation)
            flows = cls(time, amount, share * amount)
            set_frozen_fields(flows, _included_inflation=inflation)
            return flows
        if inflation is None:
            raise InputError(
                "amounts in today's money need inflation to project them. "
                "Add it, such as [inflation] with rate = 0.03."
            )
        if not share.any():
            warn("real = true changes nothing while linked is 0. Set linked to the share, or 1.")
        moving = share * amount * inflation.growth(time) / (1 + wedge) ** time
        return cls(time, (1 - share) * amount + moving, moving, inflation)

    @property
    def projected_by(self) -> Inflation | None:
        """The inflation that the amounts include, whoever projected them. None if not known."""
        return self.inflation or self.projected_at or self._included_inflation

    @property
    def _moving_or_zeros(self) -> Array:
        return np.zeros(len(self)) if self.moving is None else self.moving

    def with_inflation(self, inflation: "Inflation") -> Self:
        """Project the payments by another view of inflation, if their own is known.

        Args:
            inflation: The new view.

        Returns:
            The flows with their moving parts projected again, or else these flows unchanged.
        """
        own = self.projected_by
        if self.moving is None or own is None or own is inflation:
            return self
        if self.projector is not None:
            return self.from_projector(self.projector, inflation)
        moving = self.moving * inflation.growth(self.time) / own.growth(self.time)
        amount = self.amount - self.moving + moving
        return replace(self, amount=amount, moving=moving, inflation=inflation, projected_at=None)

    def inflation_shift_change(self, inflation: Inflation, shift: float) -> Array:
        """The change in each amount when the payments are projected at a shifted inflation.

        Args:
            inflation: The view that the moving parts are taken to include.
            shift: The decimal that is added to its yearly rate.

        Returns:
            The change in money, for each time.
        """
        if self.projector is not None:
            time, shifted, _ = self.projector.project(inflation, shift)
            is_own = inflation is self.inflation
            amount = self.amount if is_own else self.with_inflation(inflation).amount
            return np.asarray(np.bincount(_merged_dates(time)[1], shifted) - amount)
        growth = inflation.growth(self.time, shift) / inflation.growth(self.time)
        return self._moving_or_zeros * (growth - 1)

    def after(self, time: float) -> Self:
        """Leave out the payments that are due by some time. At least one must be later.

        Args:
            time: The years from the valuation date.

        Returns:
            The later payments, at the same times.
        """
        later = self.time > time + INSTANT
        moving = None if self.moving is None else self.moving[later]
        projector = self.projector and Combination.of(self.projector).after(time)
        due, amount = self.time[later], self.amount[later]
        flows = replace(self, time=due, amount=amount, moving=moving, projector=None)
        flows._follow(self._included_inflation, projector)
        return flows

    def __len__(self) -> int:
        return len(self.time)

    def __add__(self, other: "CashFlows | int") -> "CashFlows":
        if isinstance(other, Real) and other == 0:  # where `sum` starts
            return self
        if not isinstance(other, CashFlows):
            return NotImplemented
        parts = self, other
        time, date = _merged_dates(np.append(self.time, other.time))

        def by_date(amounts: list[Array]) -> Array:
            return np.asarray(np.bincount(date, np.concatenate(amounts)), float)

        amount = by_date([part.amount for part in parts])
        moving = by_date([part._moving_or_zeros for part in parts])
        lead = _inflation_source(parts, time)
        if self.projector is None and other.projector is None:
            return lead._with_amounts(time, amount, moving)
        projector = Combination.of(self._as_projector(), other._as_projector())
        total = lead._with_amounts(time, amount, moving, projector)
        set_frozen_fields(total, inflation=_with_common_volatility(lead, parts))
        return total

    __radd__ = __add__

    def __sub__(self, other: "CashFlows") -> "CashFlows":
        return self + -other if isinstance(other, CashFlows) else NotImplemented

    def __mul__(self, factor: float) -> "CashFlows":
        if not isinstance(factor, Real):
            return NotImplemented
        factor = number("a schedule's factor", factor)
        moving = None if self.moving is None else factor * self.moving
        projector = self.projector and Combination.of(self.projector).times(factor)
        return self._with_amounts(self.time, factor * self.amount, moving, projector)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "CashFlows":
        if not isinstance(divisor, Real):
            return NotImplemented
        if not number("a schedule's divisor", divisor):
            raise InputError("a schedule cannot be divided by 0. Check the divisor.")
        return self * (1 / divisor)

    def __neg__(self) -> "CashFlows":
        return self * -1

    def _with_amounts(
        self, time: Array, amount: Array, moving: Array | None, projector: Projector | None = None
    ) -> "CashFlows":
        """Other payments, which follow the same inflation."""
        flows = CashFlows(time, amount, moving, self.inflation, self.projected_at)
        flows._follow(self._included_inflation, projector)
        return flows

    def _follow(self, included: Inflation | None, projector: Projector | None) -> None:
        """Tell new flows the inflation that they came with, and what projects them again."""
        set_frozen_fields(self, _included_inflation=included)
        if projector is not None:
            # Payments at their cap move with no small change in inflation, but are still linked.
            set_frozen_fields(self, projector=projector, moving=self._moving_or_zeros)

    def _as_projector(self) -> Projector:
        """These payments as a term of a sum with some that have increases."""
        if self.projector is not None:
            return self.projector
        moving, included = self._moving_or_zeros, self.projected_by
        real = moving if included is None else moving / included.growth(self.time)
        return LinkedSchedule(self.time, self.amount - moving, real)


def _merged_dates(time: Array) -> tuple[Array, Indices]:
    """The dates among `time`, and the date of each. Times that differ by rounding are one date."""
    distinct, position = np.unique(time, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > INSTANT
    return distinct[is_new], (np.cumsum(is_new) - 1)[position]


def _as_inflation(projected_at: float | Inflation | None) -> Inflation | None:
    if projected_at is None or isinstance(projected_at, Inflation):
        return projected_at
    if not isinstance(projected_at, Real | Curve):
        raise InputError(
            f"projected_at must be a rate such as 0.025, or an Inflation, not {show(projected_at)}."
        )
    is_curve = isinstance(projected_at, Curve)
    return Inflation(projected_at if is_curve else yearly_rate("projected_at", projected_at))


def _require_inflation(increase: Increase, inflation: Inflation | None) -> Inflation:
    if not isinstance(increase, Increase):
        raise InputError(f"increase must be like Increase(cap=0.05), not {show(increase)}.")
    if inflation is None:
        raise InputError(
            "an increase follows prices, so it needs inflation. Add it, such as [inflation] with "
            "rate = 0.03 and volatility = 0.015."
        )
    if not isinstance(inflation, Inflation):
        raise InputError(f"inflation must be like Inflation(0.03), not {show(inflation)}.")
    return inflation


def _with_common_volatility(lead: CashFlows, parts: tuple[CashFlows, CashFlows]) -> Inflation:
    """The inflation of `lead`, with the volatility that valued the caps and floors of `parts`."""
    inflation = lead.inflation
    assert inflation is not None
    volatilities = {
        part.inflation.volatility
        for part in parts
        if part.inflation and part.projector and part.projector.limited_increases
    }
    if len(volatilities) > 1:
        raise InputError(
            "these schedules cannot be added, as their caps and floors were valued at different "
            "volatilities. Move them to one inflation first, with with_inflation."
        )
    if volatilities <= {inflation.volatility}:
        return inflation
    return replace(inflation, volatility=volatilities.pop())


def _inflation_source(parts: tuple[CashFlows, CashFlows], time: Array) -> CashFlows:
    """The one of two `parts` whose inflation their sum follows. Two inflations are refused."""
    linked = [part for part in parts if part.moving is not None]
    if len(linked) == 2:
        first, second = (part.projected_by for part in linked)
        if any(part.projector for part in linked):  # an increase depends on every year before it
            time = np.append(time, np.arange(time.max() + 1))
        if (first is None) != (second is None):
            raise InputError(
                "these schedules cannot be added: the inflation in one's linked amounts is known, "
                "and in the other's it is not. Give the other a projected_at."
            )
        if first and second and not np.allclose(first.growth(time), second.growth(time), 1e-12, 0):
            raise InputError(
                "these schedules cannot be added, as they follow different inflations. Move them "
                "to one first, with with_inflation."
            )

    def rank(part: CashFlows) -> tuple[bool, bool]:
        """A model projects its bonds by the liabilities' own `inflation`, and needs its index."""
        return part.inflation is not None, bool(part.inflation and part.inflation.index is not None)

    return max(linked or parts, key=rank)
