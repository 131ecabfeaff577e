"""Finds a sensitivity curve: traced on one polytope, and otherwise sampled and bisected."""

import contextlib
import itertools
import logging
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Real
from typing import Any

import numpy as np

from causal_frontend.compile.digits import resolution_of
from causal_frontend.errors import ContradictionError, FitNotFoundError, IncompatibleDataError
from causal_frontend.knowledge.assumptions import Assumption
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Claim, Comparison, Confounding, Event, Expression, Meaning
from causal_frontend.notes import Doubt
from causal_frontend.options import AnswerOptions
from causal_frontend.reports.findings import no_effect
from causal_frontend.reports.page.figures import Figures
from causal_frontend.reports.sensitivity.conclusion import Subject
from causal_frontend.reports.sensitivity.curve import Sensitivity, finite_value
from causal_frontend.reports.sensitivity.points import (
    FAILED,
    REFUTED,
    UNDEFINED,
    Point,
    Probe,
    is_coarse,
    narrowed,
)
from causal_frontend.reports.sensitivity.template import Template
from causal_frontend.reports.sensitivity.traced import SHARES, Curve, traced
from causal_frontend.routes.planner import answer
from causal_frontend.sampling.diagnostics import error_resolution
from causal_frontend.sampling.strength import Strengths, strengths
from credalnet import (
    Bounds,
    CredalNetError,
    ImpossibleEvidenceError,
    InputError,
    NumericalError,
    TimeLimitError,
)
from credalnet.backend import EXACT, Deadline, Operation, Resolution, figure, require_at_most, whole_number

_MOST_POINTS = 10_000
_EDGE_STEPS = 14
_STATUSES: dict[type[CredalNetError], str] = {
    FitNotFoundError: FAILED,
    IncompatibleDataError: REFUTED,
    ContradictionError: REFUTED,
    ImpossibleEvidenceError: UNDEFINED,
    NumericalError: FAILED,
    TimeLimitError: FAILED,
}
_progress = logging.getLogger("credalnet.progress.batch")


def sensitivity_of(
    knowledge: Knowledge,
    query: str,
    assumptions: Sequence[Any],
    ends: tuple[float, float],
    points: int,
    options: AnswerOptions,
) -> Sensitivity:
    if not all(isinstance(end, Real) and math.isfinite(end) for end in ends) or ends[0] == ends[1]:
        raise InputError(
            f"t must run between two different finite numbers, not from {ends[0]!r} to {ends[1]!r}"
        )
    require_at_most(whole_number("points", points, 2), _MOST_POINTS, "the number of points", "ask for fewer")
    deadline, parsed = Deadline(options.time_limit), knowledge.parse(query)
    sweep = Sweep(knowledge, parsed, Template(assumptions), float(ends[0]), float(ends[1]), options)
    return sweep.result(points, deadline)


@dataclass
class Sweep:
    knowledge: Knowledge
    query: Expression
    template: Template
    start: float
    stop: float
    options: AnswerOptions
    value: float | None = None  # whose breakdown point matters, if not that of no effect
    curves: list[Curve] = field(default_factory=list)  # if one polytope serves for every t
    found: dict[float, Bounds | CredalNetError] = field(default_factory=dict)

    @cached_property
    def resolution(self) -> Resolution:
        return resolution_of(self.query, self.knowledge.states)

    @cached_property
    def null(self) -> float:
        if self.value is not None:
            return finite_value(self.value)
        return 1.0 if _is_risk_ratio(self.query) else no_effect(self.query.text)

    def result(self, points: int, deadline: Deadline) -> Sensitivity:
        grid = np.linspace(0, 1, points).tolist()
        checked = self.trace(grid, deadline)
        curve = self.curve(grid, deadline)
        complete = checked is not None and all(each.straight for each in self.curves)
        notes = list(checked.notes) if checked else _notes(curve, self.found)
        notes += ["The curve was sampled at these values of t, and may bend between them."] * (not complete)
        answers = [each for each in self.found.values() if isinstance(each, Bounds)]
        estimates = [each for each in answers if error_resolution([each])]
        return Sensitivity(
            query=self.query.text,
            assumptions=self.template.texts,
            curve=tuple(curve),
            # A large-sample interval has a default level.
            confidence=answers[0].confidence if answers else self.options.confidence,
            notes=tuple(notes),
            _probe=None if complete else self.probe,
            _resolution=self.resolution,
            _rounded=Figures(estimates[0]).value if estimates else None,
            no_effect=self.null,
            _subject=self._subject(),
        )

    def _subject(self) -> Subject | None:
        """If `t` is the Γ of one pair."""
        knowledge = self.knowledge
        assumed = [each for t in (self.start, self.stop) for each in self.assumed(t)]
        limits = [each for each in assumed if isinstance(each, Confounding)]
        if limits != assumed or [each.limit for each in limits] != [self.start, self.stop]:
            return None
        cause = limits[0].cause
        return Subject(
            cause=cause,
            words=self.query.words,
            covariates=knowledge.covariates.names if knowledge.covariates else (),
            assumes_more=bool(knowledge.assumptions),
            is_risk_ratio=_is_risk_ratio(self.query, (cause, limits[0].effect)),
            probe=self._solver,
            strengths=partial(self._strengths, cause),
        )

    def _strengths(self, cause: str) -> Strengths:
        return strengths(self.knowledge, cause, int(self.options.seed), Deadline(self.options.time_limit))

    def reach(self, stops: Sequence[float], points: int, deadline: Deadline) -> float:
        """The first of these stops by which the plain bounds have come to the null value, or the last."""
        probe, null = self._solver(points + 2, deadline), self.null
        first = probe(self.start)
        for stop in stops:
            if (point := probe(stop)).status == FAILED:
                break
            ends = [end for each in (first, point) for end in each.plain or each.outer or ()]
            if ends and min(ends) - 1e-9 <= null <= max(ends) + 1e-9:
                break
        return stop

    def t(self, share: float) -> float:
        if share in (0, 1):
            return self.stop if share else self.start
        # Rounding keeps 0.3 from showing as 0.30000000000000004.
        digits = 14 - math.floor(math.log10(max(abs(self.start), abs(self.stop))))
        return round(self.start + share * (self.stop - self.start), digits) + 0.0

    def assumed(self, t: float) -> tuple[Assumption, ...]:
        return self.knowledge.parse_assumptions(self.template.at(t))

    def probe(self, count: int, deadline: Deadline | None = None) -> Probe:
        """For about `count` values of t, which share the time."""
        whole = deadline or Deadline(self.options.time_limit)
        return (lambda t: self._read(t, whole)) if self.curves else self._solver(count, whole)

    def _solver(self, count: int, deadline: Deadline | None = None) -> Probe:
        whole = deadline or Deadline(self.options.time_limit)
        if self.knowledge.covariates:  # the first value pays for all the models, and none can stop early
            return lambda t: self._solved(t, whole)
        left = itertools.count(count, -1)
        return lambda t: self._solved(t, whole.share(1 / max(next(left), 2)))

    def _solved(self, t: float, deadline: Deadline) -> Point:
        _progress.info("t = %g", t)
        try:
            if not (isinstance(bounds := self.found.get(t), Bounds) and (bounds.exact or bounds.estimated)):
                assumed = self.knowledge.under([*self.knowledge.assumptions, *self.assumed(t)], deadline)
                self.found[t] = bounds = answer(assumed, self.query, self.options, deadline)
        except tuple(_STATUSES) as error:
            self.found[t] = error
            return Point(t, next(status for kind, status in _STATUSES.items() if isinstance(error, kind)))
        if bounds.interrupted:
            raise KeyboardInterrupt
        plain = bounds.plain
        shown = None if plain is None or plain.refitted else plain.outer
        return Point(t, bounds.status, bounds.lower, bounds.upper, bounds.outer, shown)

    def _read(self, t: float, deadline: Deadline) -> Point:
        share = (t - self.start) / (self.stop - self.start)
        try:
            ends, *plain = (curve.at(share, deadline) for curve in self.curves)
        except (NumericalError, TimeLimitError):
            return Point(t, FAILED)
        if ends is None:
            return Point(t, REFUTED)
        return Point(t, "identified" if self.resolution.near(*ends) else "exact", *ends, ends, *plain)

    def trace(self, grid: list[float], deadline: Deadline) -> Bounds | None:
        """Tries one polytope for every t. That stands only if an ordinary query agrees, which is returned."""
        options, knowledge = self.options, self.knowledge
        if knowledge.beyond_polytopes or knowledge.refit or options.method != "auto" or options.asymptotic:
            return None
        with contextlib.suppress(CredalNetError):  # the ordinary queries will say what is wrong
            moving = [self.assumed(self.t(share)) for share in SHARES]
            self.curves = traced(knowledge, self.query, moving, options.confidence, deadline.share(0.5)) or []
        if not self.curves:
            return None
        corners = self.curves[-1].corners or self.curves[0].corners
        shares = [(min(corners) + max(corners)) / 2] if corners else sorted(grid, key=lambda s: abs(s - 0.5))
        for read in (self._read(self.t(share), deadline) for share in shares):
            if read.outer is not None:
                solved = self._solved(read.t, deadline.share(0.5))
                pairs = [(read.outer, solved.outer), (read.plain, solved.plain)]
                agree = all(
                    a == b or (a and b and np.allclose(a, b, EXACT, self.resolution.absolute))
                    for a, b in pairs
                )
                if agree and isinstance(checked := self.found[read.t], Bounds) and checked.exact:
                    return checked
                break
        self.curves = []
        return None

    def curve(self, grid: list[float], deadline: Deadline) -> list[Point]:
        """The grid, the corners that are known, and the edges of what is refuted."""
        shares = {round(s, 10): s for s in (*(s for each in self.curves for s in each.corners), *grid)}
        probe = self.probe(len(shares) + 1, deadline)
        tried = [probe(self.t(share)) for share in sorted(shares.values())]
        if self.curves and self.curves[0].knows_edges:
            return tried
        curve = tried[:1]
        for left, right in itertools.pairwise(tried):
            if REFUTED in (left.status, right.status) and (left.outer or right.outer):
                inner, outer = (left, right) if left.outer else (right, left)
                probe = self.probe(_EDGE_STEPS, deadline)
                edge, past = narrowed(inner, outer, lambda point: point.outer is None, probe, _EDGE_STEPS)
                found = [edge]
                if is_coarse(edge, past, self.stop - self.start):
                    found += [Point((edge.t + past.t) / 2, FAILED), past]
                curve += [
                    point for point in found[:: 1 if inner is left else -1] if point not in (left, right)
                ]
            curve.append(right)
        return curve


def _is_risk_ratio(query: Expression, pair: tuple[str, str] | None = None) -> bool:
    """Whether it divides one event's chances under two states of a cause; with `pair`, of these two."""
    match query.tree:
        case Operation(
            "/",
            Meaning((Claim(1.0, (Event() | Comparison() as above,), None),), condition),
            Meaning((Claim(1.0, (Event() | Comparison() as below,), None),), other),
        ):
            pairs = [
                [(x, each.outcome.variable) for x, _ in each.outcome.settings] for each in (above, below)
            ]
            alike = condition == other and replace(above, outcome=below.outcome) == below
            return alike and pairs[0] == pairs[1] and len(pairs[0]) == 1 and pair in (None, pairs[0][0])
    return False


def _notes(curve: Sequence[Point], found: Mapping[float, Bounds | CredalNetError]) -> list[str]:
    """The notes that are not about one t alone, and each kind of trouble at its first t."""
    answered = [each for point in curve if isinstance(each := found.get(point.t), Bounds)]
    troubles = {p.status: (p.t, why) for p in curve[::-1] if isinstance(why := found[p.t], CredalNetError)}
    if answered:
        troubles.pop(REFUTED, None)
    elif REFUTED not in troubles:
        raise next(iter(troubles.values()))[1]
    counts = Counter(note for each in answered for note in each.notes)
    # A doubt whose figures move with t stands once, as it first arose.
    doubts = {re.sub(r"\d[-\d.,e]*", "", note): note for note in reversed(counts) if isinstance(note, Doubt)}
    notes = [
        note
        for note, count in counts.items()
        if (note in doubts.values() if isinstance(note, Doubt) else count > 1 or len(answered) == 1)
    ]
    return notes + [f"At t = {figure(t)}, {why}." for t, why in troubles.values()]
