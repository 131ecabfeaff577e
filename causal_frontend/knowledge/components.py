"""Samples and assumptions sorted by component: tested, refitted if need be, or widened for sampling error."""

import copy
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from causal_frontend.data.samples import Sample, unrecorded_inputs
from causal_frontend.errors import ContradictionError, IncompatibleDataError
from causal_frontend.knowledge.assumptions import (
    Assumption,
    Tabulated,
    monotone_constraints,
    monotone_statement,
)
from causal_frontend.knowledge.component import Component, Constraint, Space
from causal_frontend.knowledge.confidence import frequencies_of, widened
from causal_frontend.knowledge.confounding import ConfoundingLink, earlier_members, statements_for
from causal_frontend.knowledge.fit import Misfit, settle
from causal_frontend.knowledge.frequencies import levels_of
from causal_frontend.knowledge.links import Link, Members, experiment_link, statement_link
from causal_frontend.language.query import Confounding, Monotone, Statement
from causal_frontend.models.equations import States
from causal_frontend.models.structure import Structure
from causal_frontend.notes import Unconfirmed
from causal_frontend.polytopes.responses import Responses
from causal_frontend.polytopes.worlds import Layout
from credalnet import InputError
from credalnet.backend import Deadline, Ints

_ARBITRARY_FIT = Unconfirmed(
    "The refit moved one component where it could as well have moved another, so the bounds are only "
    "estimates."
)


@dataclass
class Fit:
    """Components that each have at least one model, once their hidden causes are merged."""

    components: dict[Members, Component]
    misfits: dict[Members, Misfit] = field(default_factory=dict)
    targets: list[Members | None] = field(default_factory=list)  # of each link
    notes: list[str] = field(default_factory=list)
    clash: IncompatibleDataError | None = None  # with a link, which is then left out; noise may explain it


@dataclass
class _Pile:
    samples: list[tuple[Sample, Members]] = field(default_factory=list)
    constraints: list[Constraint] = field(default_factory=list)
    mechanisms: list[tuple[str, Ints]] = field(default_factory=list)


class Components(Mapping[Members, Component]):
    """Builds a component when it is first asked for, as one that no query needs may be far too large."""

    def __init__(
        self,
        structure: Structure,
        states: States,
        samples: Sequence[Sample],
        assumptions: Sequence[Assumption],
        deadline: Deadline,
        incomplete: str | None = None,
    ) -> None:
        """`samples` are complete. `incomplete` says why they are not all the data, if they are not."""
        self._structure, self._graph, self._states = structure, structure.graph, states
        self._sizes = {variable: len(labels) for variable, labels in states.items()}
        self._piles = {members: _Pile() for members in self._graph.components()}
        self._pile_of = {variable: pile for members, pile in self._piles.items() for variable in members}
        self._built: dict[Members, Component] = {}
        self.statements: list[Statement] = []
        """Those that are not linear."""
        self.confounding: list[ConfoundingLink] = []
        links = [link for sample in samples for link in self._add_sample(sample, deadline)]
        links += [link for assumption in assumptions for link in self._add_assumption(assumption, deadline)]
        nonlinear = (f"the assumption {statement.text!r} is not linear" for statement in self.statements)
        self.beyond = incomplete or next(nonlinear, None)
        """Why the polytopes and the links are not all that is known, if they are not."""
        self._fits: dict[tuple[bool, frozenset[Members] | None], Fit] = {}
        self.links: list[Link | ConfoundingLink] = [link for link in links if len(link.components) > 1]
        """Those that lean on the data of other components or their own, and so wait for the fit."""
        self.links += self.confounding
        self.mechanisms = [each for pile in self._piles.values() for each in pile.mechanisms]
        self._built = {members: self[members] for members, pile in self._piles.items() if pile.mechanisms}
        for link in links:
            if len(link.components) == 1:
                (members,) = link.components
                self._built[members] = link.applied(members, self[members], {}, deadline)

    def __iter__(self) -> Iterator[Members]:
        return iter(self._piles)

    def __len__(self) -> int:
        return len(self._piles)

    def __contains__(self, members: object) -> bool:
        return members in self._piles

    def __getitem__(self, members: Members) -> Component:
        return self._built.get(members) or self._built.setdefault(members, self._component(members))

    def _component(self, members: Members) -> Component:
        pile, sizes = self._piles[members], self._sizes
        responses = Responses(self._graph, members, sizes, self._structure.joint_tables(members))
        for variable, table in pile.mechanisms:
            if not responses.restrict({variable: table}):
                raise ContradictionError(
                    f"no listed mechanism of {variable!r} is otherwise allowed; list one that is"
                )
        levels = [level for sample, district in pile.samples for level in levels_of(sample, district, sizes)]
        causes = self._structure.causes(members)
        return Component(members, causes, responses, sizes, levels, assumptions=pile.constraints)

    def _add_sample(self, sample: Sample, deadline: Deadline) -> Iterator[Link]:
        for members in sample.graph.components():
            if members[0] in sample.do:
                continue
            deadline.check("counting the data")
            if unrecorded := unrecorded_inputs(sample.graph, members, self._graph):
                levels = list(levels_of(sample, members, self._sizes))
                yield experiment_link(levels, unrecorded, self._graph, self._sizes, deadline)
            else:
                self._pile_of[members[0]].samples.append((sample, members))

    def _add_assumption(self, assumption: Assumption, deadline: Deadline) -> Iterator[Link]:
        if (
            isinstance(assumption, Monotone)
            and assumption.cause not in self._graph.parents[assumption.effect]
        ):
            assumption = monotone_statement(assumption, self._sizes)
        if isinstance(assumption, Confounding):
            if earlier_members(assumption, self._graph) is None:
                self.statements += statements_for(assumption, self._graph, self._sizes)
            else:
                self.confounding.append(ConfoundingLink(assumption, self._graph, self._sizes))
        elif isinstance(assumption, Tabulated):
            table = assumption.table_in(self._graph, self._sizes)
            self._pile_of[assumption.variable].mechanisms.append((assumption.variable, table))
        elif isinstance(assumption, Monotone):
            self._pile_of[assumption.effect].constraints += monotone_constraints(
                assumption, self._graph, self._sizes
            )
        elif link := statement_link(assumption, self._graph, self._states, deadline):
            yield link
        else:
            self.statements.append(assumption)

    def replacing(self, components: Mapping[Members, Component]) -> "Components":
        """With some other components, which are yet to be tested."""
        other = copy.copy(self)
        vars(other).update(_built={**self._built, **components}, _fits={})
        return other

    def fit(
        self,
        deadline: Deadline,
        *,
        refit: bool,
        spaces: Mapping[Members, Space] | None = None,
        may_clash: bool = False,
        only: Collection[Members] | None = None,
        partly: bool = False,
    ) -> Fit:
        """Tests every component, or `only` some and those in links. `spaces` are polytopes that exist anyway.

        With `partly`, the caller sees to the rest: `beyond`, and links without a target.
        """
        key = refit, None if only is None or len(only) == len(self) else frozenset(only)
        if key not in self._fits:
            self._fits[key] = self._fit(deadline, refit, spaces or {}, key[1])
        fit = self._fits[key]
        if fit.clash and not may_clash:
            raise fit.clash
        spanning = (
            link.spanning for link, target in zip(self.links, fit.targets, strict=True) if target is None
        )
        if not partly and (reason := self.beyond or next(spanning, None)):
            raise InputError(
                f"this needs a polytope for each component, but {reason}; ask for bounds instead"
            )
        return fit

    def _fit(
        self,
        deadline: Deadline,
        refit: bool,
        spaces: Mapping[Members, Space],
        only: frozenset[Members] | None,
    ) -> Fit:
        linked_in = {members for link in self.links for members in link.components}
        fit = Fit({m: self[m] for m in self if only is None or m in only | linked_in})

        def test(component: Component, space: Space | None) -> None:
            space = space or component.space([], deadline)
            fit.components[component.members], misfit = settle(
                component, space, self._states, deadline, refit=refit
            )
            if misfit is not None:
                fit.misfits[component.members] = misfit

        for members, component in list(fit.components.items()):
            if not component.unconstrained:
                test(component, spaces.get(members))
        fit.targets = [link.target(fit.components, deadline) for link in self.links]
        alone = dict(fit.components)
        linked = self._linked(fit.targets, fit.components, deadline)
        leaned_on = {
            m
            for link, target in zip(self.links, fit.targets, strict=True)
            for m in link.components
            if target not in (m, None)
        }
        held = ", ".join(str(self[members]) for members in sorted(leaned_on))
        for members, component in linked.items():
            try:
                test(component, None)
            except (ContradictionError, IncompatibleDataError) as error:
                if isinstance(error, IncompatibleDataError) and error.statistic != math.inf:
                    raise
                fit.clash = IncompatibleDataError(
                    f"no model of {component} fits the experiments and assumptions if the frequencies of "
                    f"{held} are taken as certain",
                    members,
                    remedy="an empty cell can cause this, so allow for sampling error with confidence "
                    "(--confidence), or revise the model",
                )
            if members in fit.misfits and members in leaned_on:
                raise InputError(
                    f"{component} cannot be refitted: experiments or assumptions tie it to other components "
                    "both ways, so the fit is not concave; record more columns, or drop an assumption"
                )
        if fit.misfits.keys() & (leaned_on | linked.keys()):
            fit.notes.append(f"In the refit, {held} kept the probabilities that best fit its own data.")
        if any(
            target in fit.misfits and isinstance(link, Link) and link.is_arbitrary(alone, deadline)
            for link, target in zip(self.links, fit.targets, strict=True)
        ):
            fit.notes.append(_ARBITRARY_FIT)
        return fit

    def _linked(
        self, targets: Sequence[Members | None], others: Mapping[Members, Component], deadline: Deadline
    ) -> dict[Members, Component]:
        linked: dict[Members, Component] = {}
        for link, target in zip(self.links, targets, strict=True):
            if target is not None:
                linked[target] = link.applied(target, linked.get(target, self[target]), others, deadline)
        return linked

    def widened(
        self, fit: Fit, layout: Layout, confidence: float, deadline: Deadline
    ) -> dict[Members, Component]:
        """The components, with confidence intervals for the frequencies that a query depends on."""
        targets = [target if target in layout.readings else None for target in fit.targets]
        involved = dict.fromkeys(
            m for link, t in zip(self.links, targets, strict=True) if t for m in link.components
        )
        # The contexts of a lone, unconstrained variable say nothing about each other.
        reads = {
            members: {response[:2] for event in layout.readings[members].events for response in event}
            if self[members].unconstrained and members not in involved
            else None
            for members in (*layout.readings, *involved)
        }
        complete = (
            fit.components | {m: self[m] for m in reads} | self._linked(targets, fit.components, deadline)
        )
        shares = {
            level: n for m, read in reads.items() for level, n in frequencies_of(complete[m], read).items()
        }
        rates = {level: (1 - confidence) * share / sum(shares.values()) for level, share in shares.items()}
        wide = {members: widened(self[members], rates, read) for members, read in reads.items()}
        self.require_models(wide, confidence, deadline)
        linked = {m: widened(c, rates, None) for m, c in self._linked(targets, wide, deadline).items()}
        self.require_models(linked, confidence, deadline)
        return fit.components | wide | linked

    def require_models(
        self, components: Mapping[Members, Component], confidence: float, deadline: Deadline
    ) -> None:
        for members, component in components.items():
            if not component.unconstrained and component.space([], deadline).polytope.is_empty(deadline):
                raise IncompatibleDataError(
                    f"the model cannot produce the data of component {component}, even anywhere within their "
                    f"{100 * confidence:g}% confidence intervals; revise the model",
                    members,
                )
