"""SCIP, on the programs of the two modules beside this one. One time limit covers both ends."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import pyscipopt
from pyscipopt import SCIP_PARAMSETTING, Model

from benchmarks.jobs.scip_networks import Program
from benchmarks.jobs.scip_responses import response_types

VERSION = f"{Model().version()} (PySCIPOpt {pyscipopt.__version__})"

_GAP = 1e-6
_SCOUTING_NODES = 100
_End = tuple[float | None, float, bool]  # what is attained, what is proved, and whether they meet


def network_query(time_limit: float, **query: Any) -> dict[str, Any]:
    """Only the solving is timed, as writing a large program in Python is slow through no fault of SCIP's."""
    search = _Search(time_limit)
    # On these programs, cutting planes cost far more time than they save.
    search.model.setSeparating(SCIP_PARAMSETTING.OFF)
    search.model.setHeuristics(SCIP_PARAMSETTING.FAST)
    program = Program(search.model, **query)
    return search.both_ends(*program.build(), program.true_value) | {"seconds": search.seconds}


def causal_query(time_limit: float, **query: Any) -> dict[str, Any]:
    start = perf_counter()
    search = _Search(time_limit)
    answer = search.both_ends(response_types(search.model, **query))
    return answer | {"seconds": perf_counter() - start, "busy_seconds": search.seconds}


class _Search:
    def __init__(self, limit: float) -> None:
        self.model, self.seconds, self._limit = Model(), 0.0, limit
        self.model.hideOutput()
        self.model.setParam("limits/absgap", _GAP)

    def both_ends(self, value: Any, evidence: Any = None, true_value: Any = None) -> dict[str, Any]:
        (least, floor, first), (most, ceiling, second) = (
            self._largest(sign * value)
            if evidence is None
            else self._largest_ratio(sign, value, evidence, true_value)
            for sign in (-1, 1)
        )
        return {
            "lower": least and -least,
            "upper": most,
            "outer": (-floor, ceiling),
            "exact": first and second,
        }

    def _largest(self, objective: Any, nodes: int = -1) -> _End:
        model = self.model
        model.freeTransform()
        model.setObjective(objective, "maximize")
        model.setParams({"limits/time": max(self._limit - self.seconds, 0), "limits/nodes": nodes})
        start = perf_counter()
        model.optimize()
        self.seconds += perf_counter() - start
        if model.getStatus() == "infeasible":
            raise ArithmeticError("SCIP calls the program infeasible")
        solved = model.getStatus() in ("optimal", "gaplimit")
        return model.getObjVal() if model.getNSols() else None, model.getDualbound(), solved

    def _largest_ratio(self, sign: int, joint: Any, evidence: Any, true_value: Callable[[], float]) -> _End:
        """Dinkelbach's iteration. Its searches are short until one finds nothing better."""
        best, scale, nodes = None, 1.0, _SCOUTING_NODES
        while self.seconds < self._limit:
            # Dividing by the last evidence keeps the gap in units of the ratio.
            found, _, solved = self._largest((sign * joint - (best or 0) * evidence) / scale, nodes)
            if found is not None and (best is None or found > _GAP):
                scale, nodes = max(self.model.getVal(evidence), _GAP), _SCOUTING_NODES
                best = max(sign * true_value(), -1 if best is None else best)
            elif solved and best is not None:
                return best, best + _GAP, True
            else:
                nodes = -1
        return best, 1, False
