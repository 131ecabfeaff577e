"""bcause's EMCC, with its default of 100 iterations, on a binary Markovian model with canonical equations."""

import itertools
import logging
from importlib.metadata import version
from time import perf_counter
from typing import Any

import networkx
import numpy as np
import pandas
from bcause.factors import MultinomialFactor
from bcause.inference.causal.multi import EMCC
from bcause.models.cmodel import StructuralCausalModel

VERSION = version("bcause")
logging.disable()  # it would spend part of its time on thousands of lines


def emcc(parents: dict[str, list[str]], data: str, cause: str, effect: str, runs: int) -> dict[str, Any]:
    graph, factors = networkx.DiGraph(), {}
    for variable, own in parents.items():
        functions = np.array(list(itertools.product((0, 1), repeat=2 ** len(own))))
        noise, states = f"U{variable}", list(range(len(functions)))
        graph.add_edges_from((parent, variable) for parent in (noise, *own))
        domain = {noise: states} | {name: [0, 1] for name in (*own, variable)}
        values = np.eye(2)[functions].ravel().tolist()
        factors[variable] = MultinomialFactor(domain, values=values, left_vars=[variable])
        factors[noise] = MultinomialFactor({noise: states}, values=[1 / len(states)] * len(states))
    counts = pandas.read_csv(data)
    rows = counts.loc[counts.index.repeat(counts["n"]), list(parents)].reset_index(drop=True)
    model = StructuralCausalModel(graph, factors)

    np.random.seed(0)
    start = perf_counter()
    lower, upper = EMCC(model, rows, num_runs=runs).prob_necessity_sufficiency(cause, effect, (1, 0), (1, 0))
    seconds = perf_counter() - start
    return {"seconds": seconds, "lower": float(lower), "upper": float(upper), "outer": (0, 1), "exact": False}
