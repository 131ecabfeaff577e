"""Random queries on the medium networks of the bnlearn repository, which the package pgmpy ships."""

import importlib.util
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import credalnet
from benchmarks.cases import Case

NETWORKS = ("child", "alarm", "insurance", "hepar2", "win95pts", "hailfinder", "water")
_KINDS = ((0, 0.05), (2, 0.01), (3, 0.05), (5, 0.01), (8, 0.01))  # observations, and the contamination


def published(name: str) -> Path | None:
    """A network's file. None without pgmpy, which is never imported."""
    spec = importlib.util.find_spec("pgmpy")
    if spec is None or spec.origin is None:
        return None
    return Path(spec.origin).parent / "utils" / "example_models" / f"{name}.bif.gz"


def drawn_cases(count: int, seed: int) -> list[Case]:
    """Empty without pgmpy."""
    paths = {name: published(name) for name in NETWORKS}
    if not all(paths.values()):
        return []
    networks = {name: credalnet.read(path) for name, path in paths.items()}
    random, cases = np.random.default_rng(seed), []
    for number in range(count):
        name, (observations, epsilon) = NETWORKS[number % len(NETWORKS)], _KINDS[number % len(_KINDS)]
        problem = {"path": paths[name], "epsilon": epsilon} | drawn_query(
            networks[name], observations, random
        )
        cases.append(Case(f"{name}-{number}", name, problem))
    return cases


def worlds(network: credalnet.CredalNetwork, random: np.random.Generator) -> Iterator[dict]:
    """Samples of a precise network, without end."""
    tables = {variable: network.table(variable) for variable in network.variables}
    while True:
        codes = {}
        for variable, table in tables.items():
            row = table[tuple(codes[parent] for parent in network.parents(variable))]
            codes[variable] = random.choice(len(row), p=row)
        yield {variable: network.states(variable)[code] for variable, code in codes.items()}


def leaves_of(network: credalnet.CredalNetwork) -> list:
    parents = {parent for variable in network.variables for parent in network.parents(variable)}
    return [variable for variable in network.variables if variable not in parents]


def drawn_query(network: credalnet.CredalNetwork, observations: int, random: np.random.Generator) -> dict:
    """Observes leaves in one world of a precise network. The target is a leaf if none is observed."""
    world, leaves = next(worlds(network, random)), leaves_of(network)
    targets = [variable for variable in world if variable not in leaves] if observations else leaves
    target = targets[random.integers(len(targets))]
    given = {leaves[at]: world[leaves[at]] for at in random.permutation(len(leaves))[:observations]}
    return {"target": target, "state": world[target], "given": given}
