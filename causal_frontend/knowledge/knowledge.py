"""The one form of a study: its model, tables, rows and assumptions, each read once."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import InitVar, dataclass, replace
from functools import cached_property

from causal_frontend.data.covariates import Covariates
from causal_frontend.data.grids import Grid, Use, grid_for, note_uses
from causal_frontend.data.people import People, people_in
from causal_frontend.data.samples import Sample, complete_part
from causal_frontend.knowledge.assumptions import Assumption, parsed
from causal_frontend.knowledge.components import Components
from causal_frontend.language.graph import Graph
from causal_frontend.language.query import Confounding, Expression, Monotone, Range, Statement
from causal_frontend.language.query_parser import parse_expression
from causal_frontend.models.equations import States
from causal_frontend.models.model import CausalModel
from credalnet import InputError
from credalnet.backend import Deadline


@dataclass(frozen=True, eq=False, kw_only=True)
class Knowledge:
    """A variable is discrete, numeric (with a `Range` for its states) or one of the `covariates`.

    `deadline` is for sorting the tables and the assumptions to the components.
    """

    model: CausalModel
    states: States
    ordered: frozenset[str]  # the variables whose states have a known order
    tables: Sequence[Sample]
    assumptions: tuple[Assumption, ...] = ()
    refit: bool = False
    bounds_poor_overlap: bool = False
    complete_cases: bool = False  # any rows with gaps were dropped
    notes: tuple[str, ...] = ()
    rows: People | None = None  # kept where the tables' counts do not say it all
    covariates: Covariates | None = None
    guessed: frozenset[str] = frozenset()  # the numeric outcomes whose range is that of the data
    deadline: InitVar[Deadline]

    def __post_init__(self, deadline: Deadline) -> None:
        if self.is_discrete:
            faults = (
                f"{sample.label or 'the table'} {'is selected' if sample.selected else 'has gaps'}"
                for sample in self.incomplete
            )
            vars(self)["components"] = Components(
                self.model.structure,
                self.states,
                self.samples,
                self.assumptions,
                deadline,
                next(faults, None),
            )

    @cached_property
    def components(self) -> Components:
        """Only a discrete study has them. `on` gives one."""
        raise InputError(
            f"this needs one table of counts, but {self.beyond_polytopes}; ask for bounds instead, or "
            "draw every variable in the graph and cut the numeric ones with bins (--bins)"
        )

    @property
    def graph(self) -> Graph:
        return self.model.structure.graph

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {variable: len(states) for variable, states in self.states.items()}

    @cached_property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Of the numeric outcomes and the numeric covariates."""
        return {name: (ends[0], ends[1]) for name, ends in self.states.items() if isinstance(ends, Range)}

    @cached_property
    def outcomes(self) -> list[str]:
        """The numeric ones."""
        return [name for name in self.ranges if name in self.graph.parents]

    @property
    def is_discrete(self) -> bool:
        return not (self.covariates or self.outcomes)

    @cached_property
    def samples(self) -> list[Sample]:
        """The tables that are complete, and the complete part of the others."""
        return [part for sample in self.tables if (part := complete_part(sample))]

    @property
    def incomplete(self) -> list[Sample]:
        return [sample for sample in self.tables if sample not in self.samples]

    @cached_property
    def people(self) -> People:
        return people_in(self.tables, self.graph.parents) if self.rows is None else self.rows

    @property
    def weighted(self) -> bool:
        return self.rows is not None and self.rows.weighted

    @property
    def is_simple_sample(self) -> bool:
        return self.rows is None or self.rows.is_simple

    @property
    def beyond_polytopes(self) -> str | None:
        """Why the components and their links are not all that is known, if they are not."""
        if self.covariates:
            return "the study has covariates"
        return f"{self.outcomes[0]!r} is numeric" if self.outcomes else self.components.beyond

    @cached_property
    def spoken(self) -> Graph:
        """The graph of all that a text may name, with each covariate as a node by itself."""
        if self.covariates is None:
            return self.graph
        return replace(self.graph, parents={**dict.fromkeys(self.covariates.names, ()), **self.graph.parents})

    def parse(self, query: str) -> Expression:
        return parse_expression(query, self.spoken, self.states, self.ordered, self._unsettable)

    def parse_assumptions(self, given: Iterable[object]) -> tuple[Assumption, ...]:
        return tuple(parsed(each, self.spoken, self.states, self.ordered, self._unsettable) for each in given)

    @property
    def _unsettable(self) -> tuple[str, ...]:
        return self.covariates.names if self.covariates else ()

    def under(self, assumptions: Iterable[Assumption], deadline: Deadline) -> "Knowledge":
        """The same study with these assumptions in place of its own."""
        return replace(self, assumptions=tuple(assumptions), deadline=deadline)

    @property
    def limits_confounding(self) -> bool:
        return any(isinstance(assumption, Confounding) for assumption in self.assumptions)

    def uses(self, query: Expression | None = None) -> dict[str, Use]:
        """What the assumptions and a query read of each numeric variable."""
        uses = {name: Use() for name in self.ranges}
        for assumption in self.assumptions:
            if isinstance(assumption, Statement):
                note_uses(assumption.expression, uses, assumed=True)
            elif isinstance(assumption, Monotone) and assumption.effect in uses:
                uses[assumption.effect].ranked = True
        if query is not None:
            note_uses(query, uses, assumed=False)
        for name, use in uses.items():
            if use.compared and use.mean:
                raise InputError(
                    f"the mean of {name!r} and a comparison of its values cannot be bounded together; "
                    "ask for each on its own, or cut it with bins (--bins)"
                )
        return uses

    def grids(self, uses: Mapping[str, Use]) -> dict[str, Grid]:
        """The coarsest that serve."""
        return {name: grid_for(uses[name], ends) for name, ends in self.ranges.items()}

    def states_on(self, grids: Mapping[str, Grid]) -> dict[str, tuple]:
        return {**self.states, **{name: grid.states for name, grid in grids.items()}}

    def on(self, grids: Mapping[str, Grid], tables: Sequence[Sample], deadline: Deadline) -> "Knowledge":
        """A discrete study of these tables, in which the numeric outcomes have the grids' states."""
        states = self.states_on(grids)
        return replace(self, states=states, tables=tables, rows=None, covariates=None, deadline=deadline)

    def require_a_sample(self) -> None:
        if not self.tables:
            raise InputError("there is no table, so there is no sampling error", "leave out confidence")
        for sample in () if self.weighted else self.tables:
            if not sample.counts.whole_counts:
                raise InputError(
                    "confidence needs counts of individuals, but the weights of "
                    f"{sample.label or 'the data'} "
                    "are not whole numbers; give the raw counts, name a column of sampling weights in "
                    "weights "
                    "(--weights), or leave out confidence"
                )
