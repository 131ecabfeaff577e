"""True answers by formula or brute force. They share no code with the solvers that they check."""

import itertools
from collections.abc import Sequence

import numpy as np

from credalnet import CredalNetwork
from credalnet.arrays import Floats

Ends = tuple[float, float]


def pns_given_covariates(joint: Floats) -> Ends:
    """PNS(X, Y) from weights with the axes (*Y's other parents, X, Y), if none of those descends from X.

    Without confounding, the Fréchet bounds of each stratum can all be reached at once.
    """
    strata = joint.reshape(-1, 2, 2) / joint.sum()
    shares, (untreated, treated) = strata.sum(axis=(1, 2)), (strata[..., 1] / strata.sum(axis=2)).T
    return shares @ np.maximum(treated - untreated, 0), shares @ np.minimum(treated, 1 - untreated)


def pns_along_chain(joint: Floats) -> Ends:
    """PNS of the last variable of a binary chain on the first, from weights with one axis each.

    Benefit minus harm multiplies along the chain, and so does benefit plus harm, whose factors are free.
    """
    effect = most = 1.0
    for axis in range(joint.ndim - 1):
        pair = np.einsum(joint, range(joint.ndim), [axis, axis + 1])
        low, high = pair[:, 1] / pair.sum(axis=1)
        effect, most = effect * (high - low), most * min(low + high, 2 - low - high)
    return max(effect, 0), (effect + most) / 2


def ate_with_instrument(joint: Floats) -> Ends:
    """ATE(X, Y) from weights with the axes (Z, X, Y), by the linear program over 16 response types."""
    from scipy.optimize import linprog

    types = np.array(list(itertools.product((0, 1), repeat=4)))  # X(0), X(1), Y(0), Y(1)
    rows = [(types[:, z] == x) & (types[:, 2 + x] == y) for z, x, y in np.ndindex(2, 2, 2)]
    seen, effect = (joint / joint.sum(axis=(1, 2), keepdims=True)).ravel(), types[:, 3] - types[:, 2]
    least, most = (sign * linprog(sign * effect, A_eq=rows, b_eq=seen).fun for sign in (1, -1))
    return least, most


def probabilities(
    network: CredalNetwork, stacks: Sequence[Floats], target: int, state: int, given: Sequence[int]
) -> Floats:
    """P(target = state | each given variable = 0) for every choice of one table from each stack."""
    from opt_einsum import contract

    count, operands = len(stacks), []
    for variable, stack in enumerate(stacks):
        operands += [stack, [count + variable, *network.parents(variable), variable]]
    for variable in given:
        operands += [np.eye(len(network.states(variable)))[0], [variable]]
    joint = contract(*operands, [target, *range(count, 2 * count)]).reshape(len(network.states(target)), -1)
    evidence = joint.sum(axis=0)
    return joint[state, evidence > 0] / evidence[evidence > 0]


def by_enumeration(network: CredalNetwork, target: int, state: int, given: Sequence[int]) -> Ends:
    """Tries every combination of vertices, in a small network of the variables 0, 1, …"""
    stacks = []
    for variable in range(len(network.variables)):
        shape = [len(network.states(each)) for each in (*network.parents(variable), variable)]
        rows = [row.vertices for row in network.sets(variable).values()]
        stacks.append(np.reshape(list(itertools.product(*rows)), (-1, *shape)))
    values = probabilities(network, stacks, target, state, given)
    return float(values.min()), float(values.max())


def binary_polytree_marginals(parents: Sequence[Sequence[int]], rows: Sequence[Sequence[Ends]]) -> Floats:
    """The ends of each P(variable = 1), from those of its rows. Without evidence, parents are independent."""
    ends: list[Ends] = []
    for own, intervals in zip(parents, rows, strict=True):
        lows, highs = [], []
        for corner in itertools.product(*(ends[parent] for parent in own)):
            weights = [1.0]
            for one in corner:
                weights = [weight * share for weight in weights for share in (1 - one, one)]
            lows.append(sum(weight * low for weight, (low, _) in zip(weights, intervals, strict=True)))
            highs.append(sum(weight * high for weight, (_, high) in zip(weights, intervals, strict=True)))
        ends.append((min(lows), max(highs)))
    return np.array(ends)


def splits_evenly(numbers: Sequence[int]) -> bool:
    sums = 1  # bit s is set if some of the numbers add up to s
    for number in numbers:
        sums |= sums << number
    return sum(numbers) % 2 == 0 and bool(sums >> sum(numbers) // 2 & 1)
