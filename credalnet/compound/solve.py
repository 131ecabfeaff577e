"""Bounds an objective over a programme: each part by the simplest solver that fits it."""

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from credalnet.arrays import dense
from credalnet.compound.arithmetic import (
    Interval,
    Operation,
    Tree,
    applied,
    combined,
    leaves,
    mapped,
    range_of,
)
from credalnet.compound.found import FINEST, Found
from credalnet.compound.fractions import atoms_of, simplified, value_at
from credalnet.compound.multilinear import by_problem
from credalnet.compound.polynomial import Polynomial
from credalnet.compound.programme import Model, Programme, Sum
from credalnet.compound.reduction import IMPOSSIBLE, Reduced
from credalnet.compound.scip import TOLERANCE
from credalnet.compound.search import Search
from credalnet.compound.shadow import by_shadow
from credalnet.engine.problem import Problem
from credalnet.engine.solve import solve
from credalnet.errors import ImpossibleEvidenceError, NumericalError, TimeLimitError, TooLargeError
from credalnet.geometry.lp import InfeasibleError
from credalnet.limits import Deadline
from credalnet.result import DECIMALS, EXACT, Bounds, Resolution, no_witnesses

_UNDEFINED = "the query has no value: it divides zero by zero in every model; ask for its parts"
_STEP_INSIDE = 1e-9
_FINE = Resolution(EXACT, 1e-12)  # for a part, whose error the arithmetic around it may magnify


def solve_programme(
    programme: Programme,
    objective: Tree[Sum],
    witness: Callable[[Model], Any],
    *,
    deadline: Deadline,
    method: str = "auto",
    seed: int = 0,
    limits: tuple[float, float] = (-math.inf, math.inf),
    starts: Sequence[Model] = (),
    reached: tuple[float, float] = (math.inf, -math.inf),
    resolution: Resolution = DECIMALS,
) -> Bounds:
    """Raises `InfeasibleError` if there is no model.

    `limits` are known to hold the value, and `starts` may be models. `reached` are values that models are
    known to have: an end that is proved up to its value is finished, with or without a model.
    """
    found = Found(list(limits), reached=reached, resolution=resolution)
    found.prove(range_of(objective, lambda leaf: leaf.limits))
    solver, interrupted = _Solver(programme, method, seed, starts), False
    try:
        solver.run(objective, found, deadline)
    except TimeLimitError:
        solver.plan["The time limit was reached."] = None
    except KeyboardInterrupt:
        interrupted = True
    except ImpossibleEvidenceError as error:
        if programme.positive and isinstance(objective, float):
            raise InfeasibleError("no model makes positive what must be") from error
        if programme.positive:  # the fault may lie there, and not with the query
            solve_programme(programme, 0.0, dict, deadline=deadline, seed=seed)
        raise
    ends = solver.whole(found, objective)
    interrupted = interrupted or solver.interrupted
    notes = ["Interrupted before the end."] if interrupted else []
    if not interrupted and deadline.passed and not (ends and ends.exact):
        notes = ["Stopped at the time limit; a longer one narrows the gap."]
    if "scip" in solver.used and resolution.relative == EXACT:
        resolution = replace(resolution, absolute=max(resolution.absolute, FINEST))
    lower, upper = (value + 0.0 for value in (ends.values if ends else sorted(found.outer)))
    witnesses = no_witnesses("none was found in time")
    if ends:
        witnesses = partial(witness, ends.models[0] or {}), partial(witness, ends.models[1] or {})
    return Bounds(
        lower=lower,
        upper=upper,
        outer=(min(found.outer[0], lower) + 0.0, max(found.outer[1], upper) + 0.0),
        method="+".join(solver.used) or "lp",
        notes=tuple(notes),
        plan=tuple(solver.plan),
        interrupted=interrupted,
        attained=ends is not None,
        resolution=resolution,
        _witnesses=witnesses,
    )


class _Solver:
    def __init__(self, programme: Programme, method: str, seed: int, starts: Sequence[Model]) -> None:
        self._programme, self._method, self._seed, self._starts = programme, method, seed, starts
        self.used: dict[str, None] = {}
        self.plan: dict[str, None] = {}
        self.interrupted = False
        self._base: Model | None = None  # a model, which fills in the polytopes that an end leaves open

    def run(self, objective: Tree[Sum], found: Found, deadline: Deadline) -> None:
        parts = [part for leaf in leaves(objective) for part in leaf[:2]]
        self._reduced = reduced = Reduced(
            self._programme, parts, [*self._programme.positive, *parts[1::2]], deadline
        )
        if self._programme.sides:
            left = (
                f"{len(reduced.sides):,} are not linear" if reduced.sides else "all became rows of polytopes"
            )
            self.plan[f"Side constraints: {len(self._programme.sides):,}; {left}."] = None
        if not all(reduced.known(each).terms for each in reduced.positive):
            raise ImpossibleEvidenceError(IMPOSSIBLE)
        tree = simplified(objective, reduced.known)
        if not isinstance(tree, float):
            found.prove(range_of(tree, lambda leaf: leaf.limits))
        if not any(map(math.isfinite, found.reached)):
            self._base = self._any_model(deadline.share(0.5))
        if self._base is not None:
            found.offer(value_at(objective, self._programme.values(self._base)), self._base)
        self._bound(tree, found, deadline)
        if self._base is not None and found.models[0] is None and not (deadline.passed or self.interrupted):
            raise ImpossibleEvidenceError(_UNDEFINED)

    def whole(self, found: Found, objective: Tree[Sum]) -> Found | None:
        """The ends with a point of every polytope. None if there is no such model."""
        whole = Found(found.outer, resolution=found.resolution)
        for value, part in zip(found.values, found.models, strict=True):
            if part is None or (self._base is None and part.keys() != self._programme.polytopes.keys()):
                return None
            model = (self._base or {}) | part
            values = self._programme.values(model)
            if self._base is not None and not all(each.at(values) > 0 for each in self._reduced.positive):
                # The end is a limit of models. Where all is linear, a step towards any model gives one.
                free = (polytope for polytope in model if not self._reduced.is_nonlinear(polytope))
                model |= {
                    polytope: model[polytope] + _STEP_INSIDE * (self._base[polytope] - model[polytope])
                    for polytope in free
                }
                values = self._programme.values(model)
                if not all(each.at(values) > 0 for each in self._reduced.positive):
                    model, values = self._base, self._programme.values(self._base)
                elif math.isinf(value):
                    whole.offer(value, model)
                value = value_at(objective, values)
            whole.offer(value, model)
        return whole if whole.models[0] is not None else None

    def _any_model(self, deadline: Deadline) -> Model | None:
        reduced = self._reduced
        model: Model = {}
        for block in dict.fromkeys(reduced.blocks.values()):
            if not reduced.is_nonlinear(next(iter(block.starts))):
                model |= block.model(block.polytope.point(deadline))
        for side in reduced.sides:
            if reduced.programme.atoms[min(side.polynomial.atoms)].polytope not in model:
                found = self._search(side.polynomial.atoms).any_model(deadline, self._starts)
                if found is None:
                    return None
                model |= found
        # Steps towards the largest value of an atom make it positive, and keep the others so.
        values = self._programme.values(model)
        vanishing = [each for each in reduced.positive if each.at(values) <= 1e-9]
        for atom in sorted(set().union(*(each.atoms for each in vanishing))):
            block = reduced.block_of(atom)
            if values[atom] <= 1e-9 and not reduced.is_nonlinear(next(iter(block.starts))):
                cost = dense(reduced.rows([Polynomial({(atom,): 1.0})], block))[0]
                model |= block.model(
                    0.9 * block.point(model) + 0.1 * block.polytope.maximise(cost, deadline)[0]
                )
                values = self._programme.values(model)
        for each in reduced.positive:
            if each.at(values) <= 0:
                if not any(reduced.is_nonlinear(self._programme.atoms[atom].polytope) for atom in each.atoms):
                    raise ImpossibleEvidenceError(IMPOSSIBLE)
                atoms = set().union(*(each.atoms for each in reduced.positive))
                found = self._search(atoms).any_model(deadline)
                return found and model | found
        return model

    def _search(self, atoms: set[int]) -> Search:
        return Search(self._reduced, atoms, self._seed)

    def _bound(self, tree: Tree[Sum], found: Found, deadline: Deadline) -> None:
        if isinstance(tree, float):
            if not math.isnan(tree):
                found.prove((tree, tree))
                found.offer(tree, {})
            return
        if isinstance(tree, Operation) and self._apart(tree, found, deadline):
            return
        if not self._reduced.tied(atoms_of(tree))[1]:
            if multilinear := by_problem(self._reduced, tree, partial(self._solve, deadline)):
                found.take(multilinear)
            if not (found.exact or self.interrupted) and (shadow := by_shadow(self._reduced, tree, deadline)):
                found.take(shadow)
                self.used["shadow"] = None
                self.plan["Linear programs traced the polytope's shadow on the plane of two sums."] = None
                return
            if multilinear:
                return
        relaxing = deadline.share(0.15)
        tree = mapped(tree, lambda leaf: leaf._replace(limits=self._relaxed(leaf, leaf.limits, relaxing)))
        if isinstance(tree, Operation):
            found.prove(self._relaxed(tree, (-math.inf, math.inf), relaxing))
        search = self._search(atoms_of(tree))
        self.used["scip"] = None
        try:
            search.improve(tree, found, [*self._starts, *filter(None, [self._base])], deadline)
        finally:
            self.plan[
                f"SCIP examined {search.nodes:,} nodes. Its models were recomputed, but the proved interval "
                f"rests on its tolerance of {TOLERANCE:g}."
            ] = None

    def _relaxed(self, tree: Tree[Sum], limits: Interval, deadline: Deadline) -> Interval:
        """Narrower limits, from the linear constraints alone. They hold where a divisor vanishes too."""
        found = Found(list(limits))

        def quick(problem: Problem) -> Bounds:
            bounds = solve(problem, dict, method="auto", deadline=deadline.within(1))
            if bounds.interrupted:
                raise KeyboardInterrupt
            return bounds

        with suppress(TimeLimitError, TooLargeError, NumericalError):
            if not deadline.passed and (multilinear := by_problem(self._reduced, tree, quick)):
                found.prove(multilinear.outer)
        return found.outer[0], found.outer[1]

    def _apart(self, tree: Operation[Sum], found: Found, deadline: Deadline) -> bool:
        sides = tree.left, tree.right
        blocks = [set(self._reduced.tied(atoms_of(side))[0]) for side in sides]
        if blocks[0] & blocks[1]:
            return False
        left, right = (
            Found(list(range_of(side, lambda leaf: leaf.limits)), resolution=_FINE) for side in sides
        )
        try:
            self._bound(tree.left, left, deadline.share(0.5 if blocks[1] else 1))
            self._bound(tree.right, right, deadline)
        finally:
            found.prove(
                combined(tree.operator, (left.outer[0], left.outer[1]), (right.outer[0], right.outer[1]))
            )
            for a, b in itertools.product((0, 1), repeat=2):
                if (first := left.models[a]) is not None and (second := right.models[b]) is not None:
                    value = applied(tree.operator, left.values[a], right.values[b])
                    # A divisor that comes to zero from below turns the sign.
                    below = tree.operator == "/" and right.values[b] == 0 > right.values[0]
                    found.offer(-value if below else value, first | second)
        if all(blocks):
            self.plan["Terms that read different polytopes were bounded apart."] = None
        return not (tree.operator == "/" and right.outer[0] < 0 < right.outer[1])

    def _solve(self, deadline: Deadline, problem: Problem) -> Bounds:
        problem = replace(problem, resolution=Resolution(EXACT / 10, _FINE.absolute))
        bounds = solve(problem, dict, method=self._method, deadline=deadline, seed=self._seed)
        self.used |= dict.fromkeys(bounds.method.split("+"))
        self.plan |= dict.fromkeys(bounds.plan)
        self.interrupted |= bounds.interrupted
        return bounds
