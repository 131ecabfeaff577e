"""Spatial branch and bound by SCIP. Its bounds rest on its tolerances, but its models are recomputed."""

import itertools
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from credalnet.arrays import Floats
from credalnet.compound.arithmetic import Operation, Tree, leaves, mapped, range_of
from credalnet.compound.found import Found
from credalnet.compound.fractions import fraction, value_at
from credalnet.compound.polish import Polisher
from credalnet.compound.polynomial import ONE, ZERO, Polynomial, total
from credalnet.compound.programme import Model, Side, Sum
from credalnet.compound.reduction import Reduced
from credalnet.compound.scip import Scip
from credalnet.errors import ImpossibleEvidenceError, NumericalError, TimeLimitError
from credalnet.geometry.lp import InfeasibleError
from credalnet.limits import Deadline
from credalnet.result import interval

_progress = logging.getLogger("credalnet.progress")
_HUGE = 1e6  # a ratio that can pass this is taken for unbounded
_MARGINS = (1e-3, 1e-5, 1e-7)  # least values for what must be positive, if the best points make it zero
_TANGENTS = (0, *(sign * 0.03 * 1.6**power for power in range(11) for sign in (1, -1)))
_VALUE, _SCORE = -1, -2  # atoms that the search adds. Further ones hold the leaves' ratios.


class Search:
    """Over the blocks that are tied to some atoms."""

    def __init__(self, reduced: Reduced, atoms: Iterable[int], seed: int) -> None:
        self._reduced, self._seed = reduced, seed
        blocks, self._sides = reduced.tied(atoms)
        self.block = reduced.joined(blocks)

        def inside(polynomial: Polynomial) -> bool:
            return bool(polynomial.degree) and set(reduced.blocks_of(polynomial.atoms)) <= set(blocks)

        self._positive = list(filter(inside, reduced.positive))
        self._cuts = [side for side in self._current(reduced.binomials.cuts()) if inside(side.polynomial)]
        self.polisher = Polisher(reduced, self.block, self._sides, self._positive)
        self._random = np.random.default_rng(seed)
        self._local_optima: dict[int, Model | None] = {}
        self.nodes = 0

    def any_model(self, deadline: Deadline, starts: Sequence[Model] = ()) -> Model | None:
        """None if time ran out. Raises an error if there is no model."""
        given = (self.polisher.polished(start, deadline) for start in self._points(starts))
        for point in itertools.chain(given, self.inner_points(2, deadline)):
            if point is not None:
                return self.block.model(point)
        for margin in (*_MARGINS, 0.0) if self._positive else (0.0,):
            try:
                scip = self._scip({}, margin, deadline)
            except TimeLimitError:
                return None
            share = deadline.share(0.5 if margin else 1)
            while not (scip.finished or share.passed):
                scip.run(share)
            for start in scip.points():
                if (point := self.polisher.polished(start, deadline)) is not None:
                    return self.block.model(point)
            if margin == _MARGINS[-1]:
                never_positive = scip.finished and scip.bound == -math.inf
        if not scip.finished:
            return None
        if scip.bound == -math.inf:
            raise InfeasibleError("the side constraints cannot all hold")
        if self._positive and never_positive:
            raise ImpossibleEvidenceError(
                "the condition is impossible: no model gives it a probability above 1e-07"
            )
        raise NumericalError("SCIP's models did not pass the check; round the tiniest inputs to zero")

    def likely_points(
        self, cells: Mapping[Polynomial, float], weights: Floats, deadline: Deadline
    ) -> Iterator[Floats]:
        """A model that is nearly the likeliest, with tangents near the cells' values for the logarithms."""
        logs = {cell: Polynomial({(-1 - number,): 1.0}) for number, cell in enumerate(cells)}
        ranges = dict.fromkeys(range(-len(cells), 0), (-6.0, 6.0))
        scip = self._scip(ranges, _MARGINS[0] if self._positive else 0, deadline)
        for (cell, value), shift in itertools.product(cells.items(), _TANGENTS):
            scip.require([Side(logs[cell] - cell * (math.exp(-shift) / value), -math.inf, shift - 1)])
        scip.maximise(
            total(log * share for log, share in zip(logs.values(), weights / weights.sum(), strict=True)),
            1e-4,
        )
        while not (scip.finished or deadline.passed):
            scip.run(deadline)
        points = (self.polisher.polished(point, deadline) for point in scip.points())
        return itertools.islice((point for point in points if point is not None), 1)

    def improve(self, tree: Tree[Sum], found: Found, starts: Sequence[Model], deadline: Deadline) -> None:
        """What was found survives an interruption."""
        found.prove(range_of(tree, self._limits))
        for start in self._points(starts):
            self._offer(tree, found, start, deadline)
        for end in (0, 1):
            self._local_search(tree, found, end, deadline.share(0.15))
        self._branch_and_bound(tree, found, 0.0, deadline)
        # The best points may lie where something positive has just become zero, and so be no models.
        for margin in _MARGINS if self._positive or self._has_poles(tree) else ():
            if not (deadline.passed or found.exact):
                self._branch_and_bound(tree, found, margin, deadline.share(0.5))

    def _points(self, models: Sequence[Model]) -> list[Floats]:
        return [self.block.point(model) for model in models if model.keys() >= self.block.starts.keys()]

    def inner_points(self, tries: int, deadline: Deadline) -> Iterator[Floats]:
        """Models, from mixtures of the block's vertices: an even one first, and then uneven ones."""
        polytope = self.block.polytope
        for attempt in range(tries):
            vertices: list[Floats] = []
            for cost in self._random.normal(size=(6, polytope.size)):
                if deadline.passed and ((attempt and not vertices) or not self.polisher.is_quick):
                    return
                vertices += [polytope.maximise(sign * cost, deadline)[0] for sign in (1, -1)]
            shares = self._random.dirichlet(np.full(len(vertices), 0.2 if attempt else 1e3))
            start = (0.97 * shares + 0.03 / len(vertices)) @ vertices
            point = self.polisher.completed(start, 0 * start, deadline) if self.polisher.is_large else None
            # What is zero stays so, unless the start has a little of everything.
            for extra in (0, 1e-3):
                point = self.polisher.polished(start + extra, deadline) if point is None else point
            if point is not None:
                yield point

    def _local_search(self, tree: Tree[Sum], found: Found, end: int, deadline: Deadline) -> None:
        model = found.models[end]
        if model is None or found.closed(end) or model is self._local_optima.get(end):
            return
        top, bottom = fraction(tree)
        goal = top * (1.0 if end else -1.0), bottom
        for point in self.polisher.sequential_lp(self.block.point(model), goal, deadline):
            self._record(tree, found, point)
            if found.closed(end):
                break
        self._local_optima[end] = found.models[end]

    def _branch_and_bound(self, tree: Tree[Sum], found: Found, margin: float, deadline: Deadline) -> None:
        """Searches both ends in turn."""
        turns = {end: self._turns(tree, found, end, margin, deadline) for end in (0, 1)}
        while turns and not deadline.passed:
            for end in list(turns):
                runs = None if found.closed(end) else next(turns[end], None)
                if runs is None:
                    del turns[end]
                    continue
                for scip in runs:
                    for point in itertools.islice(scip.points(), 3):
                        if self._offer(tree, found, point, deadline):
                            break
                bound, sign = _bound(runs), 1 if end else -1
                # A bound that a model beats is SCIP's mistake.
                if not margin and sign * found.best(end) - found.tolerance(end) < bound < _HUGE * (
                    1 - 1e-6
                ) * _size(tree):
                    found.prove((-math.inf, bound) if end else (-bound, math.inf))
                    _progress.info("searching: proved %s", interval(found.outer[0], found.outer[1]))
                self._local_search(tree, found, end, deadline.share(0.3))

    def _turns(
        self, tree: Tree[Sum], found: Found, end: int, margin: float, deadline: Deadline
    ) -> Iterator[list[Scip]]:
        """Slices of the plain and of the lifted search, mostly of the one that has proved more."""

        def written(*, lifted: bool) -> list[Scip]:
            try:
                return list(self._models(tree, found, end, margin, deadline, lifted=lifted))
            except TimeLimitError:
                return []

        searches = [plain] if (plain := written(lifted=False)) else []
        for turn in itertools.count():
            if turn == 1 and (lifted := written(lifted=True)) and lifted[0].products:
                searches.append(lifted)
            if not searches:
                return
            choose = max if turn % 8 == 0 else min
            runs = searches[-1] if turn < 2 else choose(searches, key=_bound)
            for scip in runs:
                if not scip.finished:
                    self.nodes -= scip.nodes
                    scip.run(deadline)
                    self.nodes += scip.nodes
            yield runs
            if any(scip.failed for scip in runs):
                searches.remove(runs)
            elif all(scip.finished for scip in runs):
                return

    def _offer(self, tree: Tree[Sum], found: Found, start: Floats, deadline: Deadline) -> bool:
        point = self.polisher.polished(start, deadline)
        return point is not None and not math.isnan(self._record(tree, found, point))

    def _record(self, tree: Tree[Sum], found: Found, point: Floats) -> float:
        model = self.block.model(point)
        value = value_at(tree, self._reduced.programme.values(model))
        end = int(value > 0)
        unbounded = abs(value) >= _HUGE * (1 - 1e-3) * _size(tree) and math.isinf(found.outer[end])
        found.offer(found.outer[end] if unbounded else value, model)
        return value

    def _has_poles(self, tree: Tree[Sum]) -> bool:
        return not all(map(math.isfinite, range_of(tree, self._limits)))

    def _limits(self, leaf: Sum) -> tuple[float, float]:
        top, bottom = map(self._reduced.span, leaf[:2])
        low, high = range_of(Operation("/", top, (max(bottom[0], 0.0), bottom[1])), tuple)
        return max(low, leaf.limits[0]), min(high, leaf.limits[1])

    def _models(
        self, tree: Tree[Sum], found: Found, end: int, margin: float, deadline: Deadline, *, lifted: bool
    ) -> Iterable[Scip]:
        """Each maximises the value, or its negative for the lower end, where the divisor has one sign."""
        extra: dict[int, tuple[float, float]] = {}
        sides: list[Side] = []

        def named(leaf: Sum) -> Sum:
            if leaf.denominator == ONE or not all(map(math.isfinite, limits := self._limits(leaf))):
                return leaf
            atom = _SCORE - 1 - len(extra)
            extra[atom], ratio = limits, Polynomial({(atom,): 1.0})
            sides.append(Side(ratio * leaf.denominator - leaf.numerator, 0.0, 0.0))
            return Sum(ratio)

        # In a ratio the leaves' conditions often cancel. Elsewhere they would multiply, so each gets an atom.
        whole = isinstance(tree, Sum) or self._has_poles(tree) or _is_ratio(tree)
        top, bottom = fraction(tree if whole else mapped(tree, named))
        sign, huge = 1.0 if end else -1.0, _HUGE * _size(tree)
        low, high = sorted(sign * min(max(limit, -huge), huge) for limit in found.outer)
        if math.isfinite(found.best(end)):
            low = min(max(low, sign * found.best(end) - found.tolerance(end)), high)
        score = Polynomial({(_SCORE,): 1.0})
        extra[_SCORE] = low, high
        if implied := self._current(self._reduced.binomials.about(top, bottom, _VALUE)):
            extra[_VALUE] = 0.0, math.inf
            sides += [*implied, Side(Polynomial({(_VALUE,): sign}) - score, 0.0, math.inf)]
        evident = bottom.non_negative and min(bottom.atoms, default=0) >= 0
        for way in (1.0,) if evident else (1.0, -1.0):
            scip = self._scip(extra, margin, deadline, lifted=lifted)
            scip.require([*sides, Side((top * sign - score * bottom) * way, 0.0, math.inf)])
            if not evident:
                scip.require([Side(bottom * way, margin * margin, math.inf)])
            elif margin and bottom.degree:
                scip.require([Side(bottom + (top if top.non_negative else ZERO), margin * margin, math.inf)])
            scip.maximise(score, found.tolerance(end) / 5)
            yield scip

    def _scip(
        self,
        extra: Mapping[int, tuple[float, float]],
        margin: float,
        deadline: Deadline,
        *,
        lifted: bool = False,
    ) -> Scip:
        scip = Scip(self._reduced, self.block, extra, self._seed, deadline, lifted=lifted)
        scip.require([*self._sides, *self._cuts])
        if margin:
            ranges = self._reduced.ranges
            scip.require(
                Side(each, margin * min(each.span(ranges)[1], 1), math.inf) for each in self._positive
            )
        return scip

    def _current(self, sides: Iterable[Side]) -> list[Side]:
        return [side._replace(polynomial=side.polynomial.given(self._reduced.fixed)) for side in sides]


def _is_ratio(tree: Tree[Sum]) -> bool:
    return (
        isinstance(tree, Operation)
        and tree.operator == "/"
        and len({leaf.denominator for leaf in leaves(tree)}) == 1
    )


def _bound(runs: Sequence[Scip]) -> float:
    return max(scip.bound for scip in runs)


def _size(tree: Tree[Sum]) -> float:
    """How large a bounded value can be, as a unit for what counts as huge."""
    ends = [abs(end) for leaf in leaves(tree) for end in leaf.limits if math.isfinite(end)]
    whole = [abs(end) for end in range_of(tree, lambda leaf: leaf.limits) if math.isfinite(end)]
    return max([1.0, *ends, *whole])
