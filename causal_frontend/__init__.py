"""Bounds on counterfactuals from a causal graph and data."""

from causal_frontend import plot
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.knowledge.assumptions import Mechanisms
from causal_frontend.models.model import CausalModel, SpecifiedModel
from causal_frontend.models.model_files import read_model
from causal_frontend.options import Experiment
from causal_frontend.study import Study, bounds
from credalnet import InputError

__all__ = [
    "CausalModel",
    "Experiment",
    "IncompatibleDataError",
    "InputError",
    "Mechanisms",
    "SpecifiedModel",
    "Study",
    "bounds",
    "plot",
    "read_model",
]
