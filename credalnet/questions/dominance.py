"""Credal classification: the states of a variable that no other state beats.

Only the sign of a difference matters, so each comparison stops at a counterexample or at a proof. All get a
little work before any gets much, since an easy one often makes a hard one needless.
"""

import itertools
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from credalnet.arrays import Floats
from credalnet.inference.evidence import Evidence
from credalnet.inference.methods import Means
from credalnet.inference.one_end import GLANCE, LOWER, UPPER, OneEnd, Settings, Survey, more_work
from credalnet.inference.reading import Reading
from credalnet.limits import Deadline
from credalnet.member import Member
from credalnet.names import Name, State, unknown
from credalnet.nodes import Nodes
from credalnet.questions.answer import Answer, Stop, pass_on_interrupt, progress

CRITERIA = ("maximality", "interval")
TIE = 1e-9  # a smaller lead is none, as sets of half-spaces are no more accurate
_SPARE_WORK = 1e8

Pair = tuple[int, int]  # a state, and one that it may beat


class Undominated(list[State], Answer):
    """The states that no other is proved to beat. Those in `doubtful` are not proved to be unbeaten."""

    def __init__(
        self,
        states: Iterable[State] = (),
        *,
        query: str = "",
        criterion: str = "maximality",
        doubtful: Iterable[State] = (),
        interrupted: bool = False,
        notes: tuple[str, ...] = (),
    ) -> None:
        super().__init__(states)
        self.query, self.criterion, self.doubtful = query, criterion, tuple(doubtful)
        self.exact, self.interrupted, self.notes = not self.doubtful, interrupted, notes

    def to_dict(self) -> dict[str, Any]:
        """As plain values for JSON."""
        states = {"undominated": list(self), "doubtful": list(self.doubtful)}
        return {"query": self.query, "criterion": self.criterion} | states | self._standing()

    def __repr__(self) -> str:
        doubt = "" if self.exact else f" ({self.status}; {list(self.doubtful)} may yet be dominated)"
        return super().__repr__() + doubt


def checked_criterion(criterion: str) -> str:
    if criterion not in CRITERIA:
        raise unknown("criterion", criterion, CRITERIA)
    return criterion


def means_of(nodes: Nodes, evidence: Evidence, variable: Name, settings: Settings) -> OneEnd:
    """Of an unobserved variable. `nodes` are the evidence's, without its sensors."""
    return OneEnd(
        Reading(evidence.nodes, partial(Member, nodes), [variable], evidence.observed), [variable], settings
    )


def require_possible(evidence: Evidence, settings: Settings) -> None:
    """The mean of a constant costs one pass, and is refused if the evidence is impossible."""
    reading = Reading(evidence.nodes, partial(Member, evidence.nodes), (), evidence.observed)
    Means(reading, (), "auto", 0).bounds(np.zeros(()), settings.latest, settings.latest)


def difference(size: int, first: int, second: int) -> Floats:
    """The function whose mean is the lead of one state over another."""
    values = np.zeros(size)
    values[first], values[second] = 1, -1
    return values


class Contest:
    """The comparisons of one variable's states under one case's evidence."""

    def __init__(
        self, nodes: Nodes, evidence: Evidence, variable: Name, criterion: str, settings: Settings
    ) -> None:
        self._nodes, self._evidence, self._variable, self._settings = nodes, evidence, variable, settings
        self._criterion, self._states = criterion, nodes.named(variable).states
        self._by_intervals = criterion == "interval" and len(self._states) > 2  # else the criteria agree
        self.kept = list(range(len(self._states)))
        self.open: list[Pair] | None = None  # once it has begun
        self._stuck: set[Pair] = set()
        self.centre: Floats | None = None

    def play(self, work: float, deadline: Deadline) -> None:
        """Gives this much work to each open comparison. No tree is kept, as there may be many cases."""
        known = self._evidence.observed.get(self._variable, 0 if len(self._states) == 1 else None)
        if known is not None:
            require_possible(self._evidence, self._settings)
            self.kept, self.open = [known], []
            return
        means = means_of(self._nodes, self._evidence, self._variable, self._settings)
        if self.open is None:
            self._begin(means.survey())
        assert self.open is not None
        compare = self._compare_intervals if self._by_intervals else self._compare
        waiting, resisting = self.workable, set[int]()
        while waiting and not deadline.passed:
            pair, turn = waiting[0], deadline.share(min(1, 3 / len({beaten for _, beaten in waiting})))
            if pair[1] not in resisting:
                compare(means, pair, work, turn)
            elif work > _SPARE_WORK:  # a state that resists the leader seldom yields to another
                compare(means, pair, work / 25, turn)
            if pair in self.open and pair not in self._stuck:
                resisting.add(pair[1])
            waiting = [each for each in waiting[1:] if each[0] in self._alive and each[1] in self._alive]

    @property
    def workable(self) -> list[Pair]:
        return [pair for pair in self.open or () if pair not in self._stuck]

    def answer(self, stop: Stop, query: str) -> Undominated:
        doubtful = self.kept if self.open is None else sorted({beaten for _, beaten in self.open})
        return Undominated(
            (self._states[state] for state in self.kept),
            query=query,
            criterion=self._criterion,
            doubtful=(self._states[state] for state in doubtful),
            interrupted=stop.interrupted and bool(doubtful),
            notes=stop.notes(False) if doubtful else (),
        )

    def _begin(self, survey: Survey | None) -> None:
        size = len(self._states)
        self.centre = survey.centre if survey else None
        if survey and survey.precise:
            self.kept, self.open = np.flatnonzero(survey.centre >= survey.centre.max() - TIE).tolist(), []
            return
        # For each end and state: the most extreme probability that was found, and one that none passes.
        self._attained, self._proved = [[1.0] * size, [0.0] * size], [[0.0] * size, [1.0] * size]
        pairs: Iterable[Pair] = itertools.permutations(self.kept, 2)
        if survey:
            centre, least, most, _ = survey
            self._attained = [centre.tolist(), centre.tolist()]
            self._proved = [_shares(least, most).tolist(), _shares(most, least).tolist()]
            leads = (least.max() - most) / most.sum()
            if self._by_intervals:
                leads = max(self._proved[LOWER]) - np.array(self._proved[UPPER])
            self.kept = np.flatnonzero(leads <= TIE).tolist()
            # A state that trails in one model beats nothing ahead of it.
            # The widest leads are the easiest to prove, so they come first.
            order = sorted(self.kept, key=lambda state: -centre[state])
            pairs = ((a, b) for a in order for b in reversed(order) if centre[a] > centre[b] + TIE)
        self._alive, self.open = set(self.kept), list(pairs)

    def _compare(self, means: OneEnd, pair: Pair, work: float, deadline: Deadline) -> None:
        finding = means.search(difference(len(self._states), *pair), LOWER, TIE, work, deadline)
        (found, final), refuted = finding, finding.attained(LOWER) <= 1.1 * TIE
        if refuted or found.outer[0] > 0.9 * TIE:
            self._close(pair, beaten=not refuted)
        elif final and not found.interrupted:
            self._stuck.add(pair)
        pass_on_interrupt(found)

    def _compare_intervals(self, means: OneEnd, pair: Pair, work: float, deadline: Deadline) -> None:
        """Proves that a level lies between the two intervals. A counterexample moves the level."""
        first, second = pair
        attained, proved = self._attained, self._proved
        while (room := attained[LOWER][first] - attained[UPPER][second]) > 1.1 * TIE:
            if proved[LOWER][first] - proved[UPPER][second] > 0.4 * TIE:
                return self._close(pair, beaten=True)
            low, high = attained[LOWER][first] - 0.25 * room, attained[UPPER][second] + 0.25 * room
            if proved[UPPER][second] > high + 0.05 * room:
                end, state, level = UPPER, second, high
            else:
                end, state, level = LOWER, first, min(low, proved[UPPER][second] + 0.4 * room)
            indicator = 1.0 * (np.arange(len(self._states)) == state)
            found, final = finding = means.search(indicator, end, level, work, deadline)
            before = attained[end][state], proved[end][state]
            further, nearer = (max, min) if end == UPPER else (min, max)
            attained[end][state] = further(before[0], finding.attained(end))
            proved[end][state] = nearer(before[1], found.outer[end])
            pass_on_interrupt(found)
            if not final:
                return None
            if before == (attained[end][state], proved[end][state]):
                return self._stuck.add(pair)
        return self._close(pair, beaten=False)

    def _close(self, pair: Pair, *, beaten: bool) -> None:
        """Whatever a beaten state beats is beaten by its victor too, so its own comparisons are needless."""
        assert self.open is not None
        if beaten:
            self.kept.remove(pair[1])
            self._alive.remove(pair[1])
            self.open = [each for each in self.open if pair[1] not in each]
        else:
            self.open.remove(pair)


def _shares(weights: Floats, others: Floats) -> Floats:
    """Each state's probability if it has its weight, and the rest have the others."""
    before, after = np.append(0, others[:-1]).cumsum(), np.append(0, others[:0:-1]).cumsum()[::-1]
    return np.divide(weights, weights + before + after, out=np.zeros(len(weights)), where=weights > 0)


def play_out(contests: Sequence[Contest], work: float, deadline: Deadline) -> None:
    """Rounds of ever more work, until all is settled. No contest takes over twice its share of the time."""
    while not deadline.passed and (waiting := [each for each in contests if each.workable]):
        progress.info("%s comparisons of states are open", f"{sum(len(each.workable) for each in waiting):,}")
        work = more_work(work)
        for done, contest in enumerate(waiting):
            contest.play(work, deadline.share(min(1, 2 / (len(waiting) - done))))


def decided(
    nodes: Nodes, evidence: Evidence, variable: Name, criterion: str, settings: Settings, stop: Stop
) -> Contest:
    contest = Contest(nodes, evidence, variable, checked_criterion(criterion), settings)
    with stop.caught():
        contest.play(GLANCE, settings.deadline)
        play_out([contest], GLANCE, settings.deadline)
    return contest


def undominated(nodes: Nodes, variable: Name, given: Any, criterion: str, settings: Settings) -> Undominated:
    evidence, stop = Evidence(nodes, given), Stop(settings.deadline)
    return decided(nodes, evidence, variable, criterion, settings, stop).answer(
        stop, evidence.about(variable)
    )
