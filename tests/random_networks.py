"""Small awkward networks for property tests: zeros, loops, one-state variables and every form of set."""

import math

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
