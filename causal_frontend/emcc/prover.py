"""The proofs that close in on the models from outside: the floor, the merged model, and a global search."""

import contextlib
from collections.abc import Sequence

from causal_frontend.emcc.causes import Causes
from causal_frontend.emcc.ends import End, Pusher
from causal_frontend.emcc.merged import Merged
from causal_frontend.emcc.polynomial import products_of, programme_of
from causal_frontend.mapping.floor import Floor, Proof, proved_by
from causal_frontend.polytopes.worlds import Layout
from credalnet import Bounds, ImpossibleEvidenceError, NumericalError, TimeLimitError, TooLargeError
from credalnet.compound.programme import Model, Programme, Sum
from credalnet.compound.scip import TOLERANCE
from credalnet.compound.solve import solve_programme
from credalnet.limits import DEFAULT_SECONDS, Deadline

_GRACE = 0.5  # seconds for the query's own variables, even after the time limit
_FAILURES = (
    ImpossibleEvidenceError,
    NumericalError,
    TimeLimitError,
    TooLargeError,
)  # each leaves what was proved


class Prover:
    def __init__(self, ends: Sequence[End], merged: Merged, floor: Floor | None, seed: int) -> None:
        self._ends, self._merged, self._floor, self._seed = ends, merged, floor, seed
        self._whole: Proof | None = None
        self._words: dict[int, str] = {}

    def start(self, deadline: Deadline) -> None:
        if self._floor is not None:
            self._floor.start(Deadline(_GRACE + deadline.remaining / 10))
            self._keep_floor()

    def merge(self, deadline: Deadline) -> None:
        if all(end.met for end in self._ends):
            return
        try:
            self._whole = self._merged.proof(self._seed, deadline)
        except (NumericalError, TimeLimitError, TooLargeError):
            if self._floor is None:
                raise
            return
        words = "holds with one hidden cause for each component, and what their independence implies linearly"
        for end, bound in zip(self._ends, self._whole.outer, strict=True):
            self._keep(end, bound, words)

    @property
    def merged(self) -> bool:
        return self._whole is not None

    def grow(self, deadline: Deadline) -> None:
        if self._floor is not None and not all(end.met for end in self._ends):
            # An end that is met needs no proof of the floor's.
            lower, upper = (end.way * (float("inf") if end.met else end.score) for end in self._ends)
            self._floor.grow(_finite(deadline), (lower, upper))
            self._keep_floor()

    def search(self, deadline: Deadline) -> None:
        """For a bare graph, on whichever problem has proved the most of each end."""
        for left, end in zip((2, 1), self._ends, strict=True):
            proofs = [*(self._floor.proofs.values() if self._floor else ()), *filter(None, [self._whole])]
            proofs = [proof for proof in proofs if products_of(proof)]
            if proofs and not end.met:
                proof = min(proofs, key=lambda p: (round(end.way * p.outer[end.way > 0], 7), -products_of(p)))
                words = f"holds for {', '.join(proof.variables)}, with independence as polynomial constraints"
                with contextlib.suppress(*_FAILURES):
                    self._search(*programme_of(proof, deadline), [end], [], words, deadline.share(1 / left))

    def solve(self, layout: Layout, pusher: Pusher, deadline: Deadline) -> None:
        """With given equations, where the programme is the whole problem, and so its points are models."""
        states = [end.state for end in self._ends if end.state]
        if not (states and pusher.movers) or all(end.met for end in self._ends):
            return
        with contextlib.suppress(*_FAILURES):
            causes = Causes(layout, self._merged, pusher, deadline)
            starts = [causes.point(state) for state in states]
            words = "comes from a search of the hidden causes' distributions"
            found = self._search(
                causes.programme, causes.value, self._ends, starts, words, deadline.share(0.95)
            )
            for end, model in zip(
                self._ends, (found.argmin, found.argmax) if found.attained else (), strict=False
            ):
                if not end.met and (state := causes.state(model, states[0], deadline)):
                    pusher.ascend(end, state, deadline)

    def _search(
        self,
        programme: Programme,
        value: Sum,
        ends: Sequence[End],
        starts: Sequence[Model],
        words: str,
        deadline: Deadline,
    ) -> Bounds:
        # An end that is not wanted is given as closed.
        low, high = (end.bound for end in self._ends)
        lower, upper = (end.way * end.score if end in ends else end.bound for end in self._ends)
        found = solve_programme(
            programme,
            value,
            dict,
            deadline=_finite(deadline),
            seed=self._seed,
            limits=(low, high),
            starts=starts,
            reached=(lower, upper),
        )
        for end in ends:
            self._keep(
                end, found.outer[end.way > 0], f"{words}, and rests on SCIP's tolerance of {TOLERANCE:g}"
            )
        if found.interrupted:
            raise KeyboardInterrupt
        return found

    def plan(self) -> list[str]:
        return proved_by(*(self._words.get(end.way, "is the query's own limit") for end in self._ends))

    def _keep_floor(self) -> None:
        assert self._floor is not None
        for end, bound in zip(self._ends, self._floor.outer, strict=True):
            if end.way in self._floor.proofs:
                self._keep(end, bound, self._floor.words(end.way))

    def _keep(self, end: End, bound: float, words: str) -> None:
        before = end.bound
        end.prove(bound)
        if abs(end.bound - before) > 1e-9:
            self._words[end.way] = words


def _finite(deadline: Deadline) -> Deadline:
    """Without a time limit, a search that has no end of its own still stops."""
    return deadline if deadline.remaining < float("inf") else Deadline(DEFAULT_SECONDS)
