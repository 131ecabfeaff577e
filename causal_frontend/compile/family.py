"""A query and its assumptions as linear programs, one for each value of the covariates."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from causal_frontend.compile.blocks import (
    Arms,
    Block,
    Row,
    Sums,
    Terms,
    add,
    blocks_of,
    connected,
    product,
    stacked,
)
from causal_frontend.compile.cells import BeyondOnePolytopeError, Chain, Frequencies
from causal_frontend.compile.forms import Form, Products, form_of, starts_of
from causal_frontend.compile.fractions import Fractions, Side
from causal_frontend.errors import ContradictionError
from causal_frontend.knowledge.confounding import arms_of, earlier_members, ratios
from causal_frontend.knowledge.links import Members
from causal_frontend.language.query import Confounding
from causal_frontend.polytopes.responses import Event
from credalnet.backend import Deadline

_FEW_RATIOS, _MOST_RATIOS = 400, 900  # rows that limit confounding


class LinearFamily:
    """Form f is `weights @ known[f]`, plus what the `blocks` add. `weights` and `targets` are `Products`.

    With `apart`, parts that share nothing stay in blocks of their own, which have far fewer bases in all.
    """

    def __init__(
        self, fractions: Fractions, factors: Frequencies, deadline: Deadline, *, apart: bool
    ) -> None:
        self._fractions, self._factors = fractions, factors
        self.relaxed = False
        """Whether confounding was limited on less than what the query reads together."""
        self._forms = [form_of(layout, factors) for layout in fractions.layouts]
        sums: dict[Members, Sums] = {}
        for number, form in enumerate(self._forms):
            for (chain, members), linear in form.items():
                if members is not None:
                    sums.setdefault(members, {}).setdefault(number, {})[chain] = linear
        self.free = list(sums)
        self.blocks = [
            block for members in sums for block in self._blocks(members, sums[members], deadline, apart)
        ]
        if self.blocks and not apart:
            self.blocks = [stacked(self.blocks)]
        # A lone variable can produce any one table, as can a pair in which the first has no parents.
        self.testable = (
            len(factors.people.samples) > 1 or bool(fractions.rows) or any(map(self._is_testable, sums))
        )
        known = (chain for form in self._forms for chain, members in form if members is None)
        priced = (chain for block in self.blocks for chain in (*(c for _, c in block.sums), *block.moving))
        self.chains = {chain: number for number, chain in enumerate(dict.fromkeys((*known, *priced)))}
        self.known = np.zeros((len(self._forms), len(self.chains)))
        for number, form in enumerate(self._forms):
            for (chain, members), linear in form.items():
                if members is None:
                    self.known[number, self.chains[chain]] += sum(linear.values())
        targets = [chain for block in self.blocks for chain in block.targets]
        self.scales = np.array([scale for block in self.blocks for scale in block.scales])
        self.uncertain = np.array([bool(chain) for chain in targets], bool)
        self.factors = list(
            dict.fromkeys(factor for chain in (*self.chains, *targets) for factor, _ in chain)
        )
        starts = starts_of(self.factors)
        self.weights, self.targets = Products(list(self.chains), starts), Products(targets, starts)
        moved = {factor for block in self.blocks for chain in block.moving for factor, _ in chain}
        self.moving = np.flatnonzero(
            [factor in moved for factor in self.factors for _ in range(factor.counts.size)]
        )
        """The frequencies that the matrices move with."""

    def leaves_free(self, form: int) -> bool:
        return any(members for _, members in self._forms[form])

    def _is_testable(self, members: Members) -> bool:
        component, parents = self._fractions.components[members], self._fractions.graph.parents
        if component.assumptions or component.responses.listed:
            return True
        return len(members) > 2 or (len(members) == 2 and bool(parents[members[0]]))

    def _blocks(self, members: Members, sums: Sums, deadline: Deadline, apart: bool) -> list[Block]:
        fractions = self._fractions
        component, evidence = fractions.components[members], self._factors.evidence(members)
        if component.assumptions and component.space([], deadline).polytope.is_empty(deadline):
            raise ContradictionError(
                f"the assumptions on {component} contradict each other or the equations", "drop one"
            )
        rows = [
            Row({(): {e.event: 1.0}}, 0.0, np.inf if e.at_least else 0.0, e.chain or ()) for e in evidence
        ]
        rows += [Row({(): terms}, lower, upper) for terms, lower, upper in component.assumptions]
        rows += filter(None, (self._row(side, members) for side in fractions.rows))
        read = [
            e
            for terms in (*sums.values(), *(row.terms for row in rows))
            for each in terms.values()
            for e in each
        ]
        for assumption in fractions.confounding:
            if assumption.cause in members:
                rows += self._ratios(assumption, members, read)
        return blocks_of(component, sums, rows, self._causes(members), deadline, apart=apart)

    def _causes(self, members: Members) -> Iterator[Arms]:
        """The member without parents whose frequencies the largest table gives first, if there is one."""
        first = self._factors.evidence(members)[0]
        (name, _, _), *others = first.event
        if not (others or self._fractions.graph.parents[name] or len(members) == 1):
            states = self._factors.evidence(members)[: self._factors.sizes[name]]
            if not any(each.at_least for each in states):
                yield {next(iter(each.event)): each.chain[0] if each.chain else None for each in states}

    def _row(self, side: Side, members: Members) -> Row | None:
        """An assumption that holds at each value of the covariates, multiplied through by its conditions."""
        fractions, conditions = (
            self._fractions,
            dict.fromkeys(below for _, _, below in side.parts if below is not None),
        )
        if any(map(self.leaves_free, conditions)):
            raise BeyondOnePolytopeError(
                f"the assumption {side.text!r} has conditions that the data do not fix"
            )
        free = {each for _, above, _ in side.parts for _, each in self._forms[above] if each}
        if len(free) > 1:
            raise BeyondOnePolytopeError(f"the assumption {side.text!r} is not linear in one component")
        if free != {members}:
            return None
        terms: Terms = {}
        parts = [
            (w, form_of(fractions.layouts[above], self._factors, members), below)
            for w, above, below in side.parts
        ]
        one: Form = {((), None): {frozenset(): 1.0}}
        for weight, form, below in [*parts, (side.constant, one, None)]:
            for others in itertools.product(
                *(self._forms[each].items() for each in conditions if each != below)
            ):
                scale = weight * math.prod(sum(linear.values()) for _, linear in others) / side.scale
                for (chain, _), linear in form.items():
                    for event, share in linear.items():
                        if scale * share:
                            add(terms, product(chain, *(key[0] for key, _ in others)), event, scale * share)
        return Row(terms, -np.inf, 0.0)

    def _ratios(self, assumption: Confounding, members: Members, read: Sequence[Event]) -> Iterator[Row]:
        graph, sizes, effect = self._fractions.graph, self._factors.sizes, assumption.effect
        if earlier_members(assumption, graph) is None:
            raise BeyondOnePolytopeError(
                f"{assumption.cause!r} has confounded ancestors with parents that it lacks"
            )
        every, size = arms_of(assumption, graph, sizes), sizes[effect]
        pairs = len(every) * len(every[0]) * (len(every[0]) - 1)
        homes = connected({context for name, context, _ in event if name == effect} for event in read)
        groups: list[list] = [sorted(group) for group in dict.fromkeys(homes.values())]
        # For a binary cause without parents, it loses nothing to limit each group by itself.
        if pairs > 2 or len(members) > 2:
            if size ** len(homes) * pairs <= _FEW_RATIOS:
                groups = [sorted(itertools.chain(*groups))]
            self.relaxed |= len(groups) > 1
        if any(size ** len(group) * pairs > _MOST_RATIOS for group in groups if len(group) > 1):
            groups, self.relaxed = [[context] for group in groups for context in group], True
        for arms in every:
            chances = {arm: chains for arm in arms if (chains := self._chance(assumption, members, arm))}
            for kind, state, other in (
                each for group in groups for each in ratios(effect, size, group, list(chances))
            ):
                terms: Terms = {}
                for chain in chances[other]:
                    add(terms, product(chain), kind | state, 1 / assumption.limit)
                for chain in chances[state]:
                    add(terms, product(chain), kind | other, -1.0)
                yield Row(terms, -np.inf, 0.0)

    def _chance(self, assumption: Confounding, members: Members, event: Event) -> list[Chain]:
        """The products that add up to it. There are none in a context without data."""
        parts: dict[frozenset, dict[Event, Chain | None]] = {}
        evidence = self._factors.evidence(members)
        for each in evidence:
            if event <= each.event and not each.at_least:
                others = frozenset(response[:2] for response in each.event - event)
                parts.setdefault(others, {}).setdefault(each.event, each.chain)
        for others, chains in parts.items():
            if len(chains) == math.prod(self._factors.sizes[name] for name, _ in others):
                return list(filter(None, chains.values()))
        unsure = any(event <= each.event for each in evidence)
        if unsure or not any(r[0] == assumption.cause for each in evidence for r in each.event):
            raise BeyondOnePolytopeError(f"the data do not give the frequencies of {assumption.cause!r}")
        return []
