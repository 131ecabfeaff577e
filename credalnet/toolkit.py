"""What a front end needs to build a problem of its own, and to treat users as the engine does."""

from credalnet import limits
from credalnet.console import print_lines, print_results, run_command
from credalnet.files.text import read_text
from credalnet.files.uai_reader import UaiReader
from credalnet.limits import Deadline, require_at_most
from credalnet.names import unknown
from credalnet.tables.values import find_state

__all__ = [
    "Deadline",
    "UaiReader",
    "limits",
    "print_lines",
    "print_results",
    "read_text",
    "require_at_most",
    "run_command",
    "unknown",
]
