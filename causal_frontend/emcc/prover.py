"""The proofs that close in from outside: latent projections, the merged model, and a global search."""

import contextlib
from collections.abc import Sequence
from functools import partial

import numpy as np

from causal_frontend.emcc.causes import Causes
from causal_frontend.emcc.cuts import Located, products_of, tightening
from causal_frontend.emcc.ends import End, Pusher, all_met
from causal_frontend.emcc.merged import Merged
from causal_frontend.polytopes.worlds import Layout
from causal_frontend.reductions.projection import Projections, Proof, proved_by
from credalnet import ImpossibleEvidenceError, NumericalError, TimeLimitError, TooLargeError
from credalnet.backend import DEFAULT_SECONDS, EXACT, TOLERANCE, Deadline, solve_programme

_GRACE = 0.5  # seconds for the query's own variables, even after the time limit
# Each of these leaves what was proved before.
_FAILURES = ImpossibleEvidenceError, NumericalError, TimeLimitError, TooLargeError


class Prover:
    def __init__(
        self, ends: Sequence[End], merged: Merged, projections: Projections | None, seed: int
    ) -> None:
        self._ends, self._merged, self._projections, self._seed = ends, merged, projections, seed
        self._whole: Proof | None = None
        self._words: dict[int, str] = {}

    def start(self, deadline: Deadline) -> None:
        if self._projections is not None:
            self._projections.start(deadline.share(0.1).extended(_GRACE))
            self._keep_projections()

    def merge(self, deadline: Deadline) -> None:
        if all_met(self._ends):
            return
        try:
            self._whole = self._merged.proof(self._seed, deadline)
        except (NumericalError, TimeLimitError, TooLargeError):
            if self._projections is None:
                raise
            return
        words = "holds with one hidden cause for each component, and what their independence implies linearly"
        self._keep_both(self._whole.outer, words)

    @property
    def merged(self) -> bool:
        return self._whole is not None and self._whole.closed

    def grow(self, deadline: Deadline) -> None:
        if self._projections is not None and not all_met(self._ends):
            # An end that is met needs no proof from a projection.
            lower, upper = (end.sign * (float("inf") if end.met else end.score) for end in self._ends)
            self._projections.grow(_finite(deadline), (lower, upper))
            self._keep_projections()

    def cut(self, pusher: Pusher, deadline: Deadline) -> None:
        """Adds the causes' independence to whichever problem has proved the most of each end."""
        proofs = [
            *filter(None, [self._whole]),
            *(self._projections.proofs.values() if self._projections else ()),
        ]
        proofs = [proof for proof in proofs if products_of(proof)]
        chosen: dict[int, list[End]] = {}
        for end in self._ends if proofs else ():
            ranks = [
                (round(end.sign * proof.outer[end.sign > 0], 7), -len(proof.variables)) for proof in proofs
            ]
            if end.state and not end.met:
                chosen.setdefault(ranks.index(min(ranks)), []).append(end)
        for count, (number, ends) in enumerate(chosen.items()):
            names = ", ".join(proofs[number].variables)
            words = f"holds for {names}, by a search that keeps their hidden causes independent"
            share = _finite(deadline).share(1 / (len(chosen) - count))
            offer = partial(self._offer, proofs[number], pusher, share)
            with contextlib.suppress(*_FAILURES):
                for outer in tightening(proofs[number], ends, offer, self._seed, share):
                    self._keep_both(outer, words)

    def _offer(self, proof: Proof, pusher: Pusher, deadline: Deadline, end: End, located: Located) -> None:
        """With given equations, a point's marginals are where a local solve starts."""
        if (
            proof is not self._whole
            or end.state is None
            or not all(m.has_equations for m in pusher.movers.values())
        ):
            return
        state, starts = dict(end.state), {}
        deadline = deadline.extended(_GRACE)
        for members, point in located.items():
            if members not in pusher.movers:
                state[members] = self._merged.readers[members].at(point)
                continue
            mover, space = pusher.movers[members], proof.relaxations[members].space
            assert space is not None
            ((_, states),) = space.tree.cliques()
            causes = zip(mover.pool.component.causes, mover.pool.family.lengths, strict=True)
            marginals = np.concatenate(
                [np.bincount(states[c, 0], point, length) for c, length in causes], dtype=float
            )
            problem = mover.grown(state[members], 0)[0]
            problem.working_set(state[members].point)
            starts[members] = problem, marginals
            state[members] = mover.restored(problem, marginals, deadline) or state[members]
        pusher.coordinate_ascent(end, state, deadline)
        width = max(self._ends[1].bound - self._ends[0].bound, EXACT)
        pusher.interior_point(end, state, starts, width=width, barrier=1e-4, decay=0.85, deadline=deadline)

    def solve(self, layout: Layout, pusher: Pusher, deadline: Deadline) -> None:
        """With given equations, where the programme is the whole problem, and so its points are models."""
        states = [end.state for end in self._ends if end.state]
        if not (states and pusher.movers) or all_met(self._ends):
            return
        lower, upper = self._ends
        with contextlib.suppress(*_FAILURES):
            causes = Causes(layout, self._merged, pusher, deadline)
            found = solve_programme(
                causes.programme,
                causes.value,
                dict,
                deadline=_finite(deadline).share(0.95),
                seed=self._seed,
                limits=(lower.bound, upper.bound),
                starts=[causes.point(state) for state in states],
                reached=(-lower.score, upper.score),
            )
            self._keep_both(found.outer, f"comes from SCIP, and rests on its tolerance of {TOLERANCE:g}")
            if found.interrupted:
                raise KeyboardInterrupt
            if not found.attained:
                return
            for end, model in zip(self._ends, (found.argmin, found.argmax), strict=True):
                if not end.met and (state := causes.state(model, states[0], deadline)):
                    pusher.coordinate_ascent(end, state, deadline)

    def plan(self) -> list[str]:
        return proved_by(*(self._words.get(end.sign, "is the query's own limit") for end in self._ends))

    def _keep_projections(self) -> None:
        assert self._projections is not None
        for end, bound in zip(self._ends, self._projections.outer, strict=True):
            if end.sign in self._projections.proofs:
                self._keep(end, bound, self._projections.words(end.sign))

    def _keep_both(self, outer: tuple[float, float], words: str) -> None:
        for end, bound in zip(self._ends, outer, strict=True):
            self._keep(end, bound, words)

    def _keep(self, end: End, bound: float, words: str) -> None:
        before = end.bound
        end.prove(bound)
        if abs(end.bound - before) > 1e-9:
            self._words[end.sign] = words


def _finite(deadline: Deadline) -> Deadline:
    """Without a time limit, a search that has no end of its own still stops."""
    return deadline if deadline.remaining < float("inf") else Deadline(DEFAULT_SECONDS)
