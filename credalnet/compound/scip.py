"""A polynomial programme in SCIP, which prints nothing and hands control back often enough for Ctrl-C."""

import ctypes
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from credalnet.arrays import Floats, Matrix, entries
from credalnet.compound import scip_thread
from credalnet.compound.polynomial import Polynomial
from credalnet.compound.programme import Side
from credalnet.compound.reduction import Block, Reduced
from credalnet.limits import Deadline
from credalnet.signals import reraise_if_callers

TOLERANCE = 1e-9
# Below a tolerance of 1e-7, SCIP's LP solver complains on the terminal. So variables run up to 100 instead.
_FULL = 100.0
_WRITING = "writing the programme for SCIP"
_SLICE = 0.7  # seconds
_MOST_LIFTED = 1500  # products of two columns
_SETTINGS = {
    "misc/catchctrlc": False,  # its handler would print, and take the signal from Python
    "numerics/feastol": TOLERANCE * _FULL,
    "propagating/obbt/dualfeastol": 1e-7,
    "constraints/nonlinear/tightenlpfeastol": False,
    # Without these, rounding has made SCIP call programmes infeasible that have a model.
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    "constraints/nonlinear/varboundrelax": "b",
    "constraints/nonlinear/varboundrelaxamount": 1e-7,
    "constraints/nonlinear/conssiderelaxamount": 1e-7,
    "limits/memory": 1500,
    "limits/maxsol": 10,
    "misc/usesymmetry": 0,
    "heuristics/multistart/freq": -1,
    "heuristics/mpec/freq": -1,
    "heuristics/undercover/freq": -1,
    "separating/aggregation/freq": -1,
}
Row = tuple[dict[int, float], float]  # an equation: weights by column, and their total


class Scip:
    """Atoms below zero are the caller's, with the ranges in `extra`.

    If `lifted`, two small blocks that meet in a product are multiplied column by column, and each one's rows
    by the other's columns (Sherali and Adams). A node then costs more, but far fewer may be needed.
    """

    def __init__(
        self,
        reduced: Reduced,
        block: Block,
        extra: Mapping[int, tuple[float, float]],
        seed: int,
        deadline: Deadline,
        *,
        lifted: bool,
    ) -> None:
        """Writing the model raises `TimeLimitError` at the `deadline`."""
        import pyscipopt

        self._writing = deadline
        self._library, self._reduced, self._block = pyscipopt, reduced, block
        self._model = pyscipopt.Model()
        scip_thread.free_with(self, self._model.freeProb)
        self._model.hideOutput()
        self._model.setParams({**_SETTINGS, "randomization/randomseedshift": seed % 2**31})
        self._ranges = {**reduced.ranges, **extra}
        self._columns = [self._variable(0, 1) for _ in range(block.polytope.size)]
        self._atoms = {atom: (self._variable(*ends), 1.0) for atom, ends in extra.items()}
        self._named: dict[Polynomial, tuple[Any, float]] = {}
        self._equations: dict[Block, tuple[list[Any], list[Row]]] = {}
        self.products: dict[tuple[Block, Block], dict[tuple[int, int], Any]] = {}
        self._room, self._scale = _MOST_LIFTED * lifted, 1.0
        self.finished, self.failed, self.nodes = False, False, 0
        self.bound = math.inf
        """Minus infinity if there is no point."""
        polytope = block.polytope
        for terms, lower, upper in zip(_rows(polytope.matrix), polytope.lower, polytope.upper, strict=True):
            self._constrain(self._sum(terms, self._columns), lower, upper)

    def require(self, sides: Iterable[Side]) -> None:
        for polynomial, lower, upper in sides:
            self._constrain(self._expression(polynomial), lower, upper)

    def maximise(self, polynomial: Polynomial, gap: float) -> None:
        goal, self._scale = self._name(polynomial)
        self._model.setObjective(goal * _FULL, "maximize")
        self._model.setParam("limits/absgap", gap * _FULL / self._scale)

    def run(self, deadline: Deadline) -> None:
        """One slice of the search."""
        model = self._model
        if not scip_thread.call(lambda: self._optimised(deadline)):
            self.finished = self.failed = True
            return
        self.finished = model.getStatus() != "timelimit"
        bound = -math.inf if model.getStatus() == "infeasible" else model.getDualbound()
        self.bound = math.inf if 1e19 < abs(bound) < math.inf else bound * self._scale / _FULL
        self.nodes = int(model.getNTotalNodes())

    def points(self) -> Iterator[Floats]:
        """The best first."""
        for solution in () if self.failed else self._model.getSols():
            yield np.clip([self._model.getSolVal(solution, column) for column in self._columns], 0, 1)

    def _optimised(self, deadline: Deadline) -> bool:
        model = self._model
        model.setParam("limits/time", model.getSolvingTime() + min(_SLICE, deadline.remaining + 0.01))
        try:
            with _quiet_errors(self._library):
                model.optimize()
        except Exception as error:  # pyscipopt has no class of its own for numerical trouble
            reraise_if_callers(error)
            return False
        return True

    def _variable(self, lower: float, upper: float) -> Any:
        return self._model.addVar(lb=_finite(lower * _FULL), ub=_finite(upper * _FULL)) * (1 / _FULL)

    def _most(self, variable: Any) -> float:
        ((original,),) = (term.vartuple for term in variable.terms if len(term))
        return float(original.getUbOriginal()) / _FULL

    def _sum(self, weights: Mapping[Any, float], variables: Any) -> Any:
        return self._library.quicksum(weight * variables[key] for key, weight in weights.items())

    def _constrain(self, expression: Any, lower: float = 0.0, upper: float = 0.0) -> None:
        self._writing.check(_WRITING)
        sizes = (abs(weight) * _FULL ** len(term) for term, weight in expression.terms.items())
        scale = _FULL / (max(sizes, default=0) or 1.0)
        self._model.addCons(
            self._library.ExprCons(expression * scale, _finite(lower * scale), _finite(upper * scale))
        )

    def _weights(self, atom: int, block: Block) -> dict[int, float]:
        return _rows(self._reduced.rows([Polynomial({(atom,): 1.0})], block))[0]

    def _atom(self, atom: int) -> tuple[Any, float]:
        """A variable, and its unit: tolerances are absolute, so each runs up to about one."""
        if atom not in self._atoms:
            low, high = self._ranges.get(atom, (0.0, 1.0))
            unit = high or 1.0
            self._atoms[atom] = variable, _ = self._variable(low / unit, 1.0), unit
            self._constrain(self._sum(self._weights(atom, self._block), self._columns) - unit * variable)
        return self._atoms[atom]

    def _name(self, polynomial: Polynomial) -> tuple[Any, float]:
        if polynomial not in self._named:
            has_extra = min(polynomial.atoms, default=0) < 0
            low, high = polynomial.span(self._ranges) if has_extra else self._reduced.span(polynomial)
            unit = min(max(abs(low), abs(high)), 1.0) or 1.0
            variable = self._variable(low / unit, high / unit)
            self._constrain(self._expression(polynomial) - unit * variable)
            self._named[polynomial] = variable, unit
        return self._named[polynomial]

    def _expression(self, polynomial: Polynomial) -> Any:
        """Of second degree: longer products share their factors, as the tables that they came from did."""
        terms, parts = dict(polynomial.terms), []
        while long := [monomial for monomial in terms if len(monomial) > 2]:
            self._writing.check(_WRITING)
            atom = Counter(atom for monomial in long for atom in dict.fromkeys(monomial)).most_common(1)[0][0]
            sharing = Polynomial({monomial: terms.pop(monomial) for monomial in long if atom in monomial})
            rest = sharing.without(Counter([atom]))
            size = max(rest.terms.values(), key=abs)
            (first, a), (second, b) = self._atom(atom), self._name(rest * (1 / size))
            parts.append(size * a * b * first * second)
        for monomial, weight in terms.items():
            self._writing.check(_WRITING)
            if len(monomial) == 2 and monomial[0] >= 0 and (product := self._lifted(*monomial)) is not None:
                parts.append(weight * product)
                continue
            factors = [self._atom(atom) for atom in monomial]
            unit = weight * math.prod(unit for _, unit in factors)
            parts.append(math.prod((variable for variable, _ in factors), start=unit))
        return self._library.quicksum(parts)

    def _lifted(self, first: int, second: int) -> Any:
        one, other = map(self._reduced.block_of, (first, second))
        if (other, one) in self.products:
            return self._lifted(second, first)
        if (one, other) not in self.products:
            if one is other or one.polytope.size * other.polytope.size > self._room:
                return None
            self._room -= one.polytope.size * other.polytope.size
            self.products[one, other] = self._multiplied(one, other)
        pairs = itertools.product(self._weights(first, one).items(), self._weights(second, other).items())
        return self._sum({(i, j): a * b for (i, a), (j, b) in pairs}, self.products[one, other])

    def _multiplied(self, one: Block, other: Block) -> dict[tuple[int, int], Any]:
        (left, left_rows), (right, right_rows) = self._standard(one), self._standard(other)
        products = {}
        for (i, u), (j, v) in itertools.product(enumerate(left), enumerate(right)):
            products[i, j] = self._variable(0, self._most(u) * self._most(v))
            self._constrain(products[i, j] - u * v)
        for (terms, end), (j, v) in itertools.product(left_rows, enumerate(right)):
            self._constrain(self._sum({(i, j): weight for i, weight in terms.items()}, products) - end * v)
        for (terms, end), (i, u) in itertools.product(right_rows, enumerate(left)):
            self._constrain(self._sum({(i, j): weight for j, weight in terms.items()}, products) - end * u)
        return products

    def _standard(self, block: Block) -> tuple[list[Any], list[Row]]:
        """A block's columns and slacks, and its rows as equations in them."""
        if block not in self._equations:
            polytope, start = block.polytope, self._block.starts[next(iter(block.starts))]
            columns, rows = self._columns[start : start + polytope.size], []
            for terms, low, high in zip(_rows(polytope.matrix), polytope.lower, polytope.upper, strict=True):
                if low == high:
                    rows.append((terms, low))
                for sign, end in ((-1.0, low), (1.0, high)) if low != high else ():
                    if math.isfinite(end):
                        rows.append((terms | {len(columns): sign}, end))
                        columns.append(self._variable(0, sum(map(abs, terms.values())) + abs(end)))
                        self._constrain(self._sum(rows[-1][0], columns), end, end)
            self._equations[block] = columns, rows
        return self._equations[block]


@contextmanager
def _quiet_errors(library: Any) -> Iterator[None]:
    """SCIP prints its errors past the model's own handler, and pyscipopt has no switch for that."""
    try:
        native = ctypes.CDLL(library.scip.__file__)
        hush, restore = native.SCIPmessageSetErrorPrinting, native.SCIPmessageSetErrorPrintingDefault
    except (OSError, AttributeError) as error:
        reraise_if_callers(error)
        yield
        return
    hush(None, None)
    try:
        yield
    finally:
        restore()


def _rows(matrix: Matrix) -> list[dict[int, float]]:
    rows: list[dict[int, float]] = [{} for _ in range(matrix.shape[0])]
    for row, column, weight in zip(*(part.tolist() for part in entries(matrix)), strict=True):
        rows[row][column] = weight
    return rows


def _finite(end: float) -> float | None:
    return float(end) if math.isfinite(end) else None
