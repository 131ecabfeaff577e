"""Tables of observations, from files and frames as people have them, reduced to counts."""

from credalnet.tables.counts import Counts, align
from credalnet.tables.read import read_table
from credalnet.tables.values import find_state

__all__ = ["Counts", "align", "find_state", "read_table"]
