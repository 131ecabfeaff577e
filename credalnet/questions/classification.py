"""The undominated states for each case of a table, and how well they match the true ones."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from statistics import fmean
from typing import Any

import numpy as np

from credalnet.errors import DataWarning, ImpossibleEvidenceError, InputError
from credalnet.inference.evidence import Evidence
from credalnet.inference.one_end import GLANCE, Settings
from credalnet.names import Name, State
from credalnet.nodes import Nodes
from credalnet.questions.answer import Answer, Stop, progress
from credalnet.questions.dominance import Contest, Undominated, checked_criterion, play_out, require_possible
from credalnet.tables import find_state, read_rows
from credalnet.tables.states import UndeclaredStateError
from credalnet.tables.values import listed

MEASURES = ("determinacy", "single_accuracy", "set_accuracy", "set_size", "u65")
_IMPOSSIBLE = "The case has probability zero in every model, so no state is ruled out."


class Classification(list[Undominated], Answer):
    """The undominated states of each case in turn. `truths` has its true state, or None.

    The measures are Corani and Zaffalon's. One that no case counts towards is None.
    """

    def __init__(
        self,
        answers: Iterable[Undominated] = (),
        truths: Iterable[State | None] = (),
        notes: Iterable[str] = (),
    ) -> None:
        super().__init__(answers)
        self.truths = list(truths) or [None] * len(self)
        self.exact, self.interrupted = (
            all(each.exact for each in self),
            any(each.interrupted for each in self),
        )
        self.notes = tuple(dict.fromkeys([*notes, *(note for each in self for note in each.notes)]))

    @property
    def determinacy(self) -> float | None:
        """The share of cases that are left with one state."""
        return _mean(len(states) == 1 for states in self)

    @property
    def single_accuracy(self) -> float | None:
        """Among those, the share in which it is the true one."""
        return _mean(right for size, right in self._marked() if size == 1)

    @property
    def set_accuracy(self) -> float | None:
        """Among the others, the share whose states include the true one."""
        return _mean(right for size, right in self._marked() if size > 1)

    @property
    def set_size(self) -> float | None:
        """Their mean number of states."""
        return _mean(len(states) for states in self if len(states) > 1)

    @property
    def u65(self) -> float | None:
        """Utility-discounted accuracy, by which a right set of two scores 0.65 and a right state 1."""
        return _mean(right * (1.6 / size - 0.6 / size**2) for size, right in self._marked())

    def to_dict(self) -> dict[str, Any]:
        """As plain values for JSON."""
        cases = [each.to_dict() | {"truth": truth} for each, truth in zip(self, self.truths, strict=True)]
        return {name: getattr(self, name) for name in MEASURES} | self._standing() | {"cases": cases}

    def _marked(self) -> list[tuple[int, bool]]:
        pairs = zip(self, self.truths, strict=True)
        return [(len(states), truth in states) for states, truth in pairs if truth is not None]


def classify(
    nodes: Nodes, variable: Name, cases: Any, criterion: str, settings: Settings, **reading: Any
) -> Classification:
    states = nodes.named(variable).states
    checked_criterion(criterion)
    findings, notes = (
        _listed(cases) if isinstance(cases, list | tuple) else _read(nodes, variable, cases, reading)
    )
    known = [case.pop(variable, None) for case in findings]
    truths = [None if state is None else states[find_state(variable, states, state)] for state in known]
    evidence = [Evidence(nodes, case) for case in findings]

    # Cases share a contest if they agree on all that can matter to it.
    shared: dict[Hashable, Contest] = {}
    contests: list[Contest | None] = []
    # Only a table that rules a state out can make an observation of it impossible.
    observed = {name for each in evidence for name in each.observed if name in nodes}
    has_zeros = {name for name in observed if not nodes[name].intervals()[1].all()}
    precise = all(node.rows and node.rows.is_precise for node in nodes.values())
    stop, deadline = Stop(settings.deadline), settings.deadline
    with stop.caught():
        for each in evidence:
            deadline.check("classifying")
            progress.info("case %s of %s", f"{len(contests) + 1:,}", f"{len(evidence):,}")
            # A precise pass costs no more than finding what bears on it.
            key = (
                frozenset(each.observed.items())
                if precise and not each.sensors
                else each.bearing_on(variable)
            )
            contest = shared.get(key) or Contest(nodes, each, variable, criterion, settings)
            try:
                if key not in shared:
                    contest.play(GLANCE, deadline.share(min(1, 4 / (len(evidence) - len(contests)))))
                elif each.sensors or (has_zeros.intersection(each.observed) and not precise):
                    require_possible(each, settings)
                contests.append(shared.setdefault(key, contest))
            except ImpossibleEvidenceError:
                contests.append(None)
        play_out(list(shared.values()), GLANCE, deadline)

    unreached = Contest(nodes, Evidence(nodes, None), variable, criterion, settings)
    contests += [unreached] * (len(evidence) - len(contests))
    answers = [
        contest.answer(stop, each.about(variable))
        if contest
        else Undominated(states, query=each.about(variable), criterion=criterion, notes=(_IMPOSSIBLE,))
        for contest, each in zip(contests, evidence, strict=True)
    ]
    if impossible := [number for number, contest in enumerate(contests, 1) if contest is None]:
        message = (
            f"{len(impossible):,} of the cases have probability zero in every model, so all states are "
            f"listed for them; check case {listed(impossible)}"
        )
        warnings.warn(message, DataWarning, stacklevel=3)
    return Classification(answers, truths, notes)


def _listed(cases: Any) -> tuple[list[dict[Name, Any]], list[str]]:
    if not all(isinstance(case, Mapping) for case in cases):
        raise InputError("the cases are a table, or a list of mappings such as [{'Fever': 'high'}]")
    return [{name: finding for name, finding in case.items() if finding is not None} for case in cases], []


def _read(
    nodes: Nodes, variable: Name, cases: Any, reading: dict[str, Any]
) -> tuple[list[dict[Name, Any]], list[str]]:
    states = {name: node.states for name, node in nodes.items()}
    try:
        table = read_rows(cases, (), optional=nodes, states=states, keep_missing=True, **reading)
    except UndeclaredStateError as error:
        remedy = "correct or empty the cell, or list that state when learning the network (states, --states)"
        raise InputError(error.cause, remedy) from None
    if table.columns == (variable,):
        raise InputError(f"no column but {variable!r} is a variable of the network; check the header")
    named = [(name, states[name]) for name in table.columns]
    rows = np.column_stack([table.cells[name] for name in table.columns]).tolist()
    findings = [
        {name: each[code] for (name, each), code in zip(named, row, strict=True) if code >= 0} for row in rows
    ]
    unused = f"These columns are no variables of the network, and were not used: {listed(table.unread, 12)}."
    return findings, [unused] if table.unread else []


def _mean(values: Iterable[float]) -> float | None:
    return fmean(counted) if (counted := list(values)) else None
