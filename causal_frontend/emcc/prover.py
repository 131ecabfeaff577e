"""The proofs that close in on the models from outside: the floor, the merged model, and a global search."""

from collections.abc import Sequence

from causal_frontend.emcc.ends import End, Pusher
from causal_frontend.emcc.merged import Merged
from causal_frontend.mapping.floor import Floor, Proof, proved_by
from credalnet import NumericalError, TimeLimitError, TooLargeError
from credalnet.limits import DEFAULT_SECONDS, Deadline

_GRACE = 0.5  # seconds for the query's own variables, even after the time limit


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

    def grow(self, deadline: Deadline) -> None:
        if self._floor is not None and not all(end.met for end in self._ends):
            # An end that is met needs no proof of the floor's.
            lower, upper = (end.way * (float("inf") if end.met else end.score) for end in self._ends)
            self._floor.grow(_finite(deadline), (lower, upper))
            self._keep_floor()

    def search(self, pusher: Pusher, deadline: Deadline) -> None:
        pass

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
