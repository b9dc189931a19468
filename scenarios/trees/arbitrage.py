"""Finding the nodes at which some trade costs nothing, cannot lose, and may gain.

A node is free of that if strictly positive weights on its children give every asset the same mean
return. That holds exactly when Σ ln(1 + θ·z) has a maximum in θ, where z is a child's returns less
those of the first asset. That function is self-concordant, so a Newton decrement below 1 at any θ
proves it. Newton's method runs on all nodes at once.
"""

import numpy as np

from pensopt.core.checks import Array, Mask
from pensopt.scenarios.trees.nodes import Nodes

_STEPS = 60  # each roughly doubles θ, so only weights below rounding are missed
_PROOF = 0.9
_SAME = 1e-12  # a difference in returns that is rounding


def has_arbitrage(returns: Array) -> Mask:
    """For `returns` as nodes x children x assets, which nodes have arbitrage."""
    found = np.zeros(len(returns), bool)
    if returns.shape[2] < 2:
        return found
    # Only the span of the excess returns matters, and an orthonormal basis of it is well scaled.
    basis, sizes, _ = np.linalg.svd(returns[..., 1:] - returns[..., :1], full_matrices=False)
    spanned = sizes > _SAME * (1 + abs(returns).max(axis=(1, 2)))[:, None]
    basis *= spanned[:, None]
    idle = np.eye(sizes.shape[1]) * ~spanned[:, None]

    open_, gain = np.arange(len(returns)), np.zeros(returns.shape[:2])  # θ·z
    for _ in range(_STEPS):
        scaled = basis[open_] / (1 + gain)[..., None]
        slope = scaled.sum(axis=1)
        bend = scaled.swapaxes(1, 2) @ scaled + idle[open_]
        step = (np.linalg.pinv(bend, hermitian=True) @ slope[..., None])[..., 0]
        decrement = np.sqrt(np.maximum((slope * step).sum(axis=1), 0))
        move = (basis[open_] @ step[..., None])[..., 0]
        gain += move / (1 + decrement[:, None])
        free = decrement < _PROOF
        winning = ~free & (_never_loses(move) | _never_loses(gain))
        found[open_[winning]] = True
        open_, gain = open_[~(free | winning)], gain[~(free | winning)]
        if not len(open_):
            break
    found[open_] = True
    return found


def _never_loses(payoff: Array) -> Mask:
    return np.asarray(payoff.min(axis=1) >= -1e-7 * payoff.max(axis=1))


def arbitrage_nodes(tree: Nodes) -> Mask:
    """Which of the nodes of `tree` that have children have arbitrage."""
    possible = np.flatnonzero((tree.parent >= 0) & (tree.probability > 0))
    children = possible[np.argsort(tree.parent[possible], kind="stable")]
    counts = np.bincount(tree.parent[children], minlength=len(tree))[tree.deciding]
    first, found = np.cumsum(counts) - counts, np.zeros(len(counts), bool)
    for count in np.unique(counts).tolist():
        alike = counts == count
        found[alike] = has_arbitrage(tree.returns[children[first[alike, None] + np.arange(count)]])
    return found
