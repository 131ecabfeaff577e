"""Credal networks: their structure, their local sets, and the queries that they answer."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from credalnet.arrays import Floats
from credalnet.errors import InputError
from credalnet.inference import Asker
from credalnet.inference.one_end import Settings
from credalnet.limits import DEFAULT_SECONDS
from credalnet.local_sets import local_sets, parent_states, state_names
from credalnet.member import Member
from credalnet.names import Name, State
from credalnet.nodes import Nodes
from credalnet.questions.answer import warn_unless
from credalnet.questions.classification import Classification, classify
from credalnet.questions.dominance import Undominated, undominated
from credalnet.questions.explanation import Explanation, most_probable
from credalnet.questions.influences import Influences
from credalnet.questions.robustness import Robustness, robustness
from credalnet.result import EXACT, Bounds, warn_about
from credalnet.sets import CredalSet

if TYPE_CHECKING:
    import pandas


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
        self._influences: Influences | None = None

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
        given, named = parent_states(self._nodes, name, parents), state_names(name, states)
        local = local_sets(name, len(named), given, sets, lower, upper, table, tables)
        self._nodes.add(name, named, tuple(given), local)
        self._influences = None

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
        configurations = itertools.product(*map(self.states, node.parents))
        return dict(zip(configurations, node.rows.sets, strict=True))

    def tables(self, variable: Name) -> Floats:
        """An extensively specified variable's tables, with the axes `(table, *parents, variable)`."""
        tables = self._nodes.named(variable).tables
        if tables is None:
            raise InputError(f"{variable!r} is separately specified, so it has no list of tables; use sets()")
        return tables

    def intervals(self, variable: Name) -> tuple[Floats, Floats]:
        """The least and the greatest value of each probability, with the axes `(*parents, variable)`."""
        return self._nodes.named(variable).intervals()

    def table(self, variable: Name) -> Floats:
        """A precise variable's probabilities, with the axes `(*parents, variable)`."""
        lower, upper = self.intervals(variable)
        if (upper - lower > 1e-12 * upper).any():
            raise InputError(f"{variable!r} has more than one table; use intervals() or sets()")
        return upper

    def contaminated(self, epsilon: float, variables: Name | Iterable[Name] | None = None) -> CredalNetwork:
        """A new network with each row mixed, at weight `epsilon`, with any distribution at all.

        With `variables`, only their tables are.
        """
        return CredalNetwork(_nodes=self._nodes.contaminated(epsilon, self._nodes.listed(variables)))

    def replaced(
        self,
        name: Name,
        states: int | Iterable[State] | None = None,
        *,
        parents: Sequence[Name] | None = None,
        sets: CredalSet | Sequence[Any] | Mapping[Any, Any] | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        table: ArrayLike | None = None,
        tables: ArrayLike | None = None,
    ) -> CredalNetwork:
        """A new network with another table for one variable, given as to `add`.

        Its states and parents stay unless they are given.
        """
        node = self._nodes.named(name)
        given = parent_states(self._nodes, name, node.parents if parents is None else parents)
        named = node.states if states is None else state_names(name, states)
        local = local_sets(name, len(named), given, sets, lower, upper, table, tables)
        return CredalNetwork(_nodes=self._nodes.replaced(name, named, tuple(given), local))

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
    ) -> Undominated:
        """Credal classification: the states that no other is proved to beat.

        By "maximality" a state is beaten by one that is more probable in every model; by "interval",
        by one whose lower probability exceeds its upper one.
        """
        found = undominated(
            self._nodes, variable, given, criterion, Settings.checked(method, time_limit, seed)
        )
        warn_unless(found.exact, found)
        return found

    def classify(
        self,
        variable: Name,
        cases: object,
        *,
        criterion: str = "maximality",
        method: str = "auto",
        time_limit: float | None = DEFAULT_SECONDS,
        seed: int = 0,
        missing: Iterable[State] = (),
        encoding: str | None = None,
        sheet: str | None = None,
        decimal: str | None = None,
    ) -> Classification:
        """`undominated` for each row of a table, or each evidence in a list, within one time limit.

        An empty cell is unobserved. The column of `variable` is no evidence: it holds the true states, for
        the measures of accuracy. The last four options are those of `read_table`.
        """
        reading = {"missing": missing, "encoding": encoding, "sheet": sheet, "decimal": decimal}
        settings = Settings.checked(method, time_limit, seed)
        found = classify(self._nodes, variable, cases, criterion, settings, **reading)
        doubtful = sum(not each.exact for each in found)
        warn_unless(found.exact, f"in {doubtful:,} of the cases, a state that is listed may yet be dominated")
        return found

    def robustness(
        self,
        variable: Name,
        given: Mapping[Any, Any] | None = None,
        *,
        variables: Name | Iterable[Name] | None = None,
        tolerance: float = EXACT,
        method: str = "auto",
        time_limit: float | None = DEFAULT_SECONDS,
        seed: int = 0,
    ) -> Robustness:
        """The largest contamination under which one state of `variable` stays the only undominated one.

        With `variables`, only their tables are contaminated. The search stops once `broken` exceeds `safe`
        by no more than the share `tolerance`.
        """
        settings = Settings.checked(method, time_limit, seed)
        found = robustness(self._nodes, variable, given, variables, tolerance, settings)
        warn_unless(found.exact or found.broken <= found.safe * (1 + tolerance), found)
        return found

    def most_probable(
        self,
        variables: Name | Iterable[Name] | None = None,
        given: Mapping[Any, Any] | None = None,
        *,
        criterion: str = "maximax",
        method: str = "auto",
        time_limit: float | None = DEFAULT_SECONDS,
        seed: int = 0,
    ) -> Explanation:
        """The states with the greatest upper ("maximax") or lower ("maximin") probability with the evidence.

        Without `variables`, those of all unobserved ones. The others are summed out.
        """
        settings = Settings.checked(method, time_limit, seed)
        found = most_probable(self._nodes, variables, given, criterion, settings)
        warn_unless(found.exact, found.value_text())
        return found

    def influences(
        self,
        target: Mapping[Any, Any],
        given: Mapping[Any, Any] | None = None,
        *,
        time_limit: float | None = DEFAULT_SECONDS,
    ) -> pandas.DataFrame:
        """For each row of each table, the range of a probability when that row alone moves through its set.

        The other rows stay at one model: the network before any contamination, and the centre of any set
        that it had. The frame has `variable`, `parents` (their states), `lower`, `upper` and `row` (as
        text), with the widest range first. Its `attrs` hold the `query` and its `value` in that model.
        """
        self._influences = self._influences or Influences(self._nodes)
        return self._influences.frame(target, given, time_limit)

    def _asker(self, given: Mapping[Any, Any] | None, method: str, seconds: float | None, seed: int) -> Asker:
        return Asker(self._nodes, partial(Member, self._nodes), given, method, seconds, seed)

    def __repr__(self) -> str:
        arcs = sum(len(node.parents) for node in self._nodes.values())
        return f"<CredalNetwork with {len(self._nodes)} variables and {arcs} arcs>"
