"""The states with the greatest lower probability, by best-first branch and bound.

No lower probability exceeds the probability under any one model. So a region's best states under the worst
model that was found for one of its members bound them all. If those states are others, the region is split
between the two, and each part goes on with the model that is the worst for its own.
"""

import heapq
import itertools
from contextlib import suppress
from typing import NamedTuple

from credalnet.errors import ImpossibleEvidenceError
from credalnet.inference.one_end import GLANCE, LOWER, UPPER, more_work
from credalnet.member import Member
from credalnet.questions.answer import pass_on_interrupt, progress
from credalnet.questions.joint_states import Best, JointStates, Region, States
from credalnet.result import EXACT


class _Branch(NamedTuple):
    region: Region
    states: States | None  # the member of the region for which the model is the worst that was found
    model: Member
    work: float = GLANCE


class Maximin:
    def __init__(self, question: JointStates, best: Best) -> None:
        self._question, self._best, self._deadline = question, best, question.settings.deadline
        self._open: list[tuple[float, int, _Branch]] = []  # by minus the bound, and then the newest first
        self._serials = itertools.count()
        self._closed = 0.0  # the greatest bound of a region that needs no more work, or has no use for it
        self._hope = 0.0  # the greatest lower probability that no model has refuted
        self._work = more_work(GLANCE)

    def run(self) -> None:
        """Raises `ImpossibleEvidenceError` if even the first model gives all states nothing."""
        best, question = self._best, self._question
        centre = Member(question.nodes, {})
        if (guess := question.first_guess(best, centre)) is None:
            self._expand(best.ceiling, _Branch(question.whole, None, centre))
        else:
            self._keep(best.ceiling, _Branch(question.whole, guess, self._lower(guess, centre, GLANCE)[1]))
        while True:
            best.lower_ceiling(max(self._closed, -self._open[0][0] if self._open else 0.0))
            if not self._open or -self._open[0][0] <= best.enough or self._deadline.passed:
                return
            progress.info("attained %.6g, proved at most %.6g", best.value, best.ceiling)
            bound, _, branch = heapq.heappop(self._open)
            with suppress(ImpossibleEvidenceError):
                self._expand(-bound, branch)

    def _expand(self, bound: float, branch: _Branch) -> None:
        region, states, model, work = branch
        search = self._question.of_region(region, model).search
        found, final = search(None, UPPER, None, work, self._deadline)
        bound, rival = min(bound, found.outer[1]), self._question.chosen(found)[0]
        self._best.offer(rival, 0.0)
        pass_on_interrupt(found)
        if found.upper <= self._best.enough and states is not None:  # at most a proof is missing
            self._keep(bound, None if final else branch._replace(work=more_work(work)))
            return
        lower, worst, settled = self._lower(rival, model, more_work(work) if rival == states else GLANCE)
        if rival == states:
            stuck = settled and lower > max(found.upper * (1 - 0.01 * EXACT), self._best.enough)
            self._keep(bound, None if stuck else _Branch(region, rival, worst, more_work(work)))
        elif states is None:
            self._keep(bound, _Branch(region, rival, worst))
        else:
            name = next(name for name in region if rival[name] != states[name])
            others = tuple(state for state in region[name] if state != rival[name])
            self._keep(bound, _Branch(region | {name: others}, states, model))
            self._keep(bound, _Branch(region | {name: (rival[name],)}, rival, worst))

    def _lower(self, states: States, model: Member, work: float) -> tuple[float, Member, bool]:
        """Offers the states. Returns the least probability found, its model, and whether that is final."""
        search = self._question.of_states(states).search
        try:
            found, final = search(None, LOWER, None, work, self._deadline)
        except ImpossibleEvidenceError:
            return 0.0, model, True
        if found.lower > self._hope and not (final or found.interrupted) and work < self._work:
            found, final = search(None, LOWER, None, self._work, self._deadline)
        self._hope = max(self._hope, found.lower)
        self._best.offer(states, found.outer[0])
        pass_on_interrupt(found)
        return found.lower, found.argmin, final

    def _keep(self, bound: float, branch: _Branch | None) -> None:
        if branch is None or bound <= self._best.enough:
            self._closed = max(self._closed, bound)
        else:
            heapq.heappush(self._open, (-bound, -next(self._serials), branch))
