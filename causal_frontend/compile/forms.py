"""Sums of counterfactual probabilities, in which the events that the data give are products of cells."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from causal_frontend.compile.cells import BeyondOnePolytopeError, Chain, Factor, Frequencies
from causal_frontend.knowledge.links import Members
from causal_frontend.polytopes.responses import Event, Linear
from causal_frontend.polytopes.worlds import Layout
from credalnet.backend import Floats, Ints

_MOST_PRODUCTS = 200_000

# For each product of known cells, and the component whose events it multiplies, their weights.
Form = dict[tuple[Chain, Members | None], Linear]


def form_of(layout: Layout, factors: Frequencies, kept: Members | None = None) -> Form:
    """The events of the component `kept` stay events, even where the data give them."""
    known: dict[Members, dict[Event, Chain | None]] = {
        members: {frozenset(): ()} for members in layout.readings
    }
    for members, chains_of in known.items():
        for event, chain, at_least in factors.evidence(members):
            if not at_least and members != kept:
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


def starts_of(factors: Iterable[Factor]) -> dict[Factor, int]:
    """Where each one's cells begin in a row of frequencies."""
    starts, start = {}, 0
    for factor in factors:
        starts[factor], start = start, start + factor.counts.size
    return starts
