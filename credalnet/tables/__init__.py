"""Tables of observations, from files and frames as people have them, reduced to counts."""

from credalnet.tables.counts import Counts, align
from credalnet.tables.read import read_rows, read_table
from credalnet.tables.rows import Rows
from credalnet.tables.states import TooManyStatesError
from credalnet.tables.values import find_state

__all__ = ["Counts", "Rows", "TooManyStatesError", "align", "find_state", "read_rows", "read_table"]
