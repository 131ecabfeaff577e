"""pyAgrum's junction tree, and its loopy propagation for credal networks. Building a network is not timed."""

import csv
from time import perf_counter, process_time
from typing import Any

import numpy as np
import pyagrum

VERSION = pyagrum.__version__


def precise_marginals(path: str) -> dict[str, Any]:
    network = pyagrum.loadBN(path)
    start = perf_counter()
    inference = pyagrum.LazyPropagation(network)
    inference.makeInference()
    found = {name: inference.posterior(name).tolist() for name in network.names()}
    return {"seconds": perf_counter() - start, "marginals": found}


def all_marginals(
    parents: list[list[int]], rows: list[list[list[float]]], given: list[int]
) -> dict[str, Any]:
    """`rows` holds the ends of P(variable = 1) for each parent configuration, last parent fastest."""
    least, most = pyagrum.BayesNet(), pyagrum.BayesNet()
    for side, limits in enumerate((least, most)):
        for variable, (own, intervals) in enumerate(zip(parents, rows, strict=True)):
            # Without its number, adding a variable takes time in proportion to those before it.
            limits.add(pyagrum.LabelizedVariable(f"v{variable}", "", 2), variable)
            for parent in reversed(own):  # the first one added is the fastest
                limits.addArc(parent, variable)
            ends = np.array(intervals)
            limits.cpt(variable).fillWith(np.c_[1 - ends[:, 1 - side], ends[:, side]].ravel().tolist())
    network = pyagrum.CredalNet(least, most)
    network.intervalToCredal()
    network.computeBinaryCPTMinMax()

    start = perf_counter()
    inference = pyagrum.CNLoopyPropagation(network)
    for variable in given:
        inference.addEvidence(variable, 0)
    inference.makeInference()
    busy = perf_counter() - start
    found = [(inference.marginalMin(v)[1], inference.marginalMax(v)[1]) for v in range(len(parents))]
    return {"seconds": perf_counter() - start, "busy_seconds": busy, "ends": found}


def classify(path: str, cases: str, target: str) -> dict[str, Any]:
    """One engine with one target serves all cases, as that is pyAgrum's fastest way."""
    network = pyagrum.loadBN(path)
    with open(cases, newline="", encoding="utf-8") as file:
        rows = [{k: v for k, v in row.items() if v and k != target} for row in csv.DictReader(file)]
    start = process_time()
    inference, labels, states = pyagrum.LazyPropagation(network), network.variable(target).labels(), []
    inference.setNumberOfThreads(1)
    inference.addTarget(target)
    for row in rows:
        inference.setEvidence(row)
        states.append(labels[np.argmax(inference.posterior(target).tolist())])
    return {"seconds": process_time() - start, "states": states}
