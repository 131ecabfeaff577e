"""Small awkward networks for property tests: zeros, loops, one-state variables and every form of set."""

import itertools
import math

import numpy as np

from credalnet import CredalNetwork, CredalSet


def distribution(random, shape, zeros):
    weights = random.random(shape) ** 2 * (random.random(shape) >= zeros)
    weights[..., 0] += weights.sum(axis=-1) == 0
    return weights / weights.sum(axis=-1, keepdims=True)


def local_set(random, size, zeros):
    points = distribution(random, (random.integers(2, 4), size), zeros)
    form = random.integers(4)
    if form == 0:
        return CredalSet.from_intervals(points.min(axis=0), points.max(axis=0))
    if form == 1:
        return CredalSet.from_halfspaces(*CredalSet.from_vertices(points).halfspaces)
    return CredalSet.from_vertices(points)


def awkward_network(random, combinations=4000):
    """Rows stop being credal when brute force would pass this many combinations."""
    network, zeros, count = CredalNetwork(), random.choice([0, 0.2, 0.5]), random.integers(2, 7)
    for variable in range(count):
        size = int(random.choice([1, 2, 2, 2, 2, 3, 3]))
        parents = random.permutation(variable)[: random.integers(4)].tolist()
        shape = (*(len(network.states(parent)) for parent in parents), size)
        allowance = combinations ** (1.5 / (count - variable + 0.5))
        if random.random() < 0.2 and allowance >= 3:
            network.add(variable, size, parents=parents, tables=distribution(random, (3, *shape), zeros))
            combinations /= 3
            continue
        sets = []
        for _ in range(math.prod(shape[:-1])):
            options = local_set(random, size, zeros)
            if len(options.vertices) > allowance:
                options = CredalSet.from_vertices(options.vertices[0])
            allowance, combinations = allowance / len(options.vertices), combinations / len(options.vertices)
            sets.append(options)
        network.add(
            variable, size, parents=parents, sets=[sets[row] for row in random.permutation(len(sets))]
        )
    return network


def some_states(random, network, most):
    chosen = random.permutation(len(network.variables))[:most].tolist()
    return {variable: int(random.integers(len(network.states(variable)))) for variable in chosen}


def findings(random, network, most):
    """Evidence of every kind: a state, a list of states, or a likelihood."""
    given = some_states(random, network, random.integers(most + 1))
    for variable, state in given.items():
        weights = 3 * random.random(len(network.states(variable))) * (random.random() < 0.8)
        weights[state] += 0.1
        listed = [state, *(other for other in range(len(weights)) if other != state)][: random.integers(1, 3)]
        given[variable] = (state, listed, dict(enumerate(weights.tolist())))[random.integers(3)]
    return given


def narrow_network(random, combinations=3000):
    """Deeper than `awkward_network`, with interval tables so narrow that rows can be fixed."""
    network, count = CredalNetwork(), random.integers(3, 9)
    zeros, epsilon = random.choice([0, 0, 0.3]), random.choice([0.01, 0.1, 0.4])
    for variable in range(count):
        size = int(random.choice([2, 2, 2, 3]))
        parents = (variable - 1 - random.permutation(min(variable, 3))[: random.integers(1, 3)]).tolist()
        centres = distribution(random, (math.prod(len(network.states(p)) for p in parents), size), zeros)
        if random.random() < 0.4:  # a weak dependence puts the sign of many derivatives in doubt
            centres = 0.9 * centres[0] + 0.1 * centres
        spread = size == 2 or random.random() < 0.7
        vertices = size if spread else 6
        wanted = math.ceil(math.log(combinations, vertices) / (count - variable) - 0.3)
        widths = epsilon * (random.permutation(len(centres)) < wanted)[:, None]
        combinations = max(1, combinations / vertices ** int((widths > 0).sum()))
        lower = (1 - widths) * centres
        upper = lower + widths * (1 if spread else 0.3 + 0.5 * centres)
        network.add(variable, size, parents=parents, lower=lower, upper=upper.clip(max=1))
    return network


def grid(side, states, epsilon=0.0):
    network, random = CredalNetwork(), np.random.default_rng(0)
    for at in itertools.product(range(side), repeat=2):
        parents = [each for each in ((at[0] - 1, at[1]), (at[0], at[1] - 1)) if min(each) >= 0]
        network.add(
            at, states, parents=parents, table=distribution(random, (states ** len(parents), states), 0)
        )
    return network.contaminated(epsilon)


def forest(random, combinations=3000):
    """No variable has two parents. Most lie on one chain."""
    network, zeros = CredalNetwork(), random.choice([0, 0, 0.3])
    for variable in range(random.integers(3, 8)):
        parents = (
            [variable - 1 if random.random() < 0.7 else int(random.integers(variable))] if variable else []
        )
        size, sets = int(random.integers(2, 4)), []
        for _ in range(len(network.states(parents[0])) if parents else 1):
            count = 2 if combinations >= 2 and random.random() < 0.7 else 1
            sets.append(distribution(random, (count, size), zeros))
            combinations /= count
        network.add(variable, size, parents=parents, sets=sets)
    return network


def monotone_network(random):
    """Gates and noisy gates on uncertain events. Some inputs are negated, so some influences have no sign."""
    network = CredalNetwork()
    for variable in range(4):
        size = int(random.choice([2, 2, 3]))
        network.add(variable, size, sets=[distribution(random, (2, size), 0)])
    for variable in range(4, 8):
        parents = random.permutation(variable)[:2].tolist()
        levels = [
            np.arange(len(network.states(parent)))[:: random.choice([1, 1, 1, -1])] for parent in parents
        ]
        on = np.add.outer(*levels).ravel() > random.integers(2)
        noises = [
            random.uniform(0, 0.6, 1 + (variable % 2 and random.random() < 0.2)) * (variable % 2) for _ in on
        ]
        network.add(
            variable,
            2,
            parents=parents,
            sets=[np.column_stack([abs(o - n), 1 - abs(o - n)]) for o, n in zip(on, noises, strict=True)],
        )
    return network
