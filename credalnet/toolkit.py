"""Released names for front ends. Each is defined in the module that it is imported from here."""

from credalnet import limits
from credalnet.arrays import Floats, Ints, Matrix, matrix_of
from credalnet.canvas import plot_axes, plot_labels
from credalnet.commands.console import print_json, print_lines, print_results, run_command
from credalnet.commands.parser import CommandParser
from credalnet.commands.report import Report
from credalnet.display import printable, table_lines
from credalnet.engine.problem import Factor, Part, Problem
from credalnet.engine.solve import METHODS, Points, solve
from credalnet.files.text import read_text, write_text
from credalnet.files.uai_reader import UaiReader
from credalnet.geometry.concave import maximise_concave
from credalnet.geometry.polytope import Hull, Polytope
from credalnet.limits import Deadline, require_at_most
from credalnet.names import unknown
from credalnet.result import BoundsList, figure, interval, warn_about
from credalnet.tables import Counts, align
from credalnet.tables.values import find_state

__all__ = [
    "METHODS",
    "BoundsList",
    "CommandParser",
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
    "Report",
    "UaiReader",
    "align",
    "figure",
    "find_state",
    "interval",
    "limits",
    "matrix_of",
    "maximise_concave",
    "plot_axes",
    "plot_labels",
    "print_json",
    "print_lines",
    "print_results",
    "printable",
    "read_text",
    "require_at_most",
    "run_command",
    "solve",
    "table_lines",
    "unknown",
    "warn_about",
    "write_text",
]
