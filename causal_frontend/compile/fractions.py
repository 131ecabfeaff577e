"""A query and the assumptions on some grids, taken apart into sums of unconditional probabilities."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from causal_frontend.compile.cells import BeyondOnePolytopeError
from causal_frontend.data.grids import Grid, resolved
from causal_frontend.knowledge.assumptions import Assumption, monotone_statement
from causal_frontend.knowledge.components import Components
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.language.comparisons import lowered
from causal_frontend.language.query import Claim, Confounding, Expression, Meaning, Monotone, Query, Statement
from causal_frontend.polytopes.worlds import Layout
from credalnet.backend import Deadline, Interval, Operation, Tree, combined, folded, leaves, range_of


class Fraction(NamedTuple):
    """A form, over another if there is one. Forms are numbers of `Fractions.layouts`."""

    least: int
    most: int  # another form only where groups of a numeric outcome are compared
    below: int | None
    limits: Interval


class Side(NamedTuple):
    """An assumption: `constant` plus each weight times its fraction is at most 0."""

    text: str
    parts: list[tuple[float, int, int | None]]
    constant: float
    scale: float


_Affine = tuple[list[tuple[float, Meaning]], float]


class Fractions:
    def __init__(
        self, knowledge: Knowledge, expression: Expression, grids: Mapping[str, Grid], deadline: Deadline
    ) -> None:
        self._grids, self._deadline, self._states = grids, deadline, knowledge.states_on(grids)
        self.sizes = {name: len(states) for name, states in self._states.items()}
        self._graph = knowledge.spoken
        self._numbers: dict[tuple, int] = {}
        self.layouts: list[Layout] = []
        self.tree = self._fractions(expression.tree)
        self.limits = range_of(self.tree, lambda fraction: fraction.limits)
        self.conditional = any(fraction.below is not None for fraction in leaves(self.tree))
        self.sides: list[Side] = []
        self.rows: list[Side] = []
        """Those that hold at each value of the covariates."""
        self.confounding: list[Confounding] = []
        self.graph, held = knowledge.graph, []
        for assumption in knowledge.assumptions:
            if isinstance(assumption, Confounding):
                self.confounding.append(assumption)
            elif isinstance(assumption, Statement) and assumption.given_covariates:
                self.rows += self._sides(assumption)
            elif (statement := self._statement(assumption, knowledge)) is None:
                held.append(assumption)
            elif knowledge.covariates:
                self.sides += self._sides(statement)
            else:
                raise BeyondOnePolytopeError(
                    f"the assumption {statement.text!r} is not linear in one component"
                )
        self.components = Components(knowledge.model.structure, self._states, [], held, deadline)
        self.scales = [layout.limits[1] - layout.limits[0] for layout in self.layouts]
        self.variables = {
            slot[0] for layout in self.layouts for slot in layout.sizes if isinstance(slot, tuple)
        }

    def _layout(self, meaning: Meaning) -> Layout:
        query = lowered(Expression("", "", meaning._replace(condition=())), self._states)
        assert isinstance(query, Query)
        return Layout(query, self._graph, self.sizes, self._deadline)

    def _form(self, meaning: Meaning) -> int:
        """The sum of the weights times the probabilities that the events and the condition both hold."""
        terms = tuple(
            claim._replace(events=(*claim.events, *(meaning.condition or ()))) for claim in meaning.terms
        )
        if terms not in self._numbers:
            self._numbers[terms] = len(self.layouts)
            self.layouts.append(self._layout(meaning._replace(terms=terms)))
        return self._numbers[terms]

    def _chance(self, meaning: Meaning) -> int | None:
        return self._form(meaning._replace(terms=(Claim(1.0, ()),))) if meaning.condition else None

    def _fraction(self, meaning: Meaning, below: int | None) -> Fraction:
        least, most = (resolved(meaning, self._grids, self._states, end) for end in (False, True))
        forms = self._form(least), self._form(most)
        low, high = (
            (self._layout(settled) if meaning.condition else self.layouts[form]).limits
            for settled, form in zip((least, most), forms, strict=True)
        )
        return Fraction(*forms, below, (low[0], high[1]))

    def _fractions(self, tree: Tree[Meaning]) -> Tree[Fraction]:
        if isinstance(tree, float):
            return tree
        if isinstance(tree, Meaning):
            return self._fraction(tree, self._chance(tree))
        left, right = tree.left, tree.right
        if (
            tree.operator == "/"
            and isinstance(left, Meaning)
            and isinstance(right, Meaning)
            and set(left.condition or ()) == set(right.condition or ())
            and (under := self._fraction(right, None)).least == under.most
            and under.limits[0] >= 0
        ):
            over = self._fraction(left, under.least)
            return over._replace(limits=combined("/", over.limits, under.limits))
        return Operation(tree.operator, self._fractions(left), self._fractions(right))

    def _statement(self, assumption: Assumption, knowledge: Knowledge) -> Statement | None:
        """None if the assumption is a row of one polytope, for every value of the covariates."""
        if (
            isinstance(assumption, Monotone)
            and assumption.cause not in knowledge.graph.parents[assumption.effect]
        ):
            assumption = monotone_statement(assumption, self.sizes)
        if not isinstance(assumption, Statement):
            return None
        if isinstance(query := lowered(assumption.expression, self._states), Query):
            layout = Layout(query, self._graph, self.sizes, self._deadline)
            modelled = [members for members in layout.readings if members[0] in knowledge.graph.parents]
            never, always = layout.numerator.min() >= 0, layout.numerator.max() <= 0
            of_everyone = {"<=": never, ">=": always, "==": never or always}[assumption.relation]
            if len(modelled) == len(layout.readings) == 1 and (of_everyone or not knowledge.covariates):
                return None
        return assumption

    def _sides(self, statement: Statement) -> Iterator[Side]:
        def joined(operator: str, left: _Affine, right: _Affine) -> _Affine:
            if operator == "*" and not left[0]:
                left, right = right, left
            if operator in "+-":
                parts, constant = joined("*", right, ([], 1.0 if operator == "+" else -1.0))
                return left[0] + parts, left[1] + constant
            if right[0]:
                raise BeyondOnePolytopeError(f"the assumption {statement.text!r} has a product or a ratio")
            factor = right[1] if operator == "*" else 1 / right[1]
            return [(weight * factor, meaning) for weight, meaning in left[0]], left[1] * factor

        tree = statement.expression.tree
        meanings, constant = folded(tree, lambda meaning: ([(1.0, meaning)], 0.0), lambda n: ([], n), joined)
        # A lone conditional statement is multiplied through by its condition's probability.
        alone = isinstance(tree, Meaning)
        parts = [
            (weight, self._form(meaning), None if alone else self._chance(meaning))
            for weight, meaning in meanings
        ]
        scale = (
            sum(abs(w) * (self.layouts[f].limits[1] - self.layouts[f].limits[0]) for w, f, _ in parts) or 1.0
        )
        for sign in {"<=": (1,), ">=": (-1,), "==": (1, -1)}[statement.relation]:
            signed = [(sign * weight, above, below) for weight, above, below in parts]
            yield Side(statement.text, signed, sign * constant, scale)
