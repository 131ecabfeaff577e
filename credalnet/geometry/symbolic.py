"""The least of a cost over a polytope, as a formula in quantities that are measured but not yet known.

By duality, that least value is the greatest of finitely many linear forms in the measurements, one for each
vertex of the dual. A vertex is held as its slack: the cost, minus a combination of the rows, with no
negative entry.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np

from credalnet.arrays import Floats, Matrix, entries
from credalnet.errors import NumericalError, TooLargeError
from credalnet.geometry.lp import Solver
from credalnet.geometry.polytope import Polytope
from credalnet.geometry.rational import Span, Vector, nonnegative_rays, plus, rational
from credalnet.limits import Deadline

Form: TypeAlias = dict[int | None, Fraction]  # the weight of each measurement, and a constant under None

_MARGIN = 1e-9
_TOLERANCE = 1e-7  # of the linear programs
_UNPRUNED = 4  # how many times the allowed number of forms may be listed before the useless ones go


class Measured:
    """A polytope in which `measurements @ x` is known. Where forms are equally short, earlier rows win."""

    def __init__(self, polytope: Polytope, measurements: Matrix, deadline: Deadline) -> None:
        self._deadline, self._one = deadline, polytope.size  # a further column that always holds 1
        self._size, self._equations = polytope.size + 1, list[Vector]()
        for row, lower, upper in zip(vectors(polytope.matrix), polytope.lower, polytope.upper, strict=True):
            self._constrain(row, lower, upper)
        self._known = [{self._one: Fraction(1)}, *vectors(measurements)]
        self._always = Span(self._equations, deadline)
        self._span = Span(self._known, deadline, self._always)
        self._forms: dict[frozenset, Form] = {}

    def _constrain(self, row: Vector, lower: float, upper: float) -> None:
        if upper == 0 and lower <= 0 < min(row.values(), default=0):
            self._equations += [{at: Fraction(1)} for at in row]
        elif lower == upper:
            self._equations.append(plus(row, {self._one: rational(lower)}, -1))
        else:
            for limit, sign in ((lower, 1), (upper, -1)):
                if math.isfinite(limit):
                    self._equations.append(
                        plus(row, {self._one: rational(limit), self._size: Fraction(sign)}, -1)
                    )
                    self._size += 1

    def fixes(self, cost: Vector) -> bool:
        return not self._span.reduced(cost)

    def form(self, cost: Vector) -> Form:
        """A short form for a cost that the measurements fix."""
        key = frozenset(self._always.reduced(cost).items())
        if key not in self._forms:
            form = self._exactly(cost, self._fewest(cost, 2e-2) if key else ())
            if form is None or any(weight.denominator > 1 for weight in form.values()):
                # Shunning minus signs can spread a fraction over rows that add up to one.
                forms = (form, self._exactly(cost, self._fewest(cost, 0)))
                form = min(filter(None, forms), key=lambda terms: len(terms.keys() - {None}), default=None)
            if form is None and (form := self._exactly(cost, range(len(self._known)))) is None:
                raise NumericalError("a term of the formula failed its exact check")
            self._forms[key] = form
        return self._forms[key]

    def _exactly(self, cost: Vector, chosen: Iterable[int]) -> Form | None:
        tagged = (self._known[row] | {~row: Fraction(-1)} for row in chosen)
        rest = Span(tagged, self._deadline, self._always).reduced(cost)
        if max(rest, default=-1) >= 0:
            return None
        return {~tag - 1 if ~tag else None: rest[tag] for tag in sorted(rest, reverse=True)}

    @cached_property
    def _columns(self) -> Floats:
        known = self._dense(self._known)
        return np.vstack([known, -known, self._dense(self._equations)]).T

    def _fewest(self, cost: Vector, minus: float) -> list[int]:
        """Suggests rows whose weights add up to little. `minus` is the surcharge on a negative one."""
        count = len(self._known)
        prices = np.append(minus / 20, 1 + np.linspace(0, 1e-2, count - 1))
        prices = np.concatenate([prices, prices + minus, np.zeros(len(self._equations))])
        least = np.where(np.arange(len(prices)) < 2 * count, 0, -np.inf)
        target = self._dense([cost])[0]
        solver = Solver(self._columns, target, target, least, tolerance=_TOLERANCE)
        try:
            weights = solver.maximise(-prices, self._deadline, presolve=True).point
        except NumericalError:
            return []
        return (weights[:count] + weights[count : 2 * count] > 1e-9).nonzero()[0].tolist()

    def least(self, costs: Sequence[Vector], most: int) -> list[list[Form]] | None:
        """Lists with a form for each cost, or None if the costs need not have a common best point.

        Under any weights from 0 up, the least sum of the costs is the greatest sum of a list's forms.
        """
        rests = [self._span.reduced(cost) for cost in costs]
        scales = [abs(rest[max(rest)]) if rest else Fraction(1) for rest in rests]
        keys = [frozenset(plus({}, rest, 1 / s).items()) for rest, s in zip(rests, scales, strict=True)]
        slacks = {key: self._slacks(dict(key), most) for key in dict.fromkeys(keys)}
        if math.prod(map(len, slacks.values())) > most:
            raise _too_many(most)
        choices = [dict(zip(slacks, each, strict=True)) for each in itertools.product(*slacks.values())]
        if len(slacks.keys() - {frozenset()}) > 1:
            # The least sum is the sum of the least values exactly if each vertex is a sum of theirs.
            sums = {self._key(_total(choice.values())): choice for choice in choices}
            whole = list(map(self._key, self._slacks(_total(map(dict, slacks)), most)))
            if not sums.keys() >= set(whole):
                return None
            choices = [sums[key] for key in whole]
        parts = list(zip(costs, keys, scales, strict=True))
        return [
            [self.form(plus(cost, choice[key], -scale)) for cost, key, scale in parts] for choice in choices
        ]

    def _slacks(self, cost: Vector, most: int) -> list[Vector]:
        if self.fixes(cost):
            return [{}]
        scale = self._size  # the coordinate that tells vertices from rays
        rays = nonnegative_rays(
            Span([cost | {scale: Fraction(1)}], self._deadline, self._span), self._deadline
        )
        vertices = [plus({}, ray, 1 / ray.pop(scale)) for ray in rays or () if scale in ray]
        distinct = list({self._key(vertex): vertex for vertex in vertices}.values())
        if rays is None or len(distinct) > _UNPRUNED * most:
            raise _too_many(most)
        # On a simplex every vertex of the dual is the best one somewhere.
        simplex = sum(len(row) > 1 for row in self._equations) == 1
        if len(needed := distinct if simplex else self._needed(distinct)) > most:
            raise _too_many(most)
        return needed

    def _needed(self, slacks: list[Vector]) -> list[Vector]:
        """Those that are less than all the others at some point of the polytope."""
        table, kept = self._dense(slacks), np.ones(len(slacks), dtype=bool)
        equations = np.pad(self._dense(self._equations), [(0, 0), (0, 1)])
        # The last column is the margin by which a slack is less than the others.
        least, most = np.append(np.zeros(self._size), -np.inf), np.append(np.full(self._size, np.inf), 1)
        least[self._one] = most[self._one] = 1
        margin = np.append(np.zeros(self._size), 1)
        for number, slack in enumerate(table):
            self._deadline.check("shortening a formula")
            kept[number] = False
            matrix = np.vstack([np.column_stack([slack - table[kept], np.ones(kept.sum())]), equations])
            lower = np.append(np.full(kept.sum(), -np.inf), np.zeros(len(equations)))
            solver = Solver(matrix, lower, np.zeros(len(matrix)), least, most, tolerance=_TOLERANCE)
            try:
                kept[number] = solver.maximise(margin, self._deadline, presolve=True).point[-1] > _MARGIN
            except NumericalError:
                kept[number] = True
        return list(itertools.compress(slacks, kept))

    def _key(self, slack: Vector) -> frozenset:
        return frozenset(self._always.reduced(slack).items())

    def _dense(self, rows: Sequence[Vector]) -> Floats:
        table = np.zeros((len(rows), self._size))
        for line, row in zip(table, rows, strict=True):
            line[list(row)] = list(row.values())
        return table


def vectors(matrix: Matrix) -> list[Vector]:
    """A matrix's rows, exactly."""
    rows, columns, values = (part.tolist() for part in entries(matrix))
    exact = {value: rational(value) for value in set(values)}
    found: list[Vector] = [{} for _ in range(matrix.shape[0])]
    for row, column, value in zip(rows, columns, values, strict=True):
        found[row][column] = exact[value]
    return found


def _total(parts: Iterable[Vector]) -> Vector:
    return reduce(plus, parts, {})


def _too_many(most: int) -> TooLargeError:
    return TooLargeError(f"it has too many terms to list (the limit is {most:,} a side); merge states")
