"""Causal models with every response function listed, and their bounds by brute force. No product code."""

import itertools
import math
from functools import reduce

import cdd
import numpy as np
import pandas as pd


class Truth:
    """A random canonical model with one hidden cause a component, and a true distribution for each."""

    def __init__(self, random, *, zeros=0.0, most_functions=16, count=None):
        self.random = random
        while True:
            names = list("ABCDE")[: count or random.integers(2, 5)]
            self.sizes = {v: int(random.choice([2, 2, 2, 2, 3])) for v in names}
            self.parents = {v: [p for p in names[:i] if random.random() < 0.6] for i, v in enumerate(names)}
            labels = random.integers(len(names) + 1, size=len(names))
            self.components = [
                [v for v, own in zip(names, labels, strict=True) if own == each] for each in set(labels)
            ]
            self.shape = [math.prod(self._functions(v) for v in members) for members in self.components]
            if (
                max(self.shape) <= most_functions
                and math.prod(self.shape) <= 50_000
                and any(self.parents.values())
            ):
                break
        self.names, self.tables = names, {}
        for axis, members in enumerate(self.components):
            functions = [itertools.product(range(self.sizes[v]), repeat=self._contexts(v)) for v in members]
            for v, table in zip(members, zip(*itertools.product(*functions), strict=True), strict=True):
                self.tables[v] = axis, np.array(table)
        self.weights = [random.random(size) ** 3 * (random.random(size) >= zeros) for size in self.shape]
        for weights in self.weights:
            weights[0] += 0.02
            weights += 0.01 * (zeros == 0)
            weights /= weights.sum()

    def _contexts(self, v):
        return math.prod(self.sizes[p] for p in self.parents[v])

    def _functions(self, v):
        return self.sizes[v] ** self._contexts(v)

    @property
    def graph(self):
        edges = [f"{p} -> {v}" for v in self.names for p in self.parents[v]]
        edges += [
            f"{a} <-> {b}" for members in self.components for a, b in itertools.combinations(members, 2)
        ]
        return "; ".join(self.names + edges)

    @property
    def states(self):
        return dict(self.sizes)

    def world(self, settings=None):
        """Each variable's value for every joint hidden state. A setting may itself be such an array."""
        values, hidden = {}, np.indices(self.shape)
        for v in self.names:
            context = 0
            for p in self.parents[v]:
                context = context * self.sizes[p] + values[p]
            axis, table = self.tables[v]
            values[v] = (settings or {}).get(v, table[hidden[axis], context]) + 0 * hidden[0]
        return values

    def data(self, do=(), columns=None):
        """The population, as weights. The variables of `do` are set uniformly at random."""
        joint, frames = reduce(np.multiply.outer, self.weights).ravel(), []
        for states in itertools.product(*(range(self.sizes[v]) for v in do)):
            world = self.world(dict(zip(do, states, strict=True)))
            frames.append(
                pd.DataFrame({v: world[v].ravel() for v in columns or self.names} | {"n": 1000 * joint})
            )
        return pd.concat(frames).groupby(list(columns or self.names), as_index=False).sum()

    def event(self, most):
        """Random events in several worlds, some of them nested: their text and their indicator."""
        texts, holds = [], True
        for _ in range(self.random.integers(1, most + 1)):
            text, values = self._outcome(
                self.names[self.random.integers(len(self.names) // 2, len(self.names))], 1
            )
            state = self.random.choice(np.unique(values))
            texts.append(f"{text}={state}")
            holds = holds & (values == state)
        return ", ".join(texts), holds

    def _outcome(self, v, depth):
        settings, texts = {}, []
        for other in self.names[: self.names.index(v)]:
            if self.random.random() < 0.4:
                if depth and self.random.random() < 0.2:
                    text, settings[other] = self._outcome(other, 0)
                else:
                    settings[other] = int(self.random.integers(self.sizes[other]))
                    text = f"{other}={settings[other]}"
                if "(" in text or "=" in text:
                    texts.append(text)
                else:
                    del settings[other]
        return f"{v}({', '.join(texts)})" if texts else v, self.world(settings)[v]

    def query(self):
        """Its text, its numerator and its denominator. The condition is possible in the true model."""
        given, bottom = self.event(2)
        if self.random.random() < 0.5 or self.value(bottom, np.ones(self.shape)) == 0:
            given, bottom = "", np.ones(self.shape, dtype=bool)
        terms, top = [], 0
        for _ in range(self.random.choice([1, 1, 2, 3])):
            (text, holds), weight = self.event(2), self.random.choice([1, 1, -1, 2.5])
            terms.append(
                f"{'-' if weight < 0 else '+'} {abs(weight)} * P({text}{' | ' + given if given else ''})"
            )
            top = top + weight * (holds & bottom)
        return " ".join(terms), top, bottom

    def value(self, top, bottom):
        joint = reduce(np.multiply.outer, self.weights)
        return (joint * top).sum() / (joint * bottom).sum()

    def bounds(self, top, bottom):
        """Over all combinations of vertices. Needs a positive population, which identifies every row."""
        sums = [np.asarray(top, float), np.asarray(bottom, float)]
        for members, weights in zip(self.components, self.weights, strict=True):
            vertices = _vertices(self._rows(members), weights)
            sums = [np.tensordot(each, vertices, (0, 1)) for each in sums]
        values = sums[0][sums[1] > 1e-12] / sums[1][sums[1] > 1e-12]
        return values.min(), values.max()

    def _rows(self, members):
        rows = set()
        for states in itertools.product(*(range(size) for size in self.sizes.values())):
            row, holds = dict(zip(self.names, states, strict=True)), True
            for v in members:
                context = (
                    np.ravel_multi_index(
                        [row[p] for p in self.parents[v]], [self.sizes[p] for p in self.parents[v]]
                    )
                    if self.parents[v]
                    else 0
                )
                holds = holds & (self.tables[v][1][:, context] == row[v])
            rows.add(tuple(holds))
        return np.array(sorted(rows), dtype=float)


def _vertices(rows, member):
    from scipy.linalg import null_space

    directions = null_space(rows)
    if not directions.size:
        return member[None]
    table = cdd.matrix_from_array(np.column_stack([member, directions]), rep_type=cdd.RepType.INEQUALITY)
    steps = np.array(cdd.copy_generators(cdd.polyhedron_from_matrix(table)).array)[:, 1:]
    return np.maximum(member + steps @ directions.T, 0)
