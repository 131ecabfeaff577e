"""All that a study knows, sorted by component: tested, refitted if need be, or widened for sampling error."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from causal_frontend.errors import ContradictionError, IncompatibleDataError
from causal_frontend.knowledge.assumptions import Mechanisms, mechanism_table, monotone_constraints, parsed
from causal_frontend.knowledge.component import Component, Space
from causal_frontend.knowledge.confidence import frequencies_of, widened
from causal_frontend.knowledge.fit import Misfit, settle
from causal_frontend.knowledge.frequencies import Sample, levels_of
from causal_frontend.knowledge.linear import Link, Members, experiment_link, statement_link
from causal_frontend.knowledge.missing_arrows import dependence_note
from causal_frontend.language.graph import reachable
from causal_frontend.language.query import Monotone
from causal_frontend.models.equations import States
from causal_frontend.models.model import CausalModel
from causal_frontend.options import InputOptions, listed
from causal_frontend.polytopes.responses import Responses
from causal_frontend.polytopes.worlds import Layout
from credalnet import InputError
from credalnet.arrays import Ints
from credalnet.limits import Deadline


@dataclass
class Fit:
    """Components that each have at least one model, once their hidden causes are merged."""

    components: dict[Members, Component]
    misfits: dict[Members, Misfit] = field(default_factory=dict)
    targets: list[Members] = field(default_factory=list)  # where each of `Knowledge.links` went
    notes: list[str] = field(default_factory=list)
    clash: IncompatibleDataError | None = None  # with a link, which is then left out; noise may explain it


class Knowledge:
    def __init__(
        self,
        model: CausalModel,
        states: States,
        ordered: frozenset[str],
        samples: Sequence[Sample],
        options: InputOptions,
        deadline: Deadline,
    ) -> None:
        self.model, self.graph, self.states, self.samples = model, model.structure.graph, states, samples
        self.sizes = sizes = {variable: len(own) for variable, own in states.items()}
        self.components = {
            members: Component(
                members,
                model.structure.causes(members),
                Responses(self.graph, members, sizes, model.structure.joint_tables(members)),
                sizes,
            )
            for members in model.components
        }
        self.refit = options.on_incompatible == "nearest"
        self._home = {variable: members for members in self.components for variable in members}
        self._fits: dict[bool, Fit] = {}
        self.doubts = [note for sample in samples if (note := dependence_note(sample, sizes, deadline))]
        self.notes = [*(note for sample in samples for note in sample.counts.notes), *self.doubts]
        self.mechanisms: list[tuple[str, Ints]] = []
        links = [link for sample in samples for link in self._add_sample(sample, deadline)]
        for assumption in listed(options.assume):
            links += self._add_assumption(assumption, ordered, deadline)
        self.links = [link for link in links if len(link.components) > 1]
        """Those that lean on other components, and so wait until these are fitted."""
        for link in links:
            if len(link.components) == 1:
                (members,) = link.components
                self.components[members] = link.applied(members, self.components[members], {}, deadline)

    def with_components(self, components: dict[Members, Component]) -> "Knowledge":
        """The same study with other components, which are yet to be tested."""
        other = copy.copy(self)
        vars(other).update(components=components, _fits={})
        return other

    def _add_sample(self, sample: Sample, deadline: Deadline) -> list[Link]:
        links, recorded = [], sample.graph.parents
        for members in sample.graph.components():
            if members[0] in sample.do:
                continue
            deadline.check("counting the data")
            levels = list(levels_of(sample, members, self.sizes))
            inputs = [parent for variable in members for parent in self.graph.parents[variable]]
            unrecorded = reachable(inputs, self.graph.parents, ends=recorded) - recorded.keys()
            if unrecorded:
                missing = [variable for variable in self.graph.parents if variable in unrecorded]
                links.append(experiment_link(levels, missing, self.graph, self.sizes, deadline))
            else:
                self.components[self._home[members[0]]].levels.extend(levels)
        return links

    def _add_assumption(self, given: object, ordered: frozenset[str], deadline: Deadline) -> list[Link]:
        assumption = parsed(given, self.graph, self.states)
        if isinstance(assumption, Mechanisms):
            table = mechanism_table(assumption, self.graph, self.states)
            variable = assumption.variable
            if not self.components[self._home[variable]].responses.restrict({variable: table}):
                raise ContradictionError(
                    f"no listed mechanism of {variable!r} is otherwise allowed; list one that is"
                )
            self.mechanisms.append((variable, table))
        elif isinstance(assumption, Monotone):
            for variable in (assumption.cause, assumption.effect):
                if variable not in ordered:
                    raise InputError(
                        f"{assumption.text!r} cannot be used: the states of {variable!r} have no known "
                        "order; list them from low to high in states (--states)"
                    )
            constraints = monotone_constraints(assumption, self.graph, self.sizes)
            self.components[self._home[assumption.effect]].assumptions.extend(constraints)
        else:
            return [statement_link(assumption, self.graph, self.sizes, deadline)]
        return []

    def fit(
        self,
        deadline: Deadline,
        *,
        refit: bool,
        spaces: Mapping[Members, Space] | None = None,
        may_clash: bool = False,
    ) -> Fit:
        """Tests every component. `spaces` are polytopes of some of them that exist anyway."""
        if refit not in self._fits:
            self._fits[refit] = self._fit(deadline, refit, spaces or {})
        if (clash := self._fits[refit].clash) and not may_clash:
            raise clash
        return self._fits[refit]

    def _fit(self, deadline: Deadline, refit: bool, spaces: Mapping[Members, Space]) -> Fit:
        fit = Fit(dict(self.components))

        def test(component: Component, space: Space | None) -> None:
            space = space or component.space([], deadline)
            fit.components[component.members], misfit = settle(
                component, space, self.states, deadline, refit=refit
            )
            if misfit is not None:
                fit.misfits[component.members] = misfit

        for members, component in self.components.items():
            if not component.unconstrained:
                test(component, spaces.get(members))
        fit.targets = [link.target(fit.components, deadline) for link in self.links]
        linked = self._linked(fit.targets, fit.components, deadline)
        leaned_on = {
            m for link, own in zip(self.links, fit.targets, strict=True) for m in link.components if m != own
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
        complete = self.components | self._linked(targets, fit.components, deadline)
        shares = {
            level: n for m, read in reads.items() for level, n in frequencies_of(complete[m], read).items()
        }
        rates = {level: (1 - confidence) * share / sum(shares.values()) for level, share in shares.items()}
        wide = {members: widened(self.components[members], rates, read) for members, read in reads.items()}
        self._require_models(wide, confidence, deadline)
        linked = {m: widened(c, rates, None) for m, c in self._linked(targets, wide, deadline).items()}
        self._require_models(linked, confidence, deadline)
        return fit.components | wide | linked

    def _require_models(
        self, components: Mapping[Members, Component], confidence: float, deadline: Deadline
    ) -> None:
        for members, component in components.items():
            if not component.unconstrained and not component.space([], deadline).polytope.has_point(deadline):
                raise IncompatibleDataError(
                    f"the model cannot produce the data of component {component}, even anywhere within their "
                    f"{100 * confidence:g}% confidence intervals; revise the model",
                    members,
                )
