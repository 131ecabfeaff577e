"""How far the range of independent EMCC runs is likely to be from the true interval."""

from causal_frontend.emcc.credible import (
    coverage_probability,
    enough_runs,
    identifiability_probability,
    uniform_coverage_probability,
)

__all__ = [
    "coverage_probability",
    "enough_runs",
    "identifiability_probability",
    "uniform_coverage_probability",
]
