"""Reads a study's inputs into what the routes need."""

from causal_frontend.knowledge.inputs import gather
from causal_frontend.knowledge.knowledge import Knowledge
from causal_frontend.models.model import CausalModel
from causal_frontend.options import InputOptions
from credalnet.limits import Deadline


def prepare(model: CausalModel, data: object, options: InputOptions, deadline: Deadline) -> Knowledge:
    return gather(model, data, options, deadline)
