"""The payments of index-linked bonds, as a function of expected inflation.

A `Linkage` keeps what is already fixed apart from what must be projected, so that the bonds can be
revalued under any inflation. `indexation` builds it from their terms.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pensopt.core.checks import Array, Indices, Mask
from pensopt.core.errors import InputError
from pensopt.core.reprs import Brief
from pensopt.finance.inflation import Inflation


@dataclass(frozen=True, eq=False)
class Ratios:
    """Index ratios, each between two months' values: Σ known × G(years), summed over the two.

    `known` (2 x ratios) is a month's weight times its last published value, over the bond's base.
    `years` is how far that month lies past the last published one, and `moving_time` is τ, their
    weighted mean.
    """

    known: Array
    years: Array
    moving_time: Array

    def levels(self, inflation: Inflation, shift: float = 0.0) -> Array:
        """The ratios under `inflation`, with `shift` added to its rates."""
        return np.asarray((self.known * inflation.growth(self.years, shift)).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Linkage(Brief):
    """What ties some of a list of bonds to a price index. Amounts are per 100 of face."""

    inflation: Inflation
    last_month: str | None  # L, where a published index is used

    # For each linked bond.
    bonds: Indices  # its place in the list
    index_ratio: Array  # at settlement
    quoted_in_money: Mask  # as gilts with an eight-month lag are; other quotes are real

    # For each of their payments.
    owner: Indices  # the bond's place in the list
    time: Array
    coupon: Array  # real
    principal: Array  # real
    floor: Array  # the least principal in money
    ratios: Ratios
    conventional: Array  # the amount in money on which the market works out the real yield
    share_paid: Array  # what is expected after defaults

    def under(self, inflation: Inflation) -> "Linkage":
        """A copy at the rate of another `inflation`, which may not bring another price index."""
        own, index = self.inflation, inflation.index
        other_index = index is not None and not (own.index and own.index.agrees_with(index))
        if self.last_month and (other_index or inflation.last_month not in (None, self.last_month)):
            raise InputError(
                "the bonds were made with another price index or last_month than this inflation "
                "has. Make them again with it, or give an inflation that has only a rate."
            )
        return replace(self, inflation=replace(own, rate=inflation.rate))

    def of_payments(self, wanted: Mask) -> "Linkage":
        """A copy with only the payments that are `wanted`."""
        ratios = self.ratios
        return replace(
            self,
            owner=self.owner[wanted],
            time=self.time[wanted],
            coupon=self.coupon[wanted],
            principal=self.principal[wanted],
            floor=self.floor[wanted],
            ratios=Ratios(
                ratios.known[:, wanted], ratios.years[:, wanted], ratios.moving_time[wanted]
            ),
            conventional=self.conventional[wanted],
            share_paid=self.share_paid[wanted],
        )

    def promised_amounts(self, shift: float = 0.0) -> Array:
        """Each payment in money, with `shift` added to the rate of inflation."""
        ratio = self.ratios.levels(self.inflation, shift)
        return np.asarray(self.coupon * ratio + np.maximum(self.principal * ratio, self.floor))

    def risk(self) -> Array:
        """τ a*: each expected payment's moving part, times the years for which it moves."""
        ratio = self.ratios.levels(self.inflation)
        principal = np.where(self.principal * ratio < self.floor, 0, self.principal)
        moving = (self.coupon + principal) * ratio * self.share_paid
        return np.asarray(self.ratios.moving_time * moving)

    def places(self, time: Array, flows: sparse.csr_array) -> Indices:
        """Where its payments are in the data of `flows`, the bonds' matrix over `time`."""
        starts, counts = flows.indptr[self.bonds], np.diff(flows.indptr)[self.bonds]
        entries = np.arange(counts.sum()) + np.repeat(starts + counts - np.cumsum(counts), counts)
        if len(entries) == len(self.time):  # it has every payment of its bonds, in the same order
            return np.asarray(entries)
        stored = np.repeat(self.bonds, counts) * len(time) + flows.indices[entries]
        wanted = self.owner * len(time) + np.searchsorted(time, self.time)
        return np.asarray(entries[np.searchsorted(stored, wanted)])
