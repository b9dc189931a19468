"""Members with Cobb-Douglas utility."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pensopt.core.checks import Array, Numbers, blaming, labels, numbers, require, settle
from pensopt.core.errors import InputError
from pensopt.core.labelled import by_id
from pensopt.core.overrides import refuse_ignored
from pensopt.core.reprs import Brief


@dataclass(frozen=True, eq=False, init=False)
class WelfareMembers(Brief):
    """Member i has utility Π xⱼ^αⱼ, and an amount xⱼ uses xⱼ/αⱼ of the fund's resources.

    Give `bond_share`, for bonds and equities, or `shares` by asset class. A Series or a dict of
    members' values is matched to `id` by its labels.
    """

    contribution: Array
    shares: Mapping[str, Array]
    id: tuple[str, ...]
    weight: Array
    group: tuple[str, ...] | None

    def __init__(
        self,
        contribution: Numbers,
        bond_share: Numbers | None = None,
        *,
        shares: Mapping[str, Numbers] | None = None,
        id: Sequence[str] | None = None,
        weight: Numbers = 1.0,
        group: Sequence[str] | None = None,
    ) -> None:
        remedy = "It optimizes Cobb-Douglas utility only: set the shares instead."
        refuse_ignored(self, ["utility", "efficiency"], [], "the welfare program", remedy)
        classes = {} if shares is None else dict(shares.items())
        contribution, bond_share, weight, group, *by_class = by_id(
            id,
            contribution=contribution,
            bond_share=bond_share,
            weight=weight,
            group=group,
            **{f"shares.{name}": one for name, one in classes.items()},
        )
        if shares is not None:
            shares = dict(zip(classes, by_class, strict=True))
        count = np.size(contribution)
        names = labels("id", range(1, count + 1) if id is None else id, count)
        if not count or (group is not None and len(group) != count):
            raise InputError("give at least one member, and if groups are used, one for each.")
        with blaming("member", names):
            if bond_share is not None and shares is None:
                bonds = numbers("bond_share", bond_share, count, above=0, below=1)
                shares = {"bonds": bonds, "equities": 1 - bonds}
            elif bond_share is not None or shares is None:
                raise InputError("give either bond_share or shares.")
            checked = {
                name: numbers(name, one, count, above=0, below=1) for name, one in shares.items()
            }
            total = sum(checked.values(), np.zeros(count))
            require(abs(total - 1) < 1e-9, "shares", total, "is their sum. Make it 1.")
            paid = numbers("contribution", contribution, count, above=0)
            settle(self, contribution=paid, weight=numbers("weight", weight, count, above=0))
        settle(self, shares=checked, id=names, group=None if group is None else tuple(group))

    def __len__(self) -> int:
        return len(self.id)

    @cached_property
    def efficiency(self) -> Array:
        """The utility from a unit of resources that the member spends alone: Π αⱼ^(2αⱼ)."""
        return np.asarray(np.prod([share ** (2 * share) for share in self.shares.values()], axis=0))

    @cached_property
    def common_mix(self) -> dict[str, Array]:
        """xⱼ/x₁ where a member's rates of substitution are the fund's of transformation."""
        first = next(iter(self.shares.values()))
        return {
            name: np.sum(1 / first) / np.sum(1 / share) * share / first
            for name, share in self.shares.items()
        }

    def common_allocation(self) -> dict[str, Array]:
        """Each member's own budget, spent in the common mix."""
        used = sum(mix / self.shares[name] for name, mix in self.common_mix.items())
        return {name: mix * self.contribution / used for name, mix in self.common_mix.items()}

    def utility(self, amounts: Mapping[str, Array]) -> Array:
        return np.asarray(
            np.prod([np.maximum(amounts[n], 0) ** s for n, s in self.shares.items()], axis=0)
        )
