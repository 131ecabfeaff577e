"""The largest contamination under which one state stays the most probable in every model.

Contaminations are nested. So a counterexample at one weight holds for all larger ones, and a proof for all
smaller ones. Counterexamples are cheap, and close in on the limit by regula falsi. Proofs follow from below.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from numbers import Real
from typing import Any

from credalnet.errors import InputError
from credalnet.inference.evidence import Evidence
from credalnet.inference.one_end import GLANCE, LOWER, Finding, Settings, more_work
from credalnet.names import Name, State
from credalnet.nodes import Nodes
from credalnet.questions.answer import Answer, Stop, pass_on_interrupt, progress
from credalnet.questions.dominance import TIE, decided, difference, means_of
from credalnet.result import EXACT, SIGNIFICANT, figure

_ROUNDING = 1e-14  # a lead that counts as a tie
_CLEAR = 1.2 * TIE  # and one that `undominated` is sure to count
_NEXT_TO_NOTHING = 1e-30
_CAUTIOUS = 0.5  # the share of the gap that a proof tries to leave, unless the last one succeeded


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Robustness(Answer):
    """`state` is proved to be the only undominated one under any contamination up to `safe`.

    At `broken`, `rival` is at least as probable in the model `counterexample`; it is infinite if none was
    found. `state` is None if several states are left even without contamination.
    """

    query: str
    state: State | None
    safe: float
    broken: float
    rival: State | None
    exact: bool
    interrupted: bool = False
    notes: tuple[str, ...] = ()
    _counterexample: Callable[[], Any] | None = field(default=None, compare=False)

    @cached_property
    def counterexample(self) -> Any:
        """A Bayesian network, like a result's `argmin`, or None."""
        return self._counterexample and self._counterexample()

    def to_dict(self) -> dict[str, Any]:
        """As plain values for JSON. An infinite `broken` is None."""
        figures = {name: getattr(self, name) for name in ("query", "state", "safe", "broken", "rival")}
        return figures | {"broken": self.broken if self.broken <= 1 else None} | self._standing()

    def __repr__(self) -> str:
        safe, broken = (
            f"{figure(100 * weight, SIGNIFICANT)}%" for weight in (self.safe, min(self.broken, 1))
        )
        if self.state is None:
            finding = "no one state is ahead" if self.exact else "no one state is proved to be ahead"
        elif self.safe == 1:
            finding = f"{self.state} survives any contamination"
        elif self.exact or self.rival is None:
            finding = f"{self.state} survives a contamination of {safe}"
        else:
            finding = f"{self.state} survives a contamination of {safe}, but not one of {broken}"
        return f"{self.query}: {finding} ({self.status})"


@dataclass
class _Rival:
    state: int
    first_lead: float  # over it without contamination, or more
    safe: float = 0.0
    work: float = GLANCE
    stride: float = _CAUTIOUS
    beyond_proof: float = math.inf  # the least weight at which a proof failed that no work would help


@dataclass
class _Bracket:
    """Regula falsi with the Illinois rule, for the weight at which the lead over one rival is seen to end."""

    rival: _Rival
    work: float  # what it took to find a counterexample
    weights: list[float]  # one without a counterexample, and one with
    leads: list[float]
    last_side: int = 0

    @property
    def width(self) -> float:
        return min(self.weights[1], 1) - self.weights[0]

    def next_weight(self) -> float:
        (low, high), (above, below) = self.weights, self.leads
        if high > 1:
            return min(4 * low or 1 / 64, 1)
        share = min(max(above / (above - below), 0.01), 0.99) if below < 0 else 0.5
        return min(low + share * (high - low), high / 8 if self.last_side and not low else high)

    def narrow(self, weight: float, lead: float) -> None:
        side = int(lead <= _ROUNDING)
        self.weights[side], self.leads[side] = weight, lead
        if side == self.last_side:
            self.leads[1 - side] /= 2
        self.last_side = side


class _Breakdown:
    """The search for one state's limit. `lead` measures it against a rival, at a weight, with some work."""

    def __init__(self, lead: Callable[[int, float, float], Finding], rivals: list[_Rival]) -> None:
        self._lead, self._rivals = lead, sorted(rivals, key=lambda each: each.first_lead)
        self._bracket = _Bracket(self._rivals[0], GLANCE, [0.0, math.inf], [self._rivals[0].first_lead, -1.0])
        self.broken = math.inf
        self.breaker: int | None = None
        self.counterexample: Callable[[], Any] | None = None

    @property
    def safe(self) -> float:
        return min(rival.safe for rival in self._rivals)

    def step(self, tolerance: float) -> bool:
        """Whether there was anything left to do."""
        rival, bracket = min(self._rivals, key=lambda each: each.safe), self._bracket
        top = min(self.broken, *(each.beyond_proof for each in self._rivals))
        goal = min(top / (1 + 0.9 * tolerance), 1)
        if rival.safe >= min(top / (1 + tolerance), 1) or top < _NEXT_TO_NOTHING:
            return False
        if bracket.width > 0.05 * (min(self.broken, 1) - rival.safe):
            weight = bracket.next_weight()
            bracket.narrow(weight, self._try(bracket.rival, weight, bracket.work))
        elif top > 1 and rival.stride < _CAUTIOUS:
            self._prove(rival, 1.0)
        else:
            self._prove(rival, min(goal, min(top, 1) - rival.stride * (min(top, 1) - rival.safe)))
        return True

    def _prove(self, rival: _Rival, weight: float) -> None:
        """Success makes the next try bolder. Failure of a cautious one calls for more work."""
        lead = self._try(rival, weight, rival.work)
        if lead <= _ROUNDING:
            guess = rival.first_lead * (1 - rival.safe / weight)
            self._bracket = _Bracket(rival, rival.work, [rival.safe, weight], [guess, lead])
        elif rival.safe < weight < rival.beyond_proof and rival.stride == _CAUTIOUS:
            rival.work = more_work(rival.work)
        rival.stride = 0.3 * rival.stride if rival.safe >= weight else _CAUTIOUS

    def _try(self, rival: _Rival, weight: float, work: float) -> float:
        """Records what one search shows, and returns the least lead that it found."""
        found, final = finding = self._lead(rival.state, weight, work)
        lead = finding.attained(LOWER)
        if lead <= _ROUNDING:
            self.broken, self.breaker = weight, rival.state
            self.counterexample = partial(getattr, found, "argmin")
        elif found.outer[0] > _CLEAR:
            rival.safe = max(rival.safe, weight)
        elif final:
            first, rival.beyond_proof = rival.beyond_proof > 1, min(rival.beyond_proof, weight)
            if first and weight < 1:  # it may have hit the limit itself, so that a little more breaks it
                self._try(rival, min(weight * (1 + 0.05 * EXACT), 1), work)
        pass_on_interrupt(found)
        return lead


def robustness(
    nodes: Nodes,
    variable: Name,
    given: Any,
    variables: Name | Iterable[Name] | None,
    tolerance: float,
    settings: Settings,
) -> Robustness:
    if isinstance(tolerance, bool) or not (isinstance(tolerance, Real) and EXACT <= tolerance < 1):
        raise InputError(
            f"tolerance must be a share from {EXACT:g} to below 1, such as 0.01, not {tolerance!r}"
        )
    states, evidence, stop = nodes.named(variable).states, Evidence(nodes, given), Stop(settings.deadline)
    read = set(evidence.nodes.ancestors([variable, *evidence.observed]))
    widened = [name for name in nodes.listed(variables) if name in read]
    nodes.require_separate(widened)
    contest = decided(nodes, evidence, variable, "maximality", settings, stop)
    first = contest.answer(stop, evidence.about(variable))
    answer = partial(Robustness, query=first.query, rival=None)
    if len(first) > 1:
        several = len(first) - len(first.doubtful) > 1
        notes = (f"Even without contamination, the undominated states are {first!r}.", *stop.notes(several))
        broken = 0.0 if several else math.inf
        return answer(
            state=None, safe=0.0, broken=broken, exact=several, interrupted=stop.interrupted, notes=notes
        )
    if variable in evidence.observed or len(states) == 1:
        return answer(state=first[0], safe=1.0, broken=math.inf, exact=True)
    (leader,), centre = contest.kept, contest.centre

    def lead(rival: int, weight: float, work: float) -> Finding:
        settings.deadline.check("contaminating")
        wider = nodes.contaminated(weight, widened)
        means = means_of(wider, Evidence(wider, given), variable, settings)
        return means.search(
            difference(len(states), leader, rival), LOWER, 1.1 * _CLEAR, work, settings.deadline
        )

    leads = [1.0] * len(states) if centre is None else (centre[leader] - centre).tolist()
    search = _Breakdown(lead, [_Rival(*pair) for pair in enumerate(leads) if pair[0] != leader])
    with stop.caught():
        while search.step(tolerance):
            progress.info("safe at %.6g, broken at %.6g", search.safe, search.broken)
    safe, broken = float(search.safe), float(search.broken)
    return answer(
        state=first[0],
        safe=safe,
        broken=broken,
        rival=None if search.breaker is None else states[search.breaker],
        exact=safe == 1 or broken <= safe * (1 + EXACT),
        interrupted=stop.interrupted,
        notes=stop.notes(safe == 1 or broken <= safe * (1 + tolerance)),
        _counterexample=search.counterexample,
    )
