"""The problems that need no data set: published counts, and seeded ones with known answers."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import credalnet
from benchmarks import known
from benchmarks.cases import Case
from benchmarks.report import write_csv
from causal_frontend.generators import random_model
from credalnet.arrays import Floats
from credalnet.generators import random_chain, random_network

COVARIATE = "Z -> X; Z -> Y; X -> Y"
INSTRUMENT = "Z -> X; X -> Y; X <-> Y"
# Both have the axes (Z, X, Y). Mueller, Li and Pearl's drug study, as Zaffalon et al. tabulate it:
DRUG = np.array([[[2, 114], [41, 313]], [[107, 13], [109, 1]]])
# The cholestyramine trial, as in Balke and Pearl (1997):
LIPID = np.array([[[158, 14], [0, 0]], [[52, 12], [23, 78]]])
# Lauritzen and Spiegelhalter (1988): each variable's parents, and its probability for each of their states.
_ASIA = {
    "Asia": ([], 0.01),
    "Smoker": ([], 0.5),
    "Tuberculosis": (["Asia"], [0.01, 0.05]),
    "Cancer": (["Smoker"], [0.01, 0.1]),
    "Bronchitis": (["Smoker"], [0.3, 0.6]),
    "Either": (["Tuberculosis", "Cancer"], [[0, 1], [1, 1]]),
    "XRay": (["Either"], [0.05, 0.98]),
    "Dyspnoea": (["Bronchitis", "Either"], [[0.1, 0.7], [0.8, 0.9]]),
}
ASIA = "; ".join(f"{parent} -> {child}" for child, (parents, _) in _ASIA.items() for parent in parents)


def counted_case(
    folder: Path, name: str, model: str, columns: Sequence[str], counts: Floats, query: str, ends: known.Ends
) -> Case:
    path = folder / f"{name}.csv"
    write_csv(path, [dict(zip(columns, at, strict=True)) | {"n": n} for at, n in np.ndenumerate(counts)])
    return Case(name, "built-in", {"model": model, "data": path, "query": query, "count": "n"}, "exact", ends)


def drug(folder: Path) -> Case:
    return counted_case(folder, "drug", COVARIATE, "ZXY", DRUG, "PNS(X, Y)", known.pns_given_covariates(DRUG))


def lipid(folder: Path) -> Case:
    ends = known.ate_with_instrument(LIPID)
    return counted_case(folder, "lipid", INSTRUMENT, "ZXY", LIPID, "ATE(X, Y)", ends)


def many_parents(folder: Path, count: int) -> Case:
    """Y has `count` independent parents, each of whose configurations has 100 rows."""
    parents = [*(f"C{number}" for number in range(1, count)), "X"]
    ones = np.random.default_rng(count).integers(5, 96, [2] * count)
    counts, model = np.stack([100 - ones, ones], axis=-1), "; ".join(f"{parent} -> Y" for parent in parents)
    ends = known.pns_given_covariates(counts)
    return counted_case(folder, f"parents-{count}", model, [*parents, "Y"], counts, "PNS(X, Y)", ends)


def chain(folder: Path, length: int) -> Case:
    """Each variable copies its parent three or four times in five."""
    names, counts = [f"V{number}" for number in range(length)], np.array([1, 1])
    for stays, keeps in np.random.default_rng(length).integers(3, 5, (length - 1, 2)):
        counts = counts[..., None] * np.array([[stays, 5 - stays], [5 - keeps, keeps]])
    model = "; ".join(f"{parent} -> {child}" for parent, child in itertools.pairwise(names))
    query = f"PNS({names[0]}, {names[-1]})"
    return counted_case(folder, f"chain-{length}", model, names, counts, query, known.pns_along_chain(counts))


def asia() -> tuple[list[str], Floats]:
    """The variables, and their joint distribution."""
    names, operands = list(_ASIA), []
    for name, (parents, ones) in _ASIA.items():
        operands += [np.stack([np.subtract(1, ones), ones], axis=-1), [*map(names.index, [*parents, name])]]
    return names, np.einsum(*operands, range(len(names)))


def random_models(count: int) -> list[Case]:
    """Stand-ins for the paper's synthetic models, so many of each kind."""
    cases = []
    for kind, seed in itertools.product(("Markovian", "quasi-Markovian"), range(count)):
        model = random_model(5, kind=kind, seed=seed)
        problem = {"model": model, "data": model.sample(1000, seed=seed), "query": "PNS(V1, V5)"}
        cases.append(Case(f"{kind}-{seed}", kind, problem | {"on_incompatible": "nearest"}))
    return cases


def small_networks(folder: Path, count: int) -> list[Case]:
    """Stand-ins for CREPO's four groups, small enough for every combination of vertices to be tried."""
    cases = []
    for seed in range(count):
        networks = {"chain": random_chain(4, states=3, seed=seed), "dag": random_network(5, seed=seed)}
        for shape, network in networks.items():
            path, last = folder / f"{shape}-{seed}.uai", len(network.variables) - 1
            credalnet.write(network, path)
            for kind, target, given in (("marginal", last, []), ("conditional", 0, [last])):
                problem = {"path": path, "target": target, "state": 0, "given": given}
                ends = known.by_enumeration(network, target, 0, given)
                cases.append(Case(path.stem, f"{shape}-{kind}", problem, "exact", ends))
    return cases
