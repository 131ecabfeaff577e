"""A polynomial programme in SCIP, which prints nothing and hands control back often enough for Ctrl-C."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from credalnet.arrays import Floats, entries
from credalnet.compound.polynomial import Polynomial
from credalnet.compound.programme import Side
from credalnet.compound.reduction import Block, Reduced
from credalnet.errors import NumericalError
from credalnet.limits import Deadline

TOLERANCE = 1e-9
_SLICE = 0.7  # seconds
_SETTINGS = {
    "misc/catchctrlc": False,  # its handler would print, and take the signal from Python
    "numerics/feastol": TOLERANCE,
    "constraints/nonlinear/tightenlpfeastol": False,
    "limits/memory": 3000,
    "limits/maxsol": 10,
    "misc/usesymmetry": 0,
    "heuristics/multistart/freq": -1,
    "heuristics/mpec/freq": -1,
    "heuristics/undercover/freq": -1,
    "separating/aggregation/freq": -1,
}


class Scip:
    """Atoms below zero are the caller's own, with the ranges in `extra`."""

    def __init__(
        self, reduced: Reduced, block: Block, extra: Mapping[int, tuple[float, float]], seed: int
    ) -> None:
        import pyscipopt

        self._library, self._reduced, self._block = pyscipopt, reduced, block
        self._model = model = pyscipopt.Model()
        model.hideOutput()
        model.setParams({**_SETTINGS, "randomization/randomseedshift": seed % 2**31})
        self._ranges = {**reduced.ranges, **extra}
        self._columns = [model.addVar(lb=0, ub=1) for _ in range(block.polytope.size)]
        self._atoms = {atom: (self._variable(*ends), 1.0) for atom, ends in extra.items()}
        self._named: dict[Polynomial, tuple[Any, float]] = {}
        self._scale, self.finished = 1.0, False
        for terms, lower, upper in zip(
            self._sums(block.polytope.matrix), block.polytope.lower, block.polytope.upper, strict=True
        ):
            self._constrain(terms, lower, upper)

    def require(self, sides: Iterable[Side]) -> None:
        for polynomial, lower, upper in sides:
            self._constrain(self._expression(polynomial), lower, upper)

    def maximise(self, polynomial: Polynomial, gap: float) -> None:
        goal, self._scale = self._name(polynomial)
        self._model.setObjective(goal, "maximize")
        self._model.setParam("limits/absgap", gap / self._scale)

    def maximise_logs(self, weights: Mapping[Polynomial, float], gap: float) -> None:
        goals = []
        for polynomial, weight in weights.items():
            own, goal = self._name(polynomial)[0], self._variable(-40.0, 0.0)
            self._model.addCons(goal <= self._library.log(own))
            goals.append(weight * goal)
        self._model.setObjective(self._library.quicksum(goals), "maximize")
        self._model.setParam("limits/absgap", gap)

    def run(self, deadline: Deadline) -> None:
        """One slice of the search."""
        self._model.setParam(
            "limits/time", self._model.getSolvingTime() + min(_SLICE, deadline.remaining + 0.01)
        )
        try:
            self._model.optimize()
        except Exception as error:  # pyscipopt has no class of its own
            raise NumericalError(f"SCIP failed ({error}); round the tiniest inputs to zero") from None
        self.finished = self._model.getStatus() != "timelimit"

    @property
    def bound(self) -> float:
        """Minus infinity if there is no point."""
        if self._model.getStatus() == "infeasible":
            return -math.inf
        bound = self._model.getDualbound()
        return math.inf if abs(bound) > 1e19 else bound * self._scale

    @property
    def nodes(self) -> int:
        return int(self._model.getNTotalNodes())

    def points(self) -> Iterator[Floats]:
        """The best first."""
        for solution in self._model.getSols():
            yield np.clip([self._model.getSolVal(solution, column) for column in self._columns], 0, 1)

    def _variable(self, lower: float, upper: float) -> Any:
        return self._model.addVar(lb=_finite(lower), ub=_finite(upper))

    def _sums(self, matrix: Any) -> list[Any]:
        terms: list[list[Any]] = [[] for _ in range(matrix.shape[0])]
        for row, column, weight in zip(*(part.tolist() for part in entries(matrix)), strict=True):
            terms[row].append(weight * self._columns[column])
        return [self._library.quicksum(each) for each in terms]

    def _constrain(self, expression: Any, lower: float, upper: float) -> None:
        size = max(map(abs, expression.terms.values()), default=0) or 1.0
        self._model.addCons(
            self._library.ExprCons(expression * (1 / size), _finite(lower / size), _finite(upper / size))
        )

    def _atom(self, atom: int) -> tuple[Any, float]:
        """A variable, and its unit: tolerances are absolute, so each runs up to about one."""
        if atom not in self._atoms:
            low, high = self._ranges.get(atom, (0.0, 1.0))
            unit = high or 1.0
            self._atoms[atom] = variable, _ = self._variable(low / unit, 1.0), unit
            (terms,) = self._sums(self._reduced.rows([Polynomial({(atom,): 1.0})], self._block))
            self._constrain(terms - unit * variable, 0, 0)
        return self._atoms[atom]

    def _name(self, polynomial: Polynomial) -> tuple[Any, float]:
        if polynomial not in self._named:
            low, high = self._span(polynomial)
            unit = min(max(abs(low), abs(high)), 1.0) or 1.0
            variable = self._variable(low / unit, high / unit)
            self._constrain(self._expression(polynomial) - unit * variable, 0, 0)
            self._named[polynomial] = variable, unit
        return self._named[polynomial]

    def _span(self, polynomial: Polynomial) -> tuple[float, float]:
        if min(polynomial.atoms, default=0) < 0:
            return -math.inf, math.inf
        return self._reduced.range(polynomial) if polynomial.degree == 1 else polynomial.span(self._ranges)

    def _expression(self, polynomial: Polynomial) -> Any:
        """Of second degree: longer products share their factors, as the tables that they came from did."""
        terms, parts = dict(polynomial.terms), []
        while long := [monomial for monomial in terms if len(monomial) > 2]:
            atom = Counter(atom for monomial in long for atom in dict.fromkeys(monomial)).most_common(1)[0][0]
            own = Polynomial({monomial: terms.pop(monomial) for monomial in long if atom in monomial})
            rest = own.without(Counter([atom]))
            size = max(rest.terms.values(), key=abs)
            (first, a), (second, b) = self._atom(atom), self._name(rest * (1 / size))
            parts.append(size * a * b * first * second)
        for monomial, weight in terms.items():
            factors = [self._atom(atom) for atom in monomial]
            unit = weight * math.prod(unit for _, unit in factors)
            parts.append(math.prod((variable for variable, _ in factors), start=unit))
        return self._library.quicksum(parts)


def _finite(end: float) -> float | None:
    return float(end) if math.isfinite(end) else None
