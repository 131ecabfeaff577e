"""The formula that the do-calculus gives for an identified query, with its sums written out."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from causal_frontend.data.samples import Sample
from causal_frontend.identification.formula import Anywhere, Conditional, Formula, Frequency, Names
from causal_frontend.identification.terms import identified
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.query import Query
from causal_frontend.reports.formulas.expressions import ONE, Expression, product, ratio, total
from causal_frontend.reports.formulas.measurements import chance
from credalnet import TooLargeError
from credalnet.backend import Deadline, rational

MOST_PROBABILITIES = 10_000


def estimand_of(knowledge: Knowledge, query: Query, deadline: Deadline) -> Expression | None:
    """From the observations if they are enough, or else from one experiment."""
    for sample in sorted(knowledge.samples, key=lambda each: bool(each.do)):
        found = identified(query, knowledge.graph, sample, knowledge.sizes, deadline)
        if found is not None:
            writer = _Writer(knowledge, sample)
            return total(
                (
                    rational(weight),
                    writer.at(
                        found.estimands[effect].formula, fixed | dict(zip(effect.outcomes, cell, strict=True))
                    ),
                )
                for effect, fixed, weights in found.expectations
                for cell, weight in weights.items()
            )
    return None


@dataclass
class _Writer:
    knowledge: Knowledge
    sample: Sample
    count: int = 0

    def at(self, formula: Formula, states: Mapping[str, int]) -> Expression:
        if isinstance(formula, Frequency):
            return self._frequency(formula, states)
        if isinstance(formula, Conditional):
            whole = total((1, self.at(formula.joint, case)) for case in self._cases(formula.outcomes, states))
            return ratio(self.at(formula.joint, states), whole)
        if isinstance(formula, Anywhere):
            # An arm has no probability, and any one will do.
            idle = tuple(name for name in formula.idle if name not in self.sample.do)
            states = dict.fromkeys(formula.idle, 0) | {k: v for k, v in states.items() if k not in idle}
            over, factors = idle, (Frequency(idle), formula.inner)
        else:
            over, factors = formula.over, formula.factors  # type: ignore[assignment]
        return total(
            (1, product(self.at(each, case) for each in factors)) for case in self._cases(over, states)
        )

    def _frequency(self, formula: Frequency, states: Mapping[str, int]) -> Expression:
        self.count += 1
        if self.count > MOST_PROBABILITIES:
            raise TooLargeError(
                f"it is identified, but has too many terms to write out (the limit is {MOST_PROBABILITIES:,} "
                "probabilities); the notes of its bounds have it with summation signs"
            )
        arm = (name for name in self.sample.do if name in states)
        events, given = (
            {name: states[name] for name in names} for names in (formula.outcomes, (*formula.given, *arm))
        )
        return chance(self.knowledge, self.sample, events, given) if events else ONE

    def _cases(self, over: Names, states: Mapping[str, int]) -> Iterator[dict[str, int]]:
        for case in itertools.product(*(range(self.knowledge.sizes[name]) for name in over)):
            yield {**states, **dict(zip(over, case, strict=True))}
