"""credalnet and causal_frontend. Each repeat starts from the files, so no network or study is reused."""

import importlib
import pkgutil
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest import mock

import numpy as np

import causal_frontend
import credalnet
from benchmarks import known
from benchmarks.cases import TOLERANCE, as_answer
from benchmarks.shaped_networks import fault_tree, hidden_markov
from credalnet.generators import random_polytree
from credalnet.inference.polytree import TwoU
from credalnet.native.calls import kernel

VERSION = version("credalnet")

# The packages import these on first use, which must not fall within a timing.
for _name in (
    "highspy",
    "opt_einsum",
    "pyscipopt",
    "scipy.optimize",
    "scipy.sparse",
    "scipy.spatial",
    "scipy.special",
):
    importlib.import_module(_name)
for _package in (credalnet, causal_frontend):
    for _module in pkgutil.walk_packages(_package.__path__, f"{_package.__name__}."):
        if not _module.name.endswith("__main__"):
            importlib.import_module(_module.name)
kernel()


def network_query(
    path: str, target: int, state: int, given: list[int], time_limit: float, witnesses: bool
) -> dict[str, Any]:
    network = credalnet.read(path)
    start = perf_counter()
    found = network.bounds({target: state}, dict.fromkeys(given, 0), time_limit=time_limit)
    answer = {"seconds": perf_counter() - start} | as_answer(found)
    for member, end in ((found.argmin, found.lower), (found.argmax, found.upper)) if witnesses else ():
        tables = [member.table(variable) for variable in range(len(network.variables))]
        (value,) = known.probabilities(network, [table[None] for table in tables], target, state, given)
        if abs(value - end) > TOLERANCE:
            answer["fault"] = f"the model said to attain {end} gives {value}"
        for variable, table in enumerate(tables):
            if not all(row.contains(table[at], tolerance=1e-6) for at, row in network.sets(variable).items()):
                answer["fault"] = f"the model said to attain {end} leaves a set of variable {variable}"
    return answer


def contaminated_query(
    path: str, epsilon: float, target: str, state: str, given: dict[str, str], time_limit: float
) -> dict[str, Any]:
    precise = credalnet.read(path)
    start = perf_counter()
    network = precise.contaminated(epsilon)
    ready = perf_counter()
    found = network.bounds({target: state}, given, time_limit=time_limit)
    answer = {"seconds": perf_counter() - ready, "contaminating_seconds": ready - start} | as_answer(found)
    for member, end in ((found.argmin, found.lower), (found.argmax, found.upper)):
        if abs((value := member.probability({target: state}, given)) - end) > TOLERANCE:
            answer["fault"] = f"the model said to attain {end} gives {value}"
    return answer


def _timed(network: credalnet.CredalNetwork, target: dict, given: dict, time_limit: float) -> dict[str, Any]:
    start = perf_counter()
    found = network.bounds(target, given, time_limit=time_limit)
    return {"seconds": perf_counter() - start} | as_answer(found)


def interval_query(path: str, target: int, state: int, given: list, time_limit: float) -> dict[str, Any]:
    return _timed(credalnet.read(path), {target: state}, dict(given), time_limit)


def fault_tree_query(path: Path, factor: float, time_limit: float) -> dict[str, Any]:
    network, top = fault_tree(path, factor)
    return _timed(network, {top: 1}, {}, time_limit)


def smoothing_query(steps: int, epsilon: float, time_limit: float, **model: Any) -> dict[str, Any]:
    network, signals = hidden_markov(steps, **model)
    return _timed(network.contaminated(epsilon), {steps // 2: 0}, signals, time_limit)


def chain_marginals(length: int, seed: int) -> dict[str, Any]:
    network, random = credalnet.CredalNetwork(), np.random.default_rng(seed)
    for step in range(length):
        network.add(
            step, 3, parents=[step - 1] if step else [], table=random.dirichlet([1, 1, 1], 3 if step else 1)
        )
    network = network.contaminated(0.05)
    start = perf_counter()
    found = network.marginals()
    return {"seconds": perf_counter() - start, "exact": all(each[0].exact for each in found.values())}


def precise_marginals(path: str) -> dict[str, Any]:
    network = credalnet.read(path)
    start = perf_counter()
    found = {name: [each.lower for each in states.values()] for name, states in network.marginals().items()}
    return {"seconds": perf_counter() - start, "marginals": found}


def causal_query(experiments: Sequence[tuple[str, list[str]]] = (), **arguments: Any) -> dict[str, Any]:
    start = perf_counter()
    trials = [causal_frontend.Experiment(path, do=do, count="n") for path, do in experiments]
    try:
        found = causal_frontend.bounds(experiments=trials, **arguments)
    except causal_frontend.IncompatibleDataError:
        return {"seconds": perf_counter() - start, "refuted": True, "exact": True}
    return {"seconds": perf_counter() - start} | as_answer(found)


def textbook_query(
    model: str, data: str, cause: str, effect: str, outcomes: list[tuple[int, int]], time_limit: float
) -> dict[str, Any]:
    """`outcomes` pairs each setting of the cause with the state that the effect must then take."""
    start = perf_counter()
    study = causal_frontend.Study(model, data, count="n")
    network = study.credal_network(*({cause: setting} for setting, _ in outcomes))
    event = {f"{effect}({cause}={setting})": state for setting, state in outcomes}
    found = network.bounds(event, time_limit=max(time_limit - (perf_counter() - start), 1e-3))
    return {"seconds": perf_counter() - start} | as_answer(found)


def all_marginals(size: int, given: list[int]) -> dict[str, Any]:
    network = random_polytree(size)
    propagate, marks = TwoU.__init__, []
    with mock.patch.object(
        TwoU, "__init__", lambda *arguments: marks.append((propagate(*arguments), perf_counter()))
    ):
        start = perf_counter()
        found = network.marginals(dict.fromkeys(given, 0))
        ends = [(states[1].lower, states[1].upper) for states in found.values()]
        times = {"seconds": perf_counter() - start, "busy_seconds": marks[0][1] - start}
    return times | {"ends": ends, "exact": all(states[1].exact for states in found.values())}


def read_rows(path: str, columns: list[str]) -> dict[str, Any]:
    start = perf_counter()
    rows = credalnet.tables.read_rows(path, columns)
    return {"seconds": perf_counter() - start, "sums": [float(rows.numbers(name).sum()) for name in columns]}


def count_rows(path: str, columns: list[str]) -> dict[str, Any]:
    start = perf_counter()
    counts = credalnet.read_table(path, columns)
    return {"seconds": perf_counter() - start, "counts": counts.table(columns).ravel().tolist()}
