"""Growing a scenario tree from an economy, a whole stage at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, pairwise
from operator import mul
from typing import TypeAlias

import numpy as np

from pensopt.core.checks import (
    Array,
    Indices,
    numbers,
    require,
    set_frozen_fields,
    whole,
    within_limit,
)
from pensopt.core.dates import items
from pensopt.core.errors import InputError, join_names, show, warn
from pensopt.core.reprs import Brief
from pensopt.finance.cashflows import CashFlows
from pensopt.finance.curves import Curve
from pensopt.finance.inflation import Inflation
from pensopt.finance.time_axis import LONGEST
from pensopt.scenarios.drivers import State, has_shock
from pensopt.scenarios.economy import BondFund, Economy
from pensopt.scenarios.trees.arbitrage import has_arbitrage
from pensopt.scenarios.trees.liabilities import Obligations
from pensopt.scenarios.trees.moment_matching import matched_shocks, uncorrelated_shock
from pensopt.scenarios.trees.nodes import Nodes, node_ids
from pensopt.scenarios.trees.price_level import PRICE_SHOCK
from pensopt.scenarios.trees.transition import Stepper
from pensopt.scenarios.trees.tree import MAX_NODES, ScenarioTree, check_asset_names

# From the parents' state, their time and their children's: the children's state and returns.
Branching: TypeAlias = Callable[[State, float, float], tuple[State, Array]]

_MAX_REDRAWS = 50  # for a node with arbitrage
_MAX_FUTILE_DRAWS = 500  # draws in a row that cured no node
_TREE, _FRESH, _REGROWN, _PRICES, _PROBE = range(5)  # independent streams of one seed
_PRICE_BRANCHES = 3  # the fewest that leave the price level room for a shock of its own


@dataclass(frozen=True, eq=False)
class TreeGenerator(Brief):
    """How to grow a scenario tree from an economy. Each node's children are drawn given its state.

    Their shocks are corrected to the exact mean and covariance, as far as their number allows. A
    node with arbitrage, where one mix of assets beats another in every child, is drawn again.

    Args:
        scenarios: The economy. Its assets are those of the tree.
        times: The times of the stages after today, rising, in years.
        branches: How many children a node has, for each of the times.
        seed: The seed of the draws.
    """

    scenarios: Economy
    times: Sequence[float]
    branches: Sequence[int]
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.scenarios, Economy) or not self.scenarios.assets:
            raise InputError(
                f"a tree is grown from an economy with assets, not {show(self.scenarios)}. "
                'Give kind = "economy" and its assets, or give the tree as a table.'
            )
        check_asset_names(self.scenarios.assets)
        times = numbers("times", self.times, above=0, at_most=LONGEST)
        require(np.diff(times, prepend=0) > 0, "times", times, "must exceed the time before it.")
        set_frozen_fields(self, times=tuple(times.tolist()))
        set_frozen_fields(self, branches=branch_counts("branches", self.branches))
        if not len(times) or len(times) != len(self.branches):
            raise InputError(
                f"there are {len(times)} times and {len(self.branches)} branches. "
                "Give one of each for every stage after today."
            )
        whole("seed", self.seed, at_least=0)
        self._stepper  # noqa: B018 - so that an economy that cannot be stepped is refused here

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self.scenarios)

    def grow(
        self,
        liabilities: CashFlows | None = None,
        curve: Curve | None = None,
        inflation: Inflation | None = None,
    ) -> ScenarioTree:
        """Grow the tree. Arbitrage, and too few branches for the covariance, are warned of.

        Args:
            liabilities: The payments to be met, in money. A node pays those since the last stage,
                with interest at its parent's forward rates.
            curve: Values the later payments, if the economy has no `rate`.
            inflation: What their linked part already includes. By default the economy's mean.

        Returns:
            The tree, with each node's `payment` and `liability`, which are 0 without `liabilities`.
        """
        obligations = None
        if liabilities is not None:
            obligations = Obligations(liabilities, self.scenarios, curve, inflation)
            obligations.warn_of_assumptions()
        self.scenarios._warn_of_reach(self.times[-1])
        failed: list[int] = []
        branchings = self._matched_branchings(self.branches, failed, _TREE)
        tree = self._grow_stages(self._stepper.start, (0.0, *self.times), branchings)
        self._warn_of_thin_stages(failed)
        if obligations is not None and obligations.is_linked:
            self._warn_of_narrow_prices()
        return tree if obligations is None else obligations.value_on(tree)

    def regrow(self, paths: Nodes, node: int, branches: Sequence[int]) -> ScenarioTree:
        """Grow a new tree for the stages that are left, from a point part way along a path.

        Args:
            paths: Paths, as `fresh_paths` gives them.
            node: The position in `paths` of the node to start from, which is not the root.
            branches: How many children a node has, for each stage that is left.

        Returns:
            A tree whose root has that node's state and time. It has no payments or liabilities.
        """
        stage = int(paths.stage[node])
        state = {name: values[[node]] for name, values in paths.state.items()}
        path = node - int(np.searchsorted(paths.stage, stage))
        branchings = self._matched_branchings(branches, [], _REGROWN, path, stage)
        return self._grow_stages(state, self.times[stage - 1 :], branchings)

    def fresh_paths(self, count: int) -> ScenarioTree:
        """Draw plain paths of the whole future, on which to try a policy out of sample.

        They are independent of the grown tree, and a path is the same however many are drawn.

        Args:
            count: How many paths to draw.

        Returns:
            The paths, as a tree that branches only today.
        """
        stages = range(len(self.times))
        branchings = [partial(self._plain_step, count, (_FRESH, stage)) for stage in stages]
        return self._grow_stages(self._stepper.start, (0.0, *self.times), branchings)

    def fresh_steps(self, tree: Nodes, parents: Indices) -> Nodes:
        """Draw one plain child for each of some nodes, to try their decisions out of sample.

        Args:
            tree: A tree that this generator grew.
            parents: The positions of nodes of one stage that have children. One may come again.

        Returns:
            Copies of the parents as roots, then their children in that order. A child has no
                payment or liability.
        """
        count, stage = len(parents), int(tree.stage[parents[0]])
        now, then = (0.0, *self.times)[stage : stage + 2]
        before = {name: values[parents] for name, values in tree.state.items()}
        after, returns = self._plain_step(count, (_PROBE, stage), before, now, then)
        return Nodes(
            id=node_ids(2 * count),
            parent=np.append(np.full(count, -1), np.arange(count)),
            stage=np.repeat([0, 1], count),
            probability=np.repeat([1 / count, 1], count),
            time=np.repeat([now, then], count),
            assets=tree.assets,
            returns=np.concatenate([np.zeros_like(returns), returns]),
            payment=np.zeros(2 * count),
            liability=np.zeros(2 * count),
            state={name: np.append(old, after.get(name, old)) for name, old in before.items()},
        )

    def _plain_step(
        self, count: int, stream: Sequence[int], state: State, now: float, then: float
    ) -> tuple[State, Array]:
        """One step by `count` independent draws, with no correction of their moments."""
        loadings = self._stepper.loadings
        shocks = self._random(*stream).standard_normal((count, loadings.shape[1]))
        state = {name: np.resize(values, count) for name, values in state.items()}
        after, returns = self._stepper.step(state, now, then, shocks @ loadings.T)
        if self.scenarios.inflation is not None:
            after[PRICE_SHOCK] = self._random(_PRICES, *stream).standard_normal(count)
        return after, returns

    def _random(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))

    def _matched_branchings(
        self, branches: Sequence[int], failed: list[int], *stream: int
    ) -> list[Branching]:
        """Each stage's moment-matched branching. It adds its count of arbitrage to `failed`."""
        random, parents = self._random(*stream), [1, *accumulate(branches, mul)]
        randoms = random, self._random(_PRICES, *stream)
        return [
            partial(self._draw_children, randoms, nodes, count, failed)
            for nodes, count in zip(parents, branches, strict=False)
        ]

    def _draw_children(
        self,
        randoms: tuple[np.random.Generator, np.random.Generator],
        nodes: int,
        count: int,
        failed: list[int],
        state: State,
        now: float,
        then: float,
    ) -> tuple[State, Array]:
        """Draw `count` children for each of the `nodes`, and again for those with arbitrage."""
        stepper, assets = self._stepper, len(self.scenarios.assets)
        after = {name: np.empty((nodes, count)) for name in self.scenarios.series[:-assets]}
        returns, pending, futile_draws = np.empty((nodes, count, assets)), np.arange(nodes), 0
        node_shocks = np.empty((nodes, count, len(stepper.loadings)))
        for _ in range(_MAX_REDRAWS):
            shocks = matched_shocks(randoms[0], len(pending), count, stepper.loadings)
            node_shocks[pending] = shocks
            before = {name: np.repeat(state[name][pending], count) for name in after}
            next_state, step_returns = stepper.step(before, now, then, np.concatenate(shocks))
            if not np.isfinite(step_returns).all():
                raise InputError(
                    "the returns overflow. Check that the economy's rates are decimals."
                )
            returns[pending] = step_returns.reshape(-1, count, assets)
            for name, values in next_state.items():
                after[name][pending] = values.reshape(-1, count)
            failing = has_arbitrage(returns[pending])
            futile_draws = futile_draws + len(pending) if failing.all() else 0
            pending = pending[failing]
            # With fewer children than assets, some trade nearly always wins in all of them.
            if not len(pending) or count < assets or futile_draws > _MAX_FUTILE_DRAWS:
                break
        failed.append(len(pending))
        if self.scenarios.inflation is not None:
            after[PRICE_SHOCK] = self._price_shocks(randoms[1], node_shocks)
        return {name: values.ravel() for name, values in after.items()}, returns.reshape(-1, assets)

    def _price_shocks(self, random: np.random.Generator, shocks: Array) -> Array:
        """The price level's own shocks, beside the factors' `shocks` (nodes x branches x factors).

        With too few branches to be uncorrelated with all of those, they are so with inflation's.
        """
        branches = shocks.shape[1]
        if branches < _PRICE_BRANCHES:
            return np.zeros(shocks.shape[:2])
        if branches <= self._stepper.loadings.shape[1] + 1:
            shocks = shocks[..., [self.scenarios.factors.index("inflation")]]
        return uncorrelated_shock(random, shocks)

    def _grow_stages(
        self, start: State, times: Sequence[float], branchings: Sequence[Branching]
    ) -> ScenarioTree:
        states, returns = [start], [np.zeros((1, len(self.scenarios.assets)))]
        for (now, then), branching in zip(pairwise(times), branchings, strict=True):
            state, step_returns = branching(states[-1], now, then)
            states.append(state)
            returns.append(step_returns)
        sizes = np.array([len(stage_returns) for stage_returns in returns])
        stage, first = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes) - sizes
        siblings = np.append(1, sizes[1:] // sizes[:-1])[stage]
        parent = first[stage - 1] + (np.arange(len(stage)) - first[stage]) // siblings
        parent[0] = -1
        node_states = {
            name: np.concatenate([state[name] for state in states]) for name in states[-1]
        }
        # What only the root knows, such as its price index, is worked out later for the rest.
        node_states |= {
            name: np.resize(start[name], len(stage)) for name in start.keys() - node_states.keys()
        }
        return ScenarioTree(
            id=node_ids(len(stage)),
            parent=parent,
            stage=stage,
            probability=1 / siblings,
            time=np.array(times)[stage],
            assets=tuple(self.scenarios.assets),
            returns=np.concatenate(returns),
            payment=np.zeros(len(stage)),
            liability=np.zeros(len(stage)),
            state=node_states,
        )

    def _warn_of_narrow_prices(self) -> None:
        thin = [stage for stage, count in enumerate(self.branches, 1) if count < _PRICE_BRANCHES]
        if thin and has_shock(self.scenarios.inflation):
            warn(
                f"Stage {join_names(thin)} has too few branches for the spread of the price level, "
                f"so the risk of linked payments is understated. Give {_PRICE_BRANCHES} or more."
            )

    def _warn_of_thin_stages(self, failed: Sequence[int]) -> None:
        shocks = self._stepper.loadings.shape[1]
        if thin := [stage for stage, count in enumerate(self.branches, 1) if count <= shocks]:
            caveats = " With one branch, only the mean is." if 1 in self.branches else ""
            if self._curve_shocks > 1:
                caveats += " The spread of the curve's rates rests on correlations, so it is off."
            warn(
                f"Stage {join_names(thin)} has no more branches than the economy has factors "
                f"({shocks}), so the variances are matched, but not the correlations.{caveats} "
                f"Give {shocks + 1} branches or more, and {2 * shocks} to have no skew either."
            )
        if sum(failed):
            share = sum(failed) / sum([1, *accumulate(self.branches[:-1], mul)])
            stages = [stage for stage, count in enumerate(failed, 1) if count]
            warn(
                f"{share:.1%} of the nodes with children have arbitrage, in the branching to stage "
                f"{join_names(stages)}: one mix beats another in every child, which flatters the "
                f"solution. {self._remedy_for_arbitrage(stages)}."
            )

    @property
    def _curve_shocks(self) -> int:
        rates = self.scenarios._rates
        return 0 if rates is None else len(rates.live_shocks)

    def _remedy_for_arbitrage(self, stages: Sequence[int]) -> str:
        assets = self.scenarios.assets.values()
        funds = sum(isinstance(asset, BondFund) for asset in assets)
        if self._curve_shocks > 1 and funds > self._curve_shocks + 1:
            return (
                f"Take at most {self._curve_shocks + 1} bond funds: with more, some trade among "
                "them is hedged against every move of the curve"
            )
        if any(self.branches[stage - 1] <= len(assets) + 1 for stage in stages):
            return f"Give more than {len(assets) + 1} branches there"
        return "Check that no asset is sure to beat another"


def branch_counts(name: str, branches: Sequence[int]) -> tuple[int, ...]:
    """Numbers of children by stage. A tree that would be too large is refused."""
    counts = tuple(whole(name, count, at_least=1) for count in items(branches))
    within_limit("nodes", 1 + sum(accumulate(counts, mul)), MAX_NODES, f"Take fewer {name}.")
    return counts
