"""One query by EMCC: runs until there are enough, the proved interval, and the push towards its ends."""

import contextlib
import logging
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from causal_frontend.emcc.batches import MOST_FAILURES, MOST_RUNS, batches, is_plain
from causal_frontend.emcc.ends import End, Pusher, State, all_met
from causal_frontend.emcc.fitting import Fitter, fitter_of
from causal_frontend.emcc.merged import Merged
from causal_frontend.emcc.models import whole_model
from causal_frontend.emcc.moves import Choice, Mover, Reader
from causal_frontend.emcc.objective import Objective
from causal_frontend.emcc.pool import NoModelError, Pool
from causal_frontend.emcc.prover import Prover
from causal_frontend.emcc.record import PROBABILITY, TOLERANCE, BoundsWithRuns, Runs
from causal_frontend.emcc.rounds import Rounds, standing
from causal_frontend.errors import FitNotFoundError
from causal_frontend.identification.sources import fitted_sources
from causal_frontend.knowledge.component import Component
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.knowledge.links import Members
from causal_frontend.language.query import Query
from causal_frontend.notes import UNCONFIRMED_FIT
from causal_frontend.polytopes.worlds import Layout
from causal_frontend.reductions.projection import Projections
from credalnet import NumericalError, TimeLimitError, TooLargeError
from credalnet.backend import (
    EXACT,
    MAX_TABLE_CELLS,
    Deadline,
    Floats,
    Resolution,
    one_thread,
    require_at_most,
)

_progress = logging.getLogger("credalnet.progress.emcc")
_MOST_CUTTING = 5.0  # seconds, on a bare graph, where the search does not keep all that independence implies
_BEST_STARTS, _RANDOM_STARTS = 4, 4


@dataclass(frozen=True)
class Settings:
    method: str  # "auto", "emcc" or "emcc-plain"
    runs: int | None
    seed: int
    refit: bool
    resolution: Resolution
    time_limit: float | None  # for building a witness later
    widened: bool = False  # the constraints are confidence intervals, so no likelihood is the maximum


class Search:
    def __init__(
        self,
        knowledge: Knowledge,
        components: Mapping[Members, Component],
        query: Query,
        layout: Layout,
        settings: Settings,
        deadline: Deadline,
    ) -> None:
        self._knowledge, self._components, self._layout = knowledge, dict(components), layout
        self._settings, self._deadline = settings, deadline
        self._plain = settings.method == "emcc-plain"
        self._objective, self._random = Objective(layout), np.random.default_rng(settings.seed)
        self.pools = {
            m: Pool(fitter, knowledge.graph) for m in layout.readings if (fitter := self._fitter(m))
        }
        kept = (settings.runs or 0) * sum(pool.family.size for pool in self.pools.values())
        require_at_most(kept, 4 * MAX_TABLE_CELLS, "the size of the EMCC runs", "ask for fewer runs")
        self._movers = {m: Mover(pool, layout.readings[m].events) for m, pool in self.pools.items()}
        self._ends = [
            End(sign, bound, settings.resolution.absolute / 2)
            for sign, bound in zip((-1, 1), layout.limits, strict=True)
        ]
        self._query = query
        self._fitting = deadline.share(1 if settings.runs or self._plain else 0.8)
        self._prover: Prover | None = None
        self._held: State = {}  # the components without runs
        self._made, self._hurried = 0, False
        self._stop = "early"
        self._remarks: list[str] = []

    def _fitter(self, members: Members) -> Fitter | None:
        """None for a component that the data give outright, or that keeps its exact polytope."""
        component, events = self._components[members], self._layout.readings[members].events
        single = len(component.causes) <= 1
        if single and (self._settings.method == "auto" or not np.isnan(component.known(events)).any()):
            return None
        try:
            return fitter_of(self._knowledge, component, events, plain=self._plain)
        except TooLargeError:
            if single and not self._plain:
                return None
            raise

    @one_thread()
    def bounds(self, executor: Executor | None) -> BoundsWithRuns:
        interrupted = False
        try:
            self._run(executor)
            self._prepare()
            self._finish()
        except (TimeLimitError, KeyboardInterrupt) as stop:
            if any(end.state is None for end in self._ends):
                raise
            interrupted = isinstance(stop, KeyboardInterrupt)
            self._remarks.append(
                "Interrupted before the end."
                if interrupted
                else "Stopped at the time limit; a longer one may narrow the gap."
            )
        return self._result(interrupted)

    def _run(self, executor: Executor | None) -> None:
        settings, fitters = self._settings, [pool.fitter for pool in self.pools.values()]
        finished = "as asked" if settings.runs else "at the cap, as the stopping rule was not met"
        # The pushes need time too, and so do a refit or the projections if no run fits.
        patience = self._deadline.share(0.9 if self._plain else 0.6 if settings.runs else 0.35)
        stream = batches(fitters, settings.runs or MOST_RUNS, settings.seed, self._fitting, executor)
        with contextlib.closing(stream):
            for span, results in stream:
                for pool, batch in zip(self.pools.values(), results, strict=True):
                    pool.add(batch)
                self._made = span.stop
                _progress.info("EMCC: %d runs%s", self._made, standing(self._ends))
                fitted = all(pool.accepted.any() for pool in self.pools.values())
                if fitted:
                    self._prepare()
                if settings.runs is None and (reason := self._reason_to_stop(fitted)):
                    finished = reason
                    break
                if patience.passed and self._made < (settings.runs or MOST_RUNS):
                    finished, self._hurried = "for lack of time", True
                    self._remarks.append(f"The time limit allowed only {self._made:,} EMCC runs.")
                    break
        self._stop = finished

    def _reason_to_stop(self, fitted: bool) -> str | None:
        if not fitted:
            hopeless = all(pool.hopeless or pool.accepted.any() for pool in self.pools.values())
            failed = hopeless or self._made >= MOST_FAILURES
            return "as none reached the maximum likelihood" if failed else None
        if all_met(self._ends):
            return "as the attained interval met the proved one"
        if self._settings.method == "auto":
            return "as the local solves only need somewhere to start"
        # Runs that cover all that runs can reach have nothing more to find, whatever the doubt.
        runs = replace(self._runs(), doubt="")
        return "by the stopping rule" if runs.coverage() >= PROBABILITY else None

    @property
    def _graph_alone(self) -> bool:
        """Whether a projection knows all that the merged model does, which then only has more room."""
        known, settings = self._knowledge, self._settings
        more = known.model.structure.equations or known.assumptions or len(known.samples) > 1
        return not (more or settings.widened or settings.method != "auto" or settings.runs)

    def _prepare(self) -> None:
        """Settles what the runs must reproduce, proves what is quick to prove, and pushes once."""
        if self._prover is not None:
            return
        for members, pool in list(self.pools.items()):
            if not pool.accepted.any() and len(pool.component.causes) <= 1:
                if self._plain:
                    raise NumericalError(
                        f"no EMCC run reached the maximum likelihood of {pool.component}, though some model "
                        "does; try more runs, or method='auto'"
                    )
                del self.pools[members], self._movers[members]
            elif not pool.accepted.any() and self._hurried and (self._settings.widened or not pool.refuted):
                raise TimeLimitError(
                    f"the time limit ran out before an EMCC run fitted {pool.component}",
                    "raise time_limit (--time-limit)",
                )
            elif not pool.accepted.any() and self._settings.widened:
                if not pool.family.complete:
                    raise NoModelError(
                        f"no EMCC run on {pool.component} came within the confidence intervals"
                    )
                raise FitNotFoundError(
                    f"none of {self._made:,} EMCC runs came within the confidence intervals of the "
                    f"frequencies of {pool.component}, which suggests, but does not prove, that no model "
                    "does; revise the model",
                    members,
                )
            else:
                pool.settle(self._knowledge, self._fitting, refit=self._settings.refit)
                self._components[members] = pool.component
        settings, layout = self._settings, self._layout
        merged = Merged(
            self._knowledge,
            self._components,
            layout,
            self.pools,
            self._deadline,
            tighten=not settings.widened,
        )
        # Confidence intervals on other frequencies would need an error rate of their own.
        sources = (
            None
            if settings.widened
            else fitted_sources(
                self._knowledge, self._components, layout.readings, self._deadline.extended(1)
            )
        )
        projections = sources and Projections(self._knowledge, self._query, sources)
        self._prover = Prover(self._ends, merged, projections or None, settings.seed)
        self._pusher = Pusher(layout, self._objective, merged.readers, self._movers, self._random)
        self._rounds = Rounds(
            self._pusher, self._ends, layout.limits, self._random, solving=settings.method == "auto"
        )
        self._held = {m: self._centre(reader) for m, reader in merged.readers.items() if m not in self.pools}
        self._prover.start(self._deadline)
        starts = self._offer_runs()
        self._pushed = self._made
        if not self._graph_alone:
            self._prover.merge(self._deadline.share(0.6 if self._plain or settings.widened else 0.15))
        if not self._plain:
            self._rounds.first(starts, self._deadline.share(0.6))

    def _centre(self, reader: Reader) -> Choice:
        """A vertex could hide the other components from the query, which the mean of a few seldom does."""
        if reader.space is None:
            return Choice(reader.known, None, np.zeros(0))
        vertices = [reader.random_vertex(self._random, self._deadline).point for _ in range(4)]
        return reader.at(np.mean(vertices, axis=0))

    def _whole_runs(self, *, plain_only: bool) -> tuple[dict[Members, Floats], Floats]:
        """The accepted runs and their values. They are joined in order, so a failure wastes no other run."""
        wanted = np.array([is_plain(run, plain=self._plain) or not plain_only for run in range(self._made)])
        points = {m: pool.points[pool.accepted & wanted] for m, pool in self.pools.items()}
        count = min(map(len, points.values()), default=int(wanted.sum()))
        if not count:
            return points, np.zeros(0)
        probabilities = {m: choice.probabilities for m, choice in self._held.items()}
        probabilities |= {m: self._movers[m].probabilities(runs[:count]) for m, runs in points.items()}
        thresholds = [
            self._movers[m].thresholds(runs[:count])
            for m, runs in points.items()
            if self._objective.conditional
        ]
        return points, self._objective.values(probabilities, np.max([np.zeros(count), *thresholds], axis=0))

    def _offer_runs(self) -> list[list[State]]:
        """For each end, the most extreme runs and a few others."""
        points, values = self._whole_runs(plain_only=False)
        starts = []
        for end in self._ends:
            best = np.argsort(-end.sign * values, kind="stable")[:_BEST_STARTS]
            runs = [*best, *self._random.integers(len(values), size=_RANDOM_STARTS)]
            starts.append(
                [self._held | {m: self._movers[m].at(points[m][run]) for m in points} for run in runs]
            )
            for state in starts[-1][: len(best)]:
                end.offer(state, self._pusher.score(state, end.sign))
        return starts

    def _finish(self) -> None:
        """Tighter proofs and better models in turn, until they meet or neither has anything left to try."""
        assert self._prover is not None
        prover, deadline = self._prover, self._deadline
        starts = self._offer_runs()
        given = bool(self._knowledge.model.structure.equations)
        if not (given and prover.merged):
            prover.grow(deadline.share(0.35))
        if self._plain:
            return
        rounds, auto = self._rounds, self._settings.method == "auto"
        if self._pushed < self._made:
            rounds.first(starts, deadline.share(0.3))
        if given and auto:
            rounds.more(starts, deadline.share(0.2), 4)
            prover.cut(self._pusher, deadline.share(0.85))
            rounds.more(starts, deadline.share(0.3))
            prover.solve(self._layout, self._pusher, deadline)
        else:
            rounds.more(starts, deadline, 6)
            if self._graph_alone:
                prover.merge(deadline.share(0.3))
            rounds.more(starts, deadline)
            if auto:
                prover.cut(self._pusher, deadline.within(_MOST_CUTTING))
        if not all_met(self._ends):
            deadline.check("pushing EMCC runs outwards")

    def _runs(self) -> Runs:
        values = self._whole_runs(plain_only=True)[1]
        good = np.ones(self._made, bool)
        for pool in self.pools.values():
            good &= pool.accepted[: self._made]
        values = values[~np.isnan(values)]
        rejected = int((~good).sum())
        return Runs(tuple(values.tolist()), self._made, rejected, self._layout.limits, self._doubt(values))

    def _doubt(self, values: Floats) -> str:
        """Nothing may be inferred from runs about models that they could not reach."""
        if self._settings.widened:
            return "they stop wherever they enter the confidence intervals"
        if cut := [str(pool.component) for pool in self.pools.values() if not pool.family.complete]:
            return f"the hidden causes of {', '.join(cut[:12])} had too few states to reach every model"
        if any(choice.source is not None for choice in self._held.values()):
            return "the components with one hidden cause were held at one model"
        if len(values):
            room = TOLERANCE * np.ptp(values) + EXACT
            if any(end.score > (end.sign * values).max() + room for end in self._ends):
                return "models were found well outside their range"
        return ""

    def _result(self, interrupted: bool) -> BoundsWithRuns:
        if any(end.state is None for end in self._ends):
            raise NumericalError(
                "in every model that EMCC found, the condition is impossible or too rare to tell from the "
                "error of the fit; choose another, or try more runs"
            )
        least, most = self._layout.limits
        ends = sorted(self._ends, key=lambda end: end.sign * end.score)  # rounding can cross them
        lower, upper = (min(max(end.sign * end.score, least), most) + 0.0 for end in ends)
        runs, notes = self._runs(), [pool.note for pool in self.pools.values() if pool.note]
        if any(pool.note and not pool.confirmed for pool in self.pools.values()):
            notes.append(UNCONFIRMED_FIT)
        build = partial(
            whole_model, self._knowledge, self._components, self._settings.refit, self._settings.time_limit
        )
        first, second = (
            partial(
                build,
                {
                    m: (choice.source, choice.point)
                    for m, choice in (end.state or {}).items()
                    if choice.source
                },
            )
            for end in ends
        )
        return BoundsWithRuns(
            lower=lower,
            upper=upper,
            outer=(min(self._ends[0].bound, lower), max(self._ends[1].bound, upper)),
            method="emcc-plain" if self._plain else "emcc",
            notes=(*notes, *self._remarks),
            plan=tuple(self._plan(runs)),
            interrupted=interrupted,
            refitted=bool(notes),
            resolution=self._settings.resolution,
            _witnesses=(first, second),
            runs=runs,
        )

    def _plan(self, runs: Runs) -> Iterator[str]:
        assert self._prover is not None
        for pool in list(self.pools.values())[:12]:
            rejected = int((~pool.accepted).sum())
            yield f"EMCC on {pool.component}, with {pool.family.description}: {rejected:,} rejected runs."
        yield f"EMCC made {runs.made:,} runs, and stopped {self._stop}."
        if not self._plain:
            yield "Half the runs started near a face, and the best were pushed out with the likelihood held."
        if held := [
            str(self._components[m]) for m, choice in self._held.items() if choice.source is not None
        ]:
            yield f"Exact polytopes, held at one point for the runs' own values: {', '.join(held[:12])}."
        if runs.values and not self._settings.widened:
            yield runs.summary()
        yield from self._prover.plan()
