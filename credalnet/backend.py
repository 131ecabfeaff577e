"""All that the front end takes from the engine, besides the public names of `credalnet`.

Unlike `toolkit`, this is no promise to users: a name goes when it is no longer needed.
"""

from credalnet.arrays import Floats, Ints, Matrix, dense, matrix_of
from credalnet.canvas import plot_axes, plot_labels, wrapped
from credalnet.commands.console import print_json, print_lines, run_command
from credalnet.commands.lists import items_in, lists_in
from credalnet.commands.parser import CommandParser
from credalnet.commands.report import Appendix, Report
from credalnet.compound.arithmetic import (
    Interval,
    Operation,
    Tree,
    combined,
    folded,
    leaves,
    mapped,
    range_of,
    value_of,
)
from credalnet.compound.found import Found
from credalnet.compound.fractions import fraction
from credalnet.compound.likelihood import Likeliest, likeliest_model
from credalnet.compound.polynomial import ONE, Polynomial, total
from credalnet.compound.programme import Model, Programme, Sum, places, summed
from credalnet.compound.scip import TOLERANCE
from credalnet.compound.solve import solve_programme
from credalnet.compound.tangent import Linearised, tangent
from credalnet.display import printable, table_lines, width_of
from credalnet.engine.problem import Factor, Part, Problem
from credalnet.engine.solve import METHODS, Points, solve
from credalnet.errors import UnknownNameError
from credalnet.files import is_network, read
from credalnet.files.structure import located
from credalnet.files.text import FilePath, path_text, read_text, require_unicode, write_text
from credalnet.files.uai_reader import UaiReader
from credalnet.geometry.assignments import Conjunctions
from credalnet.geometry.bases import Bases, living_columns
from credalnet.geometry.columns import Columns, Round
from credalnet.geometry.couplings import exceeding
from credalnet.geometry.independent import Split, affordable, with_cut
from credalnet.geometry.likelihood import covering_vertices, likeliest
from credalnet.geometry.lp import InfeasibleError, ProvedEmptyError, Solver
from credalnet.geometry.parametric import Moving
from credalnet.geometry.polytope import Polytope
from credalnet.geometry.rational import Vector, plus, rational
from credalnet.geometry.symbolic import Form, Measured, vectors
from credalnet.limits import (
    DEFAULT_SECONDS,
    MAX_HIDDEN_STATES,
    MAX_POLYTOPE_COLUMNS,
    MAX_QUERY_DEPTH,
    MAX_STATES,
    MAX_TABLE_CELLS,
    Deadline,
    require_at_most,
    whole_number,
)
from credalnet.linalg import eigh, nnls, qr, solve_linear
from credalnet.local.constraints import Batch, Constraints
from credalnet.local.contraction import SumProduct
from credalnet.local.interior_point import InteriorPoint, LocalProblem
from credalnet.local.likelihood import Likelihood
from credalnet.local.rows import DenseRows, FactoredRows
from credalnet.local.simplices import SimplexRows, Simplices
from credalnet.local.threads import one_thread
from credalnet.names import unknown
from credalnet.plot import Mark, edges_of, marks_of
from credalnet.result import (
    DECIMALS,
    EXACT,
    STATUSES,
    BoundsList,
    Resolution,
    figure,
    interval,
    no_witnesses,
    quality_of,
    warn_about,
    witnesses_of,
)
from credalnet.signals import reraise_if_callers
from credalnet.tables import Counts, Rows, TooManyStatesError, align, read_rows
from credalnet.tables.counts import GAP, Probabilities, merge_rows, renumber, representatives
from credalnet.tables.gaps import KeptGaps
from credalnet.tables.states import refuse_continuous
from credalnet.tables.values import StateIndex, find_state, listed, meaning, plain, tidy, truth

__all__ = [
    "DECIMALS",
    "DEFAULT_SECONDS",
    "EXACT",
    "GAP",
    "MAX_HIDDEN_STATES",
    "MAX_POLYTOPE_COLUMNS",
    "MAX_QUERY_DEPTH",
    "MAX_STATES",
    "MAX_TABLE_CELLS",
    "METHODS",
    "ONE",
    "STATUSES",
    "TOLERANCE",
    "Appendix",
    "Bases",
    "Batch",
    "BoundsList",
    "Columns",
    "CommandParser",
    "Conjunctions",
    "Constraints",
    "Counts",
    "Deadline",
    "DenseRows",
    "Factor",
    "FactoredRows",
    "FilePath",
    "Floats",
    "Form",
    "Found",
    "InfeasibleError",
    "InteriorPoint",
    "Interval",
    "Ints",
    "KeptGaps",
    "Likeliest",
    "Likelihood",
    "Linearised",
    "LocalProblem",
    "Mark",
    "Matrix",
    "Measured",
    "Model",
    "Moving",
    "Operation",
    "Part",
    "Points",
    "Polynomial",
    "Polytope",
    "Probabilities",
    "Problem",
    "Programme",
    "ProvedEmptyError",
    "Report",
    "Resolution",
    "Round",
    "Rows",
    "SimplexRows",
    "Simplices",
    "Solver",
    "Split",
    "StateIndex",
    "Sum",
    "SumProduct",
    "TooManyStatesError",
    "Tree",
    "UaiReader",
    "UnknownNameError",
    "Vector",
    "affordable",
    "align",
    "combined",
    "covering_vertices",
    "dense",
    "edges_of",
    "eigh",
    "exceeding",
    "figure",
    "find_state",
    "folded",
    "fraction",
    "interval",
    "is_network",
    "items_in",
    "leaves",
    "likeliest",
    "likeliest_model",
    "listed",
    "lists_in",
    "living_columns",
    "located",
    "mapped",
    "marks_of",
    "matrix_of",
    "meaning",
    "merge_rows",
    "nnls",
    "no_witnesses",
    "one_thread",
    "path_text",
    "places",
    "plain",
    "plot_axes",
    "plot_labels",
    "plus",
    "print_json",
    "print_lines",
    "printable",
    "qr",
    "quality_of",
    "range_of",
    "rational",
    "read",
    "read_rows",
    "read_text",
    "refuse_continuous",
    "renumber",
    "representatives",
    "require_at_most",
    "require_unicode",
    "reraise_if_callers",
    "run_command",
    "solve",
    "solve_linear",
    "solve_programme",
    "summed",
    "table_lines",
    "tangent",
    "tidy",
    "total",
    "truth",
    "unknown",
    "value_of",
    "vectors",
    "warn_about",
    "whole_number",
    "width_of",
    "with_cut",
    "witnesses_of",
    "wrapped",
    "write_text",
]
