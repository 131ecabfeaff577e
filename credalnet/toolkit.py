"""What a front end needs to build a problem of its own, and to treat users as the engine does."""

from credalnet import limits
from credalnet.arrays import Floats, Ints, Matrix, matrix_of
from credalnet.console import print_lines, print_results, run_command
from credalnet.engine.problem import Factor, Part, Problem
from credalnet.engine.solve import METHODS, Points, solve
from credalnet.files.text import read_text
from credalnet.files.uai_reader import UaiReader
from credalnet.geometry.concave import maximise_concave
from credalnet.geometry.polytope import Hull, Polytope
from credalnet.limits import Deadline, require_at_most
from credalnet.names import unknown
from credalnet.result import interval, warn_about
from credalnet.tables import Counts, align
from credalnet.tables.values import find_state

__all__ = [
    "METHODS",
    "Counts",
    "Deadline",
    "Factor",
    "Floats",
    "Hull",
    "Ints",
    "Matrix",
    "Part",
    "Points",
    "Polytope",
    "Problem",
    "UaiReader",
    "align",
    "find_state",
    "interval",
    "limits",
    "matrix_of",
    "maximise_concave",
    "print_lines",
    "print_results",
    "read_text",
    "require_at_most",
    "run_command",
    "solve",
    "unknown",
    "warn_about",
]
