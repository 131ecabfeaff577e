"""Credal networks: their structure, their local sets, and the queries that they answer."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from credalnet import limits
from credalnet.arrays import Floats, numbers
from credalnet.errors import InputError
from credalnet.inference import Asker
from credalnet.limits import DEFAULT_SECONDS, require_at_most
from credalnet.member import Member
from credalnet.names import Name, State, unknown
from credalnet.nodes import Nodes, assignment_text, by_configuration
from credalnet.result import Bounds, warn_about
from credalnet.rows import Rows
from credalnet.sets import CredalSet, contamination, distributions, not_distributions


class CredalNetwork:
    """A Bayesian network whose tables are only known to lie in polytopes.

    >>> network = CredalNetwork()
    >>> network.add("Rain", ["yes", "no"], lower=[0.2, 0.7], upper=[0.3, 0.8])
    >>> network.add("Wet", ["yes", "no"], parents=["Rain"], table=[[0.9, 0.1], [0.1, 0.9]])
    >>> network.bounds({"Wet": "yes"})
    P(Wet=yes) = [0.26, 0.34] (exact)
    """

    def __init__(self, *, _nodes: Nodes | None = None) -> None:
        self._nodes = Nodes() if _nodes is None else _nodes

    def add(
        self,
        name: Name,
        states: int | Iterable[State],
        *,
        parents: Sequence[Name] = (),
        sets: CredalSet | Sequence[Any] | Mapping[Any, Any] | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        table: ArrayLike | None = None,
        tables: ArrayLike | None = None,
    ) -> None:
        """Adds a variable after its parents. Arrays have the axes `(*parents, name)`. Give one of:

        - `sets`: a `CredalSet`, or its vertices, for each parent configuration: keyed by the parents'
          states, or listed with the last parent fastest;
        - `lower` and `upper`: an interval for each probability;
        - `table`: precise probabilities;
        - `tables`: whole tables, of which a model picks one or a mixture (an extensive specification).
        """
        if name in self._nodes:
            raise InputError(f"the variable {name!r} is already in the network; give each a name of its own")
        parents = (parents,) if isinstance(parents, str | int) else tuple(parents)
        if len(set(parents)) < len(parents):
            raise InputError(f"the variable {name!r} lists a parent twice; list each once")
        for parent in parents:
            if parent not in self._nodes:
                raise InputError(f"{unknown(f'parent of {name!r}', parent, self._nodes)} (add parents first)")
        own = _state_names(name, states)
        shape = (*(len(self.states(parent)) for parent in parents), len(own))
        advice = "give it fewer parents or states"
        require_at_most(len(parents), limits.MAX_PARENTS, f"the number of parents of {name!r}", advice)
        require_at_most(
            math.prod(shape), limits.MAX_TABLE_CELLS, f"the size of the table of {name!r}", advice
        )
        if sum(form is not None for form in (sets, lower, table, tables)) != 1 or (lower is None) != (
            upper is None
        ):
            raise InputError(f"give {name!r} exactly one of: sets, lower with upper, table, or tables")

        if tables is not None:
            whole = distributions(_shaped(name, tables, shape, stacked=True), f"a table of {name!r}")
            whole.flags.writeable = False
            self._nodes.add(name, own, parents, whole)
            return

        def checked(row: int, build: Callable[..., CredalSet], *arguments: Any) -> CredalSet:
            try:
                built = build(*arguments)
                if built.size != len(own):
                    raise InputError(f"the set is over {built.size} states; it needs {len(own)}")
            except InputError as error:
                states = zip(parents, np.unravel_index(row, shape[:-1]), strict=True)
                given = assignment_text({parent: self.states(parent)[state] for parent, state in states})
                raise type(error)(f"variable {name!r}{' given ' + given if given else ''}: {error}") from None
            return built

        if sets is not None:
            listed = self._listed(name, parents, sets)
            rows = Rows.of([checked(row, _as_set, each) for row, each in enumerate(listed)])
        elif table is not None:
            values = _shaped(name, table, shape).reshape(-1, len(own))
            for row in not_distributions(values).nonzero()[0].tolist():
                checked(row, _as_set, values[row])
            rows = Rows.precise(distributions(values, f"the table of {name!r}"))
        else:
            low, high = (_shaped(name, end, shape).reshape(-1, len(own)) for end in (lower, upper))
            rows = Rows.within(low, high, lambda at: checked(at, CredalSet.from_intervals, low[at], high[at]))
        self._nodes.add(name, own, parents, rows)

    @property
    def variables(self) -> tuple[Name, ...]:
        """In the order of addition, so parents come first."""
        return tuple(self._nodes)

    def states(self, variable: Name) -> tuple[State, ...]:
        return self._nodes.named(variable).states

    def parents(self, variable: Name) -> tuple[Name, ...]:
        return self._nodes.named(variable).parents

    def is_extensive(self, variable: Name) -> bool:
        return self._nodes.named(variable).tables is not None

    def sets(self, variable: Name) -> dict[tuple[State, ...], CredalSet]:
        """A separately specified variable's set for each parent configuration, last parent fastest."""
        node = self._nodes.named(variable)
        if node.rows is None:
            raise InputError(f"{variable!r} is extensively specified, so its rows have no sets; use tables()")
        return dict(zip(self._configurations(node.parents), node.rows.sets, strict=True))

    def tables(self, variable: Name) -> Floats:
        """An extensively specified variable's tables, with the axes `(table, *parents, variable)`."""
        tables = self._nodes.named(variable).tables
        if tables is None:
            raise InputError(f"{variable!r} is separately specified, so it has no list of tables; use sets()")
        return tables

    def contaminated(self, epsilon: float) -> CredalNetwork:
        """This network with each row mixed, at weight `epsilon`, with any distribution at all."""
        epsilon, widened = contamination(epsilon), Nodes()
        for name, node in self._nodes.items():
            if node.rows is None:
                raise InputError(f"{name!r} is extensively specified; only separate rows can be contaminated")
            widened.add(name, node.states, node.parents, node.rows.contaminated(epsilon))
        return CredalNetwork(_nodes=widened)

    def bounds(
        self,
        target: Mapping[Any, Any],
        given: Mapping[Any, Any] | None = None,
        *,
        method: str = "auto",
        time_limit: float | None = DEFAULT_SECONDS,
        seed: int = 0,
    ) -> Bounds:
        """Bounds on the probability that every variable of `target` has its state, given the evidence."""
        return warn_about(self._asker(given, method, time_limit, seed).probability(target))

    def marginal(
        self,
        variable: Name,
        given: Mapping[Any, Any] | None = None,
        *,
        method: str = "auto",
        time_limit: float | None = DEFAULT_SECONDS,
        seed: int = 0,
    ) -> dict[State, Bounds]:
        """Bounds for every state of a variable. The time limit is for them all."""
        answers, inexact = self._asker(given, method, time_limit, seed).marginals([variable])
        for answer in inexact:
            warn_about(answer)
        return answers[variable]

    def marginals(
        self,
        given: Mapping[Any, Any] | None = None,
        *,
        method: str = "auto",
        time_limit: float | None = DEFAULT_SECONDS,
        seed: int = 0,
    ) -> dict[Name, dict[State, Bounds]]:
        """`marginal` for every variable. On a precise network or a binary polytree they all take one pass."""
        answers, inexact = self._asker(given, method, time_limit, seed).marginals(None)
        for answer in inexact:
            warn_about(answer)
        return answers

    def expectation(
        self,
        variables: Name | list[Name],
        values: ArrayLike | Mapping[Any, float] | Callable[..., float] | None = None,
        given: Mapping[Any, Any] | None = None,
        *,
        method: str = "auto",
        time_limit: float | None = DEFAULT_SECONDS,
        seed: int = 0,
    ) -> Bounds:
        """Bounds on the expectation of a function of one variable, or of a list of them.

        `values` is an array with one axis a variable, or a mapping or a function of their states. Without it,
        the states of one variable are the values.
        """
        return warn_about(self._asker(given, method, time_limit, seed).expectation(variables, values))

    def undominated(
        self,
        variable: Name,
        given: Mapping[Any, Any] | None = None,
        *,
        criterion: str = "maximality",
        method: str = "auto",
        time_limit: float | None = DEFAULT_SECONDS,
        seed: int = 0,
    ) -> list[State]:
        """Credal classification: the states that no other is proved to beat.

        By "maximality" a state is beaten by one that is more probable in every model; by "interval",
        by one whose lower probability exceeds its upper one.
        """
        return self._asker(given, method, time_limit, seed).undominated(variable, criterion)

    def _asker(self, given: Mapping[Any, Any] | None, method: str, seconds: float | None, seed: int) -> Asker:
        return Asker(self._nodes, partial(Member, self._nodes), given, method, seconds, seed)

    def _configurations(self, parents: Sequence[Name]) -> Iterable[tuple[State, ...]]:
        return itertools.product(*map(self.states, parents))

    def _listed(self, name: Name, parents: tuple[Name, ...], sets: Any) -> list[Any]:
        configurations = list(self._configurations(parents))
        if isinstance(sets, Mapping):
            keyed = by_configuration(sets, configurations, f"parent configuration of {name!r}")
            return list(keyed)
        listed = list(sets) if isinstance(sets, Iterable) else [sets]
        if not parents and len(listed) > 1 and not isinstance(listed[0], CredalSet):
            return [listed]  # the vertices of a root's one set
        if len(listed) != len(configurations):
            raise InputError(
                f"{name!r} needs {len(configurations)} sets, one for each parent configuration, "
                f"not {len(listed)}"
            )
        return listed

    def __repr__(self) -> str:
        arcs = sum(len(node.parents) for node in self._nodes.values())
        return f"<CredalNetwork with {len(self._nodes)} variables and {arcs} arcs>"


def _as_set(row: Any) -> CredalSet:
    return row if isinstance(row, CredalSet) else CredalSet.from_vertices(row)


def _state_names(name: Name, states: int | Iterable[State]) -> tuple[State, ...]:
    if isinstance(states, str) or not isinstance(states, Integral | Iterable):
        raise InputError(f"the states of {name!r} must be a number of states or a list of their names")
    listed = tuple(states) if isinstance(states, Iterable) else range(states)
    require_at_most(len(listed), limits.MAX_HIDDEN_STATES, f"the number of states of {name!r}", "merge some")
    if not listed or len(set(listed)) < len(listed):
        raise InputError(f"{name!r} needs at least one state, and no state twice")
    return tuple(listed)


def _shaped(name: Name, values: Any, shape: tuple[int, ...], *, stacked: bool = False) -> Floats:
    array = numbers(values, f"the probabilities of {name!r}")
    found = array.shape[1:] if stacked else array.shape
    if found not in (shape, (math.prod(shape[:-1]), shape[-1])):
        raise InputError(f"a table of {name!r} has the shape {found}; its parents and states need {shape}")
    return np.reshape(array, (-1, *shape) if stacked else shape)
