"""Chooses and combines the solvers, and turns what they found into `Bounds`."""

import logging
import math
from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any

from credalnet.arrays import Floats
from credalnet.engine.approxlp import Models
from credalnet.engine.branch import Brancher
from credalnet.engine.combine import Combiner, packed
from credalnet.engine.goal import Goal
from credalnet.engine.problem import PartKey, Problem
from credalnet.engine.simplify import Simplified, simplify
from credalnet.engine.table import Picks, Table, unfold
from credalnet.errors import ImpossibleEvidenceError, InputError, TimeLimitError, TooLargeError
from credalnet.limits import DEFAULT_SECONDS, Deadline
from credalnet.names import unknown
from credalnet.result import Bounds, interval

Points = dict[PartKey, Floats]

_progress = logging.getLogger("credalnet.progress")
_GRACE = 1.0  # seconds past the limit for finding one model, without which there is nothing to report
_RESTARTS, _LP_RESTARTS = 48, 6
# What `auto` lets vertex combination spend on one step, in about nanoseconds.
_SMALL_STEPS, _QUICK = 1e7, 2e8
_BUDGET_PER_SECOND = 3e8
_SHORT_SEARCH = 0.5


def solve(
    problem: Problem, witness: Callable[[Points], Any], *, method: str, deadline: Deadline, seed: int = 0
) -> Bounds:
    """Bounds on a problem's value.

    `witness` turns the points of the parts that matter into a model. It is called only on demand.
    """
    if method not in SOLVERS:
        raise unknown("method", method, SOLVERS)
    run = Run(problem, deadline, checked_seed(seed), list_vertices=method != "approxlp")
    interrupted = False
    try:
        SOLVERS[method](run)
    except TimeLimitError:
        run.plan["time"] = "The time limit was reached."
    except KeyboardInterrupt:
        interrupted = True
    return _bounds(run, problem, witness, interrupted)


def checked_seed(seed: int) -> int:
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"the seed must be a whole number from 0 up, not {seed!r}")
    return int(seed)


def _bounds(run: "Run", problem: Problem, witness: Callable[[Points], Any], interrupted: bool) -> Bounds:
    run.ensure_models()
    low, lower, upper, high = run.ends()
    notes = ("Interrupted before the end.",) if interrupted else ()
    if not interrupted and run.deadline.passed and not run.closed:
        notes = ("Stopped at the time limit; a longer one narrows the gap.",)
    witnesses = [partial(_witness, problem, goal.picks + run.detached, witness) for goal in run.goals]
    return Bounds(
        lower=lower,
        upper=upper,
        outer=(low, high),
        method="+".join(run.used) or "approxlp",
        notes=notes,
        plan=tuple(run.plan.values()),
        trace=tuple(run.trace),
        interrupted=interrupted,
        resolution=problem.resolution,
        _witnesses=(witnesses[0], witnesses[1]),
    )


class Run:
    """What the solvers share while they work on one problem. Each takes a `Run` and improves its goals."""

    def __init__(self, problem: Problem, deadline: Deadline, seed: int, *, list_vertices: bool) -> None:
        self.deadline, self.seed, self._limits = deadline, seed, problem.limits
        self.problem = simplify(problem, deadline, list_vertices=list_vertices)
        self.goals = [
            Goal(self.problem, way, limit, problem.resolution)
            for way, limit in zip((-1, 1), problem.limits, strict=True)
        ]
        self.used: dict[str, None] = {}
        self.plan = {"problem": _described(self.problem)}  # the latest word on each topic
        self.trace: list[tuple[float, float, float, float, float]] = []
        self.detached = self._centre(self.problem.detached).picks(0) if self.problem.detached else []

    @property
    def closed(self) -> bool:
        return all(goal.closed for goal in self.goals)

    def ends(self) -> tuple[float, float, float, float]:
        """The proved and the attained ends, in rising order."""
        values = [
            goal.value(score) for goal in self.goals for score in (goal.score, max(goal.bound, goal.score))
        ]
        least, most = self._limits
        lower, low, upper, high = (min(max(value, least), most) + 0.0 for value in values)
        lower, upper = min(lower, upper), max(lower, upper)
        return min(low, lower), lower, upper, max(high, upper)

    def ensure_models(self) -> None:
        for goal in self.goals:
            if not goal.found:
                centre = self._centre(self.problem.tables)
                goal.offer(centre.totals, centre.picks)

    def _centre(self, tables: list[Table]) -> Models:
        grace = Deadline(self.deadline.remaining + _GRACE)
        centre = Models(tables, self.problem.sizes, self.problem.ratio, 1, 0, grace)
        if self.problem.ratio and not centre.totals.any():
            raise ImpossibleEvidenceError(
                "the condition is impossible: it has probability zero in every model; choose another"
            )
        return centre

    def report(self) -> None:
        """Notes the gap, at intervals that grow with the time spent."""
        now = self.deadline.elapsed
        if self.closed or not self.trace or now > min(1.1 * self.trace[-1][0], self.trace[-1][0] + 0.25):
            low, lower, upper, high = self.ends()
            self.trace.append((now, low, lower, upper, high))
            _progress.info("searching: attained %s, proved %s", interval(lower, upper), interval(low, high))


def _vertex(run: Run) -> None:
    if not _combine(run, _combiners(run), math.inf, math.inf, run.deadline):
        run.deadline.check("combining vertices")
        raise TooLargeError(
            "vertex combination does not fit: the sets have too many vertices, or their combinations would "
            "not fit in memory; use method='auto' or 'branch'"
        )


def _combiners(run: Run) -> dict[Goal, Combiner]:
    numbers = packed(run.problem)
    return {goal: Combiner(run.problem, numbers, goal) for goal in run.goals}


def _combine(
    run: Run, combiners: dict[Goal, Combiner], step: float, finish: float, deadline: Deadline
) -> bool:
    run.used["vertex"] = None
    try:
        done = all([combiner.run(step, finish, deadline) for combiner in combiners.values()])  # noqa: C419
    except TimeLimitError:
        done = False
    largest = max(combiner.largest for combiner in combiners.values())
    outcome = "got to the end" if done else "stopped where going on would cost too much"
    run.plan["vertex"] = f"Vertex combination {outcome}; its largest set held {largest:,} tables."
    return done


def _climb(run: Run, deadline: Deadline) -> None:
    problem = run.problem
    restarts = _LP_RESTARTS if any(table.programs for table in problem.tables) else _RESTARTS
    for left, goal in zip((2, 1), run.goals, strict=True):
        if not goal.closed:
            own = deadline.share(1 / left)
            Models(problem.tables, problem.sizes, problem.ratio, restarts, run.seed, own).climb(goal, own)
    run.plan["approxlp"] = f"ApproxLP climbed from up to {restarts} starts."
    run.ensure_models()


def _approxlp(run: Run) -> None:
    run.used["approxlp"] = None
    _climb(run, run.deadline.share(0.8))
    try:
        for goal in run.goals:
            Brancher(run.problem.tables, run.problem.sizes, goal, run.deadline).step(run.deadline)
    except TooLargeError:
        run.plan["branch"] = "The graph is too dense to relax, so the outer interval is the trivial one."


def _branch(run: Run) -> None:
    branchers = [Brancher(run.problem.tables, run.problem.sizes, goal, run.deadline) for goal in run.goals]
    _climb(run, run.deadline.share(0.3))
    _search(run, branchers, run.deadline)


def _search(run: Run, branchers: list[Brancher], deadline: Deadline) -> None:
    if not branchers:
        return
    run.used["branch"] = None
    try:
        run.report()
        while active := [brancher for brancher in branchers if brancher.active]:
            min(active, key=lambda brancher: brancher.seconds).step(deadline)
            run.report()
    except TimeLimitError:
        run.deadline.check("searching")
    finally:
        run.trace.append((run.deadline.elapsed, *run.ends()))
        run.plan["branch"] = f"Branch and bound examined {sum(each.nodes for each in branchers):,} nodes."


def _auto(run: Run) -> None:
    """Cheap combination, a short search, as much combination as the time allows, and a search to the end."""
    combiners = _combiners(run)
    if _combine(run, combiners, _SMALL_STEPS, _QUICK, run.deadline.share(0.3)):
        return
    # Small steps make the search's bounds tighter. Larger ones would only make its passes slower.
    reduced = {goal: combiner.tables(run.deadline) for goal, combiner in combiners.items()}
    if _combine(run, combiners, _QUICK, _QUICK, run.deadline.share(0.2)):
        return
    _climb(run, run.deadline.share(0.3))
    try:
        branchers = [
            Brancher(reduced[goal], run.problem.sizes, goal, run.deadline)
            for goal in run.goals
            if not goal.closed
        ]
    except TooLargeError:
        run.plan["branch"], branchers = "The problem is too large to search.", []
    _search(run, branchers, Deadline(min(_SHORT_SEARCH, 0.1 * run.deadline.remaining) + 1e-9))
    combiners = {goal: combiner for goal, combiner in combiners.items() if not goal.closed}
    budget = _BUDGET_PER_SECOND * min(run.deadline.remaining, DEFAULT_SECONDS)
    if combiners and not _combine(run, combiners, budget, budget, run.deadline.share(0.5)):
        _search(run, branchers, run.deadline)


SOLVERS: dict[str, Callable[[Run], None]] = {
    "auto": _auto,
    "vertex": _vertex,
    "branch": _branch,
    "approxlp": _approxlp,
}
METHODS = tuple(SOLVERS)


def _described(problem: Simplified) -> str:
    listed = [count for table in problem.tables for count in table.counts]
    programs = [program.polytope for table in problem.tables for program in table.programs]
    kinds = [f"{len(listed):,} with up to {max(listed):,} vertices"] if listed else []
    if programs:
        rows, columns = max(((len(p.lower), p.size) for p in programs), key=math.prod)
        kinds.append(f"{len(programs):,} by linear programming (up to {rows:,} rows and {columns:,} columns)")
    cancelled = f", besides {len(problem.detached):,} that cancel" if problem.detached else ""
    return (
        f"Factors: {len(problem.tables) - 1:,}{cancelled}. Free polytopes: {' and '.join(kinds) or 'none'}."
    )


def _witness(problem: Problem, picks: Picks, build: Callable[[Points], Any]) -> Any:
    points: Points = {}
    for (key, columns, _), values in unfold(picks):
        if isinstance(columns, slice):
            points[key] = values
            continue
        if key not in points:
            # The parts of a polytope are independent, so any point can fill in those that were not read.
            points[key] = problem.factors[key[0]].parts[key[1]].polytope.point(Deadline(None)).copy()
        points[key][columns] = values
    return build(points)
