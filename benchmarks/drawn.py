"""Random queries on the medium networks of the bnlearn repository, which the package pgmpy ships."""

import importlib.util
from pathlib import Path

import numpy as np

import credalnet
from benchmarks.cases import Case

NETWORKS = ("child", "alarm", "insurance", "hepar2", "win95pts", "hailfinder", "water")
_KINDS = ((0, 0.05), (2, 0.01), (3, 0.05), (5, 0.01), (8, 0.01))  # observations, and the contamination


def drawn_cases(count: int, seed: int) -> list[Case]:
    """Empty without pgmpy, which is never imported."""
    spec = importlib.util.find_spec("pgmpy")
    if spec is None or spec.origin is None:
        return []
    paths = {
        name: Path(spec.origin).parent / "utils" / "example_models" / f"{name}.bif.gz" for name in NETWORKS
    }
    networks = {name: credalnet.read(path) for name, path in paths.items()}
    random, cases = np.random.default_rng(seed), []
    for number in range(count):
        name, (observations, epsilon) = NETWORKS[number % len(NETWORKS)], _KINDS[number % len(_KINDS)]
        problem = {"path": paths[name], "epsilon": epsilon} | drawn_query(
            networks[name], observations, random
        )
        cases.append(Case(f"{name}-{number}", name, problem))
    return cases


def drawn_query(network: credalnet.CredalNetwork, observations: int, random: np.random.Generator) -> dict:
    """Observes leaves in one world of a precise network. The target is a leaf if none is observed."""
    world = {}
    for variable in network.variables:
        row = network.sets(variable)[tuple(world[parent] for parent in network.parents(variable))]
        world[variable] = network.states(variable)[random.choice(row.size, p=row.vertices[0])]
    parents = {parent for variable in world for parent in network.parents(variable)}
    leaves = [variable for variable in world if variable not in parents]
    targets = [variable for variable in world if variable in parents] if observations else leaves
    target = targets[random.integers(len(targets))]
    given = {leaves[at]: world[leaves[at]] for at in random.permutation(len(leaves))[:observations]}
    return {"target": target, "state": world[target], "given": given}
