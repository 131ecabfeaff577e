"""Runs of EM on one component, and the test of whether they reproduce what is known."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from causal_frontend.emcc.family import Family, log_mechanisms
from causal_frontend.emcc.learned import Learned
from causal_frontend.emcc.listed import Listed
from causal_frontend.emcc.newton import Loss, descend
from causal_frontend.knowledge.component import Component, Constraint
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.polytopes.responses import Event, Linear
from credalnet.arrays import Floats
from credalnet.limits import MAX_HIDDEN_STATES, Deadline, require_at_most

TOLERANCE = 1e-9  # how far an accepted run may miss a probability
_RARE = 1e-3  # below this probability, the tolerance shrinks in proportion
_DUST = 1e-11
_FEW_ROWS, _MOST_ROWS = 24, 2_000
_NEAR = 1e-6
_LOG_FEW_STATES = 10
_STATIONARY = 1e-10  # a gain in log-likelihood for each individual
_PLAIN_STEPS, _QUICK_STEPS = 1_000, 25
_MOST_EVENTS = 4_096


def family_of(knowledge: Knowledge, component: Component, events: Sequence[Event], *, plain: bool) -> Family:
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


class Batch(NamedTuple):
    points: Floats
    accepted: np.ndarray


class Limits:
    """Constraints, as rows of a family. The rows of `extra` come first, and have no limits."""

    def __init__(
        self, family: Family, constraints: Sequence[Constraint], extra: Sequence[Linear] = ()
    ) -> None:
        self.family, self._constraints, self._extra = family, constraints, len(extra)
        scaled = [_scaled(constraint) for constraint in constraints] or [Constraint({}, 0.0, 0.0)]
        self.rows = family.rows([*extra, *(constraint.terms for constraint in scaled)])
        ends = [
            *[(-np.inf, np.inf)] * len(extra),
            *(each[1:] for each in scaled),
            *[(0, 0)] * family.excludes,
        ]
        lower, upper = np.array(ends, dtype=float).T
        size = np.where(lower == upper, np.abs(lower), 0.1)
        self.loss = Loss(lower, upper, np.clip(size, _RARE, 1))
        self._tolerance = TOLERANCE * np.where(size > 0, np.clip(size / _RARE, 1e-3, 1), 0.1)

    def independent(self, point: Floats) -> list[Constraint]:
        """The constraints, without the equations that follow from the others near this point.

        Separate causes imply many equalities, so these are often most.
        """
        from scipy.linalg.lapack import dpstrf

        constraints, family = self._constraints, self.family
        equal = [row for row, each in enumerate(constraints) if each.lower == each.upper]
        if not equal:
            return list(constraints)
        slopes = self.rows.jacobian(point[None])[0, self._extra :][equal]
        slopes = (slopes - family.totals(slopes * point)) * family.allowed
        slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-9)
        _, order, rank, _ = dpstrf(slopes @ slopes.T, tol=1e-12)
        implied = {equal[row - 1] for row in order[rank:]}
        # An empty cell has no slope where it is met, and yet it binds.
        return [each for row, each in enumerate(constraints) if row not in implied or each.lower == 0]

    @cached_property
    def _fewer(self) -> "Limits | None":
        if self._extra or len(self._constraints) < _FEW_ROWS:
            return None
        family = self.family
        kept = self.independent(
            family.normalised(np.random.default_rng(0).gamma(0.5, size=family.size), 0.01)
        )
        return Limits(family, kept) if len(kept) < len(self._constraints) else None

    @property
    def _steps(self) -> int:
        return 120 if self._fewer is None else 30

    def met_by(self, points: Floats) -> np.ndarray:
        return np.asarray((np.abs(self.loss.misses(self.rows.values(points))) <= self._tolerance).all(axis=1))

    def largest_miss(self, points: Floats) -> Floats:
        return np.asarray(np.abs(self.loss.misses(self.rows.values(points))).max(axis=1))

    def restored(self, points: Floats, deadline: Deadline) -> Batch:
        """Nearby points that meet the constraints, where some are found."""
        points, left = points.copy(), np.ones(len(points), bool)
        if self._fewer is not None:
            # Equations that follow from others make Newton's steps crawl, though the others can have more
            # roots.
            near = descend(
                self.family, self._fewer.rows, self._fewer.loss, points, deadline, steps=40, stall=0.003
            )
            left = ~self.met_by(near)
            points[self.largest_miss(near) < _NEAR] = near[self.largest_miss(near) < _NEAR]
        if left.any():
            points[left] = descend(
                self.family, self.rows, self.loss, points[left], deadline, steps=self._steps, stall=0.003
            )
        swept = self.family.normalised(np.where(points > _DUST, points, 0), 0)
        clean = self.met_by(swept)
        points[clean] = swept[clean]
        return Batch(points, clean | self.met_by(points))


def _scaled(constraint: Constraint) -> Constraint:
    terms, lower, upper = constraint
    scale = max(map(abs, terms.values()), default=0) or 1.0
    return Constraint(
        {event: weight / scale for event, weight in terms.items()}, lower / scale, upper / scale
    )


class Fitter:
    """All that a worker needs to make runs on one component."""

    def __init__(self, component: Component, family: Family, *, plain: bool) -> None:
        self.component, self.family, self.plain = component, family, plain
        self.cells = [cell for _, rows, _ in component.observations for row in rows for cell in row]
        counts = [level.counts.ravel() * level.last for level, _, _ in component.observations]
        every = np.concatenate([np.zeros(0), *counts])
        self.observed = every.nonzero()[0]
        self.limits = Limits(family, component.assumptions + component.data)
        seen = [self.cells[cell] for cell in self.observed]
        self._assumed = Limits(family, component.assumptions, seen)
        self._shares = np.zeros(len(self._assumed.loss.lower))
        self._shares[: len(seen)] = every[self.observed] / every.sum()
        self.numbers = family.width * (len(self._shares) if isinstance(family, Learned) else 4)
        """About how many one run takes in a step of EM."""
        rows = len(self.limits.loss.lower)
        self.affordable = 2**18 // (rows * max(family.size, rows))
        """How many runs take Newton's steps together in a few milliseconds."""

    def runs(self, seeds: Sequence[Sequence[int]], near_faces: Sequence[bool], deadline: Deadline) -> Batch:
        """Accepted runs are at the maximum likelihood. The others stay where EM left them."""
        pairs = zip(seeds, near_faces, strict=True)
        starts = np.array([self.family.drawn(np.random.default_rng(seed), near) for seed, near in pairs])
        ends = self.climbed(starts, _PLAIN_STEPS if self.plain else _QUICK_STEPS, deadline)
        points, accepted = self.limits.restored(ends, deadline)
        return Batch(np.where(accepted[:, None], points, ends), accepted)

    def climbed(self, points: Floats, steps: int, deadline: Deadline) -> Floats:
        """Algorithm 3 of Zaffalon et al., until the likelihood of every run is stationary."""
        before, patience = np.full(len(points), -np.inf), deadline.share(0.4)
        for _ in range(steps if len(self.observed) else 0):
            deadline.check("running EMCC")
            expected, values = self._assumed.rows.expected(points, self._shares)
            # A distribution that no observation draws from has no expected counts, and stays as it is.
            points = self.family.normalised(expected + 1e-14 * points, 1e-30)
            after = np.log(np.maximum(values, 1e-300)) @ self._shares
            if (after - before).max() < _STATIONARY or patience.passed:
                break
            before = after
        return points

    def likeliest(self, points: Floats, deadline: Deadline) -> tuple[Floats, Floats]:
        """The local maxima from these points, and their log-likelihoods: -inf against an assumption."""
        assumed, rows = self._assumed, self._assumed.rows
        for softness in (1e-2, 1e-6) if self.component.assumptions or self.family.excludes else (1.0,):
            loss = Loss(
                assumed.loss.lower, assumed.loss.upper, assumed.loss.softness * softness, self._shares
            )
            points = descend(self.family, rows, loss, points, deadline, steps=150, stall=1e-15)
        points, allowed = assumed.restored(points, deadline)
        values = rows.values(points)
        allowed &= (values[:, self._shares > 0] > 10 * TOLERANCE * self._shares[self._shares > 0]).all(axis=1)
        return points, np.where(allowed, np.log(np.maximum(values, 1e-300)) @ self._shares, -np.inf)
