"""Tables that a graph can produce, from models drawn without any of the package's generators."""

import itertools

import numpy as np
import pandas as pd

import causal_frontend as cf


def population(graph, seed, sizes=None, never_falls=()):
    """A random model's exact table, for any arm. One hidden cause drives each component."""
    shape, random = cf.CausalModel(graph), np.random.default_rng(seed)
    sizes = dict.fromkeys(shape.variables, 2) | (sizes or {})
    shares = [random.dirichlet(np.full(24, 0.3)) * 0.99 + 0.01 / 24 for _ in shape.components]
    tables = {
        v: random.integers(sizes[v], size=[24, *(sizes[p] for p in shape.parents(v))])
        for v in shape.variables
    }
    for v, table in tables.items():
        table[:4] = (np.arange(4) // 2 ** (list(tables).index(v) % 2) % sizes[v]).reshape(
            -1, *[1] * (table.ndim - 1)
        )
    for v in never_falls:
        tables[v] = np.sort(tables[v], axis=-1)
    hidden = np.indices([24] * len(shares)).reshape(len(shares), -1)
    home = {v: hidden[number] for number, members in enumerate(shape.components) for v in members}

    def table(*do):
        arms = []
        for arm in itertools.product(*(range(sizes[v]) for v in do)):
            values = {v: np.full(hidden.shape[1], state) for v, state in zip(do, arm, strict=True)}
            for v in shape.variables:
                values.setdefault(v, tables[v][(home[v], *(values[p] for p in shape.parents(v)))])
            arms.append(
                pd.DataFrame(values).assign(
                    n=np.prod([s[h] for s, h in zip(shares, hidden, strict=True)], axis=0)
                )
            )
        return pd.concat(arms).groupby(list(shape.variables), as_index=False).sum()

    return table
