"""Sums of counterfactual probabilities, as linear programs whose costs and targets are products of cells."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from causal_frontend.compile.cells import BeyondOnePolytopeError, Chain, Factor, Frequencies
from causal_frontend.errors import ContradictionError, IncompatibleDataError
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.links import Members
from causal_frontend.polytopes.junction import JunctionTree
from causal_frontend.polytopes.responses import Event, Linear
from causal_frontend.polytopes.worlds import Layout
from credalnet.backend import Deadline, Floats, Ints, dense, living_columns

_MOST_PRODUCTS = 200_000
_MOST_ROWS, _MOST_ENTRIES = 1200, 10**7

# For each product of known cells, and the component whose events it multiplies, their weights.
Form = dict[tuple[Chain, Members | None], Linear]


def form_of(layout: Layout, factors: Frequencies) -> Form:
    known: dict[Members, dict[Event, Chain | None]] = {
        members: {frozenset(): ()} for members in layout.readings
    }
    for members, chains_of in known.items():
        for event, chain, at_least in factors.evidence(members):
            if not at_least:
                chains_of.setdefault(event, chain)
    form: Form = {}
    for weight, numbers in layout.products(_MOST_PRODUCTS):
        chains, free = [], []
        for (members, reading), number in zip(layout.readings.items(), numbers, strict=True):
            if (event := reading.events[number]) in known[members]:
                chains.append(known[members][event])
            else:
                free.append((members, event))
        if None in chains:
            continue
        if len(free) > 1:
            names = " and ".join("{" + ", ".join(members) + "}" for members, _ in free)
            raise BeyondOnePolytopeError(
                f"the query multiplies probabilities of {names}, which the data leave free"
            )
        members_free, event = free[0] if free else (None, frozenset())
        terms = form.setdefault((sum(filter(None, chains), ()), members_free), {})
        terms[event] = terms.get(event, 0.0) + weight
    return form


class Products:
    """Products of cells, for many rows of frequencies at once."""

    def __init__(self, chains: Sequence[Chain], starts: Mapping[Factor, int]) -> None:
        # The last column of the frequencies holds ones.
        self._columns: Ints = np.full((max(map(len, chains), default=0) or 1, len(chains)), -1)
        for column, chain in zip(self._columns.T, chains, strict=True):
            column[: len(chain)] = [starts[factor] + cell for factor, cell in chain]

    def at(self, frequencies: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """The products, and their derivatives along the changes."""
        values, slopes = frequencies[:, self._columns[0]], changes[:, self._columns[0]]
        for columns in self._columns[1:]:
            slopes = slopes * frequencies[:, columns] + values * changes[:, columns]
            values = values * frequencies[:, columns]
        return values, slopes


class _Block(NamedTuple):
    """One component's rows: each is `scale` times the product of its chain."""

    matrix: Floats
    chains: list[Chain]
    scales: list[float]
    costs: Floats


class LinearFamily:
    """Form f is `weights @ known[f]`, plus `weights[weight_of[j]] * costs[j] @ x` where `form_of[j] == f`.

    The point x has `matrix @ x = scales * targets`. `weights` and `targets` are `Products`.
    """

    def __init__(
        self,
        forms: Sequence[Form],
        components: Mapping[Members, Component],
        factors: Frequencies,
        deadline: Deadline,
    ) -> None:
        from scipy.linalg import block_diag

        chains = {
            chain: number for number, chain in enumerate(dict.fromkeys(c for form in forms for c, _ in form))
        }
        self.known = np.zeros((len(forms), len(chains)))
        sums: dict[Members, list[tuple[int, int, Linear]]] = {}
        for number, form in enumerate(forms):
            for (chain, members), terms in form.items():
                if members is None:
                    self.known[number, chains[chain]] += sum(terms.values())
                else:
                    sums.setdefault(members, []).append((number, chains[chain], terms))
        self.free = list(sums)
        # A lone variable can produce any one table.
        self.testable = len(factors.people.samples) > 1 or not all(components[m].unconstrained for m in sums)
        self.form_of, self.weight_of = (
            np.array([s[i] for parts in sums.values() for s in parts], int) for i in (0, 1)
        )
        blocks = [
            _block(components[m], [s[2] for s in parts], factors, deadline) for m, parts in sums.items()
        ]
        self.matrix = block_diag(*(block.matrix for block in blocks))
        self.costs = block_diag(*(block.costs for block in blocks))
        self.scales = np.array([scale for block in blocks for scale in block.scales])
        targets = [chain for block in blocks for chain in block.chains]
        self.uncertain = np.array([bool(chain) for chain in targets])
        self.factors = list(dict.fromkeys(factor for chain in (*chains, *targets) for factor, _ in chain))
        starts = starts_of(self.factors)
        self.weights, self.targets = Products(list(chains), starts), Products(targets, starts)


def starts_of(factors: Iterable[Factor]) -> dict[Factor, int]:
    """Where each one's cells begin in a row of frequencies."""
    starts, start = {}, 0
    for factor in factors:
        starts[factor], start = start, start + factor.counts.size
    return starts


def _block(component: Component, sums: list[Linear], factors: Frequencies, deadline: Deadline) -> _Block:
    evidence, assumed = factors.evidence(component.members), component.assumptions
    if assumed and component.space([], deadline).polytope.is_empty(deadline):
        raise ContradictionError(
            f"the assumptions on {component} contradict each other or the equations", "drop one"
        )
    rows = [{each.event: 1.0} for each in evidence] + [constraint.terms for constraint in assumed]
    tree = JunctionTree(component.responses, [event for terms in (*sums, *rows) for event in terms], deadline)
    lower = [0.0] * len(evidence) + [constraint.lower for constraint in assumed]
    upper = [np.inf if each.at_least else 0.0 for each in evidence] + [
        constraint.upper for constraint in assumed
    ]
    polytope = tree.polytope(rows, lower, upper)
    if len(polytope.lower) > _MOST_ROWS or len(polytope.lower) * polytope.size > _MOST_ENTRIES:
        raise BeyondOnePolytopeError(f"the polytope of {component} is too large")
    chains = [each.chain or () for each in evidence] + [()] * (len(polytope.lower) - len(evidence))
    limits = np.where(np.isfinite(polytope.lower), polytope.lower, polytope.upper)
    scales = np.where([bool(chain) for chain in chains], 1.0, limits)
    slack = np.diag(np.where(np.isfinite(polytope.lower), -1.0, 1.0))[:, polytope.lower != polytope.upper]
    matrix = np.hstack([dense(polytope.matrix), slack])
    costs = np.hstack([dense(tree.matrix(sums)), np.zeros((len(sums), slack.shape[1]))])
    alive = living_columns(matrix, scales == 0)
    if not alive.any():
        cause = f"the assumptions on {component} rule out all that its data show"
        raise IncompatibleDataError(cause, component.members, math.inf, 0.0, remedy="revise the model")
    kept = np.flatnonzero(matrix[:, alive].any(axis=1) | (scales != 0))
    return _Block(
        matrix[kept][:, alive], [chains[row] for row in kept], scales[kept].tolist(), costs[:, alive]
    )
