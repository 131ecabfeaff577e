"""Bounds on counterfactuals from a causal graph and data."""

from causal_frontend import plot
from causal_frontend.assumptions import Mechanisms
from causal_frontend.errors import IncompatibleDataError
from causal_frontend.inputs import Experiment
from causal_frontend.model import CausalModel, SpecifiedModel
from causal_frontend.model_files import read_model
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
