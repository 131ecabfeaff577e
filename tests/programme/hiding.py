"""Known models whose tables are spoilt in some way, and naive checks of what is then found."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linprog


class Spoilt(NamedTuple):
    graph: str
    data: pd.DataFrame
    options: dict


def with_gaps(truth, data, share):
    """Each cell loses a random part of its weight to a row with gaps, whatever its own values are."""
    names = [v for v in truth.names if truth.random.random() < 0.4] or truth.names[-1:]
    moved = data.n * share * truth.random.random(len(data))
    hidden = data.assign(n=moved).astype(dict.fromkeys(truth.names, float))
    for row in hidden.index:
        hidden.loc[row, [v for v in names if truth.random.random() < 0.6] or names[:1]] = np.nan
    table = pd.concat([data.assign(n=data.n - moved), hidden], ignore_index=True)
    return Spoilt(truth.graph, table[table.n > 0], {"keep_missing": True})


def selected(truth):
    """S is a new variable, with one or two parents."""
    parents, data = (
        list(truth.random.choice(truth.names, truth.random.integers(1, 3), replace=False)),
        truth.data(),
    )
    chances = 0.05 + 0.9 * truth.random.random([truth.sizes[v] for v in parents])
    graph = "; ".join([truth.graph, *(f"{v} -> S" for v in parents), "S [selected]"])
    return Spoilt(graph, data.assign(n=data.n * chances[tuple(data[parents].to_numpy().T)]), {})


def misread(truth):
    """One variable is seen only through T, which is right with a known least chance."""
    name, data = truth.names[-1], truth.data()
    size = truth.sizes[name]
    noise = 0.85 * np.eye(size) + 0.15 * truth.random.dirichlet(np.ones(size), size)
    table = pd.concat(data.assign(T=seen, n=data.n * noise[data[name], seen]) for seen in range(size))
    assume = [f"P(T({name}={state})={state}) >= 0.85" for state in range(size)]
    return Spoilt(
        f"{truth.graph}; {name} -> T; {name} [latent]", table.drop(columns=name), {"assume": assume}
    )


def quotient(truth):
    """A compound query and its true value."""
    while True:
        (first, *one), (second, *other) = truth.query(), truth.query()
        sign, a, b = truth.random.choice(list("-*/")), truth.value(*one), truth.value(*other)
        if abs(b) > 0.01:
            return f"({first}) {sign} ({second})", a - b if sign == "-" else a * b if sign == "*" else a / b


def miss(model, spoilt):
    """How far the table is from any that the model could give."""
    data = spoilt.data
    names = [name for name in data.columns if name != "n"]
    given = " | S=1" * ("[selected]" in spoilt.graph)
    cells = np.array(list(itertools.product(*(model.states(name) for name in names))))
    chances = [model.value(f"P({', '.join(map('{}={}'.format, names, cell))}{given})") for cell in cells]
    rows = data[names].to_numpy(float)
    row, cell = np.nonzero(((rows[:, None] == cells) | np.isnan(rows)[:, None]).all(axis=2))
    limits = np.vstack([np.arange(len(rows))[:, None] == row, np.arange(len(cells))[:, None] == cell])
    return 1 + linprog(-np.ones(len(row)), limits, [*data.n / data.n.sum(), *chances]).fun
