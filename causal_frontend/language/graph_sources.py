"""The one way in for a causal graph, whatever notation it has."""

import os
import re
import unicodedata

from causal_frontend.language import dot
from causal_frontend.language.dagitty import DagittyParser
from causal_frontend.language.from_networkx import GML_STARTS, from_gml, from_networkx
from causal_frontend.language.graph import Graph
from credalnet import InputError
from credalnet.backend import read_text, require_at_most

MAX_GRAPH_BYTES = 4 * 2**20

# Without an arrow or a line break, text that ends like a file's name is taken for one.
_GRAPH_SYNTAX = re.compile(r"->|<-|[→←↔\n\r]|^\s*$|^(?!.*\.[A-Za-z]\w*$).*(?:[{;\[]|--|@-)")


def read_graph(source: object) -> Graph:
    """The graph in DAGitty, DOT or GML text, in a file of such text, a `Graph`, or a networkx `DiGraph`."""
    if isinstance(source, Graph):
        return source
    if isinstance(source, str) and _GRAPH_SYNTAX.search(source) and not os.path.isfile(source):
        return graph_in(source, "the graph")
    if isinstance(source, str | os.PathLike):
        path = os.fsdecode(source)
        if not (os.path.exists(path) or path.startswith("~")):  # read_text expands the home folder
            raise InputError(f"no such file: {path!r}; give a graph's file, or its text, as in 'X -> Y'")
        return graph_in(read_text(path, max_bytes=MAX_GRAPH_BYTES), f"the graph in {path!r}")
    if hasattr(source, "is_directed") and hasattr(source, "nodes"):
        return from_networkx(source)
    raise InputError(
        f"a graph is text such as 'X -> Y', a path or a networkx DiGraph, not {type(source).__name__}"
    )


def graph_in(text: str, subject: str) -> Graph:
    require_at_most(len(text), MAX_GRAPH_BYTES, f"the length of {subject}", "leave out variables")
    text = unicodedata.normalize("NFC", "\n".join(text.lstrip("\ufeff").splitlines()))
    if "{" in text and dot.STARTS.match(text):
        return dot.DotParser(text, subject).read()
    if (
        "[" in text
        and GML_STARTS.match(text)
        and not re.match(r"[^\]=]*=", re.sub(r'"[^"]*"|#.*', "", text[:2000]))
    ):
        return from_gml(text, subject)
    return DagittyParser(text, subject).read()
