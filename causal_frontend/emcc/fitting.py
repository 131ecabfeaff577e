"""Runs of EM on one component, and the test of whether they reproduce what is known."""

import math
from collections.abc import Sequence

import numpy as np

from causal_frontend.emcc.family import Family, log_mechanisms
from causal_frontend.emcc.learned import Learned
from causal_frontend.emcc.listed import Listed
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.polytopes.responses import Event
from credalnet.backend import MAX_HIDDEN_STATES, Batch, Constraints, Deadline, Likelihood, require_at_most

_MOST_ROWS = 2_000
_LOG_FEW_STATES = 10
_PLAIN_STEPS, _QUICK_STEPS = 1_000, 25
_MOST_EVENTS = 4_096


def fitter_of(
    knowledge: Knowledge, component: Component, events: Sequence[Event] = (), *, plain: bool = False
) -> "Fitter":
    return Fitter(component, _family(knowledge, component, events, plain=plain), plain=plain)


def _family(knowledge: Knowledge, component: Component, events: Sequence[Event], *, plain: bool) -> Family:
    """Only the paper's algorithm lists the states of a canonical cause that has very many."""
    rows = len(component.assumptions) + sum(level.counts.size for level, _, _ in component.observations)
    require_at_most(rows, _MOST_ROWS, f"the number of frequencies of {component} in EMCC", "merge states")
    what = f"the number of events of {component} that the query reads in EMCC"
    require_at_most(len(events), _MOST_EVENTS, what, "merge states, or ask about fewer worlds")
    if knowledge.model.structure.equations:
        return Listed(knowledge, component)
    if len(component.causes) <= 1:
        bits = sum(log_mechanisms(component, variable) for variable in component.members)
        if plain:
            what, advice = f"the number of hidden states of {component}", "use method='auto' or 'emcc'"
            require_at_most(2 ** math.ceil(bits), MAX_HIDDEN_STATES, what, advice)
        if plain or bits <= _LOG_FEW_STATES:
            return Listed(knowledge, component)
    return Learned(knowledge, component, events)


class Fitter:
    """All that a worker needs to make runs on one component."""

    def __init__(self, component: Component, family: Family, *, plain: bool) -> None:
        self.component, self.family, self.plain = component, family, plain
        self.cells = [cell for _, rows, _ in component.observations for row in rows for cell in row]
        counts = [level.counts.ravel() * level.last for level, _, _ in component.observations]
        every = np.concatenate([np.zeros(0), *counts])
        self.observed = every.nonzero()[0]
        self.constraints = Constraints(family, component.assumptions + component.data)
        seen = [self.cells[cell] for cell in self.observed]
        self.likelihood = Likelihood(family, seen, every[self.observed] / every.sum(), component.assumptions)
        self.numbers = family.width * (len(self.likelihood.shares) if isinstance(family, Learned) else 4)
        """About how many one run takes in a step of EM."""
        rows = len(self.constraints.loss.lower)
        self.affordable = 2**18 // (rows * max(family.size, rows))
        """How many runs take Gauss–Newton steps together in a few milliseconds."""

    def runs(self, seeds: Sequence[Sequence[int]], near_faces: Sequence[bool], deadline: Deadline) -> Batch:
        """Algorithm 3 of Zaffalon et al. Accepted runs reproduce the data; others stay where EM left them."""
        pairs = zip(seeds, near_faces, strict=True)
        starts = np.array([self.family.drawn(np.random.default_rng(seed), near) for seed, near in pairs])
        ends = self.likelihood.em(starts, _PLAIN_STEPS if self.plain else _QUICK_STEPS, deadline)
        points, accepted = self.constraints.restored(ends, deadline)
        return Batch(np.where(accepted[:, None], points, ends), accepted)
