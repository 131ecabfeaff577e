"""EMCC: expectation-maximisation for causal computation, where a component has several hidden causes.

Each run of EM ends at one model that reproduces the data, so the runs' values lie inside the true interval.
Merging each component's causes only adds models, so the exact bounds of that model lie outside it.

Zaffalon, Antonucci, Cabañas, Huber and Azzimonti, "Efficient computation of counterfactual bounds".
"""

from causal_frontend.emcc.record import Runs, runs_of
from causal_frontend.errors import FitNotFoundError

__all__ = ["FitNotFoundError", "Runs", "runs_of"]
