"""All that a study knows, sorted by component: tested, refitted if need be, or widened for sampling error."""

import copy
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from causal_frontend.errors import ContradictionError, IncompatibleDataError
from causal_frontend.knowledge.assumptions import Assumption, parsed
from causal_frontend.knowledge.component import Component, Space
from causal_frontend.knowledge.confidence import frequencies_of, widened
from causal_frontend.knowledge.constant_columns import constant_notes
from causal_frontend.knowledge.fit import Misfit, settle
from causal_frontend.knowledge.frequencies import Sample, complete_part
from causal_frontend.knowledge.linear import Link, Members
from causal_frontend.knowledge.missing_arrows import dependence_note
from causal_frontend.knowledge.sorting import Sorted
from causal_frontend.language.query import Compound, Query
from causal_frontend.language.query_parser import parse_query
from causal_frontend.models.equations import States
from causal_frontend.models.model import CausalModel
from causal_frontend.options import InputOptions, listed
from causal_frontend.polytopes.worlds import Layout
from credalnet import InputError
from credalnet.limits import Deadline


@dataclass
class Fit:
    """Components that each have at least one model, once their hidden causes are merged."""

    components: dict[Members, Component]
    misfits: dict[Members, Misfit] = field(default_factory=dict)
    targets: list[Members | None] = field(default_factory=list)  # of each link
    notes: list[str] = field(default_factory=list)
    clash: IncompatibleDataError | None = None  # with a link, which is then left out; noise may explain it


class Knowledge:
    """`samples` has the `tables` that are complete, and the complete part of the `incomplete` ones."""

    def __init__(
        self,
        model: CausalModel,
        states: States,
        ordered: frozenset[str],
        samples: Sequence[Sample],
        options: InputOptions,
        deadline: Deadline,
    ) -> None:
        self.model, self.graph, self.states, self.ordered = model, model.structure.graph, states, ordered
        self.sizes = sizes = {variable: len(own) for variable, own in states.items()}
        self.tables = tuple(samples)
        self.samples = [part for sample in samples if (part := complete_part(sample))]
        self.incomplete = [sample for sample in samples if sample not in self.samples]
        self.refit = options.on_incompatible == "nearest"
        self.doubts = [note for sample in self.samples if (note := dependence_note(sample, sizes, deadline))]
        self.doubts += [note for sample in samples for note in constant_notes(sample)]
        self.notes = [*(note for sample in samples for note in sample.counts.notes), *self.doubts]
        self.adopt(listed(options.assume), deadline)

    def adopt(self, assumed: Iterable[object], deadline: Deadline) -> None:
        self.assumed = tuple(assumed)
        self.assumptions: list[Assumption] = [
            parsed(given, self.graph, self.states, self.ordered) for given in self.assumed
        ]
        found = Sorted(self.model.structure, self.states, self.samples, self.assumptions, deadline)
        self.components: Mapping[Members, Component] = found
        self.mechanisms, self.statements = found.mechanisms, found.statements
        self.links: list[Link] = found.links
        self._fits: dict[tuple[bool, frozenset[Members] | None], Fit] = {}

    def under(self, assumed: Iterable[object], deadline: Deadline) -> "Knowledge":
        """The same study with these assumptions in place of its own."""
        other = copy.copy(self)
        other.adopt(assumed, deadline)
        return other

    def parse(self, query: str) -> Query | Compound:
        return parse_query(query, self.graph, self.states, self.ordered)

    @property
    def beyond_polytopes(self) -> str | None:
        """Why the components and the links are not all that is known, if they are not."""
        for sample in self.incomplete:
            return f"{sample.label or 'the table'} {'is selected' if sample.selected else 'has gaps'}"
        for statement in self.statements:
            return f"the assumption {statement.text!r} is not linear"
        return None

    def with_components(self, components: dict[Members, Component]) -> "Knowledge":
        """The same study with other components, which are yet to be tested."""
        other = copy.copy(self)
        vars(other).update(components=components, _fits={})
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

        With `partly`, the caller sees to the rest: `beyond_polytopes`, and links without a target.
        """
        key = refit, None if only is None else frozenset(only)
        if key not in self._fits:
            self._fits[key] = self._fit(deadline, refit, spaces or {}, key[1])
        fit = self._fits[key]
        if fit.clash and not may_clash:
            raise fit.clash
        spanning = (link.spanning for link, own in zip(self.links, fit.targets, strict=True) if own is None)
        if not partly and (reason := self.beyond_polytopes or next(spanning, None)):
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
        fit = Fit({m: self.components[m] for m in self.components if only is None or m in only | linked_in})

        def test(component: Component, space: Space | None) -> None:
            space = space or component.space([], deadline)
            fit.components[component.members], misfit = settle(
                component, space, self.states, deadline, refit=refit
            )
            if misfit is not None:
                fit.misfits[component.members] = misfit

        for members, component in list(fit.components.items()):
            if not component.unconstrained:
                test(component, spaces.get(members))
        fit.targets = [link.target(fit.components, deadline) for link in self.links]
        linked = self._linked(fit.targets, fit.components, deadline)
        leaned_on = {
            m
            for link, own in zip(self.links, fit.targets, strict=True)
            for m in link.components
            if own not in (m, None)
        }
        held = ", ".join(str(self.components[members]) for members in sorted(leaned_on))
        for members, component in linked.items():
            try:
                test(component, None)
            except (ContradictionError, IncompatibleDataError) as error:
                if isinstance(error, IncompatibleDataError) and error.statistic != math.inf:
                    raise
                fit.clash = IncompatibleDataError(
                    f"no model of {component} fits the experiments and assumptions if the frequencies of "
                    f"{held} are taken as certain; an empty cell can cause this, so allow for sampling error "
                    "with confidence (--confidence), or revise the model",
                    members,
                )
            if members in fit.misfits and members in leaned_on:
                raise InputError(
                    f"{component} cannot be refitted: experiments or assumptions tie it to other components "
                    "both ways, so the fit is not concave; record more columns, or drop an assumption"
                )
        if fit.misfits.keys() & (leaned_on | linked.keys()):
            fit.notes.append(f"In the refit, {held} kept the probabilities that best fit its own data.")
        return fit

    def _linked(
        self, targets: Sequence[Members | None], others: Mapping[Members, Component], deadline: Deadline
    ) -> dict[Members, Component]:
        linked: dict[Members, Component] = {}
        for link, target in zip(self.links, targets, strict=True):
            if target is not None:
                linked[target] = link.applied(
                    target, linked.get(target, self.components[target]), others, deadline
                )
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
            if self.components[members].unconstrained and members not in involved
            else None
            for members in (*layout.readings, *involved)
        }
        complete = (
            fit.components
            | {m: self.components[m] for m in reads}
            | self._linked(targets, fit.components, deadline)
        )
        shares = {
            level: n for m, read in reads.items() for level, n in frequencies_of(complete[m], read).items()
        }
        rates = {level: (1 - confidence) * share / sum(shares.values()) for level, share in shares.items()}
        wide = {members: widened(self.components[members], rates, read) for members, read in reads.items()}
        self.require_models(wide, confidence, deadline)
        linked = {m: widened(c, rates, None) for m, c in self._linked(targets, wide, deadline).items()}
        self.require_models(linked, confidence, deadline)
        return fit.components | wide | linked

    def require_models(
        self, components: Mapping[Members, Component], confidence: float, deadline: Deadline
    ) -> None:
        for members, component in components.items():
            if not component.unconstrained and not component.space([], deadline).polytope.has_point(deadline):
                raise IncompatibleDataError(
                    f"the model cannot produce the data of component {component}, even anywhere within their "
                    f"{100 * confidence:g}% confidence intervals; revise the model",
                    members,
                )
